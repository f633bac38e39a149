"""Every decision between a sensor's sample and a pose: a `Frontend` a sensor, and one `Backend`.

They read no clock, start no thread and know nothing of ROS. A node is one of them and its topics.
`Pipeline` joins them in one process, for `replay` and `Navigator`.
"""

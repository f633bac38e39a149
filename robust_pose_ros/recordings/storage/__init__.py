"""The containers that bags come in.

Each is read forward, block by block, and never through its index or `metadata.yaml`: a recorder
that loses power writes neither. `rosbags` needs both, so it only decodes the messages.
"""

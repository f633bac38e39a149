"""Files, ROS messages, recordings, trajectories and results, to and from our own records."""

"""The ROS 2 nodes, what they publish, and what the launch files start."""

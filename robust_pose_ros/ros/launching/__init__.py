"""What the launch files start.

`ros2 launch` runs on the system's Python, so nothing here may need more than the standard library.
"""

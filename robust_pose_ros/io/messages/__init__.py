"""ROS messages to records and back. Fields are read by name, so rclpy and rosbags both fit."""

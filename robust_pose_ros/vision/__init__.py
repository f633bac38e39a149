"""What is measured in a picture, for the localizer, the odometry and the survey alike."""

"""Camera odometry: `FeatureTracker` follows features, and `CameraOdometry` makes motion of them.

They are apart because the first needs the pictures, and the second the IMU as the fuser has it.
"""

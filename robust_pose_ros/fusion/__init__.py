"""The filter that joins fixes and the IMU into one estimate."""

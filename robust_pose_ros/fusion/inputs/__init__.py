"""Inputs before they reach the filter: their stamps, and the IMU's readings."""

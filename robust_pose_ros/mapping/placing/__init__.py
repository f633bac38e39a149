"""Finds a survey's poses from its sensors alone: odometry, then loops, then one adjustment."""

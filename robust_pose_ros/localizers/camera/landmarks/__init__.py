"""Finds the camera against natural landmarks, by search and then by tracking."""

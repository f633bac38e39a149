"""Finds the camera against round landing pads."""

"""Finds the camera against printed markers."""

"""Bags, trajectories and calibration files."""

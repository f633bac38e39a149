"""Tells a quadrotor where it is in a known map, and how sure it is."""

__version__ = "0.1.0"

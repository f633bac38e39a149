"""Builds maps from posed sensor data."""

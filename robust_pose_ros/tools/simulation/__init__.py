"""Simulated places, sensors and flights, with exact truth."""

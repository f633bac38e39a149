"""Scores a replayed flight, and explains it."""

"""Builds maps from a survey, and finds its poses if none are given."""

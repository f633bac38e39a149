"""Rigid transforms and camera models."""

"""Geometric estimators: arrays in, a model with its inliers out."""

"""Losses, scale, IRLS and consensus: what every estimator here is made of."""

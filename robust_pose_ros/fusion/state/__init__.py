"""What the filter holds: the state, its propagation, and its covariance."""

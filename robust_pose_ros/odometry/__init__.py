"""Motion with no map: smooth, and it drifts."""

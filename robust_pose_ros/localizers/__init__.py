"""A sample and a prior in; a fix, or the reason for none, out."""

"""Many flights with many configs: what to run, where it runs, and the table that comes of it."""

"""The `robust-pose` command."""

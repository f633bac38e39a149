"""The release, apart from the public names so that the lowest floors can have it."""

__version__ = "0.1.0"

"""The one error that is the user's to mend."""


class InputError(ValueError):
    """Bad input. The text names the file, topic or key, the cause and, where known, the remedy."""

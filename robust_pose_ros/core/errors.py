"""The exception for bad input, which the user can mend."""

import sys


class InputError(ValueError):
    """Bad input. The text names the file, topic or key, the cause and, where known, the remedy."""


def missing_library(error: ImportError) -> InputError:
    """The error to show for a dependency that is absent or too old."""
    return InputError(
        f"{sys.executable} lacks a library, or has one too old: {error}. On a vehicle, install as "
        "docs/first-flight.md says"
    )

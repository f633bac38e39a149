"""Adds a file's name to the errors that come of reading or writing it."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import TypeAlias

from robust_pose_ros.core.errors import InputError

AnyPath: TypeAlias = str | PathLike[str]


@contextmanager
def naming(path: AnyPath) -> Iterator[None]:
    """Reraises an `InputError` or `OSError` as an `InputError` that starts with `path`."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, where a file is needed") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None

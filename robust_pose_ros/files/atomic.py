"""Writes that an interruption or a full disk cannot leave half done."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath, naming

_SIGNED_BYTES = 2**16


def require_own(path: AnyPath, signature: str, kind: str) -> None:
    """Refuses a path that holds anything but a file with `signature` near its start or its end."""
    with naming(path):
        if not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path)):
            return
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                start = stream.read(_SIGNED_BYTES)
                stream.seek(max(stream.seek(0, os.SEEK_END) - _SIGNED_BYTES, 0))
                if signature.encode() in start + stream.read():
                    return
        raise InputError(f"exists and is not {kind}, so it is left alone; choose another name")


@contextmanager
def atomic_path(path: AnyPath) -> Iterator[Path]:
    """A path, not yet in use, whose file takes the place of `path` if the block ends well."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    draft = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}.part{target.suffix}")
    with naming(path):
        if target.exists() and not target.is_file():
            raise InputError("is not a plain file, so it cannot be replaced")
        target.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


@contextmanager
def atomic_write(path: AnyPath) -> Iterator[BinaryIO]:
    with atomic_path(path) as draft, draft.open("xb") as stream:
        yield stream


def write_text(path: AnyPath, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))

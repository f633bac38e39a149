"""A journal: the calls that a `Frontend` or a `Backend` was given, in order, as a file.

Neither reads a clock, so making the same calls again gives the same poses. After `MAGIC`, each
entry is three little-endian uint32 (the sizes of its two parts, and their CRC-32), a JSON list of
the method's name and arguments, and the bytes of the arrays among them. The first entry is
`open`, with the release, the kind, the node's name and its config.
"""

import json
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from robust_pose_ros.config import Config
from robust_pose_ros.core import records
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.fusion import Role
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.files.naming import naming

Method = TypeVar("Method", bound=Callable[..., Any])

SUFFIX = ".journal"
BACKEND = "backend"  # The kind of the fuser's journal. A localizer's is "camera" or "cloud".
_FORMAT = b"robust_pose_ros journal "
MAGIC = _FORMAT + b"1\n"
_SIZES = struct.Struct("<III")
_RECORDS: dict[str, Any] = {
    each.__name__: each
    for each in (
        records.ImageSample, records.DepthSample, records.CloudSample, records.ImuSample,
        records.Fix, records.Odometry, records.Tracks, records.Estimate, Role, Camera,
    )
}  # fmt: skip
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


class Entry(NamedTuple):
    """One call."""

    method: str
    arguments: tuple[Any, ...]


class Journaled:
    """An object that changes only through its `@journaled` methods, and tells `journal` of each."""

    journal: Callable[[Entry], None] | None = None

    def repeat(self, entry: Entry) -> Any:
        """Makes that call again."""
        method = getattr(self, entry.method, None)
        if not getattr(method, "is_journaled", False):
            raise InputError(f"{entry.method!r} is no input of a {type(self).__name__}")
        return cast(Callable[..., Any], method)(*entry.arguments)


def journaled(method: Method) -> Method:
    """Marks an input of a `Journaled`. Its arguments go by position."""

    @wraps(method)
    def noted(self: Journaled, *arguments: Any) -> Any:
        if self.journal:
            self.journal(Entry(method.__name__, arguments))
        return method(self, *arguments)

    noted.is_journaled = True  # type: ignore[attr-defined]
    return cast(Method, noted)


def encoded(entry: Entry) -> bytes:
    """The entry as it stands in the file."""
    arrays = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            start = len(arrays)
            arrays.extend(value.tobytes())
            return {"array": [value.dtype.str, value.shape, start]}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, Config):
            return {"Config": value.differences()}
        if isinstance(value, Camera):
            return {"Camera": {"K": value.K, "distortion": value.distortion, "model": value.model}}
        return {type(value).__name__: vars(value)}

    text = json.dumps([entry.method, *entry.arguments], default=plain).encode()
    return _SIZES.pack(len(text), len(arrays), zlib.crc32(arrays, zlib.crc32(text))) + text + arrays


def journals_in(path: Path) -> list[Path]:
    """That journal, or those in that folder, by name. None, if it is something else."""
    with naming(path):
        found = sorted(path.iterdir()) if path.is_dir() else [path]
        return [each for each in found if each.suffix == SUFFIX]


def read_journal(path: Path, warn: Callable[[str], None]) -> Iterator[Entry]:
    """Its entries, for as far as they are whole."""
    with naming(path), path.open("rb") as file:
        if (magic := file.readline(2 * len(MAGIC))) != MAGIC:
            is_later = magic.startswith(_FORMAT) and magic.endswith(b"\n")
            raise InputError("was written by a later release" if is_later else "is not a journal")
        size = path.stat().st_size
        while head := file.read(_SIZES.size):
            text_size, arrays_size, checksum = _SIZES.unpack(head.ljust(_SIZES.size, b"\xff"))
            body = file.read(min(text_size + arrays_size, size))
            if not text_size or zlib.crc32(body) != checksum:
                warn(f"{path}: it is cut short or damaged; only what comes before that is replayed")
                return
            yield _decoded(body[:text_size], memoryview(body)[text_size:])


def _decoded(text: bytes, arrays: memoryview) -> Entry:
    def revived(values: dict[str, Any]) -> Any:
        if len(values) != 1 or values.keys().isdisjoint(("array", "Config", *_RECORDS)):
            return values
        ((kind, value),) = values.items()
        if kind == "array":
            dtype, shape, start = value
            return np.frombuffer(arrays, dtype, int(np.prod(shape)), start).reshape(shape).copy()
        return Config().changed(value) if kind == "Config" else _RECORDS[kind](**value)

    try:
        method, *arguments = json.loads(text, object_hook=revived)
    except _DAMAGE as error:
        raise InputError(f"holds an entry that cannot be read: {error}") from None
    return Entry(str(method), tuple(arguments))

"""Named arrays in one zip file: a JSON header, then a NumPy `.npy` for each. Never a pickle."""

import json
import math
import re
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits

MAGIC = b"PK\x03\x04"
_HEADER_BYTES = limits.MIB
_STEP_BYTES = 16 * limits.MIB
_NPY_HEADER = re.compile(
    rb"\{'descr': '([<|](?:b1|[iu][1248]|f[248]))', 'fortran_order': False, "
    rb"'shape': \(([\d, ]{0,200})\), \} *\n"
)
_ZIP_ERRORS = (
    zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError, ValueError, OverflowError,
    struct.error,
)  # fmt: skip


def write_archive(
    stream: BinaryIO, header_name: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Writes the header and the arrays. Entries carry no date, so the bytes are reproducible."""
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(header_name), json.dumps(header, indent=2))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                npy.write_array(entry, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


class Archive:
    """Reads such a file. Every size is checked against the file's own before memory is taken."""

    def __init__(self, stream: BinaryIO) -> None:
        size = stream.seek(0, 2)
        with _as_damage():
            self._zip = zipfile.ZipFile(stream)
        entries = self._zip.infolist()
        unpacked = sum(entry.file_size for entry in entries)
        limits.require_within(unpacked, limits.MAP_BYTES, "unpacked bytes")
        self._plain = unpacked <= size and not any(entry.compress_type for entry in entries)

    def header(self, name: str) -> Any:
        """The JSON entry `name`, parsed; or None if there is none."""
        if name not in self._zip.namelist():
            return None
        if not self._plain:
            raise InputError(
                "is damaged, or was packed again: its entries must be stored as they are"
            )
        with _as_damage(), self._zip.open(name) as entry:
            return json.loads(entry.read(_HEADER_BYTES))

    def arrays(self, folder: str) -> dict[str, NDArray[Any]]:
        """The arrays under `folder`, by name."""
        found = {}
        for info in self._zip.infolist():
            if info.filename.startswith(f"{folder}/") and info.filename.endswith(".npy"):
                with _as_damage(), self._zip.open(info) as entry:
                    found[info.filename[len(folder) + 1 : -4]] = _read_array(entry, info)
        return found


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (*_ZIP_ERRORS, OSError) as error:
        raise InputError(f"is damaged or cut off: {error}") from None


def _read_array(entry: IO[bytes], info: zipfile.ZipInfo) -> NDArray[Any]:
    magic, header_bytes = struct.unpack("<8sH", entry.read(10))
    header = _NPY_HEADER.fullmatch(entry.read(header_bytes))
    if magic != npy.magic(1, 0) or not header:
        raise ValueError(f"{info.filename} is not a plain array of numbers")
    dtype, shape = np.dtype(header[1].decode()), [*map(int, header[2].replace(b",", b" ").split())]
    size = math.prod(shape) * dtype.itemsize
    if size != info.file_size - 10 - header_bytes:
        raise ValueError(f"{info.filename} is not of the size that it states")
    array = np.empty(shape, dtype)
    flat = array.reshape(-1).view(np.uint8)
    for start in range(0, size, _STEP_BYTES):  # The checksum is tested as the last step is read.
        flat[start : start + _STEP_BYTES] = np.frombuffer(entry.read(_STEP_BYTES), np.uint8)
    return array

"""LAS and LAZ files, through laspy."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.points.source import PointSource, scan_library
from robust_pose_ros.io.files.units import METRES

MAGIC = b"LASF"
# GeoTIFF's keys, and EPSG's codes for units.
_HORIZONTAL_UNIT, _VERTICAL_UNIT, _VERTICAL_SYSTEM = 3076, 4099, 4096
_UNIT_CODES = {9001: METRES["m"], 9002: METRES["ft"], 9003: METRES["us-ft"]}
_WKT_RECORD = ("LASF_Projection", 2112)
_MISPARSED = (ValueError, LookupError, ArithmeticError, MemoryError, struct.error)
_PIECE_BYTES = 32 * limits.MIB
_VLR_BYTES, _LEAST_POINT_BYTES = 54, 20


def open_las(path: AnyPath, length_unit: str) -> PointSource:
    with _reader(path) as reader:
        header = reader.header
        total = header.point_count
        limits.require_within(total, limits.FILE_POINTS, "points in a file")
        stated = METRES.get(length_unit)
        across, up = (stated, stated) if stated else _units_m(header)
    metres = np.array([across or 1.0, across or 1.0, up or across or 1.0])

    def pieces() -> Iterator[Floats]:
        read = 0
        with _reader(path) as reader:
            for piece in reader.chunk_iterator(_PIECE_BYTES // header.point_format.size):
                with np.errstate(all="ignore"):
                    points = np.column_stack([piece.x, piece.y, piece.z]) * metres
                points[np.asarray(piece.withheld, bool)] = np.nan
                read += len(points)
                yield points
            if read < total:
                raise InputError(f"is cut off: it holds {read:,} of the header's {total:,} points")

    names = [
        next((n for n, m in METRES.items() if np.isclose(m, e, 1e-8)), f"{e} m") for e in metres
    ]
    units = f"x and y in {names[0]}, and z in {names[2]}"
    return PointSource(total, pieces, units if across else f"{units}, as it names no unit")


@contextmanager
def _reader(path: AnyPath) -> Iterator[Any]:
    with naming(path), open(path, "rb") as stream:
        laspy, lazrs = scan_library("laspy"), scan_library("lazrs")
        try:
            _check_counts(stream)
            stream.seek(0)
            with laspy.open(stream, laz_backend=laspy.LazBackend.Lazrs) as reader:
                yield reader
        except BaseException as error:
            # lazrs panics, with a type that cannot be imported.
            is_theirs = isinstance(error, (laspy.LaspyException, lazrs.LazrsError, *_MISPARSED))
            if isinstance(error, InputError) or not (is_theirs or "Panic" in type(error).__name__):
                raise
            raise InputError(f"is damaged or cut off: {error}") from None


def _check_counts(stream: BinaryIO) -> None:
    """Refuses a header that claims more than the file holds, on which laspy or lazrs would fail."""
    file_bytes = stream.seek(0, os.SEEK_END)

    def number(code: str, at: int) -> int:
        stream.seek(min(max(at, 0), file_bytes))
        return int(struct.unpack(f"<{code}", stream.read(struct.calcsize(code)))[0])

    points_at, is_packed = number("I", 96), number("B", 104) >= 128
    records = number("I", 100) + (number("I", 243) if number("B", 25) >= 4 else 0)
    needed = [points_at, records * _VLR_BYTES]
    if is_packed:  # A writer that could not seek puts the table's place at the very end.
        table_at = number("q", points_at if number("q", points_at) > points_at else file_bytes - 8)
        if 0 < table_at <= file_bytes - 8:
            needed.append(number("I", table_at + 4) * _LEAST_POINT_BYTES)
    if max(needed) > file_bytes:
        raise InputError("is damaged or cut off: its header describes more than it holds")


def _units_m(header: Any) -> tuple[float | None, float | None]:
    """The horizontal and vertical units in metres. A unit key overrides the coordinate system's."""
    pyproj = scan_library("pyproj")
    keys = {key.id: key.value_offset for vlr in header.vlrs for key in getattr(vlr, "geo_keys", ())}
    across, up = (_UNIT_CODES.get(keys.get(each, 0)) for each in (_HORIZONTAL_UNIT, _VERTICAL_UNIT))
    try:
        systems = [header.parse_crs()]
        for each in (*header.vlrs, *(header.evlrs or ())):  # laspy drops one that is not UTF-8.
            if (each.user_id, each.record_id) == _WKT_RECORD and hasattr(each, "record_data"):
                systems.append(pyproj.CRS(each.record_data.decode("latin-1").rstrip("\0")))
        if 1024 <= keys.get(_VERTICAL_SYSTEM, 0) < 32767 and not up:
            systems.append(pyproj.CRS.from_epsg(keys[_VERTICAL_SYSTEM]))
    except pyproj.exceptions.CRSError as error:
        if across:
            return across, up
        raise InputError(
            f"its coordinate system is unknown ({str(error)[:80]}); give --length-unit"
        ) from None
    for system in filter(None, systems):
        # Many files claim degrees and hold metres.
        if system.is_geographic and np.abs([header.mins[:2], header.maxs[:2]]).max() <= 360:
            raise InputError("holds latitudes and longitudes; project it first, as to UTM")
        if system.is_geocentric and np.linalg.norm(header.mins) > 6e6:
            raise InputError("is centred on the Earth, so z is not up; project it first, as to UTM")
        for axis in system.axis_info:
            if axis.direction == "up":
                up = up or axis.unit_conversion_factor
            elif not system.is_geographic:
                across = across or axis.unit_conversion_factor
    return across, up

"""PointCloud2 messages, as points and the time of each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.messages.fields import bytes_of, stamp_of

_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
_FARTHEST_M = 1e7
LONGEST_SWEEP_S = 1.0

# A way to read a time field: seconds a unit, and whether it counts from the epoch.
_AFTER_S, _AFTER_NS = (1.0, False), (1e-9, False)
_ABSOLUTE = [(1.0, True), (1e-9, True), (1e-6, True)]
# The first reading that puts every point near the stamp is taken.
_TIME_FIELDS = {
    "t": [_AFTER_S, *_ABSOLUTE, _AFTER_NS],  # Ouster
    "time": [_AFTER_S, *_ABSOLUTE],  # Velodyne
    "timestamp": [*_ABSOLUTE, _AFTER_S, _AFTER_NS],  # Hesai, RoboSense, Livox
    "time_stamp": [*_ABSOLUTE, _AFTER_S, _AFTER_NS],  # Autoware
    "offset_time": [_AFTER_S, _AFTER_NS],  # Livox, converted from its own message
}


def decode_cloud(message: Any) -> tuple[Floats, Floats | None]:
    """A cloud's valid points as N × 3 float32, and each one's seconds after the stamp, or None."""
    count = int(message.width) * int(message.height)
    limits.require_within(count, limits.MESSAGE_POINTS, "points in a message")
    if count == 0:
        return np.empty((0, 3), np.float32), np.empty(0, np.float32)
    fields = {field.name.lower(): field for field in message.fields}
    if missing := [axis for axis in "xyz" if axis not in fields]:
        raise InputError(f"the cloud has no {missing[0]!r} field, only {', '.join(fields)}")
    points, kept = real_returns(*(_column(message, fields[axis]) for axis in "xyz"))
    for name, readings in _TIME_FIELDS.items():
        if name in fields:
            times = _column(message, fields[name]).ravel()[kept]
            return points, _offsets_s(times, readings, stamp_of(message))
    return points, None


def real_returns(*axes: NDArray[Any]) -> tuple[Floats, Ints | slice]:
    """The valid points as N × 3 float32, and their indices. Others are zero, NaN or infinite."""
    with np.errstate(all="ignore"):
        x, y, z = (each.astype(np.float32).ravel() for each in axes)
        reach = np.abs(x) + np.abs(y) + np.abs(z)
        real = (reach > 0) & (reach < _FARTHEST_M)
    kept = slice(None) if real.all() else np.flatnonzero(real)
    return np.column_stack([x[kept], y[kept], z[kept]]), kept


def _column(message: Any, field: Any) -> NDArray[Any]:
    """One field of every point, as rows × columns, not copied."""
    width, height, data = int(message.width), int(message.height), bytes_of(message)
    point_step, row_step = int(message.point_step), int(message.row_step)
    if field.datatype not in _DATATYPES:
        raise InputError(f"the field {field.name!r} has the unknown datatype {field.datatype}")
    dtype = np.dtype((">" if message.is_bigendian else "<") + _DATATYPES[field.datatype])
    if field.offset + dtype.itemsize > point_step:
        raise InputError(f"the field {field.name!r} lies outside the {point_step}-byte point")
    row_bytes = width * point_step
    if len(data) == height * row_bytes or row_step < row_bytes:  # Drivers often misstate row_step.
        row_step = row_bytes
    if len(data) < (height - 1) * row_step + row_bytes:
        raise InputError(
            f"{len(data):,} bytes are too few for {width} × {height} points of {point_step} bytes"
        )
    return np.ndarray((height, width), dtype, data, field.offset, (row_step, point_step))


def _offsets_s(
    times: NDArray[Any], readings: list[tuple[float, bool]], stamp_ns: int
) -> Floats | None:
    if len(times) == 0:
        return np.empty(0, np.float32)
    first, last = float(times.min()), float(times.max())
    whole_numbers = times.dtype.kind != "f"
    for unit_s, absolute in readings:
        origin = stamp_ns * 1e-9 / unit_s if absolute else 0.0
        near = all(abs(each - origin) * unit_s < LONGEST_SWEEP_S for each in (first, last))
        if near and not (whole_numbers and unit_s == 1.0 and first != last):
            return ((times.astype(np.float64) - origin) * unit_s).astype(np.float32)
    return None

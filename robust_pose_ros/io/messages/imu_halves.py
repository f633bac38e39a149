"""Joins a gyroscope and an accelerometer that publish apart, as a RealSense's do."""

from collections import deque
from typing import Any, NamedTuple

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.io.messages.fields import vector_of

RATE, FORCE = "angular_velocity", "linear_acceleration"
_MOST_WAITING = 100  # A quarter of a second, should the accelerometer stop.
_LONGEST_STEP_NS = 250_000_000  # Across more, a straight line says little.


class Half(NamedTuple):
    stamp_ns: int
    reading: Floats
    T_body_sensor: Floats


def lacks(message: Any, name: str) -> bool:
    """Whether an Imu message marks `RATE` or `FORCE` as absent, or leaves it at zero."""
    absent = getattr(message, f"{name}_covariance")[0] == -1
    return bool(absent or not vector_of(getattr(message, name)).any())


class ImuJoiner:
    """Gives a sample at each of the gyroscope's stamps, once the accelerometer has passed it."""

    def __init__(self) -> None:
        self._rates: deque[Half] = deque(maxlen=_MOST_WAITING)
        self._forces: deque[Half] = deque(maxlen=_MOST_WAITING)

    def add(self, name: str, half: Half) -> list[ImuSample]:
        queue = self._rates if name == RATE else self._forces
        while queue and queue[-1].stamp_ns >= half.stamp_ns:  # A wild stamp must block no others.
            queue.pop()
        queue.append(half)
        samples, forces = [], self._forces
        while self._rates and forces and self._rates[0].stamp_ns <= forces[-1].stamp_ns:
            rate = self._rates.popleft()
            after = next(i for i, each in enumerate(forces) if each.stamp_ns >= rate.stamp_ns)
            if sample := _joined(rate, forces[max(after - 1, 0)], forces[after]):
                samples.append(sample)
        return samples


def _joined(rate: Half, before: Half, after: Half) -> ImuSample | None:
    """One sample from both halves, in the accelerometer's frame, since only its place matters."""
    ahead_ns, span_ns = after.stamp_ns - rate.stamp_ns, after.stamp_ns - before.stamp_ns
    if ahead_ns and not ahead_ns <= span_ns <= _LONGEST_STEP_NS:
        return None
    force = after.reading + (before.reading - after.reading) * ahead_ns / max(span_ns, 1)
    R_gyro, R_accel = rate.T_body_sensor[:3, :3], after.T_body_sensor[:3, :3]
    turned = rate.reading if (R_gyro == R_accel).all() else R_gyro @ rate.reading @ R_accel
    return ImuSample(rate.stamp_ns, turned, force, after.T_body_sensor)

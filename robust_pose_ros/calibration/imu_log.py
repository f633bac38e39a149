"""The IMU's readings as they were stamped, and their integrals."""

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import exact_kernel
from robust_pose_ros.core.series import Series

ANGLE, DISTANCE, SPEED = 0, 3, 6  # Where each triple starts in a row of `integrals`.
GAP_NS = 150_000_000  # Over a longer one, the integrals are a guess.


class ImuLog(Series):
    """Rows of angular velocity, then specific force."""

    def __init__(self) -> None:
        super().__init__(6)

    @classmethod
    def of(cls, stamps_ns: Ints, rows: Floats) -> "ImuLog":
        """The log of a whole recording. Stamps must rise."""
        log = cls()
        for stamp_ns, row in zip(stamps_ns.tolist(), rows.tolist(), strict=True):
            log.append(stamp_ns, row)
        return log

    def integrals(self, start_ns: int, times_s: Floats) -> Floats:
        """The angle, distance and speed at each of `times_s` after `start_ns`, each from an
        arbitrary origin. `times_s` may have any shape."""
        ends_ns = (start_ns + round(end_s * 1e9) for end_s in (times_s.min(), times_s.max()))
        flat = integrate(*self.between(*ends_ns), start_ns, times_s.ravel())
        return flat.reshape(*times_s.shape, 9)

    def spans(self, from_ns: int, to_ns: int) -> bool:
        """Whether there are readings throughout that time, with no long gap."""
        stamps_ns = self.between(from_ns, to_ns)[0].clip(from_ns - GAP_NS, to_ns + GAP_NS)
        return bool(np.diff([from_ns, *stamps_ns, to_ns]).max() <= GAP_NS)

    def between(self, from_ns: int, to_ns: int) -> tuple[Ints, Floats]:
        """The stamps and rows of that time, with one more at either end where there is one."""
        first, end = self.stamps_ns.searchsorted([from_ns, to_ns])
        span = slice(max(first - 1, 0), end + 1)
        return self.stamps_ns[span], self.rows[span]


@exact_kernel
def integrate(stamps_ns: Ints, rows: Floats, start_ns: int, times_s: Floats) -> Floats:
    """The rate integrated once, and the force twice and once. Beyond the ends, readings hold."""
    count = len(stamps_ns)
    knots_s, sums, slopes = np.empty(count), np.zeros((count, 9)), np.empty((count, 6))
    for i in range(count):
        knots_s[i] = (stamps_ns[i] - start_ns) * 1e-9
        for k in range(6):
            slopes[i, k] = (rows[i, k] + rows[min(i + 1, count - 1), k]) / 2
        if i:
            _step(sums, slopes, i - 1, knots_s[i] - knots_s[i - 1], sums, i)
    values, i = np.empty((len(times_s), 9)), 0
    for n in range(len(times_s)):  # Neighbouring times are near each other, so a walk will do.
        while i > 0 and knots_s[i] > times_s[n]:
            i -= 1
        while i + 1 < count and knots_s[i + 1] <= times_s[n]:
            i += 1
        _step(sums, slopes, i, times_s[n] - knots_s[i], values, n)
    return values


@exact_kernel
def _step(sums: Floats, slopes: Floats, i: int, dt: float, into: Floats, n: int) -> None:
    for k in range(3):
        speed, force = sums[i, SPEED + k], slopes[i, 3 + k]
        into[n, ANGLE + k] = sums[i, ANGLE + k] + slopes[i, k] * dt
        into[n, DISTANCE + k] = sums[i, DISTANCE + k] + (speed + force * dt / 2) * dt
        into[n, SPEED + k] = speed + force * dt

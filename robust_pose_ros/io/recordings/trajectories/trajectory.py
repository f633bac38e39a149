"""Poses over time, and the poses between them."""

from array import array
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import rotations, se3

_NEAR_NS = 20_000_000  # So near a pose, a stamp is covered whatever the gap beside it.
SHORT_GAP_NS = 250_000_000
_DROPOUT_NS = 100_000_000, 2_500_000_000  # A gap is never one below this range, and always above.
_TUM_ROW = "%s" + " %.6f" * 3 + " %.9f" * 4 + "\n"
# So many digits keep a millimetre's variance beside that of an unknown, oblique direction.
_COVARIANCE_ROW = "%s" + " %.14g" * 36 + "\n"


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Stamped poses of the body, with their covariances if those are known."""

    source: str  # Where it came from, for messages.
    stamps_ns: Ints
    poses: Floats  # N × 4 × 4, each T_map_body.
    covariances: Floats | None = None
    timed: bool = True  # False for KITTI poses with no times: the stamps then count the rows.
    warnings: list[str] = field(default_factory=list)
    reading: str = ""  # How its table was read, if it came from one.

    def __len__(self) -> int:
        return len(self.stamps_ns)

    @property
    def positions(self) -> Floats:
        return self.poses[:, :3, 3]

    def subset(self, rows: Ints | Mask) -> "Trajectory":
        covariances = None if self.covariances is None else self.covariances[rows]
        stamps_ns, poses = self.stamps_ns[rows], self.poses[rows]
        return replace(self, stamps_ns=stamps_ns, poses=poses, covariances=covariances)

    def in_order(self) -> "Trajectory":
        """A copy sorted by stamp, as interpolation needs. Of a repeated stamp the first is kept."""
        return self.subset(np.unique(self.stamps_ns, return_index=True)[1])

    @property
    def usual_gap_ns(self) -> int:
        """The longest interval between two poses that is not a dropout."""
        usual = 2.5 * np.median(np.diff(self.stamps_ns)) if len(self) > 1 else 0
        return int(np.clip(usual, *_DROPOUT_NS))

    def covers(self, stamps_ns: ArrayLike, longest_gap_ns: int) -> Mask:
        """Which stamps lie beside a pose, or between two that are no further apart than this."""
        stamps_ns = np.asarray(stamps_ns, np.int64)
        if not len(self):
            return np.zeros(len(stamps_ns), bool)
        before_ns, after_ns = (self.stamps_ns[rows] for rows in self._around(stamps_ns))
        between = (before_ns <= stamps_ns) & (stamps_ns <= after_ns)
        nearest_ns = np.minimum(np.abs(stamps_ns - before_ns), np.abs(stamps_ns - after_ns))
        return (between & (after_ns - before_ns <= longest_gap_ns)) | (nearest_ns <= _NEAR_NS)

    def at(self, stamps_ns: ArrayLike) -> Floats:
        """The poses at those stamps, by linear interpolation and slerp. The end poses hold."""
        stamps_ns = np.asarray(stamps_ns, np.int64)
        before, after = self._around(stamps_ns)
        span_ns = np.maximum(self.stamps_ns[after] - self.stamps_ns[before], 1)
        fraction = np.clip((stamps_ns - self.stamps_ns[before]) / span_ns, 0, 1)[:, None]
        starts, ends = self.poses[before], self.poses[after]
        return rotations.perturbed(starts, fraction * rotations.pose_errors(ends, starts))

    def no_overlap(self, stamps_ns: Ints, owner: str) -> InputError:
        """The error that says why none of `owner`'s stamps is covered."""
        first, last = int(self.stamps_ns.min()), int(self.stamps_ns.max())
        start, end = int(stamps_ns.min()), int(stamps_ns.max())
        apart_s = max(first - end, start - last) * 1e-9
        cause = (
            f"{apart_s:.3f} s apart: check that both are of one flight, on one clock"
            if apart_s > 0
            else "but none of the latter lies near a pose"
        )
        return InputError(
            f"{self.source}: the stamps do not overlap. Its poses run from {first * 1e-9:.3f} to "
            f"{last * 1e-9:.3f} s, and {owner} from {start * 1e-9:.3f} to {end * 1e-9:.3f} s, "
            + cause
        )

    def _around(self, stamps_ns: Ints) -> tuple[Ints, Ints]:
        following = np.searchsorted(self.stamps_ns, stamps_ns, side="right")
        return np.maximum(following - 1, 0), np.minimum(following, len(self) - 1)


class TrajectoryBuilder:
    """Gathers poses one by one, with no object kept for each."""

    def __init__(self) -> None:
        self._stamps_ns, self._numbers = array("q"), array("d")

    def add(self, stamp_ns: int, T: Floats) -> None:
        self._stamps_ns.append(stamp_ns)
        self._numbers.frombytes(T.tobytes())

    def built(self, source: str) -> Trajectory:
        poses = np.array(self._numbers).reshape(-1, 4, 4)
        return Trajectory(source, np.array(self._stamps_ns, np.int64), poses)


def tum_row(stamp_ns: int, T: Floats) -> str:
    """A line of a TUM file: the stamp, the position and the xyzw quaternion."""
    quaternion = se3.quaternion_from_rotation(T[:3, :3])
    return _TUM_ROW % (seconds_text(stamp_ns), *T[:3, 3].tolist(), *quaternion.tolist())


def covariance_row(stamp_ns: int, covariance: Floats) -> str:
    """A line of a `.cov` file: the stamp and 36 numbers."""
    return _COVARIANCE_ROW % (seconds_text(stamp_ns), *covariance.ravel().tolist())


def seconds_text(stamp_ns: int) -> str:
    """A stamp as decimal seconds with all nine digits, which no float could hold."""
    return "{}.{:09d}".format(*divmod(stamp_ns, 10**9))

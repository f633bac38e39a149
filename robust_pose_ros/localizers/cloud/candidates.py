"""Every place where a scan might be, each refined by ICP and weighed against the map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.core.threads import spread
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.evidence import Evidence, evidence_for
from robust_pose_ros.localizers.cloud.search import Search, likely_up
from robust_pose_ros.solvers.cloud.grid import LEVELS
from robust_pose_ros.solvers.cloud.icp import Registration, SweepPose, register
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_VERIFIED_GUESSES = 14
_VERIFYING_POINTS = 1000
_SAME_TILT_COSINE = np.cos(np.radians(6))
_SAME_PLACE_VOXELS = 4.0


@dataclass(frozen=True, eq=False)
class PoseHypothesis:
    """A registration at one place, and how well it fits the map."""

    registration: Registration
    evidence: Evidence

    @property
    def T_map_body(self) -> Floats:
        return self.registration.placement.T_map_body


def find_candidates(
    surfels: Surfels,
    search: Search,
    scan: Scan,
    outline: Surfels,
    beliefs: Sequence[Estimate],
    ups: Sequence[Floats] = (),
    leads: Sequence[Floats] = (),
) -> list[PoseHypothesis]:
    """The places where the scan may be, best first.

    `outline` has a surfel for each point of the scan. The poses in `leads` are tried too.
    """
    ups = ups or _ups(outline, beliefs)
    guesses = list(chain(*spread(partial(search.guesses, outline), ups)))
    guesses.sort(key=lambda guess: -guess.share)
    poses: list[Floats] = []
    for _, T in guesses:
        if len(poses) < _VERIFIED_GUESSES and not any(
            same_place(se3.pose_error(T, other) / 1.5, scan, surfels) for other in poses
        ):
            poses.append(T)
    starts = [(T, 2) for T in (*poses, *leads)]
    for belief in filter(has_place, beliefs):
        for T in _completed(belief, search, outline, ups[0]):
            starts += [(T, 2), (T, LEVELS)]  # A long reach can also lead away from a good start.

    chosen = spread_evenly(len(scan.points), _VERIFYING_POINTS)
    few = replace(scan, points=scan.points[chosen])
    normals = (outline.normals * outline.flat[:, None])[chosen].astype(float)

    def verified(start: tuple[Floats, int]) -> PoseHypothesis | None:
        found = register(surfels, few, SweepPose(start[0], scan.twist), levels=start[1])
        if found is None:
            return None
        return PoseHypothesis(found, evidence_for(surfels, few, normals, found.placement))

    return sorted(filter(None, spread(verified, starts)), key=lambda each: -each.evidence.score)


def same_place(error: Floats, scan: Scan, surfels: Surfels) -> bool:
    """Whether poses that differ by `error` put the scan within a few voxels of each other."""
    apart_m = math.hypot(*error[:3].tolist(), *(error[3:] * scan.range_m).tolist())
    return bool(apart_m < _SAME_PLACE_VOXELS * surfels.voxel_m)


def has_place(belief: Estimate) -> bool:
    """Whether the belief knows any axis of position, and not only the tilt."""
    return bool(belief.known_axes[:3].any())


def _ups(outline: Surfels, beliefs: Sequence[Estimate]) -> list[Floats]:
    """Where up may be in the body's frame: as a belief says, else level, and as the scan looks."""
    told = [belief.T_map_body[2, :3] for belief in beliefs if _knows_tilt(belief)]
    ups: list[Floats] = []
    for up in [
        *told,
        likely_up(outline.normals[outline.flat]),
        *([] if told else [np.array(se3.UP)]),
    ]:
        if all(up @ other < _SAME_TILT_COSINE for other in ups):
            ups.append(up)
    return ups


def _knows_tilt(belief: Estimate) -> bool:
    return bool(belief.covariance.diagonal()[3:5].max() < 0.2**2)


def _completed(belief: Estimate, search: Search, outline: Surfels, up_body: Floats) -> list[Floats]:
    """The belief's pose, with the tilt and height that RViz leaves out taken from the scan."""
    T = belief.T_map_body
    if not belief.known_axes[3:5].all():
        heading = se3.rotation_from_rpy(0.0, 0.0, se3.yaw_of(T))
        T = se3.rigid(heading @ se3.rotation_between(up_body, se3.UP), T[:3, 3])
    return [T] if belief.known_axes[2] else [T, *(each for _, each in search.lifted(outline, T))]

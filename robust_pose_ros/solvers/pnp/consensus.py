"""The pose that most matches agree on, before any refinement or vetting."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.robust.consensus import Consensus, lmeds
from robust_pose_ros.robust.sampling import random_state
from robust_pose_ros.solvers.pnp.p3p import Triple, solve_p3p
from robust_pose_ros.solvers.pnp.ransac import centred_and_shuffled, ransac_pose

CONSENSUS_METHODS = ("ransac", "lmeds")

_MIRROR_SHARE = 0.45
_MIRROR_TRIALS = 20


class PoseConsensus(NamedTuple):
    T_camera_centre: Floats
    centre: Floats  # A spot among the points.
    centred: Floats  # The points, less that.
    finite: Ints  # The usable matches, shuffled.
    trials: int


def consensus_pose(
    points: Floats, rays: Floats, camera: Camera, threshold_px: float,
    method: str, max_trials: int, seed: int = 0,
) -> PoseConsensus | None:  # fmt: skip
    state = random_state(seed)
    centred, centre, order = centred_and_shuffled(points, rays, state)
    if len(order) < 4:
        return None
    if method == "lmeds":
        found = _least_median_pose(centred[order], rays[order], seed)
        return PoseConsensus(found.model, centre, centred, order, found.trials) if found else None
    T, count, trials = ransac_pose(
        camera.lens, centred, rays, order, threshold_px, max_trials, state
    )
    if count < _MIRROR_SHARE * len(order):
        # Points that are all behind the camera, or of the wrong hand, still fit along one plane.
        mirrored = ransac_pose(
            camera.lens, -centred, rays, order, threshold_px, _MIRROR_TRIALS, state
        )
        count = 0 if mirrored[1] > 1.5 * count else count
    return PoseConsensus(T, centre, centred, order, trials) if count >= 4 else None


def _least_median_pose(points: Floats, rays: Floats, seed: int) -> Consensus[Floats] | None:
    def through(sample: Ints) -> list[Floats]:
        poses = np.empty((4, 3, 4))
        count = solve_p3p(_triple(points[sample]), _triple(rays[sample]), poses)
        return [
            se3.rigid(se3.nearest_rotation(T[:, :3]), T[:, 3])
            for T in poses[:count]
            if np.isfinite(T).all()
        ]

    def angles_rad(T: Floats) -> Floats:
        seen = se3.transform_points(T, points)
        return np.arctan2(np.linalg.norm(np.cross(seen, rays), axis=1), np.sum(seen * rays, axis=1))

    return lmeds(
        len(points), 3, through, angles_rad, positions=rays[:, :2], confidence=0.999, seed=seed
    )


def _triple(rows: Floats) -> Triple:
    first, second, third = ((x, y, z) for x, y, z in rows.tolist())
    return first, second, third

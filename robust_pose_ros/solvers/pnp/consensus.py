"""The pose that most matches agree on, before any refinement or vetting."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.geometry.lens import Lens, bearings_of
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
    rays: Floats
    finite: Ints  # The usable matches, shuffled.
    trials: int


Found = tuple[Floats, Floats, Floats, Floats, Ints, int]  # Those fields, as kernels pass them.


def consensus_pose(
    points: Floats, pixels: Floats, camera: Camera, threshold_px: float,
    method: str, max_trials: int, seed: int = 0,
) -> PoseConsensus | None:  # fmt: skip
    state, lens = random_state(seed), camera.lens
    if method == "ransac":
        count, found = ransac_consensus(lens, points, pixels, threshold_px, max_trials, state)
        return PoseConsensus(*found) if count >= 4 else None
    rays = bearings_of(lens, pixels)
    centred, centre, order = centred_and_shuffled(points, rays, state)
    least = _least_median_pose(centred[order], rays[order], seed) if len(order) >= 4 else None
    return PoseConsensus(least.model, centre, centred, rays, order, least.trials) if least else None


@kernel
def ransac_consensus(
    lens: Lens, points: Floats, pixels: Floats, threshold_px: float, max_trials: int, state: Ints
) -> tuple[int, Found]:
    """How many matches agree, and the fields of a `PoseConsensus`."""
    rays = bearings_of(lens, pixels)
    centred, centre, order = centred_and_shuffled(points, rays, state)
    best: Floats = np.zeros((4, 4))
    count, trials, tried = 0, 0, centred
    # Points that are all behind the camera, or of the wrong hand, still fit along one plane. So a
    # pose with little support is set against one of the mirrored points.
    for side in range(2 if len(order) >= 4 else 0):
        most = _MIRROR_TRIALS if side else max_trials
        T, agreed, made = ransac_pose(lens, tried, rays, order, threshold_px, most, state)
        if side:
            count = 0 if agreed > 1.5 * count else count
            break
        best, count, trials = T, agreed, made
        if count >= _MIRROR_SHARE * len(order):
            break
        tried = -centred
    return count, (best, centre, centred, rays, order, trials)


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

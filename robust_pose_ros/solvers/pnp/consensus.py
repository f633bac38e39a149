"""The pose that most matches agree on, before any refinement or vetting."""

from typing import NamedTuple

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.robust.sampling import random_state
from robust_pose_ros.solvers.pnp.ransac import centred_and_shuffled, ransac_pose

CONSENSUS_METHODS = ("ransac", "lmeds")


class Consensus(NamedTuple):
    T_camera_centre: Floats
    centre: Floats  # A spot among the points.
    centred: Floats  # The points, less that.
    finite: Ints  # The usable matches, shuffled.
    trials: int


def consensus_pose(
    points: Floats, rays: Floats, camera: Camera, threshold_px: float,
    method: str, max_trials: int, seed: int = 0,
) -> Consensus | None:  # fmt: skip
    state = random_state(seed)
    centred, centre, order = centred_and_shuffled(points, rays, state)
    if len(order) < 4:
        return None
    T, count, trials = ransac_pose(
        camera.lens, centred, rays, order, threshold_px, max_trials, state
    )
    return Consensus(T, centre, centred, order, trials) if count >= 4 else None

"""Turns tracks into landmarks: triangulates, adjusts, and drops what is wrong or weak."""

from dataclasses import dataclass, replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.mapping.landmarks.adjustment import Adjustment, Structure, triangulate
from robust_pose_ros.mapping.landmarks.observations import Observations
from robust_pose_ros.robust.irls import irls
from robust_pose_ros.robust.losses import LOSSES

_WORST_ERRORS = (np.inf, 6.0, 3.0)  # Before each round, in units of the errors' scale.
_STEPS_A_ROUND = 3
_WORST_DEPTH_SHARE = 0.1  # Of its distance: how far one pixel of error may move a landmark.


@dataclass(frozen=True, eq=False)
class Reconstruction:
    seen: Observations
    model: Structure
    covariances: Floats  # Of the points, with the poses held.
    sigma_px: float


def reconstruct(seen: Observations, surveyed: Floats, pose_sigmas: Floats) -> Reconstruction | None:
    """None where no landmark is left."""
    if not len(seen.views):
        return None
    model = Structure(surveyed, triangulate(seen, surveyed))
    for worst_error in _WORST_ERRORS:
        sound = without_weak(seen, model, worst_error)
        if sound is None:
            return None
        problem = Adjustment(sound.seen, surveyed, pose_sigmas)
        fit = irls(problem, sound.model, [LOSSES["cauchy"]], _STEPS_A_ROUND)
        seen, model = sound.seen, fit.model if fit else sound.model
    return without_weak(seen, model, _WORST_ERRORS[-1])


def distances_m(seen: Observations, model: Structure) -> Floats:
    offsets = model.points[seen.landmarks] - model.T_map_cameras[seen.views, :3, 3]
    return np.linalg.norm(offsets, axis=1)


def without_weak(seen: Observations, model: Structure, worst_error: float) -> Reconstruction | None:
    """Drops sightings that do not fit, then landmarks whose depth the rest leave loose."""
    problem = Adjustment(seen, model.T_map_cameras, np.ones(2))
    errors = problem.residuals(model)
    scale_px = problem.scale(errors)
    fitting = errors < worst_error * scale_px
    covariances = problem.point_covariances(fitting.astype(float))
    mean_distances_m = seen.summed(distances_m(seen, model)) / np.bincount(seen.landmarks)
    firm = np.trace(covariances, axis1=1, axis2=2) < (_WORST_DEPTH_SHARE * mean_distances_m) ** 2
    seen, kept = seen.where(fitting & firm[seen.landmarks])
    if not len(kept):
        return None
    model = replace(model, points=model.points[kept])
    return Reconstruction(seen, model, covariances[kept] * scale_px**2, scale_px)

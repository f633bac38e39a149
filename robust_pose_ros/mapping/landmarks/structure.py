"""Turns tracks into landmarks: triangulates, adjusts, and drops what is wrong or weak."""

from dataclasses import dataclass

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.mapping.adjustment.observations import Observations
from robust_pose_ros.mapping.adjustment.reprojection import PRUNING_SIGMAS, ReprojectionTerm
from robust_pose_ros.mapping.adjustment.solve import PosePrior, Variables, adjust
from robust_pose_ros.mapping.landmarks.strays import strays

_STEPS_A_ROUND = 3  # The surveyed poses are near, so more would gain little.


@dataclass(frozen=True, eq=False)
class Reconstruction:
    seen: Observations
    T_map_cameras: Floats
    points: Floats
    covariances: Floats  # Of the points, with the poses held.
    sigma_px: float


def reconstruct(seen: Observations, surveyed: Floats, pose_sigmas: Floats) -> Reconstruction | None:
    """Bundle adjustment that holds each view within `pose_sigmas`, in metres and radians, of its
    surveyed pose. None where no landmark is left."""
    if not len(seen.views):
        return None
    term, prior = ReprojectionTerm(seen), PosePrior(surveyed, pose_sigmas.repeat(3))
    variables = Variables(surveyed, seen.triangulated(surveyed))
    for worst_sigmas in PRUNING_SIGMAS:
        term, variables = term.pruned(variables, worst_sigmas)
        if term:
            variables = adjust([term, prior], variables, _STEPS_A_ROUND, term.rescale).state
    term, variables = term.pruned(variables, PRUNING_SIGMAS[-1])
    if not term:
        return None
    covariances = term.point_covariances(variables)
    is_stray = strays(term.seen, variables.poses, variables.points)
    seen, kept = term.seen.where(~is_stray[term.seen.landmarks])
    points = variables.points[kept]
    return Reconstruction(seen, variables.poses, points, covariances[kept], term.sigma_px)

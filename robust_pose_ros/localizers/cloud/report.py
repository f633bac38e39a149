"""Turns a solution into a fix: at the scan's stamp, in the map's frame, with its diagnostics."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Fix, Matches
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.evidence import on_surface
from robust_pose_ros.localizers.cloud.solution import Solution
from robust_pose_ros.localizers.cloud.sweep import Sweep
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.solvers.cloud.scan import placed
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_SHOWN_MATCHES = 500
_USUAL_AGREEMENT, _POOREST_GAP = 0.8, 0.2
_WARP_VOXELS, _MOST_WARP_M = 2.5, 0.15  # As 1σ, of a fix that agrees so much less than usual.
_UNKNOWN_ACCELERATION = np.repeat([2.0, 1.0], 3)  # In m/s² and rad/s², as 1σ.
_ACCELERATION_ERROR = 0.4  # Of one that was measured a sweep ago, as a share of itself.


def fix_of(
    solution: Solution, sweep: Sweep, acceleration_map: Floats | None, cloud_map: CloudMap
) -> Fix:
    """The solution as a fix, with the survey's error added to its covariance."""
    T_local_body, covariance = at_stamp(solution, sweep.middle_s, acceleration_map)
    T_map_body = cloud_map.to_map(T_local_body)
    # Where a view agrees poorly with the map, one of the two is warped, and no residual shows how.
    poorness = np.clip((_USUAL_AGREEMENT - solution.coverage.agreement) / _POOREST_GAP, 0.0, 1.0)
    warp_m = poorness * min(_WARP_VOXELS * cloud_map.surfels.voxel_m, _MOST_WARP_M)
    covariance += np.diag(np.repeat([warp_m, warp_m / sweep.range_m], 3) ** 2)
    covariance += np.diag(cloud_map.ties.sigmas**2) + solution.freedom.unknown

    scan, (T_local_middle, twist) = solution.registration.scan, solution.registration.placement
    shown = spread_evenly(len(scan.points), _SHOWN_MATCHES)
    T_map_middle = cloud_map.to_map(T_local_middle) if sweep.middle_s else T_map_body
    points_map = placed(scan.points.take(shown, 0), T_map_middle, twist).T
    inliers = on_surface(cloud_map.surfels, solution.registration.pairing)
    details = {
        "matches": len(inliers),
        "inliers": int(np.count_nonzero(inliers)),
        "scale_m": solution.registration.scale_m,
        "piercing_share": solution.coverage.piercing,
        "surveyed_share": solution.coverage.surveyed,
    }
    if influence := solution.influence:
        details["influence_m"] = influence.largest_shift(slice(3))
        details["support"] = influence.support
    matches = Matches(points_map, inliers[shown])
    return Fix(sweep.stamp_ns, T_map_body, covariance, matches, solution.freedom.names, details)


def at_stamp(
    solution: Solution, middle_s: float, acceleration: Floats | None
) -> tuple[Floats, Floats]:
    """The pose and its covariance, carried back from the middle of the sweep."""
    carried = np.hstack([np.eye(6), -middle_s * np.eye(6)])
    covariance, step = carried @ solution.covariance @ carried.T, -middle_s * solution.twist_map
    # Registration fits a straight line to a path that bends, and the stamp is at one end of it.
    times_s = solution.registration.scan.points[:, 3]
    bend_s2 = (middle_s**2 - times_s @ times_s / len(times_s)) / 2
    if acceleration is None:
        doubt = _UNKNOWN_ACCELERATION
    else:
        step += bend_s2 * acceleration
        doubt = _ACCELERATION_ERROR * acceleration
    covariance = (covariance + covariance.T) / 2 + np.diag((bend_s2 * doubt) ** 2)
    return se3.perturbed(solution.T_map_body, step), covariance

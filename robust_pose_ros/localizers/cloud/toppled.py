"""Where up may be if the sensor is not mounted as stated, such as a lidar that hangs."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.findings import turn_in_words
from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.search import STEEPEST_RAD
from robust_pose_ros.localizers.cloud.verdict import Doubt
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_NORMALS = 600  # Enough to find the three commonest.
_ALONG, _ACROSS = 0.98, 0.2  # Cosines within 11° of parallel, and of square.


def other_ups(scan: Surfels) -> list[Floats]:
    """More directions to try as up: either way along the scan's three commonest normals."""
    normals = scan.normals[scan.flat].astype(float)
    normals = normals[spread_evenly(len(normals), _NORMALS)]
    axes: list[Floats] = []
    while len(normals) and len(axes) < 3:
        alike = np.abs(normals @ normals.T) > _ALONG
        group = normals[alike[alike.sum(axis=1).argmax()]]
        axes.append(np.linalg.eigh(group.T @ group)[1][:, 2])
        normals = normals[np.abs(normals @ axes[-1]) < _ACROSS]
    ups = [sign * axis for axis in axes for sign in (1, -1)]
    return sorted((up for up in ups if up[2] < math.cos(STEEPEST_RAD)), key=lambda up: up[2])


def toppled(T_map_body: Floats) -> Doubt:
    """The refusal for a wrong mount. It gives the least turn, as a scan shows no heading."""
    up = T_map_body[2, :3]
    turn = (
        "180° about x or y" if up[2] < -_ALONG else turn_in_words(se3.rotation_between(up, se3.UP))
    )
    tilt_deg = math.degrees(math.acos(max(up[2], -1.0)))
    return Doubt(
        Reason.WRONG_MOUNT,
        f"the scan fits the map only with the body tilted {tilt_deg:.0f}°, so the sensor is "
        f"turned {turn} from its stated mount{', upside down' * bool(up[2] < -_ALONG)}",
    )

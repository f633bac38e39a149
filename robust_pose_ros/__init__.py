"""Tells a quadrotor where it is in a known map, and how sure it is.

The names here are the public Python API. They need no ROS, and load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robust_pose_ros.core.version import __version__ as __version__

if TYPE_CHECKING:
    from robust_pose_ros.core.errors import InputError as InputError
    from robust_pose_ros.geometry.camera import Camera as Camera
    from robust_pose_ros.pipeline.navigator import Navigator as Navigator
    from robust_pose_ros.robust.consensus import lmeds as lmeds
    from robust_pose_ros.robust.consensus import ransac as ransac
    from robust_pose_ros.robust.hough import PlanarHough as PlanarHough
    from robust_pose_ros.robust.losses import LOSSES as LOSSES
    from robust_pose_ros.robust.regression import influence_of as influence_of
    from robust_pose_ros.robust.weights import robust_scale as robust_scale
    from robust_pose_ros.robust.weights import robust_weights as robust_weights
    from robust_pose_ros.solvers.conics import circle_poses as circle_poses
    from robust_pose_ros.solvers.conics import fit_ellipse as fit_ellipse
    from robust_pose_ros.solvers.pnp import estimate_pose as estimate_pose
    from robust_pose_ros.solvers.rigid import align_points as align_points
    from robust_pose_ros.solvers.two_view import estimate_motion as estimate_motion

_HOMES = {
    "Camera": "geometry.camera",
    "InputError": "core.errors",
    "LOSSES": "robust.losses",
    "Navigator": "pipeline.navigator",
    "PlanarHough": "robust.hough",
    "align_points": "solvers.rigid",
    "circle_poses": "solvers.conics",
    "estimate_motion": "solvers.two_view",
    "estimate_pose": "solvers.pnp",
    "fit_ellipse": "solvers.conics",
    "influence_of": "robust.regression",
    "lmeds": "robust.consensus",
    "ransac": "robust.consensus",
    "robust_scale": "robust.weights",
    "robust_weights": "robust.weights",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

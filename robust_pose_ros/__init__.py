"""Tells a quadrotor where it is in a known map, and how sure it is.

The names here are the public Python API. They need no ROS, and load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robust_pose_ros.errors import InputError as InputError
    from robust_pose_ros.geometry.camera import Camera as Camera
    from robust_pose_ros.solvers.pnp import estimate_pose as estimate_pose

__version__ = "0.1.0"

_HOMES = {
    "Camera": "geometry.camera",
    "InputError": "errors",
    "estimate_pose": "solvers.pnp",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

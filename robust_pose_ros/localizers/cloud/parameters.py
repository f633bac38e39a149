"""The cloud localizer's parameters. Every other length follows from the map and the scan."""

from dataclasses import dataclass

from robust_pose_ros.core.parameters import Parameters, parameter
from robust_pose_ros.robust.losses import LOSSES


@dataclass(frozen=True)
class CloudParameters(Parameters):
    metric: str = parameter(
        "point_to_plane",
        "The distance that ICP minimizes.",
        choices=("point_to_plane", "point_to_point"),
        live=True,
    )
    loss: str = parameter(
        "tukey", "The M-estimator of ICP's last steps.", choices=LOSSES, live=True
    )
    voxel_m: float = parameter(
        0.0,
        "The voxel that thins a scan; 0 takes a fiftieth of its median range.",
        unit="m",
        limits=(0.0, 5.0),
        live=True,
    )
    max_points: int = parameter(
        2000, "The most thinned points that ICP uses.", limits=(200, 200_000), live=True
    )
    min_range_m: float = parameter(
        0.2,
        "Returns nearer than this, such as the vehicle's own, are dropped.",
        unit="m",
        limits=(0.0, 20.0),
        live=True,
    )
    deskew: bool = parameter(True, "Use each point's time to undo the motion.", live=True)
    min_fitting_share: float = parameter(
        0.35, "The least share of a scan that must lie on the map.", limits=(0.0, 1.0), live=True
    )
    max_piercing_share: float = parameter(
        0.04,
        "The greatest share of rays that may pass through the map's surfaces.",
        limits=(0.0, 1.0),
        live=True,
    )
    min_support: float = parameter(
        4.0,
        "The fewest matches on which any direction of a fix may rest.",
        limits=(1.0, 1000.0),
        live=True,
    )
    odometry: bool = parameter(
        True, "Also measure the motion with no map, which carries the pose where the map ends."
    )

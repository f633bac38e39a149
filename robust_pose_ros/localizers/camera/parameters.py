"""What a user may set for the camera localizer."""

from dataclasses import dataclass

from robust_pose_ros.core.parameters import Parameters, parameter
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.solvers.pnp.consensus import CONSENSUS_METHODS


@dataclass(frozen=True)
class CameraParameters(Parameters):
    loss: str = parameter(
        "tukey", "The M-estimator that refines each pose.", choices=LOSSES, live=True
    )
    consensus: str = parameter(
        "ransac",
        "How wrong matches are told from right ones. lmeds needs more than half to be right.",
        choices=CONSENSUS_METHODS,
        live=True,
    )
    threshold_px: float = parameter(
        4.0, "The reprojection error up to which a match agrees with a pose.",
        unit="px", limits=(0.5, 30.0), live=True,
    )  # fmt: skip
    patches: int = parameter(
        240, "How many landmarks are looked for in a frame, at most.", limits=(60, 5000), live=True
    )
    search_features: int = parameter(
        2000, "How many SIFT features a search of the whole map uses.",
        limits=(200, 20000), live=True,
    )  # fmt: skip
    min_inliers: int = parameter(
        15, "A fix from landmarks needs this many.", limits=(6, 1000), live=True
    )
    min_support: float = parameter(
        1.1, "Every direction of a fix from landmarks must rest on this many of them.",
        limits=(1.0, 100.0), live=True,
    )  # fmt: skip
    max_sigma_m: float = parameter(
        0.25, "A fix whose position is less sure than this, as 1σ, is refused.",
        unit="m", limits=(0.001, 100.0), live=True,
    )  # fmt: skip
    max_influence_m: float = parameter(
        0.25, "A fix that one match could move further than this is refused.",
        unit="m", limits=(0.001, 100.0), live=True,
    )  # fmt: skip
    odometry: bool = parameter(
        True, "Also measure the motion with no map, which carries the pose where the map ends."
    )

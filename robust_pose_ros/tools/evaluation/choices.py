"""The ways to pair and align trajectories. It imports no numpy, so that `--help` stays quick."""

from enum import Enum


class Association(str, Enum):
    """How a pose finds its truth."""

    INTERPOLATE = "interpolate"
    NEAREST = "nearest"  # As evo pairs them.


class TruthAlignment(str, Enum):
    """The transform that may be fitted between an estimate and the truth."""

    NONE = "none"
    YAW = "yaw"  # A turn about z, and a shift.
    SE3 = "se3"
    SIM3 = "sim3"

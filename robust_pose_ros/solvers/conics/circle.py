"""Where a circle of known radius is, from the ellipse that a camera sees."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError


class CirclePose(NamedTuple):
    """A circle's centre and normal in the camera's frame. Its turn about that is unknown."""

    center: Floats  # It does not project to the centre of the ellipse.
    normal: Floats  # Unit, and towards the camera.


def circle_poses(conic: ArrayLike, radius: float) -> tuple[CirclePose, CirclePose] | None:
    """Both poses, which no image can tell apart; None unless the conic is a real ellipse.

    `conic` is 3 × 3, with rayᵀ·conic·ray = 0 for each ray to the rim. For an ellipse fitted to
    undistorted pixels, that is `K.T @ ellipse.conic @ K`.
    """
    cone = np.asarray(conic, dtype=float)
    if cone.shape != (3, 3) or not 0 < radius < math.inf:
        raise InputError(f"need a 3 × 3 conic and a radius above 0, not {cone.shape} and {radius}")
    if not np.isfinite(cone).all():
        return None
    values, axes = np.linalg.eigh((cone + cone.T) * np.sign(np.linalg.det(-cone)))
    (negative, lesser, greater), (along, _, across) = values, axes.T
    if not negative < 0 < lesser:
        return None
    along = along * math.copysign(1.0, along[2])
    # Two families of parallel planes cut the cone in circles, tilted either way from its axis.
    sine = math.sqrt((greater - lesser) / (greater - negative))
    cosine = math.sqrt((lesser - negative) / (greater - negative))
    stretch = math.sqrt(-greater / negative)
    first, second = (
        CirclePose(
            radius * (cosine * stretch * along - side * sine / stretch * across),
            -(cosine * along + side * sine * across),
        )
        for side in (1, -1)
    )
    return first, second

"""A mistake in the set-up, found once and told alike in diagnostics, replay and `inspect`."""

import math
from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3

_ON_AXIS_COSINE = math.cos(math.radians(8))  # Nearer than this, an axis goes by its letter.


@dataclass(frozen=True)
class Finding:
    """A mistake in the set-up of one topic, with its cause and its remedy."""

    kind: str  # A name from the table in `telemetry.problems`.
    topic: str
    cause: str  # A sentence that holds the topic, and the number that would fit.
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


def wrong_mount(topic: str, detail: str) -> Finding:
    """The finding for a localizer's `wrong_mount` refusal."""
    remedy = "Mend its mount in TF or in the config, or run `robust-pose calibrate`"
    return Finding("wrong_mount", topic, f"{topic}: {detail}", remedy)


def turn_in_words(R: Floats) -> str:
    """A rotation as text, such as "180° about x", or "12° about (0.71, 0.00, -0.71)"."""
    vector = se3.vector_from_rotation(R)
    angle_deg = math.degrees(np.linalg.norm(vector))
    axis = vector / max(float(np.linalg.norm(vector)), 1e-12)
    main = int(np.abs(axis).argmax())
    digits = 1 if angle_deg < 9.95 else 0
    if abs(axis[main]) < _ON_AXIS_COSINE:
        return "{:.{}f}° about ({:.2f}, {:.2f}, {:.2f})".format(
            angle_deg, digits, *axis.round(2) + 0.0
        )
    sign = "-" if axis[main] < 0 and angle_deg < 175 else ""  # Half a turn has no direction.
    return f"{sign}{angle_deg:.{digits}f}° about {'xyz'[main]}"


def lead_in_words(ahead_s: float) -> str:
    """A clock offset as text, such as "52 ms ahead of", or "3.1 s behind"."""
    size = f"{1e3 * abs(ahead_s):.0f} ms" if abs(ahead_s) < 1 else f"{abs(ahead_s):.1f} s"
    return f"{size} {'ahead of' if ahead_s > 0 else 'behind'}"

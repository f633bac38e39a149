"""What a user, or a known tool's layout, says of a table beyond its header."""

import math
from dataclasses import dataclass, replace

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.io.files.units import LENGTH_WORDS, TIME_WORDS

# How each lies in our axes: the world's, then the body's.
_Y_UP = ((1, 0, 0), (0, 0, -1), (0, 1, 0))
_SAME = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
AXES = {
    "z-up": (_SAME, _SAME),
    "y-up": (_Y_UP, _Y_UP),
    "ned": (((0, 1, 0), (1, 0, 0), (0, 0, -1)), ((1, 0, 0), (0, -1, 0), (0, 0, -1))),
}


@dataclass(frozen=True)
class TableOptions:
    """How to read a table of poses. Each field is a flag; an empty one is left to the file."""

    columns: str = ""
    time_unit: str = ""
    length_unit: str = ""
    quaternion: str = ""
    axes: str = ""
    frame_rate: float = 0.0
    rigid_body: str = ""
    time_offset: float = 0.0

    def __post_init__(self) -> None:
        choices = {
            "time_unit": TIME_WORDS,
            "length_unit": LENGTH_WORDS,
            "quaternion": {each: each for each in ("xyzw", "wxyz")},
            "axes": {each: each for each in AXES},
        }
        for name, words in choices.items():
            if word := getattr(self, name).lower():
                refuse_unknown([word], words, f"--{name.replace('_', '-')}")
                object.__setattr__(self, name, words[word])
        if not (0 <= self.frame_rate < math.inf and abs(self.time_offset) < 4e9):
            raise InputError("--frame-rate must be above 0, and --time-offset a time in seconds")

    def over(self, other: "TableOptions") -> "TableOptions":
        """These options, with the empty ones taken from `other`."""
        return replace(other, **{name: value for name, value in vars(self).items() if value})


NOTHING_STATED = TableOptions()

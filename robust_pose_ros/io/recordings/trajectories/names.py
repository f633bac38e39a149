"""What a column's name says that it holds. Letter case and punctuation say nothing."""

import re
from enum import Enum, IntEnum
from typing import NamedTuple

from robust_pose_ros.io.files.units import LENGTH_WORDS, TIME_WORDS


class ColumnRole(Enum):
    UNKNOWN = "unknown"
    TIME = "time"
    FRAME = "frame number"
    POSITION = "position"
    QUATERNION = "quaternion"
    AXIS = "axis"  # Such as a bare x, which may be of either.
    ANGLE = "angle"


class Rank(IntEnum):
    """The precedence among several time columns. The lowest is taken as the pose's time."""

    HEADER = 0
    SAMPLE = 1
    PLAIN = 2
    QUALIFIED = 3
    BY_UNIT = 4


class Column(NamedTuple):
    """What a column holds, as parsed from its name."""

    name: str
    role: ColumnRole = ColumnRole.UNKNOWN
    axis: str = ""  # A letter, or an index.
    owner: str = ""  # The rest of its name, such as a body's.
    unit: str = ""  # Its short name, if it is known.
    rank: Rank = Rank.PLAIN


_POSITION = "position|translation|location|trans|pos|loc"
_QUATERNION = "quaternion|orientation|rotation|attitude|quat|rot|ori|att"
_KINDS = {
    ColumnRole.POSITION: re.compile(f"{_POSITION}|p|t"),
    ColumnRole.QUATERNION: re.compile(f"{_QUATERNION}|q"),
}
_TIME = re.compile(r"t|ts|time|stamps?|timestamp|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间")
_SOME_TIME = re.compile(r".*(time|stamp)s?|elapsed|clock|epoch|unix|utc|since")
_FRAME = re.compile(r"(frame|index|idx|seq|row|sample|unnamed)(id|no|nr|number|index|\d+)?|")
_FILLERS = ("field", "pose", "transform", "in", "unix", "utc", "epoch")
# With one of these, it is not the pose or its time, but something about them.
_ABOUT = re.compile(
    r"vel\w*|twist|linear|angular|acc\w*|gyro?|cov\w*|var|variance|std\w*|sigma|err|error|delta|"
    r"offset|bias|setpoint|sp|target|rate|speed|dot|duration|delay|latency|exposure|cpu|dt|d|step"
)
_UNITS = "|".join(sorted({*TIME_WORDS, *LENGTH_WORDS} - {"in"}, key=len, reverse=True))
# Words that were written as one, and how they part.
_GLUED = [
    (re.compile(pattern), parted)
    for pattern, parted in (
        (rf"(.*(?:time|stamp))((?!s$)(?:{_UNITS}))", r"\1 \2"),
        (r"(.*[xyz])(mm|cm)", r"\1 \2"),
        (r"(header)(stamp)", r"\1 \2"),
        (rf"(.*?)({_POSITION}|{_QUATERNION})([xyzw])", r"\1 \2 \3"),
        (rf"([xyzw])({_POSITION}|{_QUATERNION}|q)", r"\1 \2"),
        (r"[tp]([xyz])", r"position \1"),
        (r"[qro]([xyzw])", r"quaternion \1"),
    )
]


def column_named(name: str) -> Column:
    """Parses a name such as `pose.position.x`, `q_w` or `time [ms]`."""
    text = name[:200].lower()
    bracket = re.search(r"[\[(]\s*([^\])\d][^\])]*)[\])]", text)
    words = _words(text.replace(bracket[0], " ") if bracket else text)
    stated = bracket[1].strip() if bracket else ""
    if stated in ("x", "y", "z", "w"):
        words, stated = [*words, stated], ""
    if any(_ABOUT.fullmatch(word) for word in words):
        return Column(name)
    if {"roll", "pitch", "yaw"} & set(words):
        return Column(name, ColumnRole.ANGLE)
    column = _of_pose(name, words, stated) or _of_time(name, words, stated)
    return column or Column(
        name, ColumnRole.FRAME if _FRAME.fullmatch("".join(words)) else ColumnRole.UNKNOWN
    )


def _words(text: str) -> list[str]:
    words = re.findall(r"\d+|[^\W\d_]+", text)
    for pattern, parted in _GLUED:
        matches = ((pattern.fullmatch(word), word) for word in words)
        words = " ".join(it.expand(parted) if it else word for it, word in matches).split()
    return words


def _of_pose(name: str, words: list[str], stated: str) -> Column | None:
    unit = LENGTH_WORDS.get(stated, stated)
    if len(words) > 1 and words[-1] in LENGTH_WORDS:
        *words, unit = *words[:-1], unit or LENGTH_WORDS[words[-1]]
    kinds = {word: role for word in words for role, it in _KINDS.items() if it.fullmatch(word)}
    axes = [word for word in words if word in ("x", "y", "z", "w")]
    # OKVIS's p_WS_W_x names a frame W. An index is an axis only of something.
    axis = axes[-1] if axes else words[-1] if kinds and words[-1].isdigit() else ""
    if not axis or len(set(kinds.values())) > 1 or (len(axes) > 1 and not kinds):
        return None
    rest = [word for word in words if word not in (*axes, *kinds, *_FILLERS)]
    owner = " ".join(rest if axes else rest[:-1])
    return Column(name, next(iter(kinds.values()), ColumnRole.AXIS), axis, owner, unit)


def _of_time(name: str, words: list[str], stated: str) -> Column | None:
    said = [word for word in _words(stated) if word not in _FILLERS]
    units = [TIME_WORDS[word] for word in (*said, *words) if word in TIME_WORDS]
    rest = [word for word in words if word not in (*TIME_WORDS, "field", "in")]
    if "header" in rest and "stamp" in rest:
        rank = Rank.HEADER
    elif "".join(rest) == "timestampsample":
        rank = Rank.SAMPLE
    elif all(map(_TIME.fullmatch, rest)) and (rest or (units and words != ["s"])):
        rank = Rank.PLAIN
    elif any(_TIME.fullmatch(word) or _SOME_TIME.fullmatch(word) for word in rest):
        rank = Rank.QUALIFIED
    elif units and said and "/" not in stated:
        rank = Rank.BY_UNIT
    else:
        return None
    return Column(
        name, ColumnRole.TIME, "", " ".join(rest), next(iter(units), " ".join(said)), rank
    )

"""Parameters as frozen dataclasses. ROS declarations, YAML checks and the docs derive from them."""

import dataclasses
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from robust_pose_ros.core.errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Description:
    """What a user needs to know to set one parameter."""

    default: Any
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: Sequence[str] = ()
    live: bool = False  # Safe to change in flight.


def parameter(
    default: Value,
    help: str,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: Iterable[str] = (),
    live: bool = False,
) -> Value:
    """A field of a `Parameters` class: a bool, int, float, str, or a tuple of str or of float."""
    description = Description(default, help, unit, limits, tuple(choices), live)
    return dataclasses.field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class Parameters:
    """A group of parameters that cannot hold a value of the wrong type or out of range."""

    def __post_init__(self) -> None:
        for name, description in self.descriptions().items():
            object.__setattr__(self, name, _checked(name, getattr(self, name), description))

    @classmethod
    def descriptions(cls) -> dict[str, Description]:
        return {field.name: field.metadata["description"] for field in dataclasses.fields(cls)}


def refuse_unknown(names: Iterable[Any], known: Iterable[str], noun: str) -> None:
    """Raises for the first of `names` that is not known, and offers the nearest that is."""
    known = list(known)
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0.0)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise InputError(f"unknown {noun} {name!r}{hint}")


def _checked(name: str, value: Any, description: Description) -> Any:
    default = description.default
    if not isinstance(default, tuple):
        return _checked_scalar(name, value, type(default), description)
    if not isinstance(value, Iterable) or isinstance(value, str | Mapping):
        raise InputError(f"{name} must be a list, not {value!r}")
    kind = type(default[0]) if default else float if description.unit else str
    return tuple(_checked_scalar(name, item, kind, description) for item in value)


def _checked_scalar(name: str, value: Any, kind: type, description: Description) -> Any:
    if kind in (int, float):
        value = _as_number(name, value, kind)
    elif not isinstance(value, kind):
        wanted = "true or false" if kind is bool else "text"
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    if description.choices:
        refuse_unknown([value], description.choices, name)
    if description.limits and not description.limits[0] <= value <= description.limits[1]:
        low, high = description.limits
        span = f"{low:g} to {high:g} {description.unit}".rstrip()
        raise InputError(f"{name} must be from {span}, not {value:g}")
    return value


def _as_number(name: str, value: Any, kind: type) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # YAML reads 1e-3 as text.
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        wanted = "a whole number" if kind is int else "a number"
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return kind(number)

"""The flags that say how to read a table of poses, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from robust_pose_ros.io.recordings.trajectories.options import NOTHING_STATED, TableOptions

_FLAGS = {
    "columns": ("NAMES", "A pose table's columns, as in time,_,x,y,z,qw,qx,qy,qz. _ skips one."),
    "time_unit": ("UNIT", "Of its times: s, ms, us or ns."),
    "length_unit": ("UNIT", "Of its positions, or a scan's: m, cm, mm, km, ft, us-ft or in."),
    "quaternion": ("ORDER", "Of its quaternion: xyzw or wxyz."),
    "axes": ("AXES", "Of its world and body: z-up, y-up or ned."),
    "frame_rate": ("HZ", "Makes times of its frame numbers."),
    "rigid_body": ("NAME", "The one to take, where it holds several."),
    "time_offset": ("S", "Is added to its times."),
}


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Decorates a command so that the table flags stand for its last parameter, `stated`."""

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        stated = TableOptions(**{name: arguments.pop(name) for name in _FLAGS})
        command(**arguments, stated=stated)

    *own, _ = inspect.signature(command).parameters.values()
    parameters = [*own, *map(_parameter, _FLAGS)]
    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged


def _parameter(name: str) -> inspect.Parameter:
    (metavar, text), default = _FLAGS[name], getattr(NOTHING_STATED, name)
    option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text, show_default=False)
    kind: Any = Annotated[type(default), option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)

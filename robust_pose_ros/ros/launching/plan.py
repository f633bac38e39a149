"""Which nodes to start for some launch arguments, with what parameters and topics."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.ros.launching.arguments import flag, listed

# Each topic that an argument remaps.
_DEPTH = {"depth/image": "depth", "depth/camera_info": "depth_info"}
_RIGHT = {"right/image": "right", "right/camera_info": "right_info"}
_IMUS = {"imu": "imu", "gyro": "gyro", "accel": "accel"}
Given = Mapping[str, str]


class Planned(NamedTuple):
    executable: str
    name: str
    parameters: dict[str, Any]  # Over those of the file.
    remaps: dict[str, str]
    respawns: bool = True


def parameter_files(given: Given) -> list[Path]:
    """The YAML files to load. A missing one is refused, as `ros2 launch` would only warn."""
    paths = [Path(given["params"]).expanduser()] if given.get("params") else []
    for path in paths:
        if not path.is_file():
            raise InputError(f"params: there is no file {path}")
    return paths


def plan(given: Given) -> list[Planned]:
    localizers = [
        *(_cameras(given) if flag(given, "camera") is not False else ()),
        *(_clouds(given) if flag(given, "lidar") else ()),
    ]
    nodes = [
        each._replace(parameters=_set(each.parameters, map=given.get("map"))) for each in localizers
    ]
    nodes.append(Planned("pose_fuser", "pose_fuser", _fixes_of(localizers), _remaps(given, _IMUS)))
    journal = {"record.folder": given.get("journal")}
    nodes = [each._replace(parameters=_set(each.parameters, **journal)) for each in nodes]
    if flag(given, "autopilot"):
        mode = _set({}, **{"autopilot.mode": given.get("autopilot_mode")})
        # Started again, it would forget the jumps that it has counted or hidden.
        nodes.append(Planned("autopilot_bridge", "autopilot_bridge", mode, {}, respawns=False))
    on_clock = flag(given, "use_sim_time")
    return [
        each._replace(parameters=_set(each.parameters, use_sim_time=on_clock)) for each in nodes
    ]


def _cameras(given: Given) -> Iterator[Planned]:
    images, infos = listed(given, "image") or ["image"], listed(given, "camera_info")
    infos = infos or ([*map(_info_beside, images)] if len(images) > 1 else ["camera_info"])
    if len(infos) != len(images):
        raise InputError(f"image lists {len(images)} topics, but camera_info lists {len(infos)}")
    first, *others = ({"image": a, "camera_info": b} for a, b in zip(images, infos, strict=True))
    yield _localizer("camera", 1, first | _remaps(given, _DEPTH | _RIGHT))
    for number, remaps in enumerate(others, start=2):
        yield _localizer("camera", number, remaps, {"role.is_extra": True})
    if given.get("right"):
        role = {"role.eye": "right", "role.standby_for": "camera_localizer/fix"}
        yield _localizer("camera", len(images) + 1, first | _remaps(given, _RIGHT), role)


def _clouds(given: Given) -> Iterator[Planned]:
    lidars, depth = [{"points": each} for each in listed(given, "points")], _remaps(given, _DEPTH)
    for number, remaps in enumerate(lidars or [depth], start=1):
        yield _localizer("cloud", number, remaps, {"role.is_extra": True} if number > 1 else {})
    if lidars and given.get("depth"):
        role = {"role.standby_for": "cloud_localizer/fix"}
        yield _localizer("cloud", len(lidars) + 1, depth, role)


def _localizer(
    kind: str, number: int, remaps: dict[str, str], role: Mapping[str, Any] | None = None
) -> Planned:
    """One localizer's node. A later one is kept from hearing the first one's sensors."""
    name = f"{kind}_{number}_localizer" if number > 1 else f"{kind}_localizer"
    topics = ("points", *_DEPTH) if kind == "cloud" else (*_DEPTH, *_RIGHT)
    unheard = {topic: f"~/{topic}" for topic in topics if number > 1}
    return Planned(f"{kind}_localizer", name, dict(role or {}), unheard | remaps)


def _fixes_of(localizers: list[Planned]) -> dict[str, Any]:
    topics: dict[str, Any] = {}
    for each in localizers:
        if each.name != each.executable:
            kind = "standby" if "role.standby_for" in each.parameters else "extra"
            topics.setdefault(f"fixes.{kind}_topics", []).append(f"{each.name}/fix")
    return topics


def _remaps(given: Given, arguments: Mapping[str, str]) -> dict[str, str]:
    return {topic: given[name] for topic, name in arguments.items() if given.get(name)}


def _set(parameters: Mapping[str, Any], **values: Any) -> dict[str, Any]:
    """Parameters with those of the values that were given."""
    return {**parameters, **{name: each for name, each in values.items() if each not in (None, "")}}


def _info_beside(image: str) -> str:
    folder, slash, _ = image.removesuffix("/compressed").rpartition("/")
    return f"{folder}{slash}camera_info"

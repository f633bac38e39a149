"""One YAML file sets up every node, and `replay` too. Its parameters are named `group.name`."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.files.text import read_yaml
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.parameters import Description, Parameters, parameter, refuse_unknown

_QOS = ("best_effort", "reliable", "latched")
_QOS_HELP = "best_effort hears any publisher; latched is reliable and transient local."
# Every ROS node has these.
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class CommonParameters(Parameters):
    map: str = parameter("", "A localizer's map: a map file, a PCD or PLY file, or a layout.")
    extra_maps: tuple[str, ...] = parameter((), "More of them, such as a layout beside a map file.")
    map_frame: str = parameter("map", "The frame of the map and of every output.")
    base_frame: str = parameter("base_link", "The body's frame: forward, left, up.")
    input_timeout_s: float = parameter(
        1.0, "Diagnostics report an input that has been silent this long.",
        unit="s", limits=(0.05, 3600.0), live=True,
    )  # fmt: skip

    @property
    def map_paths(self) -> list[Path]:
        return [Path(path).expanduser() for path in (self.map, *self.extra_maps) if path]


@dataclass(frozen=True)
class SensorParameters(Parameters):
    qos: str = parameter("best_effort", _QOS_HELP, choices=_QOS)
    mount: tuple[float, ...] = parameter(
        (),
        "x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. "
        "Unset, it comes from TF.",
        unit="m, °",
    )
    clock_offset_s: float = parameter(
        0.0, "How far its clock is ahead. This is taken from its stamps.",
        unit="s", limits=(-10.0, 10.0),
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.mount) not in (0, 6):
            raise InputError(f"mount must be x, y, z, roll, pitch, yaw, not {list(self.mount)}")

    @property
    def T_body_sensor(self) -> Floats | None:
        if not self.mount:
            return None
        return se3.rigid(se3.rotation_from_rpy(*np.radians(self.mount[3:])), self.mount[:3])


@dataclass(frozen=True)
class ImageParameters(SensorParameters):
    camera_info_qos: str = parameter("best_effort", "Likewise for its camera_info.", choices=_QOS)
    geometry: str = parameter(
        "auto",
        "Whether the images are undistorted. auto looks for `rect` in the topic's name.",
        choices=("auto", "raw", "rectified"),
    )

    @property
    def rectified(self) -> bool | None:
        return None if self.geometry == "auto" else self.geometry == "rectified"


@dataclass(frozen=True)
class FixParameters(Parameters):
    topics: tuple[str, ...] = parameter(
        ("camera_localizer/fix", "cloud_localizer/fix"),
        "PoseWithCovarianceStamped topics that give the body in the map.",
    )
    pose_topics: tuple[str, ...] = parameter(
        (), "PoseStamped topics, such as motion capture. They are taken to be good to 5 cm and 2°."
    )
    odometry_topics: tuple[str, ...] = parameter(
        (), "Odometry topics, such as OpenVINS's. One in a frame of its own is used as motion."
    )
    qos: str = parameter("best_effort", _QOS_HELP, choices=_QOS)
    reliable_topics: tuple[str, ...] = parameter(
        (), "Those to receive reliably, whatever `qos` is."
    )
    clock_offset_s: float = parameter(
        0.0, "How far the clock of every source but the localizers is ahead.",
        unit="s", limits=(-10.0, 10.0),
    )  # fmt: skip


@dataclass(frozen=True)
class OutputParameters(Parameters):
    tf: str = parameter(
        "chain",
        "Which transforms to publish. auto gives map to body, or map to the top of the body's tree "
        "once something else publishes a parent for the body. chain is like auto, but puts its own "
        "odom between map and body while it has an odometry.",
        choices=("chain", "auto", "map_to_base", "map_to_odom", "none"),
    )
    odom_frame: str = parameter("odom", "The frame between the map and the body.")
    tf_rate_hz: float = parameter(
        50.0, "How often TF and the prior go out, at most.",
        unit="Hz", limits=(1.0, 1000.0), live=True,
    )  # fmt: skip
    path_poses: int = parameter(500, "How many poses the path keeps.", limits=(2, 10000))


@dataclass(frozen=True)
class AutopilotParameters(Parameters):
    mode: str = parameter(
        "mavros",
        "px4 sends VehicleOdometry, mavros sends Odometry, and mavros_pose sends a pose alone.",
        choices=("px4", "mavros", "mavros_pose"),
    )
    rate_hz: float = parameter(40.0, "How often to send.", unit="Hz", limits=(4.0, 50.0))
    map_is_enu: bool = parameter(
        False, "The map's y axis points to true north, so PX4 is told NED and not FRD."
    )
    origin: tuple[float, ...] = parameter(
        (),
        "The point of the map that the autopilot calls zero. Unset, it is the map's own origin, or "
        "the first position to the nearest metre if that is over 10 km away.",
        unit="m",
    )
    jump_m: float = parameter(
        0.25, "A step this far from where the velocity leads is a jump, not motion.",
        unit="m", limits=(0.01, 10.0), live=True,
    )  # fmt: skip
    blend_m_s: float = parameter(
        0.1, "How fast the step on rejoining the map is let through, where it is not announced.",
        unit="m/s", limits=(0.001, 2.0), live=True,
    )  # fmt: skip
    jump_deg: float = parameter(
        5.0, "Likewise for rotation.", unit="°", limits=(0.5, 90.0), live=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.origin) not in (0, 3):
            raise InputError(f"origin must be x, y, z, not {list(self.origin)}")


@dataclass(frozen=True)
class Config:
    common: CommonParameters = field(default_factory=CommonParameters)  # Named with no prefix.
    camera: CameraParameters = field(default_factory=CameraParameters)
    image: ImageParameters = field(default_factory=ImageParameters)
    cloud: CloudParameters = field(default_factory=CloudParameters)
    points: SensorParameters = field(default_factory=SensorParameters)
    depth: ImageParameters = field(default_factory=ImageParameters)
    right: ImageParameters = field(default_factory=ImageParameters)
    fuser: FuserParameters = field(default_factory=FuserParameters)
    imu: SensorParameters = field(default_factory=SensorParameters)
    fixes: FixParameters = field(default_factory=FixParameters)
    output: OutputParameters = field(default_factory=OutputParameters)
    autopilot: AutopilotParameters = field(default_factory=AutopilotParameters)

    @property
    def own_odom_frame(self) -> str:
        """Vehicles whose bodies have different names must not share the default."""
        odom, base = self.output.odom_frame, self.common.base_frame
        if odom != OutputParameters().odom_frame:
            return odom
        return (
            base.removesuffix("base_link") + odom
            if base.endswith("base_link")
            else f"{base}_{odom}"
        )

    def descriptions(self, *groups: str) -> dict[str, Description]:
        """Of these groups or of all, by full name."""
        return {
            name if group == "common" else f"{group}.{name}": description
            for group in groups or [each.name for each in dataclasses.fields(self)]
            for name, description in getattr(self, group).descriptions().items()
        }

    def value(self, full_name: str) -> Any:
        group, _, name = full_name.rpartition(".")
        return getattr(getattr(self, group or "common"), name)

    def differences(self) -> dict[str, Any]:
        """The values that are not the defaults, by full name."""
        defaults = {name: each.default for name, each in self.descriptions().items()}
        return {name: self.value(name) for name in defaults if self.value(name) != defaults[name]}

    def changed(self, values: Mapping[str, Any]) -> "Config":
        """With these values, by full name. ROS's own parameters are passed over."""
        values = {name: value for name, value in values.items() if not name.startswith(_OF_ROS)}
        refuse_unknown(values, self.descriptions(), "parameter")
        changes: dict[str, dict[str, Any]] = {}
        for full_name, value in values.items():
            group, _, name = full_name.rpartition(".")
            changes.setdefault(group, {})[name] = value
        groups = {}
        for group, new in changes.items():
            try:
                groups[group or "common"] = dataclasses.replace(
                    getattr(self, group or "common"), **new
                )
            except InputError as error:
                raise InputError(f"{group}: {error}" if group else str(error)) from None
        return dataclasses.replace(self, **groups)


def load_config(path: str | Path | None) -> Config:
    """From a ROS parameter file, whatever nodes it names, or from a bare mapping."""
    if path is None:
        return Config()
    document = read_yaml(Path(path))
    try:
        if not isinstance(document, Mapping | None):
            raise InputError("it must hold parameters by name")
        return Config().changed(_merged(dict(_leaves(document or {}))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _leaves(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None:  # A heading with all beneath it commented out.
            yield f"{prefix}{key}", value


def _merged(leaves: Mapping[str, Any]) -> dict[str, Any]:
    """One value for each name. A named node's comes before a wildcard's, but nodes must agree."""
    general: dict[str, Any] = {}
    named: dict[str, Any] = {}
    for key, value in leaves.items():
        node, _, name = key.rpartition("ros__parameters.")
        if not node or node.rstrip(".").endswith("*"):
            general[name] = value
        elif named.setdefault(name, value) != value and name not in ("map", "extra_maps", *_OF_ROS):
            raise InputError(f"its nodes give {name} different values, but a replay needs one")
    return general | named

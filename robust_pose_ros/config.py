"""One YAML file sets up every node, and `replay` too. Its parameters are named `group.name`."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import Description, Parameters, parameter, refuse_unknown
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.files.parameter_file import read_sections
from robust_pose_ros.io.messages.fields import bare_topic
from robust_pose_ros.localizers.camera.parameters import CameraParameters
from robust_pose_ros.localizers.cloud.parameters import CloudParameters

_QOS = ("best_effort", "reliable", "latched")
_QOS_HELP = "best_effort hears any publisher; latched is reliable and transient local."
# Every ROS node has these.
_OF_ROS = ("use_sim_time", "start_type_description_service")
_OF_QOS = "qos_overrides."
_OF_EACH_NODE = re.compile("|".join(("map", "extra_maps", r"(role|record)\.\w+", *_OF_ROS)))
_OF_ONE_SENSOR = re.compile(r"sensors\.(\w+)\.\w+")


@dataclass(frozen=True)
class CommonParameters(Parameters):
    map: str = parameter("", "A localizer's map: a map file, a cloud or site scan, or a layout.")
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
class MountParameters(Parameters):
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
class SensorParameters(MountParameters):
    qos: str = parameter("best_effort", _QOS_HELP, choices=_QOS)


@dataclass(frozen=True)
class TopicParameters(MountParameters):
    """The mount and clock of one among several sensors of a kind."""

    topic: str = parameter("", "The sensor's topic.")

    def describes(self, topic: str) -> bool:
        """Whether it is for that topic. A relative name holds in any namespace."""
        ours, theirs = (f"/{bare_topic(each)}" for each in (self.topic, topic))
        return theirs == ours or (theirs.endswith(ours) and not self.topic.startswith("/"))


@dataclass(frozen=True)
class RoleParameters(Parameters):
    is_extra: bool = parameter(
        False, "Its sensor is not the first of its kind, so takes no mount or clock meant for that."
    )
    eye: str = parameter(
        "left", "Which picture of a stereo pair it localizes.", choices=("left", "right")
    )
    standby_for: str = parameter("", "It rests while fixes come on this topic.")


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
    extra_topics: tuple[str, ...] = parameter((), "More of them. The launch files set this.")
    standby_topics: tuple[str, ...] = parameter((), "Likewise, of localizers that mostly rest.")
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
class RecordParameters(Parameters):
    folder: str = parameter(
        "", "Each localizer and the fuser write a journal of their inputs here, for `replay`."
    )
    max_mb: float = parameter(
        2000.0, "A node's journal ends at this size.", unit="MB", limits=(0.01, 1e7)
    )


@dataclass(frozen=True)
class AutopilotParameters(Parameters):
    mode: str = parameter(
        "mavros",
        "px4 sends VehicleOdometry, mavros sends Odometry, and mavros_pose sends a pose alone.",
        choices=("px4", "mavros", "mavros_pose"),
    )
    rate_hz: float = parameter(
        40.0, "How often to send. PX4 needs over 5 Hz.", unit="Hz", limits=(4.0, 50.0)
    )
    namespace: str = parameter("", "That of the autopilot's topics, if not mavros, or fmu for px4.")
    odom_frame_id: str = parameter("odom", "As MAVROS's own parameter of this name is set.")
    base_link_frame_id: str = parameter("base_link", "Likewise.")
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
    role: RoleParameters = field(default_factory=RoleParameters)
    fuser: FuserParameters = field(default_factory=FuserParameters)
    imu: SensorParameters = field(default_factory=SensorParameters)
    fixes: FixParameters = field(default_factory=FixParameters)
    output: OutputParameters = field(default_factory=OutputParameters)
    autopilot: AutopilotParameters = field(default_factory=AutopilotParameters)
    record: RecordParameters = field(default_factory=RecordParameters)
    sensors: Mapping[str, TopicParameters] = field(default_factory=dict)  # By any label.

    @property
    def own_odom_frame(self) -> str:
        """The name of `odom`. Vehicles whose bodies have other names must not share it."""
        odom, base = self.output.odom_frame, self.common.base_frame
        if odom != OutputParameters().odom_frame:
            return odom
        return (
            base.removesuffix("base_link") + odom
            if base.endswith("base_link")
            else f"{base}_{odom}"
        )

    @property
    def groups(self) -> dict[str, Parameters]:
        """The groups of parameters, by what their names start with."""
        fixed = {name: each for name, each in vars(self).items() if isinstance(each, Parameters)}
        return fixed | {f"sensors.{label}": each for label, each in self.sensors.items()}

    def descriptions(self, *groups: str) -> dict[str, Description]:
        """The descriptions of these groups' parameters or of all, by full name."""
        return {
            name if group == "common" else f"{group}.{name}": description
            for group, parameters in self.groups.items()
            if not groups or group.partition(".")[0] in groups
            for name, description in parameters.descriptions().items()
        }

    def value(self, full_name: str) -> Any:
        group, _, name = full_name.rpartition(".")
        return getattr(self.groups[group or "common"], name)

    def differences(self) -> dict[str, Any]:
        """The values that are not the defaults, by full name."""
        defaults = {name: each.default for name, each in self.descriptions().items()}
        return {name: self.value(name) for name in defaults if self.value(name) != defaults[name]}

    def placing(self, topic: str, of_its_kind: MountParameters) -> MountParameters:
        """The mount and clock of a node's sensor."""
        own = (each for each in self.sensors.values() if each.describes(topic))
        return next(own, MountParameters() if self.role.is_extra else of_its_kind)

    def changed(self, values: Mapping[str, Any]) -> "Config":
        """A copy with these values, by full name. ROS's own parameters are passed over."""
        values = {name: value for name, value in values.items() if not is_of_ros(name)}
        labels = [found[1] for name in values if (found := _OF_ONE_SENSOR.fullmatch(name))]
        sensors = dict.fromkeys(labels, TopicParameters()) | dict(self.sensors)
        config = dataclasses.replace(self, sensors=sensors)
        refuse_unknown(values, [*config.descriptions(), *_OF_ROS], "parameter")
        changes: dict[str, dict[str, Any]] = {}
        for full_name, value in values.items():
            group, _, name = full_name.rpartition(".")
            changes.setdefault(group, {})[name] = value
        groups: dict[str, Any] = config.groups
        for group, new in changes.items():
            try:
                groups[group or "common"] = dataclasses.replace(groups[group or "common"], **new)
            except InputError as error:
                raise InputError(f"{group}: {error}" if group else str(error)) from None
        sensors = {label: groups.pop(f"sensors.{label}") for label in sensors}
        for label, each in sensors.items():
            if not each.topic:
                raise InputError(f"sensors.{label} needs a topic, to say which sensor it is")
        return Config(**groups, sensors=sensors)


def is_of_ros(name: str) -> bool:
    return name in _OF_ROS or name.startswith(_OF_QOS)


def load_config(path: str | Path | None) -> Config:
    """The config in a ROS parameter file, whatever nodes it names, or in a bare mapping."""
    if path is None:
        return Config()
    sections = read_sections(Path(path))
    with naming(path):
        return Config().changed(_merged(sections))


def _merged(sections: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """One value for each name. A named node's comes before a wildcard's, but nodes must agree."""
    general: dict[str, Any] = {}
    named: dict[str, Any] = {}
    for node, values in sections.items():
        for name, value in values.items():
            if not node or node.endswith("*"):
                general[name] = value
            elif named.setdefault(name, value) != value and not _OF_EACH_NODE.fullmatch(name):
                raise InputError(f"its nodes give {name} different values, but a replay needs one")
    return general | named

"""The launch arguments. Each is empty unless given, so that only a given one overrides the YAML."""

import difflib
import re
from collections.abc import Mapping

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown

NODES = ("camera_localizer", "cloud_localizer", "pose_fuser", "autopilot_bridge")
REFUSED = 2  # The exit status of a node whose set-up is wrong.
REFUSAL_VARIABLE = "ROBUST_POSE_REFUSAL_FILE"  # Where it then writes the cause.

ARGUMENTS = {
    "map": "A map file, a cloud or site scan, or a marker layout.",
    "params": "The parameter file.",
    "vehicle": "The nodes' namespace: one for each vehicle.",
    "namespace": "The same, but MAVROS's launch files have an argument of this name too.",
    "camera": "Start the camera localizers. True unless given.",
    "lidar": "Start the cloud localizers, for lidar or depth. False unless given.",
    "image": "Image or CompressedImage. For several cameras, a list with commas.",
    "camera_info": "Its CameraInfo. For several, a list; or else the one beside each image.",
    "points": "PointCloud2, or Livox's CustomMsg. For several lidars, a list with commas.",
    "depth": "A depth image, in place of points. It also gives the camera's odometry its scale.",
    "depth_info": "Its CameraInfo.",
    "right": "A stereo pair's second picture, for odometry, and for fixes if the first is blind.",
    "right_info": "Its CameraInfo.",
    "imu": "Imu, or PX4's SensorCombined.",
    "gyro": "With accel, an IMU that publishes its halves apart.",
    "accel": "Its other half.",
    "autopilot": "Start the autopilot bridge. False unless given.",
    "autopilot_mode": "px4, mavros or mavros_pose.",
    "journal": "A folder in which the nodes record their inputs, for `robust-pose replay`.",
    "use_sim_time": "Take the time from /clock.",
}
_OF_THE_FILES = ("dds_profile", "bag", "rate", "delay")
_OF_LAUNCH_ITSELF = (
    "launch-prefix", "launch-prefix-filter", "sigterm_timeout", "sigkill_timeout", "emulate_tty",
    "ros_namespace", "ros_remaps", "global_params",
)  # fmt: skip
_TYPO = 0.85  # As difflib measures it: a letter of a short name, or two of a long one.


def refuse_mistyped(given: Mapping[str, object], all_are_ours: bool) -> None:
    """Refuses an unknown argument; among an including file's own, only a near miss of ours."""
    known = [*ARGUMENTS, *_OF_THE_FILES]
    unset = [name for name in ARGUMENTS if not given.get(name)]
    for name in sorted(given.keys() - {*known, *_OF_LAUNCH_ITSELF}):
        is_numbered = re.sub(r"_?\d+", "", name) in known
        if all_are_ours or (difflib.get_close_matches(name, unset, 1, _TYPO) and not is_numbered):
            refuse_unknown([name], known, "launch argument")


def flag(given: Mapping[str, str], name: str) -> bool | None:
    words = {"true": True, "1": True, "false": False, "0": False, "": None}
    if (word := given.get(name, "").lower()) not in words:
        raise InputError(f"{name} must be true or false, not {given[name]!r}")
    return words[word]


def listed(given: Mapping[str, str], name: str) -> list[str]:
    return re.findall(r"[^\s,\[\]'\"]+", given.get(name, ""))


def vehicle_namespace(given: Mapping[str, str]) -> str | None:
    """The nodes' namespace: `vehicle`, or the `namespace` that MAVROS leaks, less `mavros`."""
    namespace = given.get("vehicle") or re.sub(r"(^|/)mavros/?$", "", given.get("namespace", ""))
    return namespace or None

"""Applies calibration files to a rig, matching each of their cameras to its topic."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.fields import bare_topic
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.recordings.calibration import Calibration, CameraCalibration

# Words in a file's or a topic's name that say which camera of a pair it is.
_SIDES = {
    "cam0": 0,
    "left": 0,
    "infra1": 0,
    "cam1": 1,
    "right": 1,
    "infra2": 1,
    "cam2": 2,
    "cam3": 3,
}


def calibrate(
    rig: Rig,
    calibration: Calibration,
    cameras: Mapping[str, str],
    imus: Mapping[str, str],
    warn: Callable[[str], None],
) -> dict[str, int]:
    """Sets the rig's intrinsics and mounts, and returns each camera topic's clock offset in ns.

    `cameras` and `imus` give each topic's frame.
    """
    topics = {each: _topics_of(each, calibration, list(cameras)) for each in calibration.cameras}
    if topics and not any(topics.values()):
        sources = ", ".join(dict.fromkeys(camera.source for camera in topics))
        if cameras:
            raise InputError(
                f"{sources}: it is ambiguous which of {', '.join(cameras)} this describes. Put "
                "cam0, cam1, left or right in the file's name, or the topic in its `rostopic`"
            )
        warn(f"{sources}: not used, as the recording has no camera")
    in_tf = {
        camera: T
        for camera, names in topics.items()
        if names and (T := _mount_of(rig, names[0], cameras[names[0]])) is not None
    }
    T_body_imu = _imu_in_tf(rig, imus)
    if T_body_imu is None:
        T_body_imu = _imu_by_files(calibration, in_tf)
        if T_body_imu is not None and imus:
            # The files can place only the IMU that they were made with, taken to be the first.
            rig.set_mount(min(imus, key=lambda topic: ("imu0" not in topic, topic)), T_body_imu)

    T_body_previous = None
    for camera, names in topics.items():
        T_body_camera = _chained(T_body_imu, calibration.T_imu_camera(camera))
        if T_body_camera is None:
            T_body_camera = _chained(T_body_previous, camera.T_previous_camera)
        for topic in names:
            rig.set_camera_info(topic, replace(camera.intrinsics, frame=cameras[topic]))
            if T_body_camera is not None:
                rig.set_mount(topic, T_body_camera)
        T_body_previous = in_tf.get(camera) if T_body_camera is None else T_body_camera
    return {topic: camera.clock_offset_ns for camera, names in topics.items() for topic in names}


def _chained(T_a_b: Floats | None, T_b_c: Floats | None) -> Floats | None:
    return None if T_a_b is None or T_b_c is None else T_a_b @ T_b_c


def _imu_by_files(
    calibration: Calibration, in_tf: Mapping[CameraCalibration, Floats]
) -> Floats | None:
    """`T_body_imu` by way of a camera that TF places; failing that, as the files state it."""
    tied = {
        each: T for each in calibration.cameras if (T := calibration.T_imu_camera(each)) is not None
    }
    for camera, T_imu_camera in tied.items():
        if camera in in_tf:
            return in_tf[camera] @ se3.inverse(T_imu_camera)
    return np.eye(4) if tied and calibration.T_body_imu is None else calibration.T_body_imu


def _mount_of(rig: Rig, topic: str, frame: str) -> Floats | None:
    try:
        return rig.mount(topic, frame)
    except SampleError:
        return None


def _imu_in_tf(rig: Rig, imus: Mapping[str, str]) -> Floats | None:
    """`T_body_imu` from TF: by the IMU's messages or, if there are none, by a frame's name."""
    named = [("", frame) for frame in rig.tf.frames if "imu" in frame.lower()]
    places = sorted(imus.items()) or (named if len(named) == 1 else [])
    return next((T for T in (_mount_of(rig, *each) for each in places) if T is not None), None)


def _topics_of(camera: CameraCalibration, calibration: Calibration, topics: list[str]) -> list[str]:
    """A camera's topics: by `rostopic`, by a name such as cam0 or left, or as the only ones."""
    if camera.topic and {bare_topic(each.topic) for each in calibration.cameras} & set(
        map(bare_topic, topics)
    ):
        return [topic for topic in topics if bare_topic(topic) == bare_topic(camera.topic)]
    side = next((side for side in map(_side_of, camera.names) if side is not None), None)
    if side is not None and any(_side_of(topic) is not None for topic in topics):
        return [topic for topic in topics if _side_of(topic) == side]
    if named := [topic for topic in topics if set(camera.names) & set(topic.split("/")) - {""}]:
        return named
    one_camera = len({bare_topic(topic).rpartition("/")[0] for topic in topics}) == 1
    return topics if one_camera and (side == 0 or len(calibration.cameras) == 1) else []


def _side_of(name: str) -> int | None:
    sides = {_SIDES[word] for word in re.split(r"[^a-z0-9]+", name.lower()) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else None

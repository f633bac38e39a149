"""Gives a rig what calibration files know, each camera to the topic that it belongs to."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.messages.errors import SampleError
from robust_pose_ros.messages.rig import Rig
from robust_pose_ros.recordings.calibration import Calibration, CameraCalibration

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
    """`cameras` and `imus` give each topic's frame. Returns each camera's clock offsets."""
    T_body_imu = _mount_imus(rig, calibration, imus)
    offsets_ns: dict[str, int] = {}
    T_body_camera: Floats | None = None
    for camera in calibration.cameras:
        topics = _topics_of(camera, calibration, list(cameras))
        if camera.T_body_camera is not None:
            T_body_camera = camera.T_body_camera
        elif camera.T_imu_camera is not None:
            T_body_camera = T_body_imu @ camera.T_imu_camera
        elif camera.T_previous_camera is not None and T_body_camera is not None:
            T_body_camera = T_body_camera @ camera.T_previous_camera
        else:
            T_body_camera = None
        for topic in topics:
            rig.set_camera_info(topic, replace(camera.intrinsics, frame=cameras[topic]))
            offsets_ns[topic] = camera.clock_offset_ns
            if T_body_camera is not None:
                rig.set_mount(topic, T_body_camera)
        if T_body_camera is None and topics:  # The next camera of a chain may hang on this one.
            with suppress(SampleError):
                T_body_camera = rig.mount(topics[0], cameras[topics[0]])
    if calibration.cameras and not offsets_ns:
        sources = ", ".join(dict.fromkeys(camera.source for camera in calibration.cameras))
        if not cameras:
            warn(f"{sources}: not used, as the recording has no camera")
        else:
            raise InputError(
                f"{sources}: it is ambiguous which of {', '.join(cameras)} this describes. Put "
                "cam0, cam1, left or right in the file's name, or the topic in its `rostopic`"
            )
    return offsets_ns


def _mount_imus(rig: Rig, calibration: Calibration, imus: Mapping[str, str]) -> Floats:
    """`T_body_imu`: from the files, or else from TF. Where neither knows, the IMU is the body."""
    T_body_imu = calibration.T_body_imu
    unmounted = []
    for topic, frame in imus.items():
        try:
            found = rig.mount(topic, frame)
            T_body_imu = found if T_body_imu is None else T_body_imu
        except SampleError:
            unmounted.append(topic)
    gives_mounts = calibration.T_body_imu is not None or any(
        camera.T_body_camera is not None or camera.T_imu_camera is not None
        for camera in calibration.cameras
    )
    T_body_imu = np.eye(4) if T_body_imu is None else T_body_imu
    # The files can place only the IMU that they were made with, which is taken to be the first.
    if gives_mounts and unmounted and len(unmounted) == len(imus):
        rig.set_mount(min(unmounted, key=lambda topic: ("imu0" not in topic, topic)), T_body_imu)
    return T_body_imu


def _topics_of(camera: CameraCalibration, calibration: Calibration, topics: list[str]) -> list[str]:
    """By `rostopic`; by a shared name, such as cam0 or left; or because there is no other."""
    if camera.topic and {_plain(each.topic) for each in calibration.cameras} & set(
        map(_plain, topics)
    ):
        return [topic for topic in topics if _plain(topic) == _plain(camera.topic)]
    side = next((side for side in map(_side_of, camera.names) if side is not None), None)
    if side is not None and any(_side_of(topic) is not None for topic in topics):
        return [topic for topic in topics if _side_of(topic) == side]
    if named := [topic for topic in topics if set(camera.names) & set(topic.split("/")) - {""}]:
        return named
    one_camera = len({_plain(topic).rpartition("/")[0] for topic in topics}) == 1
    return topics if one_camera and (side == 0 or len(calibration.cameras) == 1) else []


def _plain(topic: str) -> str:
    return topic.strip("/").removesuffix("/compressed")


def _side_of(name: str) -> int | None:
    sides = {_SIDES[word] for word in re.split(r"[^a-z0-9]+", name.lower()) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else None

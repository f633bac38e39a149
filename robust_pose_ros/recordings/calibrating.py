"""Gives a rig what calibration files know, each camera to the topic that it belongs to."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.messages.errors import SampleError
from robust_pose_ros.messages.rig import Rig
from robust_pose_ros.recordings.calibration import Calibration, CameraCalibration
from robust_pose_ros.recordings.recording import bare_topic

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
    # The files' own body is the vehicle's only where TF knows no better.
    T_rig_imu = np.eye(4) if calibration.T_body_imu is None else calibration.T_body_imu
    T_body_imu = _imu_in_tf(rig, imus)
    offsets_ns: dict[str, int] = {}
    T_body_previous: Floats | None = None
    for camera in calibration.cameras:
        topics = _topics_of(camera, calibration, list(cameras))
        in_tf = _mount_of(rig, topics[0], cameras[topics[0]]) if topics else None
        T_imu_camera = camera.T_imu_camera
        if camera.T_body_camera is not None:
            T_imu_camera = se3.inverse(T_rig_imu) @ camera.T_body_camera
        T_body_camera = None
        if T_imu_camera is not None and topics:
            if T_body_imu is None:
                T_body_imu = T_rig_imu if in_tf is None else in_tf @ se3.inverse(T_imu_camera)
            T_body_camera = T_body_imu @ T_imu_camera
        elif camera.T_previous_camera is not None and T_body_previous is not None:
            T_body_camera = T_body_previous @ camera.T_previous_camera
        for topic in topics:
            rig.set_camera_info(topic, replace(camera.intrinsics, frame=cameras[topic]))
            offsets_ns[topic] = camera.clock_offset_ns
            if T_body_camera is not None:
                rig.set_mount(topic, T_body_camera)
        T_body_previous = in_tf if T_body_camera is None else T_body_camera
    T_body_imu = calibration.T_body_imu if T_body_imu is None else T_body_imu
    if T_body_imu is not None and imus and _imu_in_tf(rig, imus) is None:
        # The files can place only the IMU that they were made with, taken to be the first.
        rig.set_mount(min(imus, key=lambda topic: ("imu0" not in topic, topic)), T_body_imu)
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


def _mount_of(rig: Rig, topic: str, frame: str) -> Floats | None:
    try:
        return rig.mount(topic, frame)
    except SampleError:
        return None


def _imu_in_tf(rig: Rig, imus: Mapping[str, str]) -> Floats | None:
    """By its messages' frame; or, as a survey may record none, by its frame's name."""
    named = [("", frame) for frame in rig.tf.frames if "imu" in frame.lower()]
    places = sorted(imus.items()) or (named if len(named) == 1 else [])
    return next((T for T in (_mount_of(rig, *each) for each in places) if T is not None), None)


def _topics_of(camera: CameraCalibration, calibration: Calibration, topics: list[str]) -> list[str]:
    """By `rostopic`; by a shared name, such as cam0 or left; or because there is no other."""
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

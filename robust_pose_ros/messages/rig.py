"""The vehicle's mounts and calibrations, which turn its sensors' messages into samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.messages.camera_info import Intrinsics, camera_for, is_rectified
from robust_pose_ros.messages.clouds import decode_cloud
from robust_pose_ros.messages.errors import SampleError, blaming
from robust_pose_ros.messages.fields import frame_name, frame_of, stamp_of, vector_of
from robust_pose_ros.messages.images import decode_depth, decode_image
from robust_pose_ros.messages.tf import TfTree
from robust_pose_ros.records import CloudSample, DepthSample, ImageSample, ImuSample, Reason

# Far beyond the range of any IMU.
_WILDEST_RATE_RAD_S = 1e3
_WILDEST_ACCELERATION_M_S2 = 1e4


@dataclass
class _Optics:
    intrinsics: Intrinsics
    rectified: bool
    frame: str = ""  # Of the latest image.


class Rig:
    """Each method that makes a sample raises `SampleError`, naming the topic, where it cannot."""

    def __init__(
        self, body_frame: str = "base_link", warn: Callable[[str], object] = lambda text: None
    ) -> None:
        self.body_frame = frame_name(body_frame)
        self.tf = TfTree()
        self._warn = warn
        self._optics: dict[str, _Optics] = {}
        self._mounts: dict[str, Floats] = {}
        self._untimed: set[str] = set()

    def set_camera_info(self, topic: str, info: Any, rectified: bool | None = None) -> None:
        """`info`, a CameraInfo or `Intrinsics`, describes the images on `topic` from now on."""
        intrinsics = info if isinstance(info, Intrinsics) else Intrinsics.from_message(info)
        frame = self._optics[topic].frame if topic in self._optics else frame_name(intrinsics.frame)
        if rectified is None:
            rectified = (
                self._optics[topic].rectified if topic in self._optics else is_rectified(topic)
            )
        self._optics[topic] = _Optics(intrinsics, rectified, frame)

    def set_rectified(self, topic: str, rectified: bool) -> None:
        """In place of what the topic's name suggests."""
        if topic in self._optics:
            self._optics[topic].rectified = rectified

    def set_mount(self, topic: str, T_body_sensor: Floats) -> None:
        """Takes the place of TF for this topic. A camera's is that of its raw optical frame."""
        self._mounts[topic] = T_body_sensor

    def image(self, topic: str, message: Any) -> ImageSample:
        with blaming(topic):
            image = decode_image(message)
            return ImageSample(stamp_of(message), image, *self._view(topic, message, image.shape))

    def depth(self, topic: str, message: Any) -> DepthSample:
        with blaming(topic):
            depth = decode_depth(message)
            return DepthSample(stamp_of(message), depth, *self._view(topic, message, depth.shape))

    def cloud(self, topic: str, message: Any) -> CloudSample:
        with blaming(topic):
            T_body_sensor = self.mount(topic, frame_of(message), stamp_of(message))
            points, offsets_s = decode_cloud(message)
        if offsets_s is None and topic not in self._untimed:
            self._untimed.add(topic)
            self._warn(f"{topic}: the points carry no usable times, so scans are not deskewed")
        return CloudSample(stamp_of(message), points, T_body_sensor, offsets_s)

    def imu(self, topic: str, message: Any) -> ImuSample:
        with blaming(topic):
            rate = _reading(message, "angular_velocity", _WILDEST_RATE_RAD_S)
            force = _reading(message, "linear_acceleration", _WILDEST_ACCELERATION_M_S2)
            stamp_ns = stamp_of(message)
            return ImuSample(stamp_ns, rate, force, self.mount(topic, frame_of(message), stamp_ns))

    def mount(self, topic: str, frame: str, stamp_ns: int | None = None) -> Floats:
        """`T_body_sensor` for a topic whose messages are in `frame`."""
        if topic in self._mounts:
            return self._mounts[topic]
        above_body, _ = self.tf.between(self.body_frame, frame)
        if any(map(self.tf.moves, above_body)):
            # Data in such a frame has been placed by some other estimate of the pose.
            detail = f"the frame {frame!r} is not on the vehicle: {self.body_frame!r} moves in it"
            raise SampleError(detail, Reason.NO_TRANSFORM)
        return self.tf.lookup(self.body_frame, frame, stamp_ns)

    def _view(self, topic: str, message: Any, shape: tuple[int, ...]) -> tuple[Camera, Floats]:
        optics = self._optics.get(topic)
        if optics is None:
            raise SampleError("there is no camera_info for it", Reason.NO_CALIBRATION)
        optics.frame = frame_of(message) or optics.frame
        try:
            camera = camera_for(optics.intrinsics, optics.rectified, shape[1], shape[0])
            T_body_raw = self._camera_mount(topic, optics, stamp_of(message))
            if optics.rectified:
                return camera, T_body_raw @ optics.intrinsics.T_raw_rectified
            return camera, T_body_raw
        except InputError as error:
            raise SampleError(str(error), getattr(error, "reason", Reason.NO_CALIBRATION)) from None

    def _camera_mount(self, topic: str, optics: _Optics, stamp_ns: int) -> Floats:
        """A pair's second camera has its own frame in TF, or the first's and a baseline in P."""
        baseline_m = optics.intrinsics.baseline_m
        if topic in self._mounts or not baseline_m.any():
            return self.mount(topic, optics.frame, stamp_ns)
        first_topic, first = self._first_of_pair(optics)
        shares_frame = first is not None and first.frame == optics.frame
        in_tf = self.tf.connects(self.body_frame, optics.frame)
        if first is not None and (shares_frame or not in_tf):
            T_body_first = self.mount(first_topic, first.frame, stamp_ns)
            T_body_rectified: Floats = T_body_first @ first.intrinsics.T_raw_rectified
        elif first is not None or self._is_second_frame(optics.frame, baseline_m):
            return self.mount(topic, optics.frame, stamp_ns)
        else:
            T_body_rectified = self.mount(topic, optics.frame, stamp_ns)
        T_rectified_raw = se3.inverse(optics.intrinsics.T_raw_rectified)
        return T_body_rectified @ se3.rigid(None, baseline_m) @ T_rectified_raw

    def _first_of_pair(self, second: _Optics) -> tuple[str, _Optics | None]:
        """A camera with no baseline: in the same frame, or else rectified to the same focus."""
        P = second.intrinsics.P
        candidates = [
            (each.frame != second.frame, abs(each.intrinsics.P[0] / P[0] - 1), topic)
            for topic, each in self._optics.items()
            if each.intrinsics.P[3] == each.intrinsics.P[7] == 0
        ]
        other_frame, mismatch, topic = min(candidates, default=(True, 1.0, ""))
        return ("", None) if other_frame and mismatch > 0.02 else (topic, self._optics[topic])

    def _is_second_frame(self, frame: str, baseline_m: Floats) -> bool:
        """By its name, or because TF has another frame where the first camera would be."""
        tolerance_m = np.linalg.norm(baseline_m) / 5
        return "right" in frame or any(
            np.linalg.norm(self.tf.lookup(frame, other)[:3, 3] + baseline_m) < tolerance_m
            for other in self.tf.frames
            if self.tf.connects(frame, other)
        )


def _reading(message: Any, name: str, limit: float) -> Floats:
    if getattr(message, f"{name}_covariance")[0] == -1:
        raise InputError(f"the IMU gives no {name}: its covariance starts with -1")
    vector = vector_of(getattr(message, name))
    if not all(abs(each) < limit for each in vector.tolist()):
        raise InputError(f"{name} is {vector.tolist()}, which no IMU reads")
    return vector

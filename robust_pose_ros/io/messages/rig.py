"""The vehicle's mounts and calibrations, which turn its sensors' messages into samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample, ImuSample, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.messages.camera_info import Intrinsics, camera_for, is_rectified
from robust_pose_ros.io.messages.clouds import decode_cloud
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.fields import THE_BODY, frame_name, frame_of, stamp_of, vector_of
from robust_pose_ros.io.messages.images import decode_depth, decode_image
from robust_pose_ros.io.messages.imu_halves import FORCE, RATE, Half
from robust_pose_ros.io.messages.tf import TfTree

_NEARLY_BODY = 0.7  # A cosine: within 45° of the body's axes, since cameras are often tilted.
_WILDEST_READING = 1e5  # Far beyond the range of any IMU, even one in degrees or in mg.


@dataclass
class _Optics:
    intrinsics: Intrinsics
    rectified: bool
    frame: str = ""  # Of the latest image.


class Rig:
    """The sensors' lenses, mounts and clocks. It makes samples, or raises `SampleError`."""

    def __init__(
        self, body_frame: str = "base_link", warn: Callable[[str], object] = lambda text: None
    ) -> None:
        self.body_frame = frame_name(body_frame)
        self.tf = TfTree()
        self._warn = warn
        self._optics: dict[str, _Optics] = {}
        self.mounts: dict[str, Floats] = {}
        self.clock_offsets_ns: dict[str, int] = {}  # To add to each topic's stamps.
        self.findings: dict[str, Finding] = {}  # By topic.
        self.untimed: set[str] = set()  # The clouds that have been warned of.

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
        """Says whether its images are rectified, whatever the topic's name suggests."""
        if topic in self._optics:
            self._optics[topic].rectified = rectified

    def set_mount(self, topic: str, T_body_sensor: Floats) -> None:
        """Sets a mount in the place of TF's. A camera's is that of its raw optical frame."""
        self.mounts[topic] = T_body_sensor

    def set_clock_lead(self, topic: str, ahead_s: float) -> None:
        """Sets how far its clock is ahead, on top of any offset that a calibration file gave."""
        self.clock_offsets_ns[topic] = self.clock_offsets_ns.get(topic, 0) - round(ahead_s * 1e9)

    def stamp(self, topic: str, message: Any) -> int:
        """The message's stamp, less its clock's offset. No stamp stays no stamp."""
        stamp_ns = stamp_of(message)
        return stamp_ns and stamp_ns + self.clock_offsets_ns.get(topic, 0)

    def image(self, topic: str, message: Any) -> ImageSample:
        with blaming(topic):
            image = decode_image(message)
            view = self._view(topic, message, image.shape)
        return ImageSample(self.stamp(topic, message), image, *view)

    def depth(self, topic: str, message: Any) -> DepthSample:
        with blaming(topic):
            depth = decode_depth(message)
            view = self._view(topic, message, depth.shape)
        return DepthSample(self.stamp(topic, message), depth, *view)

    def cloud(self, topic: str, message: Any) -> CloudSample:
        with blaming(topic):
            T_body_sensor = self.mount(topic, frame_of(message), stamp_of(message))
            points, offsets_s = decode_cloud(message)
        if offsets_s is None and topic not in self.untimed:
            self.untimed.add(topic)
            self._warn(
                f"{topic}: the points carry no usable times, so scans are not deskewed, which "
                "blurs those of a moving vehicle. Have the driver publish its time field"
            )
        return CloudSample(self.stamp(topic, message), points, T_body_sensor, offsets_s)

    def imu(self, topic: str, message: Any) -> ImuSample:
        with blaming(topic):
            rate, force = _reading(message, RATE), _reading(message, FORCE)
            T_body_imu = self.mount(topic, frame_of(message), stamp_of(message))
        clipped = getattr(message, "clipped", False)
        return ImuSample(self.stamp(topic, message), rate, force, T_body_imu, clipped)

    def imu_half(self, topic: str, message: Any, name: str) -> Half:
        """Only the message's `RATE`, or only its `FORCE`."""
        with blaming(topic):
            T_body_sensor = self.mount(topic, frame_of(message), stamp_of(message))
            return Half(self.stamp(topic, message), _reading(message, name), T_body_sensor)

    def mount(self, topic: str, frame: str, stamp_ns: int | None = None) -> Floats:
        """`T_body_sensor` for a topic whose messages are in `frame`."""
        if topic in self.mounts:
            return self.mounts[topic]
        frame = self.body_frame if frame == THE_BODY else frame
        if (T_body_sensor := self.tf.rigid(self.body_frame, frame)) is not None:
            return T_body_sensor
        above_body, _ = self.tf.between(self.body_frame, frame)
        if any(map(self.tf.moves, above_body)):
            # Data in such a frame has been placed by some other estimate of the pose.
            detail = f"the frame {frame!r} is not on the vehicle: {self.body_frame!r} moves in it"
            raise SampleError(detail, Reason.NO_TRANSFORM)
        return self.tf.lookup(self.body_frame, frame, stamp_ns)

    def raw_mount(self, topic: str, T_body_sensor: Floats) -> Floats:
        """A sample's mount as `set_mount` takes it."""
        optics = self._optics.get(topic)
        if optics and optics.rectified:
            return T_body_sensor @ se3.inverse(optics.intrinsics.T_raw_rectified)
        return T_body_sensor

    def _view(self, topic: str, message: Any, shape: tuple[int, ...]) -> tuple[Camera, Floats]:
        optics = self._optics.get(topic)
        if optics is None:
            raise SampleError("there is no camera_info for it", Reason.NO_CALIBRATION)
        optics.frame = frame_of(message) or optics.frame
        try:
            camera = camera_for(optics.intrinsics, optics.rectified, shape[1], shape[0])
            T_body_raw = self._camera_mount(topic, optics, stamp_of(message))
            self._check_optical(topic, optics.frame, T_body_raw)
            if optics.rectified:
                return camera, T_body_raw @ optics.intrinsics.T_raw_rectified
            return camera, T_body_raw
        except InputError as error:
            raise SampleError(str(error), getattr(error, "reason", Reason.NO_CALIBRATION)) from None

    def _check_optical(self, topic: str, frame: str, T_body_camera: Floats) -> None:
        """Notes a frame that seems not to be optical, unless the camera is itself the body."""
        if frame != self.body_frame and T_body_camera.diagonal()[[0, 2]].min() > _NEARLY_BODY:
            self.findings[topic] = Finding(
                "not_optical", topic,
                f"{topic}: by its mount the camera looks straight up, as if its frame {frame!r} "
                "lacked the turn to an optical one, 120° about (-0.58, 0.58, -0.58)",
                "Unless it does look up, add a roll of -90° and a yaw of -90° to its mount",
            )  # fmt: skip
        else:
            self.findings.pop(topic, None)

    def _camera_mount(self, topic: str, optics: _Optics, stamp_ns: int) -> Floats:
        """Its mount. A pair's second has a frame in TF, or the first's and a baseline in P."""
        baseline_m = optics.intrinsics.baseline_m
        if topic in self.mounts or not baseline_m.any():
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
        """Whether the frame is the second camera's own: by its name, or by TF's other frames."""
        tolerance_m = np.linalg.norm(baseline_m) / 5
        return "right" in frame or any(
            np.linalg.norm(self.tf.lookup(frame, other)[:3, 3] + baseline_m) < tolerance_m
            for other in self.tf.frames
            if self.tf.connects(frame, other)
        )


def _reading(message: Any, name: str) -> Floats:
    if getattr(message, f"{name}_covariance")[0] == -1:
        raise InputError(f"the IMU gives no {name}: its covariance starts with -1")
    vector = vector_of(getattr(message, name))
    if not all(abs(each) < _WILDEST_READING for each in vector.tolist()):
        raise InputError(f"{name} is {vector.tolist()}, which no IMU reads")
    return vector

"""Writes samples as the bag that a vehicle's drivers would have recorded."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample, ImuSample
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.bag import ros2_types

Sample = ImageSample | DepthSample | CloudSample | ImuSample

_JPEG_QUALITY = 95
_DEPTH_HEADER = bytes(12)  # Millimetres need no quantization terms.
_LATCHED = [
    Qos(QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
        QosTime(0, 0), QosTime(0, 0), QosLiveliness.AUTOMATIC, QosTime(0, 0), False)
]  # fmt: skip


class BagWriter(Writer):
    """An MCAP bag, to use in a `with` block."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._by_topic: dict[str, Any] = {}
        self._mounts: dict[str, Floats] = {}

    def add(self, topic: str, message: Any, log_ns: int, latched: bool = False) -> None:
        type_name, types = message.__msgtype__, ros2_types()
        if topic not in self._by_topic:
            qos = _LATCHED if latched or topic == "/tf_static" else []
            self._by_topic[topic] = self.add_connection(
                topic, type_name, typestore=types, offered_qos_profiles=qos
            )
        self.write(self._by_topic[topic], log_ns, types.serialize_cdr(message, type_name))

    def add_sample(self, sample: Sample) -> None:
        stamp_ns = sample.stamp_ns
        if isinstance(sample, ImuSample):
            self._mount("imu", sample.T_body_imu, stamp_ns)
            readings = sample.angular_velocity_rad_s, sample.acceleration_m_s2
            self.add("/imu/data_raw", composing.imu(stamp_ns, "imu", *readings), stamp_ns)
        elif isinstance(sample, CloudSample):
            self._add_cloud(sample)
        elif isinstance(sample, ImageSample):
            data = cv2.imencode(".jpg", sample.image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
            self._add_picture(
                sample, "camera", "compressed", "jpeg", data.tobytes(), sample.image.shape
            )
        else:
            millimetres = np.nan_to_num(sample.depth_m * 1000).round().astype(np.uint16)
            png = _DEPTH_HEADER + cv2.imencode(".png", millimetres)[1].tobytes()
            self._add_picture(
                sample,
                "depth",
                "compressedDepth",
                "16UC1; compressedDepth png",
                png,
                millimetres.shape,
            )

    def _add_picture(
        self,
        sample: ImageSample | DepthSample,
        name: str,
        transport: str,
        format_name: str,
        data: bytes,
        shape: tuple[int, ...],
    ) -> None:
        stamp_ns, frame = sample.stamp_ns, f"{name}_optical"
        self._mount(frame, sample.T_body_camera, stamp_ns)
        info = composing.camera_info(stamp_ns, frame, sample.camera, shape[1], shape[0])
        self.add(f"/{name}/camera_info", info, stamp_ns)
        picture = composing.compressed_image(stamp_ns, frame, format_name, data)
        self.add(f"/{name}/image_raw/{transport}", picture, stamp_ns)

    def _add_cloud(self, scan: CloudSample) -> None:
        self._mount("lidar", scan.T_body_sensor, scan.stamp_ns)
        columns, arrival_ns = dict(zip("xyz", scan.points.T, strict=True)), scan.stamp_ns
        if scan.offsets_s is not None:  # It arrives once its sweep is over.
            columns["time"] = scan.offsets_s
            arrival_ns += round(float(scan.offsets_s.max(initial=0)) * 1e9)
        self.add("/lidar/points", composing.cloud(scan.stamp_ns, "lidar", columns), arrival_ns)

    def _mount(self, frame: str, T_body_sensor: Floats, stamp_ns: int) -> None:
        if frame not in self._mounts:  # All again, as a late subscriber gets only the last message.
            self._mounts[frame] = T_body_sensor
            self.add(
                "/tf_static", composing.transforms(stamp_ns, "base_link", self._mounts), stamp_ns
            )

"""Whatever comes off the wire gives a sound record or a `SampleError`."""

import cv2
import numpy as np
import pytest
from rosbags.serde import SerdeError

from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.poses import decode_estimate, decode_fix
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.bag import ros2_types

from support.mutation import damaged, rounds
from support.sensor_messages import odometry, point_cloud, point_rows, raw_image

pytestmark = pytest.mark.filterwarnings("error")

PIXELS = np.arange(48, dtype=np.uint8).reshape(6, 8) * 5
DEPTHS = PIXELS.astype(np.uint16) * 9
INFO = composing.camera_info(
    1, "camera", Camera([9, 0, 4, 0, 9, 3, 0, 0, 1], [-0.1, 0, 0, 0]), 8, 6
)
ROWS = point_rows(np.ones((6, 3)), [(name, "f4") for name in ("x", "y", "z", "time")]).reshape(2, 3)
RVL = bytes(12) + bytes([8, 0, 0, 0, 6, 0, 0, 0, 0, 0x44, 0x32, 0xD5])  # 45 zeros, then 1, 3, 5.


def packed(format_name, suffix, pixels, prefix=b""):
    data = prefix + cv2.imencode(suffix, pixels)[1].tobytes()
    return composing.compressed_image(1, "camera", format_name, data)


def with_info(topic):
    def use(rig, info):
        rig.set_camera_info(topic, info)
        return rig.image(topic, raw_image(PIXELS, "mono8"))

    return use


def with_tf(rig, message):
    rig.tf.add_message(message, static=False)
    return rig.image("/a", raw_image(PIXELS, "mono8"))


def by(method):
    return lambda rig, message: getattr(rig, method)("/a", message)


CASES = {
    "bayer": (raw_image(PIXELS, "bayer_rggb8", 1), by("image")),
    "yuv": (raw_image(np.dstack([PIXELS, PIXELS]), "yuv422"), by("image")),
    "jpeg": (packed("jpeg", ".jpg", PIXELS), by("image")),
    "png": (packed("bayer_rggb8; png", ".png", PIXELS), by("image")),
    "depth": (raw_image(DEPTHS.astype(np.float32), "32FC1"), by("depth")),
    "inverse depth": (
        packed("32FC1; compressedDepth", ".png", DEPTHS, b"\0\0\x80?" * 3),
        by("depth"),
    ),
    "rvl": (
        composing.compressed_image(1, "camera", "16UC1; compressedDepth rvl", RVL),
        by("depth"),
    ),
    "cloud": (point_cloud(ROWS, 2, frame="camera"), by("cloud")),
    "imu": (composing.imu(1, "camera", (1, 2, 3), (4, 5, 6)), by("imu")),
    "raw info": (INFO, with_info("/image_raw")),
    "rectified info": (INFO, with_info("/image_rect")),
    "tf": (composing.transforms(1, "base_link", {"camera": np.eye(4)}), with_tf),
    "fix": (odometry(np.eye(4)), lambda rig, message: decode_fix(message)),
    "prior": (odometry(np.eye(4)), lambda rig, message: decode_estimate(message)),
}


@pytest.mark.parametrize("name", CASES)
def test_damaged_messages(name):
    message, use = CASES[name]
    data, used = ros2_types().serialize_cdr(message, message.__msgtype__), 0
    for seed in rounds(500):
        rig = Rig()
        rig.tf.add("base_link", "camera", np.eye(4))
        rig.set_camera_info("/a", INFO)
        try:
            record = use(
                rig, ros2_types().deserialize_cdr(damaged(data, seed), message.__msgtype__)
            )
        except (SerdeError, SampleError):
            continue
        used += 1
        for field, value in vars(record).items():
            if isinstance(value, np.ndarray) and field != "depth_m":
                assert np.isfinite(value).all(), (seed, field)
        if hasattr(record, "covariance"):
            np.linalg.cholesky(record.covariance)
    assert used > 5

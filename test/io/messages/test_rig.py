from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.records import Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.messages.camera_info import Intrinsics
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.rig import Rig
from robust_pose_ros.io.recordings import composing

from support.sensor_messages import point_cloud, point_rows, raw_image

K = np.array([[400.0, 0, 318], [0, 402, 243], [0, 0, 1]])
D = np.array([-0.2, 0.05, 1e-3, -1e-3, 0])
INFO = composing.camera_info(1, "camera", Camera(K, D), 640, 480)
T_BODY_LEFT = se3.rigid(se3.rotation_from_rpy(-1.5, 0.1, -1.6), (0.1, 0.05, 0))
T_RIGHT_LEFT = se3.rigid(se3.rotation_from_vector((0.01, -0.02, 0.015)), (-0.11, 0.002, 0.001))
POINTS_BODY = np.array([[3.0, 0.4, 0.2], [2.0, -0.5, -0.3]])


def blank(width=640, height=480, frame="camera"):
    return raw_image(np.zeros((height, width), np.uint8), "mono8", frame=frame)


def rig_with(info=INFO, topic="/image_raw"):
    rig = Rig()
    rig.tf.add("base_link", "camera", T_BODY_LEFT)
    rig.set_camera_info(topic, info)
    return rig


def seen(sample):
    return sample.camera.project(
        se3.transform_points(se3.inverse(sample.T_body_camera), POINTS_BODY)
    )


def stereo_infos():
    R, t = T_RIGHT_LEFT[:3, :3], T_RIGHT_LEFT[:3, 3:]
    R1, R2, P1, P2, *_ = cv2.stereoRectify(K, D, K, D, (640, 480), R.copy(), t.copy())
    return [replace(INFO, r=R.ravel(), p=P.ravel()) for R, P in ((R1, P1), (R2, P2))]


def test_a_raw_image_uses_k_and_d_and_a_rectified_one_p_and_r():
    info = stereo_infos()[0]
    raw = seen(rig_with(info).image("/image_raw", blank()))
    in_camera = se3.transform_points(se3.inverse(T_BODY_LEFT), POINTS_BODY)
    assert_allclose(
        raw, cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), K, D)[0].reshape(-1, 2)
    )
    rectified = seen(rig_with(info, "/left/image_rect").image("/left/image_rect", blank()))
    expected = cv2.undistortPoints(
        raw[:, None], K, D, R=info.r.reshape(3, 3), P=info.p.reshape(3, 4)
    )
    assert_allclose(rectified, expected.reshape(-1, 2), atol=0.01)


@pytest.mark.parametrize("binning", [1, 2, 4])
def test_binning_and_roi_put_a_point_where_the_picture_shows_it(binning):
    u, v = seen(rig_with().image("/image_raw", blank()))[0]
    rows, columns = np.mgrid[:480, :640]
    full = np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 50)
    size = 400 // binning, 320 // binning
    small = cv2.resize(full[60:380, 100:500], size, interpolation=cv2.INTER_AREA)
    centre = [(small * each).sum() / small.sum() for each in np.indices(small.shape)[::-1]]
    roi = replace(INFO.roi, x_offset=100, y_offset=60, width=400, height=320)
    rig = rig_with(replace(INFO, binning_x=binning, binning_y=binning, roi=roi))
    assert_allclose(seen(rig.image("/image_raw", blank(*size)))[0], centre, atol=0.01)


@pytest.mark.parametrize(
    "given_by", ["tf", "tf and P", "P, in the left frame", "P, in no known frame"]
)
def test_a_stereo_pairs_second_camera_is_placed_once(given_by):
    (left, right), T_body_right = stereo_infos(), T_BODY_LEFT @ se3.inverse(T_RIGHT_LEFT)
    rig = rig_with(left)
    if given_by.startswith("tf"):
        rig.tf.add("base_link", "second", T_body_right)
    rig.set_camera_info("/b/image_raw", INFO if given_by == "tf" else right)
    frame = "camera" if "left" in given_by else "second"
    assert_allclose(
        rig.image("/b/image_raw", blank(frame=frame)).T_body_camera, T_body_right, atol=1e-6
    )


@pytest.mark.parametrize("frame", ["camera", "second"])
def test_the_second_camera_alone_is_placed_by_what_tf_holds(frame):
    P = np.column_stack([K, [-0.11 * K[0, 0], 0, 0]])
    rig, T_body_right = (
        rig_with(replace(INFO, p=P.ravel())),
        T_BODY_LEFT @ se3.rigid(None, (0.11, 0, 0)),
    )
    rig.tf.add("base_link", "second", T_body_right)
    assert_allclose(
        rig.image("/image_raw", blank(frame=frame)).T_body_camera, T_body_right, atol=1e-9
    )


@pytest.mark.parametrize(
    ("rig", "image", "reason", "cause"),
    [
        (rig_with(replace(INFO, k=np.zeros(9))), blank(), Reason.NO_CALIBRATION, "not calibrated"),
        (
            rig_with(replace(INFO, distortion_model="omni")),
            blank(),
            Reason.NO_CALIBRATION,
            "'omni'",
        ),
        (rig_with(), blank(320, 240), Reason.NO_CALIBRATION, "320 × 240.* 640 × 480"),
        (rig_with(topic="/other"), blank(), Reason.NO_CALIBRATION, "no camera_info"),
        (rig_with(), blank(frame="lens"), Reason.NO_TRANSFORM, "from 'lens' to 'base_link'"),
        (rig_with(), replace(blank(), encoding="h265"), Reason.BAD_INPUT, "'h265'"),
    ],
)
def test_an_image_that_cannot_be_used_names_its_topic_and_cause(rig, image, reason, cause):
    with pytest.raises(SampleError, match=f"^/image_raw: .*{cause}") as caught:
        rig.image("/image_raw", image)
    assert caught.value.reason is reason


def test_ros_1_spellings_are_read():
    fields = {name.upper() if len(name) == 1 else name: each for name, each in vars(INFO).items()}
    assert Intrinsics.from_message(type("Info", (), fields)) == Intrinsics.from_message(INFO)
    assert_allclose(
        rig_with().image("/image_raw", blank(frame="/camera")).T_body_camera, T_BODY_LEFT
    )


def cloud_in(frame):
    return point_cloud(point_rows(POINTS_BODY, [(axis, "f4") for axis in "xyz"]), frame=frame)


def test_a_cloud_with_no_times_warns_once():
    warnings = []
    rig = Rig(warn=warnings.append)
    for _ in range(3):
        assert rig.cloud("/points", cloud_in("base_link")).offsets_s is None
    assert [each.partition(":")[0] for each in warnings] == ["/points"]


def test_a_cloud_that_another_system_placed_in_the_world_is_refused():
    rig = Rig()
    for step in (1, 2):
        rig.tf.add("odom", "base_link", se3.rigid(None, (step, 0, 0)), step)
    with pytest.raises(SampleError, match="'odom' is not on the vehicle"):
        rig.cloud("/registered", cloud_in("odom"))


def test_an_imu_must_give_both_readings():
    sound = composing.imu(1, "base_link", (0.1, 0, 0), (0, 0, 9.8))
    assert Rig().imu("/imu", sound).acceleration_m_s2.tolist() == [0, 0, 9.8]
    with pytest.raises(SampleError, match="gives no angular_velocity"):
        Rig().imu("/imu", replace(sound, angular_velocity_covariance=np.full(9, -1.0)))
    with pytest.raises(SampleError, match=r"linear_acceleration is .*nan"):
        Rig().imu("/imu", composing.imu(1, "base_link", (0, 0, 0), (0, np.nan, 9.8)))

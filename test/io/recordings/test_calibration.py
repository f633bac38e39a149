from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.calibration import read_calibration
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Sensors

from support.bags import write_bag
from support.mutation import mistyped, rounds
from support.sensor_messages import STAMP_NS, raw_image

KALIBR = """cam0:
  T_cam_imu: [[0, -1, 0, 0.05], [0, 0, -1, 0], [1, 0, 0, -1e-1], [0, 0, 0, 1]]
  camera_model: pinhole
  intrinsics: [400, 410, 376, 240]
  distortion_model: equidistant
  distortion_coeffs: [1e-2, 0, 0, 0]
  resolution: [752, 480]
  timeshift_cam_imu: -0.004
  rostopic: /front/image
"""
ROS = """image_width: 752
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [400, 0, 376, 0, 410, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {data: [-0.1, 0, 0, 0, 0]}
projection_matrix: {data: [400, 0, 376, 0, 0, 410, 240, 0, 0, 0, 1, 0]}
"""
T_IMU_CAMERA = np.array([[0, 0, 1, 0.1], [-1, 0, 0, 0.05], [0, -1, 0, 0], [0, 0, 0, 1]])


def saved(tmp_path, text, name="calibration.yaml"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


def bare_sensors(tmp_path, topics, calibrations, *others, body_frame="", size=(480, 752)):
    """A bag like EuRoC's: images and an IMU, with no camera_info and no TF."""
    arrivals = [
        (topic, STAMP_NS, raw_image(np.zeros(size, np.uint8), "mono8", frame=topic.split("/")[1]))
        for topic in topics
    ]
    arrivals.append(("/imu0", STAMP_NS, composing.imu(STAMP_NS, "imu4", (0, 0, 0), (0, 0, 9.8))))
    bag = write_bag(tmp_path / f"{len(list(tmp_path.iterdir()))}.bag", [*arrivals, *others], "ros1")
    return Sensors(open_recording(bag), body_frame, calibrations)


def first(sensors, topic):
    return sensors.sample(topic, sensors.recording.topics[topic].opening[0])


def test_kalibr_gives_the_lens_the_mount_and_the_clock_to_its_own_topic(tmp_path):
    sensors = bare_sensors(tmp_path, ["/back/image", "/front/image"], [saved(tmp_path, KALIBR)])
    sample = first(sensors, "/front/image")
    assert (sample.camera.model, sample.camera.distortion[0], sample.camera.K[1, 1]) == (
        "equidistant",
        0.01,
        410,
    )
    assert sample.stamp_ns == STAMP_NS - 4_000_000
    assert_allclose(sample.T_body_camera, T_IMU_CAMERA, atol=1e-12)
    assert_allclose(first(sensors, "/imu0").T_body_imu, np.eye(4))
    assert "no camera_info" in str(sensors.problem("/back/image"))


def test_where_tf_places_the_imu_the_camera_hangs_on_it(tmp_path):
    T_body_imu = se3.rigid(se3.rotation_from_rpy(3, 0, 1), (0, 0.1, 0))
    tf = ("/tf_static", STAMP_NS, composing.transforms(0, "base_link", {"imu4": T_body_imu}))
    sensors = bare_sensors(tmp_path, ["/renamed/image"], [saved(tmp_path, KALIBR)], tf)
    assert_allclose(
        first(sensors, "/renamed/image").T_body_camera, T_body_imu @ T_IMU_CAMERA, atol=1e-12
    )


@pytest.mark.parametrize("part", ["survey", "flight"])
@pytest.mark.parametrize("name", ["camchain-imucam-euroc.yaml", "euroc_cam0_sensor.yaml"])
def test_a_files_own_body_frame_does_not_displace_the_one_in_tf(data, name, part):
    bag, topic = data / "euroc_v1_01" / part, "/cam0/image_raw/compressed"
    calibrated = Sensors(open_recording(bag), "", [data / "formats/calibration" / name])
    expected = first(Sensors(open_recording(bag)), topic).T_body_camera
    assert_allclose(first(calibrated, topic).T_body_camera, expected, atol=1e-6)


def test_a_chain_with_no_imu_hangs_on_the_first_cameras_frame(tmp_path):
    lens = KALIBR[KALIBR.index("  camera_model") : KALIBR.index("  timeshift")]
    baseline = "  T_cn_cnm1: [[1, 0, 0, -0.2], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]"
    chain = saved(tmp_path, f"cam0:\n{lens}cam1:\n{lens}{baseline}")
    tf = ("/tf_static", STAMP_NS, composing.transforms(0, "base_link", {"left": T_IMU_CAMERA}))
    sensors = bare_sensors(tmp_path, ["/left/image", "/right/image"], [chain], tf)
    assert_allclose(
        first(sensors, "/right/image").T_body_camera[:3, 3], [0.1, -0.15, 0], atol=1e-12
    )
    assert "no transform" in str(sensors.problem("/imu0"))


def test_a_file_that_could_be_of_either_camera_is_ambiguous(tmp_path):
    with pytest.raises(InputError, match="ambiguous which of /a/image, /b/image"):
        bare_sensors(tmp_path, ["/a/image", "/b/image"], [saved(tmp_path, ROS)])


def test_the_three_spellings_of_eurocs_rig_agree(tmp_path, data):
    folder, topics = data / "formats/calibration", ["/cam0/image_raw", "/cam1/image_raw"]
    kalibr = bare_sensors(tmp_path, topics, [folder / "camchain-imucam-euroc.yaml"])
    euroc = bare_sensors(tmp_path, topics, [folder / "euroc_cam0_sensor.yaml"])
    ros_files = [folder / "euroc_right.yaml", folder / "euroc_left.yaml"]
    ros = bare_sensors(tmp_path, topics, ros_files, body_frame="cam0")
    left, right = (first(kalibr, topic) for topic in topics)
    assert left.camera == first(euroc, topics[0]).camera == first(ros, topics[0]).camera
    assert right.camera == first(ros, topics[1]).camera != left.camera
    assert_allclose(left.T_body_camera, first(euroc, topics[0]).T_body_camera, atol=1e-9)
    T_left_right = se3.inverse(left.T_body_camera) @ right.T_body_camera
    assert_allclose(first(ros, topics[1]).T_body_camera, T_left_right, atol=1e-6)


def test_a_ros_file_gives_no_mount_and_says_what_would(tmp_path):
    sensors = bare_sensors(tmp_path, ["/cam0/image_raw"], [saved(tmp_path, ROS)])
    assert "no transform from 'cam0'" in str(sensors.problem("/cam0/image_raw"))
    assert "--body-frame" in str(sensors.problem("/cam0/image_raw"))


def test_a_real_fisheye_chain_agrees_with_itself(data):
    left, right = read_calibration(
        [data / "formats/calibration/openvins_uzhfpv_chain.yaml"]
    ).cameras
    assert (left.intrinsics.model, left.clock_offset_ns) == ("equidistant", -16684572)
    assert_allclose(left.T_imu_camera @ right.T_previous_camera, right.T_imu_camera, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KALIBR.replace("pinhole", "omni"), "cam0: the camera_model 'omni'"),
        (KALIBR.replace("equidistant", "fov"), "unknown distortion model 'fov'"),
        (KALIBR.replace("400,", "400,5,"), "4 numbers, not 5; write decimals with a point"),
        (KALIBR.replace("-0.004", "-0,004"), "'-0,004'"),
        (KALIBR.replace("[0, 0, 0, 1]", "[0.1, 0, 0, 1]"), "not a rigid transform"),
        (ROS.replace("-0.1", "-0,1"), "write decimals with a point"),
        (ROS.replace("[400", "[0"), "not calibrated"),
        ("size: 3", "is not a calibration"),
    ],
    ids=range(8),
)
def test_a_bad_calibration_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"calibration.yaml: .*{cause}"):
        read_calibration([saved(tmp_path, text)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [KALIBR, ROS], ids=["kalibr", "ros"])
def test_mistyped_files_give_a_sound_camera_or_an_input_error(tmp_path, text):
    for seed in rounds(300):
        with suppress(InputError):
            for camera in read_calibration(
                [saved(tmp_path, mistyped(text.encode(), seed))]
            ).cameras:
                assert camera.intrinsics.K[0] > 0
                assert camera.T_imu_camera is None or np.linalg.det(
                    camera.T_imu_camera
                ) == pytest.approx(1)

from itertools import pairwise

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros.core.records import STANDARD_GRAVITY_M_S2
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.mission import Mission, camera_mount, room_flight
from robust_pose_ros.tools.simulation.raycast import cast
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu, SimulatedLidar

K = np.array([[260.0, 0, 158], [0, 255, 121], [0, 0, 1]])
ABOVE = se3.rigid(se3.rotation_from_rpy(0.1, -0.2, 0.4), (0.1, -0.2, 2.0))


def looking_down(*lens):
    return SimulatedCamera(Camera(K, *lens), (320, 240), camera_mount(np.pi / 2), 0.0, 0.0)


@pytest.mark.parametrize(
    ("distortion", "model"),
    [([-0.25, 0.07, 1e-3, -1e-3], "plumb_bob"), ([0.02, -0.01, 0.0, 0.0], "equidistant")],
)
def test_a_dot_is_drawn_where_opencv_projects_it(distortion, model):
    texture = np.zeros((1600, 1600), np.uint8)
    texture[746:754, 856:864] = 255  # Centred on (0.6, 0.5).
    sensor = looking_down(distortion, model)
    moments = cv2.moments(sensor.image(scenes.floor(16, 16, texture), ABOVE).image[10:-10, 10:-10])
    drawn = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + 10
    dot = se3.transform_points(se3.inverse(ABOVE @ sensor.T_body_camera), np.array([[0.6, 0.5, 0]]))
    peer = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected = peer(dot[:, None], np.zeros(3), np.zeros(3), K, np.array(distortion))[0]
    assert_allclose(drawn, expected.ravel(), atol=0.05)


def test_detail_finer_than_a_pixel_is_averaged_not_aliased():
    chequers = (np.indices((2048, 2048)).sum(axis=0) % 2 * 200).astype(np.uint8)
    image = looking_down().image(scenes.floor(6, 6, chequers), ABOVE).image
    assert np.abs(image.astype(int) - 100).max() <= 3


def test_depth_puts_every_pixel_on_the_floor():
    sensor = looking_down([-0.2, 0.05, 0, 0])
    depth = sensor.depth(scenes.floor(), ABOVE).depth_m
    rays = sensor.camera.bearings(np.argwhere(depth > 0)[:, ::-1])
    points = rays / rays[:, 2:] * depth.reshape(-1, 1)
    assert_allclose(se3.transform_points(ABOVE @ sensor.T_body_camera, points)[:, 2], 0, atol=1e-5)


def test_bundles_hit_what_rays_tried_on_every_panel_hit():
    scene, rng = scenes.room(3), np.random.default_rng(0)
    rays = rng.normal(size=(60, 1, 3)) + rng.normal(0, 0.2, (60, 16, 3))
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    ranges, _ = cast(scene.T_panel_map, scene.sizes_m, np.tile(ABOVE, (60, 1, 1)), rays)
    expected = np.full(ranges.shape, np.inf)
    for T, size in zip(scene.T_panel_map @ ABOVE, scene.sizes_m, strict=True):
        directions = rays @ T[:3, :3].T
        distance = -T[2, 3] / directions[..., 2]
        hits = T[:2, 3] + distance[..., None] * directions[..., :2]
        seen = (T[2, 3] > 0) & (distance > 0) & (np.abs(hits) <= size / 2).all(axis=2)
        expected = np.where(seen, np.minimum(expected, distance), expected)
    assert_allclose(ranges, expected)


def test_each_lidar_point_is_on_the_floor_from_the_pose_at_its_own_time():
    flight, lidar = room_flight(), SimulatedLidar(ABOVE, noise_m=0.0)
    scan = lidar.scan_in_flight(scenes.floor(), flight, flight.start_ns + 2 * 10**9)
    poses = flight.poses(2 + scan.offsets_s.astype(float)) @ scan.T_body_sensor
    assert_allclose(np.sum(poses[:, 2, :3] * scan.points, axis=1), -poses[:, 2, 3], atol=1e-4)
    assert np.ptp(se3.transform_points(poses[0], scan.points)[:, 2]) > 0.02


def test_a_perfect_imu_on_any_mount_integrates_to_the_flight():
    flight, mount = room_flight(), se3.rigid(ABOVE[:3, :3], (0.1, 0.05, -0.03))
    samples = SimulatedImu(mount, 1000.0, (0, 0), (0, 0), (0, 0)).samples(flight)[1000:3001]
    start, just_after = flight.poses(np.array([1.0, 1.0005])) @ mount
    T, velocity = start.copy(), (just_after - start)[:3, 3] / 0.0005
    for before, sample in pairwise(samples):
        turn = (before.angular_velocity_rad_s + sample.angular_velocity_rad_s) / 2000
        T = se3.rigid(T[:3, :3] @ se3.rotation_from_vector(turn), T[:3, 3] + velocity / 1000)
        velocity += (T[:3, :3] @ sample.acceleration_m_s2 - (0, 0, STANDARD_GRAVITY_M_S2)) / 1000
    assert_allclose(T, flight.pose(samples[-1].stamp_ns) @ mount, atol=1e-3)


def test_a_mission_is_in_order_and_the_same_each_time():
    first, second = (list(Mission(flight=room_flight(0.1)).samples()) for _ in range(2))
    stamps = [sample.stamp_ns for sample in first]
    assert stamps == sorted(stamps)
    assert len(first) == 20 + 2 + 1
    assert_array_equal(first[1].image, second[1].image)
    assert_array_equal(first[2].points, second[2].points)

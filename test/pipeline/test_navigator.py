"""`Navigator`, beside `replay` and under bad input."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros import InputError, Navigator
from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample, ImuSample
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.maps.file import Map, save_map
from robust_pose_ros.tools.replay import Job, replay
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.pictures import FLIGHT_POSES, FORWARD, MOUNT, room_film, room_map, the_room
from support.small_mission import write_small_mission

FLIGHT = Flight([(1.8, -0.6, 1.6, 0), (1.9, -0.3, 1.7, 0.2)], 1.5)


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    save_map(Map(room_map()), path := tmp_path_factory.mktemp("wall") / "room.map")
    return path


def give(vehicle, sample, **options):
    stamp_ns = sample.stamp_ns
    if isinstance(sample, ImageSample):
        return vehicle.add_image(
            stamp_ns, sample.image, sample.camera, sample.T_body_camera, **options
        )
    if isinstance(sample, DepthSample):
        return vehicle.add_depth(stamp_ns, sample.depth_m, sample.camera, sample.T_body_camera)
    if isinstance(sample, CloudSample):
        return vehicle.add_points(stamp_ns, sample.points, sample.T_body_sensor, sample.offsets_s)
    readings = sample.angular_velocity_rad_s, sample.acceleration_m_s2
    return vehicle.add_imu(stamp_ns, *readings, sample.T_body_imu, **options)


def assert_as_in_replay(flight, map_path, folder, config=None):
    summary = replay(Job(flight, [map_path], config), folder / "result")
    sensors, vehicle, rows = Sensors(open_recording(flight)), Navigator(map_path, config), []
    topics = [each["topic"] for each in summary["sources"].values()] + sensors.choose(Kind.IMU)
    for topic, _, message in sensors.stream(topics):
        if estimate := give(vehicle, sensors.sample(topic, message)):
            rows.append(tum_row(estimate.stamp_ns, estimate.T_map_body))
            estimate.T_map_body[:] = estimate.covariance[:] = estimate.velocity[:] = np.nan
    assert len(rows) > 50
    assert rows == (folder / "result/fused.tum").read_text().splitlines(keepends=True)
    assert vehicle.state == summary["fuser"]["state"]
    assert [each.kind for each in vehicle.findings] == [e["kind"] for e in summary["findings"]]


def test_the_same_samples_and_config_give_the_poses_of_replay(wall, tmp_path):
    pictures = [FORWARD.image(the_room(), FLIGHT.pose(ns), ns) for ns in FLIGHT.stamps_ns(20)]
    with BagWriter(tmp_path / "flight") as bag:
        for each in sorted(pictures + SimulatedImu().samples(FLIGHT), key=lambda e: e.stamp_ns):
            bag.add_sample(each)
    config = tmp_path / "drone.yaml"
    config.write_text("image: {clock_offset_s: 0.004, mount: [0.1, 0.0, 0.0, -96.0, 0.5, -90.0]}")
    assert_as_in_replay(tmp_path / "flight", wall, tmp_path, config)


def test_so_do_a_camera_and_a_lidar_together(tmp_path):
    write_small_mission(tmp_path)
    assert_as_in_replay(tmp_path / "flight", tmp_path / "room.map", tmp_path)


@pytest.mark.parametrize("case", ["euroc_v1_01", "kitchen", "kitti"])
def test_so_do_real_flights(data, case_map, tmp_path, case):
    assert_as_in_replay(data / case / "flight", case_map(case), tmp_path)


def test_bad_input_is_named_and_changes_nothing(wall):
    first, vehicle, untouched = room_film()[0], Navigator(wall), Navigator(wall)
    ns, image, camera = first.stamp_ns + 1, first.image, first.camera
    for each in (vehicle, untouched):
        give(each, first)
    for cause, call in {
        "whole nanoseconds": lambda: vehicle.add_image(1.5, image, camera, MOUNT),
        "above 0": lambda: vehicle.add_imu(0, (0, 0, 0), (0, 0, 9.8)),
        "repeats the last stamp": lambda: give(vehicle, first),
        "s from the last": lambda: vehicle.add_image(ns * 1000, image, camera, MOUNT),
        "uint8 or uint16": lambda: vehicle.add_image(ns, image / 255, camera, MOUNT),
        "grey or BGR": lambda: vehicle.add_image(ns, image.ravel(), camera, MOUNT),
        "array of numbers": lambda: vehicle.add_image(ns, None, camera, MOUNT),
        "another size": lambda: vehicle.add_image(ns, image[:100], camera, MOUNT),
        "robust_pose_ros.Camera": lambda: vehicle.add_image(ns, image, camera.K, MOUNT),
        "4 × 4": lambda: vehicle.add_image(ns, image, camera, MOUNT[:3]),
        "a rotation": lambda: vehicle.add_image(ns, image, camera, MOUNT * (1, -1, 1, 1)),
        "metres as floats": lambda: vehicle.add_depth(ns, image, camera, MOUNT),
        "another kind": lambda: vehicle.add_depth(ns, image / 1, camera, MOUNT, name="image"),
        "N × 3": lambda: vehicle.add_points(ns, np.ones((3, 9)), MOUNT),
        "times_s": lambda: vehicle.add_points(ns, np.ones((9, 3)), MOUNT, np.arange(9)),
        "only landmarks": lambda: vehicle.add_points(ns, np.ones((9, 3)), MOUNT),
        "three finite": lambda: vehicle.add_imu(ns, (0, np.nan, 0), (0, 0, 9.8)),
        "T_map_body": lambda: vehicle.set_initial_pose([[1, 2], [3]]),
        "needs a map": Navigator,
        "must be a path": lambda: Navigator(wall, {"camera": {}}),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
    for sample in room_film()[1:6]:
        ours, theirs = give(vehicle, sample), give(untouched, sample)
    assert (ours.T_map_body == theirs.T_map_body).all()


def test_it_tells_its_state_and_why_there_is_no_fix(wall):
    vehicle, buffer = Navigator(wall), np.empty((300, 400, 3), np.uint8)
    assert (vehicle.state, vehicle.estimate, vehicle.findings) == ("starting", None, [])
    for sample in room_film()[:8]:
        buffer[:] = sample.image[..., None]  # In colour, and used again.
        estimate = vehicle.add_image(sample.stamp_ns, buffer, sample.camera, MOUNT)
    assert np.linalg.norm((estimate.T_map_body - FLIGHT_POSES[7])[:3, 3]) < 0.02
    assert estimate.velocity[:2] == pytest.approx((0.4, 0.8), abs=0.15)
    assert (vehicle.state, vehicle.refusals) == ("tracking", {})
    assert vehicle.add_image(sample.stamp_ns + 20 * 10**9, 0 * buffer, sample.camera, MOUNT) is None
    assert vehicle.refusals["image"].startswith("too_little_data: ")
    assert (vehicle.state, vehicle.estimate) == ("lost", None)


def test_with_one_camera_blind_the_other_carries_on(wall):
    vehicle, backward = Navigator(wall), np.diag([-1.0, -1, 1, 1]) @ MOUNT
    for sample in room_film()[:6]:
        vehicle.add_image(sample.stamp_ns, 0 * sample.image, sample.camera, backward)
        estimate = give(vehicle, sample, name="front")
    assert np.linalg.norm((estimate.T_map_body - FLIGHT_POSES[5])[:3, 3]) < 0.02
    assert list(vehicle.refusals) == ["image"]


def inertial_flight(imu_behind_ns=0):
    """Each sample after its true time."""
    timed = [
        (each.stamp_ns, replace(each, stamp_ns=each.stamp_ns - imu_behind_ns))
        for each in SimulatedImu().samples(FLIGHT)
    ]
    timed += [(ns, FORWARD.image(the_room(), FLIGHT.pose(ns), ns)) for ns in FLIGHT.stamps_ns(20)]
    return sorted(timed, key=lambda each: each[0])


@pytest.mark.parametrize(("is_told", "blamed"), [(True, "imu"), (False, "image")])
def test_an_imu_that_counts_from_its_boot_gives_poses_and_is_named(wall, is_told, blamed):
    vehicle = Navigator(wall)
    for true_ns, sample in inertial_flight(imu_behind_ns=FLIGHT.start_ns - 10**11):
        give(vehicle, sample, **({"arrival_ns": true_ns} if is_told else {}))
    assert np.linalg.norm((vehicle.estimate.T_map_body - FLIGHT.pose(true_ns))[:3, 3]) < 0.02
    assert [(each.kind, each.topic) for each in vehicle.findings] == [("another_epoch", blamed)]


def test_one_wild_stamp_of_the_imu_is_refused_and_changes_nothing(wall):
    vehicle, untouched = Navigator(wall), Navigator(wall)
    for index, (_, sample) in enumerate(inertial_flight()):
        if index == 200:
            with pytest.raises(InputError, match="far out of order"):
                vehicle.add_imu(sample.stamp_ns + 5 * 10**9, (0, 0, 0), (0, 0, 9.8))
        give(vehicle, sample), give(untouched, sample)
    assert (vehicle.estimate.T_map_body == untouched.estimate.T_map_body).all()


def test_each_sensor_may_have_its_own_thread(wall):
    """They keep in step to a frame, and the interpreter switches as often as it can."""
    vehicle, timed, turn = Navigator(wall), inertial_flight(), threading.Barrier(3, timeout=60)

    def drive(kind):
        estimates = []
        for _, sample in timed:
            if isinstance(sample, ImageSample):
                turn.wait()
            if isinstance(sample, kind):
                estimates += filter(None, [give(vehicle, sample)])
            elif kind is type(None):
                _ = vehicle.state, vehicle.findings, vehicle.refusals, vehicle.estimate
        return estimates

    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(3) as pool:
            by_imu, *_ = pool.map(drive, (ImuSample, ImageSample, type(None)))
    finally:
        sys.setswitchinterval(usual_s)
    errors = [(each.T_map_body - FLIGHT.pose(each.stamp_ns))[:3, 3] for each in by_imu]
    assert len(errors) > 150
    assert np.abs(errors).max() < 0.03
    assert (np.diff([each.stamp_ns for each in by_imu]) > 0).all()

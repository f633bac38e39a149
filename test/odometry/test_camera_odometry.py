"""Camera odometry with no map and no first pose. Rendered pictures, but for the last test."""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from robust_pose_ros.core.records import ImageSample, ImuSample
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.maps.file import load_map
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import room_flight
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.off_map import LEFT, camera_odometry, drift, pictures, room, starts

FLIGHT = room_flight(5.0)  # 6 m.
IMU = SimulatedImu(rate_hz=100.0)
COAT = cv2.resize(np.random.default_rng(0).integers(0, 255, (30, 13), dtype=np.uint8), (130, 300))


@cache
def rendered(partner="right"):
    return list(pictures(FLIGHT, partner))


def mono(change=lambda index, image: image):
    return [(replace(s, image=change(i, s.image)), None) for i, (s, _) in enumerate(rendered())]


def passer_by(index, image):
    """A third of the picture, with stronger corners than the room's, walking across it."""
    image = image.copy()
    image[:, 5 * index : 5 * index + 130] = COAT
    return image


@pytest.mark.parametrize("partner", ["depth", "right"])
def test_ranges_are_the_true_ones(partner):
    picture, other = next(pictures(FLIGHT, partner))
    tracks = FeatureTracker().track(picture, partner=other)
    exact = replace(LEFT, depth_noise_at_1_m=0.0).depth(room(), FLIGHT.pose(picture.stamp_ns))
    u, v = np.rint(LEFT.camera.project(tracks.rays)).astype(int).T
    sigmas = (
        tracks.inverse_depth[:, 0] - tracks.rays[:, 2] / exact.depth_m[v, u]
    ) / tracks.inverse_depth[:, 1]
    assert np.isfinite(sigmas).mean() > 0.6
    assert np.mean(np.abs(sigmas[np.isfinite(sigmas)]) < 3) > 0.9


@pytest.mark.parametrize(
    "change",
    [
        lambda index, image: image,
        lambda index, image: cv2.blur(image, (13, 3)) if index % 10 > 6 else image,
        lambda index, image: image // 3 if index % 10 > 4 else image,
        lambda index, image: image * (not 30 <= index < 42),
        passer_by,
    ],
    ids=["clean", "blur", "exposure", "blackout", "passer-by"],
)
def test_one_camera_and_an_imu(change):
    poses = camera_odometry(mono(change), IMU.samples(FLIGHT))
    assert FLIGHT.time_s(poses[0].stamp_ns) < 1.5
    assert FLIGHT.time_s(poses[-1].stamp_ns) > 4.75
    assert starts(poses) == 1
    metres, degrees = drift(poses[8:], FLIGHT.pose)
    leeway = 1.5 if change is passer_by else 1.0  # It is there from the first frame on.
    assert metres.max() < 0.12 * leeway
    assert degrees.max() < 1.0 * leeway


@pytest.mark.parametrize(("partner", "imu"), [("depth", False), ("right", False), ("right", True)])
def test_with_ranges_it_starts_at_once_and_needs_no_imu(partner, imu):
    poses = camera_odometry(rendered(partner), IMU.samples(FLIGHT) if imu else ())
    assert len(poses) >= 45
    metres, degrees = drift(poses[8 * imu :], FLIGHT.pose)
    assert metres.max() < 0.03
    assert degrees.max() < 1.0


def test_a_start_beside_a_passer_by_does_not_depend_on_the_imus_noise():
    pairs = mono(passer_by)
    for seed in range(1, 7):
        poses = camera_odometry(pairs, IMU.samples(FLIGHT, seed))
        assert FLIGHT.time_s(poses[-1].stamp_ns) > 4.75
        assert drift(poses[8:], FLIGHT.pose)[0].max() < 0.18


def test_a_stereo_pair_bears_a_passer_by_with_no_imu():
    pairs = [
        tuple(replace(s, image=passer_by(i + 2 - 2 * k, s.image)) for k, s in enumerate(pair))
        for i, pair in enumerate(rendered())
    ]
    poses = camera_odometry(pairs)
    assert starts(poses) == 1
    assert drift(poses, FLIGHT.pose)[0].max() < 0.12


def test_one_camera_alone_has_no_scale_and_so_says_nothing():
    assert not camera_odometry(mono()[:20])


@pytest.mark.parametrize("yaw_step", [0.0, 0.8], ids=["hover", "turn on the spot"])
def test_it_holds_still_with_no_parallax(yaw_step):
    stops = [(0, 0, 1.5, 0), (0.4, 0.5, 1.7, 0), *[(0.8, 0, 1.6, k * yaw_step) for k in range(5)]]
    flight = Flight(stops, 7.0)
    poses = camera_odometry(pictures(flight), IMU.samples(flight))
    assert flight.time_s(poses[-1].stamp_ns) > 6.75
    assert drift(poses[-40:], flight.pose)[0].max() < 0.03


def test_it_starts_by_itself_in_a_real_flight(data):
    sensors = Sensors(open_recording(data / "euroc_v1_01/flight"))
    samples = [sensors.sample(topic, each) for topic, _, each in sensors.stream(sensors.kinds)]
    poses = camera_odometry(
        [(each, None) for each in samples if isinstance(each, ImageSample)],
        [each for each in samples if isinstance(each, ImuSample)],
    )
    truth = open_poses(data / "euroc_v1_01/truth.tum")
    assert len(poses) >= 30
    assert drift(poses[8:], lambda stamp_ns: truth.at([stamp_ns])[0])[0].max() < 0.06


def test_on_a_real_map_it_starts_rightly_at_any_moment(data, case_map):
    """Ranges that are borrowed from landmarks are too rough to tell a turn from a step."""
    sensors = Sensors(open_recording(data / "euroc_v1_01/flight"))
    localizer = CameraLocalizer(load_map(case_map("euroc_v1_01")).landmarks)
    tracker, imu, all_tracks = FeatureTracker(), ImuHistory(FuserParameters()), []
    for topic, _, message in sensors.stream(
        sensors.choose(Kind.IMAGE)[:1] + sensors.choose(Kind.IMU)
    ):
        if isinstance(sample := sensors.sample(topic, message), ImuSample):
            imu.add(sample.stamp_ns, imu.scaled(sample), sample.T_body_imu)
        else:
            all_tracks.append(tracker.track(sample, fix=localizer.localize(sample)))
    truth = open_poses(data / "euroc_v1_01/truth.tum")
    for first in range(0, 45, 5):
        odometry, tracks = CameraOdometry(), all_tracks[first : first + 44]
        played = imu.played(each.stamp_ns + 20_000_000 for each in tracks)
        found = [
            odometry.update(t, CalibratedImu(then)) for t, then in zip(tracks, played, strict=True)
        ]
        ends = [each for each in found if each]
        flown_m = np.linalg.norm((ends[-1].T_odom_body - ends[0].T_odom_body)[:3, 3])
        true_m = math.dist(*truth.at([ends[0].stamp_ns, ends[-1].stamp_ns])[:, :3, 3])
        assert flown_m == pytest.approx(true_m, abs=0.1)

"""Sensors that repeat one sample under new stamps, against those that are merely at rest."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_pose_ros import Navigator
from robust_pose_ros.core.liveness import Liveness
from robust_pose_ros.core.records import CloudSample, ImageSample, ImuSample
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.pipeline.repeats import Repeats

from support.pictures import prior_at, room_film
from support.small_mission import FLIGHT, small_mission, write_map

STEP_NS = 50_000_000


def repeats_among(images, prior=None):
    repeats, first = Repeats(), room_film()[0]
    samples = (replace(first, stamp_ns=i * STEP_NS, image=each) for i, each in enumerate(images))
    return [i for i, each in enumerate(samples) if repeats.holds("/image", each, prior)], repeats


def moving():
    return [each.image for each in room_film()[:15:3]]


def noisy(image, seed):
    return (
        np.rint(image + np.random.default_rng(seed).normal(0, 1.5, image.shape))
        .clip(0, 255)
        .astype(np.uint8)
    )


@given(st.integers(0, 99), st.floats(1e-3, 1e3), st.integers(4, 20), st.integers(1, 20))
def test_exactly_the_repeats_of_any_noisy_signal_are_found(seed, noise, start, length):
    values = np.random.default_rng(seed).normal(9.8, noise, (50, 6))
    values[start : start + length] = values[start - 1]
    test = Liveness(1e-4)
    found = [i for i, each in enumerate(values) if test.is_repeat(i * STEP_NS, each)]
    assert found == list(range(start, start + length))
    assert not test.findings("/imu")
    assert bool(test.findings("/imu", whole_flight=True)) == (length >= 5)


def test_a_signal_with_no_noise_may_step_and_may_come_to_rest():
    steps, slowing = (
        np.repeat([0.0, 1.0, 3.0], 10),
        np.maximum(np.arange(50, -20, -1), 0) ** 3 / 1e5,
    )
    for signal in (steps, slowing):
        test = Liveness(1e-4)
        assert not any(test.is_repeat(i * STEP_NS, each[None]) for i, each in enumerate(signal))


def test_a_picture_that_is_encoded_again_is_a_repeat_and_is_named():
    again = [
        cv2.imencode(".jpg", moving()[-1], [cv2.IMWRITE_JPEG_QUALITY, q])[1]
        for q in range(98, 84, -2)
    ]
    found, repeats = repeats_among(moving() + [cv2.imdecode(each, 0) for each in again])
    assert found == list(range(5, 12))
    assert "/image: frozen" in str(*repeats.findings(whole_flight=False))


def test_a_camera_at_rest_is_not_frozen_until_its_noise_stops():
    still = [noisy(moving()[-1], seed) for seed in range(8)]
    assert repeats_among(still + still[-1:] * 2)[0] == [8, 9]
    at_rest = replace(prior_at(np.eye(4)), angular_velocity_body_rad_s=np.full(3, 0.003))
    assert repeats_among(moving() + still, at_rest)[0] == []


def test_nor_is_one_in_the_dark():
    assert repeats_among(moving() + [0 * moving()[0]] * 9)[0] == []


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    write_map(small_mission(), path := tmp_path_factory.mktemp("room") / "room.map")
    return path, list(small_mission().samples())


def flown(map_path, samples):
    """The poses, and the kinds of finding that were seen on the way."""
    vehicle, poses, kinds = Navigator(map_path), [], set()
    for each in samples:
        if isinstance(each, ImuSample):
            readings = each.angular_velocity_rad_s, each.acceleration_m_s2, each.T_body_imu
            estimate = vehicle.add_imu(each.stamp_ns, *readings)
        elif isinstance(each, ImageSample):
            estimate = vehicle.add_image(each.stamp_ns, each.image, each.camera, each.T_body_camera)
        else:
            estimate = vehicle.add_points(
                each.stamp_ns, each.points, each.T_body_sensor, each.offsets_s
            )
            kinds |= {finding.kind for finding in vehicle.findings}
        poses += [estimate] if estimate else []
    return poses, kinds, vehicle


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ImageSample, CloudSample, ImuSample])
def test_any_frozen_sensor_is_named_and_left_out_until_it_thaws(room, kind):
    map_path, clean = room
    samples, last = [], None
    for each in clean:
        if isinstance(each, kind):
            is_frozen = 1.5e9 < each.stamp_ns - FLIGHT.start_ns < 2.7e9
            last = replace(last, stamp_ns=each.stamp_ns) if is_frozen else each
        samples.append(last if isinstance(each, kind) else each)
    poses, kinds, vehicle = flown(map_path, samples)
    assert kinds == {"frozen"}
    assert (vehicle.findings, vehicle.state, vehicle.resets) == ([], "tracking", 0)
    assert max(np.abs(e.T_map_body - FLIGHT.pose(e.stamp_ns)).max() for e in poses) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("case", ["hall", "desk", "floor", "street"])
def test_no_real_frame_is_taken_for_a_repeat(data, case):
    sensors, repeats = Sensors(open_recording(data / case / "flight")), Repeats()
    topics = [topic for topic in sensors.kinds if "imu" not in topic]
    found = [repeats.holds(t, sensors.sample(t, m)) for t, _, m in sensors.stream(topics)]
    assert len(found) > 100
    assert not any(found)

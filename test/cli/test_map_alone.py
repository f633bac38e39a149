"""`map build` with no poses, on simulated surveys: loops, breaks, scale and rough calibration."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.surveys import building, truth_of, walk, write_bag
from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.maps.file import load_map
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scene import Panel, Scene, box
from robust_pose_ros.tools.simulation.textures import scattered_shapes

from support.command import refusal
from support.recorded import write_tum
from support.surveying import SWEEP, Surveyed, circle, drifted, room, samples

pytestmark = pytest.mark.slow


def stretches(made, cause):
    found = re.findall(rf"^    ([\d.]+) to ([\d.]+) s: .*{cause}", made.out, re.MULTILINE)
    return np.array(found, float).reshape(-1, 2)


@pytest.mark.parametrize(
    "sensors",
    [
        "camera imu",
        "camera depth",
        "depth",
        "lidar imu",
        "camera lidar imu",
    ],
)
def test_a_loop_round_a_room_closes(tmp_path, sensors):
    flight = circle(12.0)
    made = Surveyed(tmp_path, samples(room(), flight, sensors))
    aligned = made.aligned(flight)
    assert made.placed_share == 1
    assert aligned.rmse_m < 0.02
    first, last = (aligned.T_truth_ours @ aligned.ours - aligned.true)[[0, -1], :3, 3]
    assert np.linalg.norm(last - first) < 0.012  # A thousandth of the way.
    assert aligned.tilt_deg < 1.0
    assert len(load_map(made.map).parts) == 1 + ("camera" in sensors and sensors != "camera imu")
    assert made.warnings == []


@pytest.mark.parametrize("sensors", ["camera depth", "lidar"])
def test_rooms_that_are_the_same_in_every_detail_stay_apart(tmp_path, sensors):
    cells = [(0, 0), (1, 0), (2, 0)]
    scene = building([(-1, 0), *cells, (3, 0), (4, 0)], 6.0, [5] * 6)
    flight = Flight([(-0.5, 0, 1.5, 0.6), (3, 0.2, 1.6, 0.0), (6.5, 0, 1.5, 0.6)], 7.0)
    made = Surveyed(tmp_path, samples(scene, flight, sensors))
    assert made.placed_share == 1
    assert made.aligned(flight).metres.max() < 0.05


def test_a_look_alike_room_is_not_joined_across_a_blackout(tmp_path):
    cells = [(0, 0), (1, 0), (2, 0)]
    flight = walk(cells, 6.0, 1.0, steps_a_room=2)
    survey = samples(
        building(cells, 6.0, [5, 6, 5]), flight, "camera depth", blind=lambda s: 5.5 < s < 6.7
    )
    made = Surveyed(tmp_path, survey)
    assert made.aligned(flight).metres.max() < 0.05


@pytest.mark.parametrize("sensors", ["camera depth", "camera imu"])
def test_a_hall_of_one_repeated_tile_is_not_bent(tmp_path, sensors):
    tile = scattered_shapes(1.0, 1.0, [3])
    panels = [
        replace(each, texture=np.tile(tile, (round(each.height_m), round(each.width_m))))
        for each in box((0, 0, 2), (8, 8, 4), hollow=True)
    ]
    flight = circle(12.0)
    made = Surveyed(tmp_path, samples(Scene(panels), flight, sensors))
    assert made.placed_share > 0.95
    assert made.aligned(flight).metres.max() < 0.1


def test_pieces_that_overlap_are_joined(tmp_path):
    made = Surveyed(tmp_path, samples(room(), SWEEP, "camera depth", 5, lambda s: 1.5 < s < 3.1))
    assert made.aligned(SWEEP).metres.max() < 0.02
    assert made.path.stamps_ns[-1] - made.path.stamps_ns[0] > 4.7e9
    assert made.said("pieces_joined") == "1"
    assert stretches(made, "dark").tolist() == [[1.6, 3.0]]


def test_of_pieces_that_do_not_overlap_the_largest_is_kept_and_the_rest_named(tmp_path):
    turning = [(0, -0.6, 1.6, 0), (0, 0, 1.7, 0), (0, 0.3, 1.6, 1.6), (0, 0.5, 1.6, 3.1)]
    flight = Flight([*turning, (0, -0.2, 1.5, 3.2), (0, -1, 1.8, 3.0)], 5.0)
    survey = samples(room(), flight, "camera depth", 5, lambda s: 1.1 < s < 2.9)
    made = Surveyed(tmp_path, survey, "--only", "landmarks")
    assert flight.time_s(made.path.stamps_ns[0]) == pytest.approx(3.0)
    assert made.aligned(flight).metres.max() < 0.02
    assert stretches(made, "overlaps no other part").tolist() == [[0.0, 1.0]]
    assert stretches(made, "dark").tolist() == [[1.2, 2.8]]


def test_an_imu_carries_one_camera_through_a_turn_on_the_spot_and_a_blackout(tmp_path):
    moves = [(0, -1.2, 1.4, 0), (0.6, -0.4, 1.9, 0.1), (0, 0.6, 1.6, 0), (0, 0.6, 1.6, 0.7)]
    moves += [(0, 0.6, 1.6, 1.5), (-0.9, 0.8, 1.9, 1.6), (-1.6, 0.2, 1.5, 1.7), (-0.6, 0, 1.7, 1.5)]
    flight = Flight(moves, 10.0)
    made = Surveyed(tmp_path, samples(room(), flight, "camera imu", 10, lambda s: 7.5 < s < 8.3))
    assert made.placed_share > 0.9
    assert made.aligned(flight).metres.max() < 0.06


def test_a_sparse_survey_of_one_camera_takes_its_scale_from_the_imu(tmp_path):
    flight = Flight(SWEEP._spline(np.array([0, 1.7, 3.3, 5, 2.5, 0.8])), 8.0)
    made = Surveyed(tmp_path, samples(room(), flight, "camera imu", 1.6))
    assert made.placed_share == 1
    assert made.aligned(flight).rmse_m < 0.03


def with_imu(survey, change):
    changed = [change(each) if isinstance(each, ImuSample) else each for each in survey]
    return sorted(changed, key=lambda each: each.stamp_ns)


def test_an_imu_that_is_turned_and_late_is_mended_and_named(tmp_path):
    mount = se3.rigid(se3.rotation_from_rpy(0, 0, np.radians(90)))
    survey = with_imu(
        samples(room(), SWEEP, "camera imu", 10),
        lambda each: replace(each, stamp_ns=each.stamp_ns + 80_000_000, T_body_imu=mount),
    )
    made = Surveyed(tmp_path, survey)
    (warning,) = made.warnings
    assert re.search(r"(7\d|8\d) ms ahead.*(89|90|91)° about z.*calibrate", warning)
    assert made.aligned(SWEEP).rmse_m < 0.03
    assert made.aligned(SWEEP).tilt_deg < 1.0


def test_a_gyroscope_in_degrees_is_named_in_the_refusal(tmp_path):
    survey = with_imu(
        samples(room(), SWEEP, "camera imu", 6),
        lambda each: replace(each, angular_velocity_rad_s=np.degrees(each.angular_velocity_rad_s)),
    )
    message = refusal("map", "build", write_bag(tmp_path / "bag", survey), "-o", tmp_path / "map")
    assert "fuser.gyroscope_scale" in message


@pytest.mark.parametrize("factors", [(-1, -1, -1), (1, -1, 1), (1.5, 1.5, 1.5)])
def test_a_wrong_accelerometer_is_named_and_bends_nothing(tmp_path, factors):
    survey = with_imu(
        samples(room(), SWEEP, "lidar imu"),
        lambda each: replace(each, acceleration_m_s2=each.acceleration_m_s2 * factors),
    )
    made = Surveyed(tmp_path, survey)
    assert made.aligned(SWEEP).rmse_m < 0.02
    assert made.aligned(SWEEP).tilt_deg < 1 or "accelerometer is in doubt" in made.warnings[0]


def test_a_bare_corridor_is_named_as_weak(tmp_path):
    scene = scenes.corridor().plus([Panel(se3.rigid(None, (0, 0, -1)), 1, 1)])
    flight = Flight([(0, 0, 1.5, 0), (3, 0.3, 1.5, 0)], 3.0)
    made = Surveyed(tmp_path, samples(scene, flight, "lidar"))
    assert len(stretches(made, "leave a direction free"))
    assert any("size is good only to" in each for each in made.warnings)


@pytest.mark.parametrize("sensors", ["camera", "lidar"])
def test_poses_that_drift_bring_an_offer_and_are_refined(tmp_path, sensors):
    flight = circle(12.0, laps=1.4)
    truth = truth_of(flight, flight.stamps_ns(20))
    exact = write_tum(tmp_path / "exact", truth.stamps_ns, truth.poses)
    rough = write_tum(tmp_path / "rough", truth.stamps_ns, drifted(truth.poses, 0.08, 0.02))
    as_given = Surveyed(tmp_path, samples(room(), flight, sensors, 6), "--poses", rough)
    assert any("--refine" in each for each in as_given.warnings)
    assert as_given.errors_m(flight).max() > 0.25

    refined = Surveyed(tmp_path, as_given.bag, "--poses", rough, "--refine")
    assert refined.said("given_poses").startswith("refined")
    assert refined.errors_m(flight).max() < 0.08

    assert Surveyed(tmp_path, as_given.bag, "--poses", exact).warnings == []
    kept = Surveyed(tmp_path, as_given.bag, "--poses", exact, "--refine")
    assert kept.said("given_poses").startswith("kept")
    assert kept.errors_m(flight).max() < 0.003

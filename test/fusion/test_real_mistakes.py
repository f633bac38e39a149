"""Real IMUs and real fixes, with mistakes made in them."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.progress import silent
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.tools.calibrate.flight import fly as gather
from robust_pose_ros.tools.replay import Job
from robust_pose_ros.tools.replay.run import make_localizers, prepare

from support.fusing import fly
from support.mistakes import SAME, Feed, turn

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real mistakes")]
EUROC, LONG = "euroc_v1_01", "imu_euroc_v1_02"
POSES_LATE_NS = 100_000_000


@pytest.fixture(scope="module")
def feed_of(data, case_map):
    @cache
    def made(case):
        job = Job(data / case / "flight", [case_map(case)] if case == EUROC else [])
        _, config, known, sensors, inputs = prepare(job)
        flight = gather(sensors, inputs, make_localizers(config, known, inputs), config, silent)
        ((name, fixes),) = flight.fixes.items()
        late_ns = 0 if case == EUROC else POSES_LATE_NS
        rows = [(each.stamp_ns, "imu", each) for each in flight.imu]
        rows += [(each.stamp_ns + late_ns, name, each) for each in fixes]
        return Feed(sorted(rows, key=lambda each: each[0]), dict(flight.intake.setup.roles))

    return made


@pytest.fixture(scope="module")
def judged(data):
    def judge(case, feed):
        """The run, and rows of seconds, metres off and degrees off."""
        run, truth = fly(feed.inputs, roles=feed.roles), open_poses(data / case / "truth.tum")
        poses = [each for each in run.estimates if truth.covers([each.stamp_ns], 2 * 10**8)[0]]
        rows = np.zeros((len(poses), 3))
        for row, each in zip(rows, poses, strict=True):
            error = se3.pose_error(truth.at([each.stamp_ns])[0], each.T_map_body)
            row[0] = (each.stamp_ns - feed.inputs[0][0]) * 1e-9
            row[1:] = np.linalg.norm(error.reshape(2, 3), axis=1) * (1, 180 / np.pi)
        return run, rows

    return judge


def a_mistake(feed, kind, rng):
    def any_turn():
        if rng.random() < 0.5:
            return turn(SAME[rng.integers(3)], rng.choice([90, -90, 180]))
        return Rotation.random(random_state=rng).as_matrix()

    flip = np.diag([[-1, -1, -1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]][rng.integers(4)])
    mistakes = {
        "imu mount": lambda: feed.read_as(any_turn()),
        "camera mount": lambda: feed.misstated("camera", any_turn()),
        "gyroscope unit": lambda: feed.read_as(rng.choice([57.3, 1 / 57.3, 2, 1e3]) * SAME, SAME),
        "accelerometer unit": lambda: feed.read_as(SAME, rng.choice([0.102, 3.28, 102, 2]) * SAME),
        "sign": lambda: feed.read_as(*[(flip, SAME), (SAME, flip), (flip, flip)][rng.integers(3)]),
        "clock": lambda: feed.ahead(
            rng.choice(["imu", "camera"]), rng.choice([-1, 1]) * rng.choice([0.05, 0.2, 0.5, 1e5])
        ),
    }
    return mistakes[kind]()


KINDS = ["imu mount", "camera mount", "gyroscope unit", "accelerometer unit", "sign", "clock"]


@pytest.mark.parametrize("seed", range(30))
def test_random_mistakes_singly_and_in_pairs_give_no_wrong_pose_and_are_named(
    feed_of, judged, seed
):
    rng, feed = np.random.default_rng(seed), feed_of(EUROC)
    for kind in rng.choice(KINDS, 1 + seed % 2, replace=False):
        feed = a_mistake(feed, kind, rng)
    run, rows = judged(EUROC, feed)
    assert run.findings
    assert (rows[:, 1:] < (0.15, 8)).all()


def test_an_imu_whose_axes_are_flipped_never_carries_the_pose(feed_of, judged):
    run, rows = judged(LONG, feed_of(LONG).until(25).read_as(turn("x", 180)))
    assert run.fuser.status().imu_poses == 0
    assert len(rows) > 220
    assert rows[:, 1].max() < 0.2
    assert "the IMU is turned 180° about x" in run.findings["mount_turned"].cause


@pytest.fixture(scope="module")
def late_rmse_m(feed_of, judged):
    def rmse_m(change):
        run, rows = judged(LONG, change(feed_of(LONG).until(45)))
        return run, np.sqrt(np.mean(rows[rows[:, 0] > 20, 1] ** 2))

    return rmse_m, rmse_m(lambda feed: feed)


@pytest.mark.parametrize("ahead_s", [0.05, -0.5])
def test_an_imu_on_another_clock_is_as_good_after_twenty_seconds(late_rmse_m, ahead_s):
    rmse_m, (clean, clean_m) = late_rmse_m
    run, ours_m = rmse_m(lambda feed: feed.ahead("imu", ahead_s))
    assert not any(status.findings for _, status in clean.statuses)
    assert ours_m < 1.1 * clean_m
    said_s = float(run.findings["clock_apart"].remedy.split("add ")[1].split()[0])
    assert said_s == pytest.approx(ahead_s, abs=0.005)


def test_an_accelerometer_that_clips_is_better_than_none(feed_of, judged):
    feed = feed_of(LONG).until(40)
    run, rows = judged(LONG, feed.clipped(10.5))
    _, without = judged(LONG, feed._replace(inputs=[e for e in feed.inputs if e[1] != "imu"]))
    assert np.mean(rows[:, 1] ** 2) < np.mean(without[:, 1] ** 2)
    assert rows[:, 1].max() < 0.22
    assert "clips at 10.5 m/s²" in run.findings["imu_clips"].cause

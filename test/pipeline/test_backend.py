"""The order of the backend's work, and what it does when told to start again or when work fails."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import Estimate, Fix
from robust_pose_ros.fusion import Role, State, Verdict
from robust_pose_ros.fusion.update.fix_update import FixUpdate
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.poses import CLICKED_COVARIANCE
from robust_pose_ros.pipeline.backend import Backend

from support.fusing import FLIGHT, Score, fix_inputs, fly, imu_inputs, seconds, without


class Driven:
    def __init__(self):
        self.backend, self.steps = Backend(Config()), []
        self.backend.on_step = lambda *heard: self.steps.append(heard)

    def give(self, *streams, from_s=0.0, to_s=4.0):
        for arrival_ns, name, record in sorted(chain(*streams), key=lambda each: each[0]):
            if from_s <= seconds(arrival_ns) < to_s:
                self.backend.add(name, record, arrival_ns, 0)
        return self

    @property
    def estimates(self):
        return [step.estimate for *_, step in self.steps if step.estimate]

    def verdicts(self, source):
        return [step.verdict for name, _, step in self.steps if name == source]


def test_work_in_the_lulls_ends_in_the_state_of_a_bare_fuser():
    streams = imu_inputs(), fix_inputs("quick"), fix_inputs("late", delay_s=0.12, phase_s=0.05)
    streams = [[each for each in stream if seconds(each[0]) < 4] for stream in streams]
    ours, bare = Driven().give(*streams), fly(*streams, roles={})
    ours.backend.flush()
    assert ours.backend.fuser.prior().T_map_body == pytest.approx(
        bare.fuser.prior().T_map_body, abs=1e-3
    )
    stamps_ns = [record.stamp_ns for name, record, _ in ours.steps if name != "imu"][20:-3]
    assert stamps_ns == sorted(stamps_ns)


@pytest.mark.parametrize("imu", [imu_inputs(rate_hz=10.0), []], ids=["a slow IMU", "none"])
def test_no_fix_waits_where_no_lull_comes_soon(imu):
    driven = Driven().give(imu, fix_inputs(), to_s=2.01)
    assert seconds(driven.steps[-1][1].stamp_ns) == pytest.approx(2.003)


def test_fixes_carry_on_when_the_imu_stops():
    driven = Driven().give(without(imu_inputs(), 2.0), fix_inputs())
    assert len(driven.verdicts("a")) == 40
    assert Score(driven.estimates).longest_gap_s < 0.35


def test_far_behind_it_integrates_every_sample_but_gives_only_recent_poses():
    driven, imu = Driven().give(imu_inputs(), fix_inputs(), to_s=2.0), imu_inputs()[200:250]
    given = len(driven.estimates)
    whole = [driven.backend.add("imu", s, ns, 49 - i) for i, (ns, _, s) in enumerate(imu)]
    assert whole == [False] * 29 + [True] * 21
    assert len(driven.estimates) - given == 21
    assert Score(driven.estimates[-1:]).worst_m < 0.1


@pytest.mark.parametrize("imu", [imu_inputs(), []], ids=["an IMU", "none"])
def test_a_fix_that_is_still_on_its_way_does_not_undo_an_initial_pose(imu):
    driven, fixes = Driven(), fix_inputs("camera", rate_hz=20.0, delay_s=0.11)
    driven.backend.describe("camera", Role("/image", is_localizer=True))
    driven.give(imu, fixes, to_s=2.0)
    hint = Estimate(0, se3.rigid(None, (50.0, 60.0, 0.0)), CLICKED_COVARIANCE)
    driven.backend.set_initial_pose(hint, FLIGHT.start_ns + 2 * 10**9)
    driven.give(imu, without(fixes, 2.0), from_s=2.0, to_s=2.5)
    assert driven.verdicts("camera")[-2:] == [Verdict.SUPERSEDED] * 2
    assert driven.backend.prior().T_map_body[:2, 3].tolist() == [50.0, 60.0]
    driven.give(imu, fixes, from_s=2.5)
    assert driven.backend.fuser.state() is State.TRACKING


@pytest.mark.parametrize("fails_at_first", [True, False], ids=["when fused", "when fused again"])
def test_an_update_that_raises_is_lost_and_the_filter_is_not(monkeypatch, fails_at_first):
    applied_to, tries = FixUpdate.applied_to, []

    def failing(update, belief):
        if update.name == "a" and seconds(update.measurement.stamp_ns) == pytest.approx(2.003):
            tries.append(update)
            if fails_at_first or len(tries) > 1:
                raise np.linalg.LinAlgError("Singular matrix")
        return applied_to(update, belief)

    monkeypatch.setattr(FixUpdate, "applied_to", failing)
    driven, raised = Driven(), 0
    streams = imu_inputs() + fix_inputs() + fix_inputs("late", delay_s=0.4)
    for arrival_ns, name, record in sorted(streams, key=lambda each: each[0])[:500]:
        try:
            driven.backend.add(name, record, arrival_ns, 0)
        except np.linalg.LinAlgError:
            raised += 1
    score = Score(driven.estimates, from_s=1.0)
    assert (raised, driven.backend.fuser.resets) == (1, 0)
    assert (score.longest_gap_s < 0.025, score.worst_m < 0.1, score.times_s[-1] > 4) == (True,) * 3


def test_clipping_is_named_while_it_lasts_and_for_the_whole_flight():
    backend = Backend(Config())

    def kinds(**options):
        return [each.kind for each in backend.fuser.status(**options).findings]

    for arrival_ns, name, sample in imu_inputs():
        backend.add(name, replace(sample, clipped=seconds(arrival_ns) < 1), arrival_ns, 0)
        if seconds(arrival_ns) == pytest.approx(5.0):
            assert kinds() == ["imu_clips"]
    assert (kinds(), kinds(whole_flight=True)) == ([], ["imu_clips"])


def test_of_a_heap_of_fixes_it_takes_the_newest_five():
    backend = Backend(Config())
    fixes = [Fix(FLIGHT.start_ns + n * 10**8, np.eye(4), 1e-4 * np.eye(6)) for n in range(8)]
    taken = [backend.add("a", fix, None, 7 - n) for n, fix in enumerate(fixes)]
    assert taken == [False] * 3 + [True] * 5

"""The parts that place a survey, against finite differences, scipy and made-up sensors."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.progress import silent
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.links import Link, LinkTerm
from robust_pose_ros.mapping.adjustment.solve import Variables
from robust_pose_ros.mapping.placing.graph import PoseGraph, usual_covariance
from robust_pose_ros.mapping.placing.gyroscope import matched_imu
from robust_pose_ros.mapping.placing.inertial import (
    CALIBRATION,
    MOTIONS,
    InertialTerm,
    inertial_scale,
)
from robust_pose_ros.mapping.placing.loops import LoopCloser, Loops
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.surveying import circle, drifted

FLIGHT = circle(10.0)
STAMPS_NS = np.array(FLIGHT.stamps_ns(4)[2:-2])
TRUE = np.array([FLIGHT.pose(each) for each in STAMPS_NS.tolist()])
IMU = SimulatedImu(se3.rigid(se3.rotation_from_rpy(0.2, 0, 1), (0.05, -0.1, 0.03)))
READINGS = IMU.samples(FLIGHT)


def link_of(poses, a, b):
    T_a_b = se3.inverse(poses[a]) @ poses[b]
    return Link(a, b, T_a_b, usual_covariance(T_a_b, 3.0))


def chain_of(poses, stamps_ns=STAMPS_NS, broken_at=None):
    graph = PoseGraph(stamps_ns)
    graph.poses[0], graph.range_m = poses[0], 3.0
    for b in range(1, len(poses)):
        if b != broken_at:
            graph.add(link_of(poses, b - 1, b))
    return graph


def history(samples):
    imu = ImuHistory(FuserParameters())
    for each in samples:
        imu.add(each.stamp_ns, imu.scaled(each), each.T_body_imu)
    return imu


def adjust_with_imu(graph, steps):
    piece = graph.piece_of(0)
    inertial = InertialTerm(CalibratedImu(history(READINGS)), graph, piece)
    terms = [LinkTerm(graph.links), inertial, inertial.prior]
    graph.adjust(piece, terms, Variables(graph.poses, others=inertial.start), steps, may_tilt=True)


def nudged(poses, node, step):
    poses = poses.copy()
    poses[node] = se3.perturbed(poses[node], step)
    return poses


def test_a_links_jacobian_is_that_of_finite_differences():
    term = LinkTerm([link_of(TRUE, 3, 9)])
    errors, (jacobian,) = term.linearized(TRUE)
    for column, step in enumerate(1e-6 * np.eye(12)):
        moved = nudged(nudged(TRUE, 3, step[:6]), 9, step[6:])
        assert (term.linearized(moved)[0] - errors)[0] / 1e-6 == pytest.approx(
            jacobian[:, column], abs=1e-4
        )


def test_the_imus_jacobian_is_that_of_finite_differences():
    graph = chain_of(TRUE)
    term = InertialTerm(CalibratedImu(history(READINGS)), graph, graph.piece_of(0))
    errors, jacobians = term.linearized(Variables(graph.poses, others=term.start))
    found = np.empty((15, 34))
    for column, step in enumerate(1e-7 * np.eye(34)):
        motions = term.start[MOTIONS].copy()
        motions[7:9] += step[:30].reshape(2, 15)[:, 6:]
        poses = nudged(nudged(graph.poses, 7, step[:6]), 8, step[15:21])
        moved = Variables(poses, others={MOTIONS: motions, CALIBRATION: step[30:]})
        found[:, column] = (term.linearized(moved)[0] - errors)[7] / 1e-7
    scales = np.linalg.norm(found, axis=0)
    assert np.abs((found - jacobians[7]) / scales).max() < 0.02


def test_nodes_nearer_in_time_than_two_readings_are_adjusted_too():
    stamps_ns = np.sort(np.concatenate([STAMPS_NS + 300_000, STAMPS_NS + 2_800_000]))
    true = np.array([FLIGHT.pose(each) for each in stamps_ns.tolist()])
    graph = chain_of(true, stamps_ns)
    adjust_with_imu(graph, 6)
    assert np.abs(graph.between(0, 40) - link_of(true, 0, 40).T_a_b).max() < 0.01


def test_a_ring_settles_where_scipy_puts_it():
    true, rng = TRUE[::6], np.random.default_rng(0)
    graph = chain_of(true, STAMPS_NS[::6])
    graph.add(link_of(true, 0, len(true) - 1))
    links = [
        each._replace(
            T_a_b=se3.perturbed(each.T_a_b, rng.normal(0, each.covariance.diagonal() ** 0.5))
        )
        for each in graph.links
    ]

    def poses_of(x):
        return [true[0], *map(se3.perturbed, true[1:], x.reshape(-1, 6))]

    def errors(x):
        T = poses_of(x)
        return np.concatenate([
            se3.pose_error(se3.inverse(T[a]) @ T[b], T_a_b) / covariance.diagonal() ** 0.5
            for a, b, T_a_b, covariance, *_ in links
        ])  # fmt: skip

    theirs = poses_of(least_squares(errors, np.zeros(6 * len(true) - 6)).x)
    graph.adjust(graph.piece_of(0), [LinkTerm(links, LOSSES["l2"])], Variables(graph.poses), 10)
    assert np.abs(graph.poses[:-1] - theirs).max() < 2e-4 < np.abs(true - theirs).max() / 10


def test_a_wrong_link_among_right_ones_moves_little():
    graph = chain_of(TRUE)
    wrong = link_of(TRUE, 5, 20)
    graph.add(wrong._replace(T_a_b=se3.perturbed(wrong.T_a_b, np.array([2.0, 0, 0, 0, 0, 0.5]))))
    graph.relax(graph.piece_of(0))
    assert np.abs(graph.poses[:-1] - TRUE).max() < 0.03


@settings(max_examples=8)
@given(lead_s=st.floats(-0.4, 0.4), seed=st.integers(0, 99))
def test_any_turn_and_lead_of_the_imu_is_found(lead_s, seed):
    wrong = se3.rigid(Rotation.random(random_state=seed).as_matrix())
    lead_ns = round(lead_s * 1e9)
    imu = history(
        replace(each, stamp_ns=each.stamp_ns + lead_ns, T_body_imu=wrong @ each.T_body_imu)
        for each in READINGS
    )
    calibrated_imu, (warning,) = matched_imu(imu, chain_of(TRUE), "/imu")
    assert abs(calibrated_imu.offset_ns - lead_ns) < 8e6
    assert np.abs(imu.rows[:, 3:6] - history(READINGS).rows[:, 3:6]).max() < 9.8 * np.radians(2.5)
    assert "turned" in warning


@pytest.mark.parametrize(
    ("factors", "lead_s", "words"),
    [
        ([57.3] * 3, 0.0, "gyroscope_scale"),
        ([0.5] * 3, 0.0, "gyroscope_scale"),
        ([1, -1, 1], 0.0, "Check its axes"),
        ([0, 0, 0], 0.0, "not used"),
        ([1, 1, 1], 100.0, "clock_offset_s"),
    ],
)
def test_a_gyroscope_that_no_turn_or_lead_mends_is_not_used(factors, lead_s, words):
    imu = history(READINGS)
    imu.rows[:, :3] *= factors
    imu.restamp(round(lead_s * 1e9))
    calibrated_imu, (warning,) = matched_imu(imu, chain_of(TRUE), "/imu")
    assert calibrated_imu is None
    assert words in warning


def test_a_right_imu_is_left_as_it_is():
    imu = history(READINGS)
    calibrated_imu, warnings = matched_imu(imu, chain_of(TRUE), "/imu")
    assert (calibrated_imu.offset_ns, warnings) == (0, [])
    assert np.array_equal(imu.rows, history(READINGS).rows)


def test_the_imu_gives_the_scale_and_the_level():
    small = se3.rigid(se3.rotation_from_rpy(0.04, -0.03, 2.0)) @ TRUE
    small[:, :3, 3] /= 7.0
    graph, calibrated_imu = chain_of(small), CalibratedImu(history(READINGS))
    piece = graph.piece_of(0)
    assert inertial_scale(calibrated_imu, graph, piece, np.zeros(3)) == pytest.approx(7.0, rel=0.05)
    graph.rescale(piece, 7.0, np.zeros(3))
    adjust_with_imu(graph, 8)
    assert np.abs(graph.poses[:-1, 2, :3] - TRUE[:, 2, :3]).max() < np.radians(0.7)


class AliasedSensor:
    """A sensor for which the world repeats itself by `period`, within `reach_m` of `alike`."""

    def __init__(self, true, period=None, alike=(0, 0, 0), reach_m=np.inf):
        self.true, self.nodes = true, np.arange(len(true))
        self.period, self.alike, self.reach_m = period, alike, reach_m

    def aims(self):
        return np.zeros((len(self.true), 3))

    def seeming(self, a, b):
        poses = [self.true[b]]
        if (
            self.period is not None
            and np.linalg.norm(self.true[b, :3, 3] - self.alike) < self.reach_m
        ):
            poses.insert(0, se3.rigid(None, self.period) @ self.true[b])
        near = [T for T in poses if np.linalg.norm((T - self.true[a])[:3, 3]) < 0.6]
        return [link_of({a: self.true[a], b: T}, a, b) for T in near]

    def measure(self, a, b, T_a_b):
        return next(iter(self.seeming(a, b)), None)

    def places(self, node, allowed):
        return (link for a in np.flatnonzero(allowed).tolist() for link in self.seeming(a, node))


def lap_and_a_bit(outward_m=0.0):
    """60 m round, ending beside its start."""
    angles = np.linspace(0, 2.3 * np.pi, 140)
    radii_m = 9.5 + outward_m * np.clip(angles - 4, 0, 1)
    places = np.column_stack([radii_m * np.cos(angles), radii_m * np.sin(angles), 0 * angles])
    poses = np.array(
        [se3.rigid(se3.rotation_from_rpy(0, 0, a), p) for a, p in zip(angles, places, strict=True)]
    )
    return poses, np.arange(1, 141) * 500_000_000


def closed(graph, sensor):
    loops = Loops()
    LoopCloser(graph, sensor, loops).run(silent)
    return loops


def test_a_true_loop_takes_the_drift_out():
    true, stamps_ns = lap_and_a_bit()
    graph = chain_of(drifted(true, 0.1, 0.015), stamps_ns)
    assert np.abs(graph.between(0, 125) - link_of(true, 0, 125).T_a_b).max() > 0.7
    assert closed(graph, AliasedSensor(true)).closed >= 1
    assert np.abs(graph.between(0, 125) - link_of(true, 0, 125).T_a_b).max() < 0.03


@pytest.mark.parametrize(
    ("why", "outward_m", "period", "reach_m"),
    [
        ("drift cannot explain it", 3.0, (-3.0, 0, 0), np.inf),
        ("the true place fits too", 0.0, (0, 1.2, 0), np.inf),
        ("the views about it do not match", 1.2, (-1.2, 0, 0), 0.7),
    ],
)
def test_a_false_loop_bends_nothing(why, outward_m, period, reach_m):
    true, stamps_ns = lap_and_a_bit(outward_m)
    graph = chain_of(true, stamps_ns)
    loops = closed(graph, AliasedSensor(true, period, true[124, :3, 3], reach_m))
    assert loops.refused, why
    assert np.abs(graph.poses[:-1] - true).max() < 1e-3


@pytest.mark.parametrize(("period", "joined"), [(None, 1), ((-12.0, 0, 0), 0)])
def test_pieces_are_joined_only_where_the_body_had_time_to_get_there(period, joined):
    true, stamps_ns = lap_and_a_bit()
    if period:
        true = np.array(
            [se3.rigid(None, (0.2 * step + 0.8 * (step >= 70), 0, 0)) for step in range(140)]
        )
    graph = chain_of(true, stamps_ns, broken_at=70)
    sensor = AliasedSensor(true, period, true[90, :3, 3], 3.0)
    assert closed(graph, sensor).joined == joined
    assert len(graph.all_pieces()) == 2 - joined

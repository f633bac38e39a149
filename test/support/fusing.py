"""Simulated flights for the fuser, and their scores against the truth."""

from dataclasses import dataclass, field

import numpy as np

from robust_pose_ros.core.records import Fix, ImuSample, Odometry
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation.flight import START_NS
from robust_pose_ros.tools.simulation.mission import room_flight
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

FLIGHT = room_flight(12.0)
SIGMAS = np.repeat([0.02, np.radians(0.5)], 3)


def seconds(stamp_ns):
    return (stamp_ns - START_NS) * 1e-9


def imu_inputs(flight=FLIGHT, seed=0, **options):
    """Inputs are (arrival, source, sample)."""
    samples = SimulatedImu(**{"rate_hz": 100.0, **options}).samples(flight, seed)
    return [(each.stamp_ns, "imu", each) for each in samples]


def fix_inputs(
    name="a", flight=FLIGHT, rate_hz=10.0, sigmas=SIGMAS, stated=None, delay_s=0.0, phase_s=0.003,
    offset=lambda time_s: 0.0, seed=1,
):  # fmt: skip
    """`offset` gives a further error at each time: along x if it is one number."""
    rng, inputs = np.random.default_rng([seed, *name.encode()]), []
    covariance = np.diag(np.square(sigmas if stated is None else stated))
    for stamp_ns in flight.stamps_ns(rate_hz):
        stamp_ns += round(phase_s * 1e9)
        extra = offset(seconds(stamp_ns))
        error = rng.normal(0, sigmas) + (extra if np.ndim(extra) else np.eye(6)[0] * extra)
        fix = Fix(stamp_ns, se3.perturbed(flight.pose(stamp_ns), error), covariance)
        inputs.append((stamp_ns + round(delay_s * 1e9), name, fix))
    return inputs


def odometry_inputs(
    name="vio", flight=FLIGHT, rate_hz=20.0, too_long=0.01, yaw_rad_s=0.001, sigmas=(0.001, 0.0005),
    phase_s=0.007, seed=2,
):  # fmt: skip
    """In a frame of its own, which slowly turns. `sigmas` are its jitter, in metres and radians."""
    rng, inputs = np.random.default_rng(seed), []
    stamps_ns = np.array(flight.stamps_ns(rate_hz)) + round(phase_s * 1e9)
    poses = flight.poses(seconds(stamps_ns))
    position, moves = (
        np.array([40.0, -7.0, 3.0]),
        np.diff(poses[:, :3, 3], axis=0, prepend=poses[:1, :3, 3]),
    )
    for stamp_ns, T, move in zip(stamps_ns.tolist(), poses, moves, strict=True):
        R = se3.rotation_from_rpy(0.0, 0.0, -1.2 + yaw_rad_s * seconds(stamp_ns))
        position = position + (1 + too_long) * R @ move
        pose = se3.perturbed(
            se3.rigid(R @ T[:3, :3], position), rng.normal(0, np.repeat(sigmas, 3))
        )
        inputs.append((stamp_ns, name, Odometry(stamp_ns, pose, 1e-4 * np.eye(6), "odom")))
    return inputs


def without(inputs, from_s, to_s=np.inf):
    return [each for each in inputs if not from_s <= seconds(each[2].stamp_ns) < to_s]


def feed(fuser, name, sample, arrival_ns=None):
    if isinstance(sample, ImuSample):
        return fuser.add_imu(sample, arrival_ns)
    add = fuser.add_odometry if isinstance(sample, Odometry) else fuser.add_fix
    return add(name, sample, arrival_ns=arrival_ns)


@dataclass
class Run:
    fuser: Fuser
    estimates: list = field(default_factory=list)
    statuses: list = field(default_factory=list)  # (time, status), ten times a second.
    steps: list = field(default_factory=list)  # Those with a pose in odom.

    @property
    def findings(self):
        """At the end, by kind."""
        return {each.kind: each for each in self.fuser.status().findings}

    @property
    def states(self):
        """In order, without repeats."""
        states = [status.state.value for _, status in self.statuses]
        return [state for i, state in enumerate(states) if states[i - 1 : i] != [state]]


def fly(*streams, fuser=None, roles=None):
    """With `roles`, even none, the fuser is told what a driver knows: those, and the arrivals."""
    run, next_look_ns = Run(fuser or Fuser()), 0
    for name, role in (roles or {}).items():
        run.fuser.describe(name, role)
    for arrival_ns, name, sample in sorted((e for s in streams for e in s), key=lambda e: e[0]):
        step = feed(run.fuser, name, sample, None if roles is None else arrival_ns)
        run.estimates += filter(None, [step.estimate])
        run.steps += [step] * bool(step.local)
        if arrival_ns >= next_look_ns:
            next_look_ns = arrival_ns + 100_000_000
            run.statuses.append((seconds(arrival_ns), run.fuser.status()))
    return run


class Score:
    def __init__(self, estimates, flight=FLIGHT, from_s=0.0, to_s=np.inf):
        estimates = [each for each in estimates if from_s <= seconds(each.stamp_ns) < to_s]
        self.times_s = np.array([seconds(each.stamp_ns) for each in estimates])
        pairs = zip(flight.poses(self.times_s), estimates, strict=True)
        self.errors = np.array([se3.pose_error(T, each.T_map_body) for T, each in pairs])
        self.distances_m = np.linalg.norm(self.errors[:, :3], axis=1)
        self.rmse_m = np.sqrt(np.mean(self.distances_m**2))
        self.worst_m = self.distances_m.max()
        self.longest_gap_s = np.diff(self.times_s).max(initial=0.0)
        weighted = np.linalg.solve([each.covariance for each in estimates], self.errors[..., None])
        self.nees = np.einsum("ni,ni->n", self.errors, weighted[..., 0])

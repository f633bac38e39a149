"""The airframe with its IMU, and a stand-in for the autopilot's estimator."""

from collections import deque

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.records import ImuSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

STEP_NS = 5_000_000
STEP_S = STEP_NS * 1e-9
GRAVITY = np.array([0.0, 0.0, -9.81])  # As rotorpy has it.
_SHAKE = np.repeat([0.03, 1.0], 3)  # From each rotor, in rad/s and m/s².
_NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FLU_TO_FRD = Rotation.from_euler("x", np.pi)


class Airframe:
    """An AscTec Hummingbird, with drag, and rotors that shake its IMU."""

    def __init__(self, position, seed):
        hover_rad_s = np.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])
        self.state = {name: np.zeros(3) for name in ("v", "w", "wind")} | {
            "x": np.array(position),
            "q": np.array([0.0, 0.0, 0.0, 1.0]),
            "rotor_speeds": np.full(4, hover_rad_s),
        }
        self._dynamics, self._imu = Multirotor(quad_params, self.state), SimulatedImu()
        self._rng = np.random.default_rng(seed)
        self._biases = self._rng.normal(0, np.repeat(self._imu.first_biases, 3))
        self._phases = self._rng.uniform(0, 2 * np.pi, (4, 6))

    @property
    def T_map_body(self):
        return se3.rigid(Rotation.from_quat(self.state["q"]).as_matrix(), self.state["x"])

    def step(self, control, stamp_ns):
        """With no control it stands on the pad. Returns the IMU's sample of the step's middle."""
        before = self.state
        after = self.state = self._dynamics.step(before, control, STEP_S) if control else before
        attitude = Rotation.from_quat(before["q"] + after["q"])
        force = attitude.apply((after["v"] - before["v"]) / STEP_S - GRAVITY, inverse=True)
        self._phases += after["rotor_speeds"][:, None] * STEP_S
        self._biases += self._rng.normal(0, np.repeat(self._imu.bias_walks, 3) * STEP_S**0.5)
        noise = self._rng.normal(0, np.repeat(self._imu.noise_densities, 3) / STEP_S**0.5)
        shake = _SHAKE * np.sin(self._phases).sum(axis=0) * bool(control)
        reading = np.append((before["w"] + after["w"]) / 2, force) + self._biases + noise + shake
        return ImuSample(stamp_ns + STEP_NS // 2, reading[:3], reading[3:], np.eye(4))


class Autopilot:
    """It believes each pose outright, and carries it on to the present by the raw IMU.

    A real one filters, and moves its setpoint with an announced reset, so it would lurch less.
    """

    def __init__(self):
        self._samples = deque(maxlen=200)
        self._belief = None  # Position, velocity and attitude.

    @property
    def state(self):
        if self._belief is None:
            return None
        position, velocity, attitude = self._belief
        rate = self._samples[-1].angular_velocity_rad_s
        return {"x": position, "v": velocity, "q": attitude.as_quat(), "w": rate}

    def add_imu(self, sample):
        self._samples.append(sample)
        if self._belief:
            self._carry(sample)

    def add_px4(self, fields):
        """A VehicleOdometry."""
        R_enu_frd = _NED_TO_ENU * Rotation.from_quat(np.roll(fields["q"], -1))
        position, velocity = (
            _NED_TO_ENU.apply(fields["position"]),
            R_enu_frd.apply(fields["velocity"]),
        )
        self._believe(
            1000 * fields["timestamp_sample"], position, velocity, R_enu_frd * _FLU_TO_FRD
        )

    def add_mavros(self, estimate):
        position, attitude = estimate.T_map_body[:3, 3], estimate.T_map_body[:3, :3]
        velocity = estimate.velocity_map_m_s
        self._believe(estimate.stamp_ns, position, velocity, Rotation.from_matrix(attitude))

    def _believe(self, stamp_ns, *belief):
        self._belief = belief
        for sample in self._samples:
            if sample.stamp_ns > stamp_ns:
                self._carry(sample)

    def _carry(self, sample):
        position, velocity, attitude = self._belief
        gained = (attitude.apply(sample.acceleration_m_s2) + GRAVITY) * STEP_S
        turn = Rotation.from_rotvec(sample.angular_velocity_rad_s * STEP_S)
        self._belief = (
            position + (velocity + gained / 2) * STEP_S,
            velocity + gained,
            attitude * turn,
        )

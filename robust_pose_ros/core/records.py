"""What passes between sensors, localizers and the fuser.

Stamps are integer nanoseconds. Pose covariances are 6×6, as `geometry.se3` describes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera

# The variance, in m² or rad², along a direction of which nothing is known.
UNKNOWN_VARIANCE = 1e4

# For a pose whose source states none.
DEFAULT_COVARIANCE = np.diag(np.repeat([0.05, np.radians(2)], 3) ** 2)

STANDARD_GRAVITY_M_S2 = 9.80665

# How hard a quadrotor may manoeuvre unseen while an estimate is carried forward, as 1σ.
_UNSEEN_ACCELERATION_M_S2 = 3.0
_UNSEEN_ANGULAR_ACCELERATION_RAD_S2 = 3.0


@dataclass(frozen=True, eq=False)
class ImageSample:
    stamp_ns: int
    image: Bytes  # Grey, rows × columns, C-contiguous and writable.
    camera: Camera
    T_body_camera: Floats

    @property
    def T_body_sensor(self) -> Floats:
        return self.T_body_camera


@dataclass(frozen=True, eq=False)
class DepthSample:
    stamp_ns: int
    depth_m: Floats  # float32, along the optical axis; NaN where there is none.
    camera: Camera
    T_body_camera: Floats

    @property
    def T_body_sensor(self) -> Floats:
        return self.T_body_camera


@dataclass(frozen=True, eq=False)
class CloudSample:
    stamp_ns: int
    points: Floats  # float32, N × 3, all finite, in the sensor's frame; C-contiguous and writable.
    T_body_sensor: Floats
    offsets_s: Floats | None = None  # float32: each point's time after the stamp.


@dataclass(frozen=True, eq=False)
class ImuSample:
    stamp_ns: int
    angular_velocity_rad_s: Floats  # In the IMU's frame.
    acceleration_m_s2: Floats  # In the IMU's frame; +g upward at rest.
    T_body_imu: Floats
    clipped: bool = False  # Whether its driver says that the accelerometer was out of range.


@dataclass(frozen=True, eq=False)
class Matches:
    """The evidence for a fix or a refusal, to be drawn."""

    points_map: Floats  # N × 3
    inliers: Mask
    pixels: Floats | None = None  # N × 2, from a camera.


@dataclass(frozen=True, eq=False)
class Fix:
    """One measurement of the body's pose. It owes nothing to the prior that helped to find it."""

    stamp_ns: int
    T_map_body: Floats
    covariance: Floats  # `UNKNOWN_VARIANCE` along any direction that was not measured.
    matches: Matches | None = None
    unconstrained: tuple[str, ...] = ()  # Those directions by name, such as "x" or "yaw".
    details: Mapping[str, float | str] = field(default_factory=dict)  # For diagnostics.
    stage_cpu_s: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        return bool(self.covariance.trace() < UNKNOWN_VARIANCE / 10)


@dataclass(frozen=True, eq=False)
class Odometry:
    """The body in a frame that drifts. Only its change from one stamp to the next means anything.

    Growth of the covariance tells of drift. `UNKNOWN_VARIANCE` marks a direction along which the
    last step was not measured, so on all six it marks a new start.
    """

    stamp_ns: int
    T_odom_body: Floats
    covariance: Floats
    frame: str = ""  # A new name is a new start too.
    is_inertial: bool = False  # Whether it gives the body as the fuser's IMU has it.


@dataclass(frozen=True, eq=False)
class Tracks:
    """The features of one picture. Each keeps its id for as long as it is followed."""

    stamp_ns: int
    T_body_camera: Floats
    ids: Ints  # Rising.
    rays: Floats  # N × 3, unit, in the camera's frame.
    sigmas_rad: Floats
    inverse_depth: Floats  # N × 2: the inverse of the range, in 1/m, and its σ. NaN where unknown.


class Reason(str, Enum):
    """Why there is no fix."""

    BAD_INPUT = "bad_input"
    BAD_STAMP = "bad_stamp"
    NO_CALIBRATION = "no_calibration"
    NO_TRANSFORM = "no_transform"
    REPEATED = "repeated"
    TOO_LITTLE_DATA = "too_little_data"
    SEARCHING = "searching"
    NOT_IN_MAP = "not_in_map"
    AMBIGUOUS = "ambiguous"
    POOR_FIT = "poor_fit"
    WEAK_GEOMETRY = "weak_geometry"
    WRONG_MOUNT = "wrong_mount"


@dataclass(frozen=True, eq=False)
class Refusal:
    """No fix for this sample, and why."""

    stamp_ns: int
    reason: Reason
    detail: str
    matches: Matches | None = None
    stage_cpu_s: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A belief about the body's pose and motion: the fuser's output, and a localizer's prior.

    A prior may be partial, with `UNKNOWN_VARIANCE` on some axes: RViz gives no height, roll or
    pitch, and an IMU alone gives only roll and pitch.
    """

    stamp_ns: int
    T_map_body: Floats
    covariance: Floats
    velocity_map_m_s: Floats = field(default_factory=lambda: np.zeros(3))
    angular_velocity_body_rad_s: Floats = field(default_factory=lambda: np.zeros(3))
    velocity_covariance: Floats = field(default_factory=lambda: np.eye(3))  # In the map's axes.
    angular_velocity_covariance: Floats = field(default_factory=lambda: np.eye(3))  # Likewise.

    @property
    def velocity(self) -> Floats:
        """Short for `velocity_map_m_s`."""
        return self.velocity_map_m_s

    @property
    def known_axes(self) -> Mask:
        """Which of x, y, z and the rotations about them this says anything of."""
        return self.covariance.diagonal() < UNKNOWN_VARIANCE / 10

    def at(self, stamp_ns: int) -> "Estimate":
        """Carried to another time at constant velocity, and less sure for it."""
        dt_s = (stamp_ns - self.stamp_ns) * 1e-9
        turn_rate_map = self.T_map_body[:3, :3] @ self.angular_velocity_body_rad_s
        step = np.concatenate([self.velocity_map_m_s, turn_rate_map]) * dt_s
        unseen = np.repeat([_UNSEEN_ACCELERATION_M_S2, _UNSEEN_ANGULAR_ACCELERATION_RAD_S2], 3)
        covariance = self.covariance + np.diag((unseen * dt_s**2 / 2) ** 2)
        covariance[:3, :3] += self.velocity_covariance * dt_s**2
        T_map_body = se3.perturbed(self.T_map_body, step)
        return replace(self, stamp_ns=stamp_ns, T_map_body=T_map_body, covariance=covariance)

    def carried_to(self, later: "Estimate") -> Floats:
        """Where the two twists lead from this pose. They are the body's, so no jump is in them."""
        R_before, dt_s = self.T_map_body[:3, :3], (later.stamp_ns - self.stamp_ns) * 1e-9
        turn = (self.angular_velocity_body_rad_s + later.angular_velocity_body_rad_s) / 2 * dt_s
        R = R_before @ se3.rotation_from_vector(turn)
        velocity = self.velocity_map_m_s + R @ (later.velocity_map_m_s @ later.T_map_body[:3, :3])
        return se3.rigid(R, self.T_map_body[:3, 3] + velocity / 2 * dt_s)

    def moved(self, T_other_map: Floats, covariance: Floats | None = None) -> "Estimate":
        """This estimate in another frame, with `covariance` in place of its own if given."""
        R = T_other_map[:3, :3]
        if covariance is None:
            both = se3.in_both(R)
            covariance = both @ self.covariance @ both.T
        return Estimate(
            self.stamp_ns,
            T_other_map @ self.T_map_body,
            covariance,
            R @ self.velocity_map_m_s,
            self.angular_velocity_body_rad_s,
            R @ self.velocity_covariance @ R.T,
            R @ self.angular_velocity_covariance @ R.T,
        )

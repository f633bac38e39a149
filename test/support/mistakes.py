"""Set-up mistakes, made in a fuser's inputs or in a bag's messages."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.fields import pose_matrix, stamp_of, vector_of
from robust_pose_ros.io.recordings.composing import header, transforms

IMU = "/imu/data_raw"
SAME = np.eye(3)


def turn(axis, degrees):
    axis = SAME["xyz".index(axis)] if isinstance(axis, str) else np.array(axis, float)
    return Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis)).as_matrix()


class Feed(NamedTuple):
    """All that a driver gives the fuser. Inputs are (arrival, source, sample)."""

    inputs: list
    roles: dict

    def read_as(self, gyro, accel=None):
        """The IMU's readings, each multiplied by a matrix."""
        accel = gyro if accel is None else accel
        return self._changed(
            "imu",
            lambda s: replace(
                s,
                angular_velocity_rad_s=gyro @ s.angular_velocity_rad_s,
                acceleration_m_s2=accel @ s.acceleration_m_s2,
            ),
        )

    def clipped(self, rail_m_s2):
        return self._changed(
            "imu",
            lambda s: replace(s, acceleration_m_s2=s.acceleration_m_s2.clip(-rail_m_s2, rail_m_s2)),
        )

    def ahead(self, name, seconds):
        return self._changed(name, lambda s: replace(s, stamp_ns=s.stamp_ns + round(seconds * 1e9)))

    def misstated(self, name, R):
        """A localizer whose stated mount is turned by `R` about its own axes."""
        role = self.roles[name]
        stated = role.T_body_sensor @ se3.rigid(R)
        T_body_stated = role.T_body_sensor @ se3.inverse(stated)
        feed = self._changed(name, lambda f: replace(f, T_map_body=f.T_map_body @ T_body_stated))
        return feed._replace(roles={**self.roles, name: replace(role, T_body_sensor=stated)})

    def until(self, seconds):
        end_ns = self.inputs[0][0] + seconds * 1e9
        return self._replace(inputs=[each for each in self.inputs if each[0] < end_ns])

    def _changed(self, wanted, change):
        inputs = [(at, n, change(s) if n == wanted else s) for at, n, s in self.inputs]
        return self._replace(inputs=inputs)


def _vector(old, values):
    return replace(old, **dict(zip("xyz", map(float, values), strict=True)))


def _each(arrivals, wanted, change):
    return [(topic, at, change(m) if topic.startswith(wanted) else m) for topic, at, m in arrivals]


def read_as(arrivals, gyro=SAME, accel=SAME):
    def change(m):
        rate, force = m.angular_velocity, m.linear_acceleration
        return replace(
            m,
            angular_velocity=_vector(rate, gyro @ vector_of(rate)),
            linear_acceleration=_vector(force, accel @ vector_of(force)),
        )

    return _each(arrivals, IMU, change)


def ahead(arrivals, topic, seconds):
    def change(m):
        return replace(m, header=header(stamp_of(m) + round(seconds * 1e9), m.header.frame_id))

    return _each(arrivals, topic, change)


def misstated(arrivals, frame, T_true_stated):
    def moved(edge):
        T = pose_matrix(edge.transform) @ T_true_stated
        return transforms(0, edge.header.frame_id, {frame: T}).transforms[0]

    def change(m):
        return replace(
            m, transforms=[moved(e) if e.child_frame_id == frame else e for e in m.transforms]
        )

    return _each(arrivals, "/tf_static", change)


def in_halves(arrivals):
    """The IMU as the topics /gyro and /accel."""
    halves = {
        "/gyro": read_as(arrivals, accel=0 * SAME),
        "/accel": read_as(arrivals, gyro=0 * SAME),
    }
    rows = [(name, at, m) for name, each in halves.items() for topic, at, m in each if topic == IMU]
    return sorted([*(each for each in arrivals if each[0] != IMU), *rows], key=lambda each: each[1])


def first_seconds(arrivals, seconds):
    return [each for each in arrivals if each[1] < arrivals[0][1] + seconds * 1e9]

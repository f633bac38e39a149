"""Small recordings and trajectory files for the tests of the commands."""

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row

from support.sensor_messages import pose_with_covariance

START_NS = 1_700_000_000 * 10**9


def cruising(stamp_ns):
    """Level, at 1 m/s along x."""
    return se3.rigid(se3.rotation_from_rpy(0, 0, 0.5), ((stamp_ns - START_NS) * 1e-9, 2, 1))


def cruise(seconds=3, gravity=9.80665, frame="map", topic="/vio/pose"):
    """The arrivals of a 100 Hz IMU and exact 10 Hz poses."""
    arrivals = [("/tf_static", START_NS, composing.transforms(0, "base_link", {"imu": np.eye(4)}))]
    for step in range(100 * seconds):
        stamp_ns = START_NS + step * 10**7
        arrivals.append(
            ("/imu", stamp_ns, composing.imu(stamp_ns, "imu", (0, 0, 0), (0, 0, gravity)))
        )
        if step % 10 == 0:
            pose = pose_with_covariance(cruising(stamp_ns), np.eye(6) * 1e-4, stamp_ns, frame)
            arrivals.append((topic, stamp_ns, pose))
    return arrivals


def write_tum(path, stamps_ns, poses):
    path.write_text(
        "".join(tum_row(int(stamp), T) for stamp, T in zip(stamps_ns, poses, strict=True))
    )
    return path


def write_cruise_truth(path, seconds=3):
    stamps_ns = START_NS + np.arange(20 * seconds + 1) * 50_000_000
    return write_tum(path, stamps_ns, map(cruising, stamps_ns))


def assert_cruising(path, at_least):
    trajectory = read_trajectory(path)
    assert len(trajectory) >= at_least
    expected = [cruising(each) for each in trajectory.stamps_ns]
    np.testing.assert_allclose(trajectory.poses, expected, atol=0.05)
    return trajectory

"""Maps that end too soon, and the errors of a flight beyond them."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.file import Map, save_map
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import Mission, top_lidar

INSIDE_99_PERCENT = 11.34  # χ² of three freedoms.
HOME_M = -55.0  # Along the street.


def samples_of(bag):
    sensors = Sensors(open_recording(bag))
    return [sensors.sample(topic, message) for topic, _, message in sensors.stream(sensors.kinds)]


def within(scan, range_m):
    near = np.linalg.norm(scan.points, axis=1) < range_m
    offsets_s = None if scan.offsets_s is None else scan.offsets_s[near]
    return replace(scan, points=scan.points[near], offsets_s=offsets_s)


def cut_cloud_map(case, count, range_m):
    """Of the survey's first scans, each cut to that range."""
    scans = [within(each, range_m) for each in samples_of(case / "survey")[:count]]
    poses = open_poses(case / "survey.tum").at([each.stamp_ns for each in scans])
    return Map(None, build_cloud(zip(scans, poses, strict=True)).map)


def street_mission():
    """Out along the street and back, facing the houses, at up to 2 m/s."""
    steps = np.arange(27)
    x = HOME_M + 4.8 * np.clip(12 - np.abs(steps - 13), 0, None)
    y, z = 1.2 * np.sin(1.3 * steps), 2.6 + 0.6 * np.sin(2.1 * steps)
    flight = Flight(np.column_stack([x, y, z, 1.57 + 0.35 * np.sin(0.9 * steps)]), 90.0)
    return Mission(scenes.street(), flight, lidar=replace(top_lidar(), max_range_m=30.0))


def write_street_mission(mission, folder):
    """The map is only of where the flight begins and ends."""
    views, scans = [], []
    for index, (x, y, yaw) in enumerate(np.mgrid[-1:1:3j, -1:1:2j, 1.3:1.9:2j].reshape(3, -1).T):
        T_map_body = se3.rigid(se3.rotation_from_rpy(0, 0, yaw), (HOME_M + x, y, 2.5))
        view = mission.scene, T_map_body, (index + 1) * 10**9
        views.append(
            SurveyView(mission.camera.image(*view), T_map_body, mission.camera.depth(*view))
        )
        scans.append((within(mission.lidar.scan(*view), 14.0), T_map_body))
    save_map(Map(build_landmarks(views).map, build_cloud(scans).map), folder / "street.map")
    with BagWriter(folder / "flight") as bag:
        for sample in mission.samples():
            bag.add_sample(sample)


class Errors:
    """Of a trajectory's positions between two stamps."""

    def __init__(self, trajectory, truth_at, from_ns=0, to_ns=np.inf):
        stamps_ns = trajectory.stamps_ns
        errors = (truth_at(stamps_ns) - trajectory.poses)[:, :3, 3]
        kept = (stamps_ns > from_ns) & (stamps_ns < to_ns) & np.isfinite(errors[:, 0])
        errors, covariances = errors[kept], trajectory.covariances[kept, :3, :3]
        chi2 = np.einsum(
            "ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0]
        )
        self.metres, self.inside = np.linalg.norm(errors, axis=1), np.mean(chi2 < INSIDE_99_PERCENT)
        self.longest_gap_s = np.diff(stamps_ns[kept]).max() * 1e-9

    def cells(self):
        errors_m = (np.sqrt(np.mean(self.metres**2)), self.metres.max())
        return [
            f"{1e3 * self.longest_gap_s:.0f}",
            *(f"{100 * e:.2f}" for e in errors_m),
            f"{self.inside:.0%}",
        ]

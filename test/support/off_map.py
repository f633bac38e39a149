"""Simulated flights for the odometries, and how far one has drifted."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, ImuSample
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.file import Map, save_map
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import camera_mount
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera

LEFT = SimulatedCamera(
    Camera([240, 0, 200, 0, 240, 150, 0, 0, 1], [-0.1, 0.02, 0, 0, 0]),
    (400, 300),
    camera_mount(0.15, (0.1, 0.06, -0.02)),
)
RIGHT = replace(LEFT, T_body_camera=LEFT.T_body_camera @ se3.rigid(None, (0.12, 0, 0)))
TURNING = Flight(
    [(0, 0, 1.6, 0)] * 2
    + [(0.8, 0.6, 1.9, 1.0), (0.6, 1.2, 1.7, 2.0), (0.3, 0.4, 1.5, 1.0)]
    + [(0, 0, 1.6, 0)] * 2,
    7.0,
)
LEFT_TOPICS, RIGHT_TOPICS = (
    [f"/{side}/image_raw/compressed", f"/{side}/camera_info"] for side in ("left", "right")
)
room = cache(scenes.room)


def pictures(flight, partner=None, rate_hz=10.0, scene=None):
    """Pairs of a picture and its "depth", its "right" picture or None."""
    for stamp_ns in flight.stamps_ns(rate_hz):
        view = scene or room(), flight.pose(stamp_ns), stamp_ns
        yield (
            LEFT.image(*view),
            partner and {"depth": LEFT.depth, "right": RIGHT.image}[partner](*view),
        )


def write_turning_mission(folder):
    """A map of one wall, and a stereo pair with no IMU that turns away from it and back."""
    views = []
    for index, (y, z) in enumerate([(-0.4, 1.4), (0.4, 1.4), (0.4, 1.9), (-0.4, 1.9)]):
        view = room(), se3.rigid(None, (0.0, y, z)), (index + 1) * 10**9
        views.append(SurveyView(LEFT.image(*view), view[1], LEFT.depth(*view)))
    save_map(Map(build_landmarks(views).map), folder / "wall.map")

    mounts = {"left": LEFT.T_body_camera, "right": RIGHT.T_body_camera}
    with BagWriter(folder / "flight") as bag:
        bag.add("/tf_static", composing.transforms(0, "base_link", mounts), TURNING.start_ns)
        for pair in pictures(TURNING, "right"):
            for sample, side, (image, info) in zip(
                pair, mounts, (LEFT_TOPICS, RIGHT_TOPICS), strict=True
            ):
                ns, png = sample.stamp_ns, cv2.imencode(".png", sample.image)[1].tobytes()
                bag.add(info, composing.camera_info(ns, side, sample.camera, *LEFT.size_px), ns)
                bag.add(image, composing.compressed_image(ns, side, "png", png), ns)


def camera_odometry(pairs, imu_samples=()):
    """Every pose that it gives. The gyroscope is the tracker's only prior."""
    tracker, odometry, waiting, found = FeatureTracker(), CameraOdometry(), [], []
    imu, prior = ImuHistory(FuserParameters()), None
    inputs = sorted([*((each, None) for each in imu_samples), *pairs], key=lambda e: e[0].stamp_ns)
    for sample, partner in inputs:
        if isinstance(sample, ImuSample):
            imu.add(sample.stamp_ns, imu.scaled(sample), sample.T_body_imu)
            prior = Estimate(sample.stamp_ns, np.eye(4), np.eye(6), np.zeros(3), imu.rows[-1, :3])
        else:
            waiting.append(tracker.track(sample, prior, partner))
        while waiting and not 0 < imu.newest_ns < waiting[0].stamp_ns:
            found.append(odometry.update(waiting.pop(0), prior and CalibratedImu(imu)))
    return [each for each in found if each]


def starts(poses):
    return sum(np.linalg.eigvalsh(each.covariance)[0] > UNKNOWN_VARIANCE / 10 for each in poses)


def drift(poses, truth_at):
    """In metres and degrees at each pose, with the first laid on the truth."""
    T_map_odom = truth_at(poses[0].stamp_ns) @ se3.inverse(poses[0].T_odom_body)
    errors = [se3.pose_error(truth_at(e.stamp_ns), T_map_odom @ e.T_odom_body) for e in poses]
    return (np.array([se3.sizes(each) for each in errors]) * (1, 180 / np.pi)).T

"""Small simulated surveys and flights for the camera's tests."""

from functools import cache

import numpy as np

from robust_pose_ros.core.records import Estimate, Fix
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.tools.simulation.mission import camera_mount
from robust_pose_ros.tools.simulation.scenes import room
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera

SIZE = (400, 300)
FRAME_NS = 50_000_000
START_NS = 10**12
MOUNT = camera_mount(0.1, (0.1, 0.02, -0.03))
PINHOLE = Camera([300, 0, 201.5, 0, 300, 148.5, 0, 0, 1], [-0.2, 0.05, 3e-4, -2e-4, 0])
FORWARD = SimulatedCamera(PINHOLE, SIZE, MOUNT)
DOWNWARD = SimulatedCamera(PINHOLE, SIZE, camera_mount(np.pi / 2, (0.05, 0, -0.04)))


def pose(x, y, z, yaw=0.0, roll=0.0, pitch=0.0):
    return se3.rigid(se3.rotation_from_rpy(roll, pitch, yaw), (x, y, z))


SURVEY_POSES = [
    pose(1.5 + i % 2 * 0.4, 0.3 * i - 1.5, 1.4 + i % 3 * 0.2, 0.03 * i) for i in range(10)
]
FLIGHT_POSES = [
    pose(1.8 + 0.02 * i, 0.04 * i - 0.6, 1.6 + 0.05 * np.sin(i / 4), 0.015 * i, 0.1 * np.sin(i / 5))
    for i in range(24)
]


@cache
def the_room(seed=0):
    return room(seed)


def survey(scene, poses=SURVEY_POSES, camera=FORWARD, depth=False):
    views = []
    for second, T in enumerate(poses, 1):
        where = (scene, T, second * 10**9)
        views.append(SurveyView(camera.image(*where), T, camera.depth(*where) if depth else None))
    return views


def film(scene, poses, camera=FORWARD):
    return [camera.image(scene, T, START_NS + i * FRAME_NS) for i, T in enumerate(poses)]


@cache
def room_survey():
    return survey(the_room())


@cache
def room_map():
    return build_landmarks(room_survey()).map


@cache
def room_film():
    return film(the_room(), FLIGHT_POSES)


def error_m(result, T_map_body):
    assert isinstance(result, Fix), result.detail
    return np.linalg.norm(result.T_map_body[:3, 3] - T_map_body[:3, 3])


def prior_at(T_map_body, sigma_m=0.05, sigma_rad=0.01, stamp_ns=START_NS):
    return Estimate(stamp_ns, T_map_body, np.diag(np.repeat([sigma_m, sigma_rad], 3) ** 2))

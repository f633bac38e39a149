"""Where the vehicle is told to fly, leg by leg, and the map that covers only part of that."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.file import Map
from robust_pose_ros.tools.simulation.scenes import room

SCENE = room()
# As x, y, z and yaw. The pad is on a table.
PAD, HOME, BEHIND = (0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 1.8, 0.0), (-1.5, 0.5, 1.8, np.pi)
ASIDE = (0.0, 1.0, 1.8, 0.2)


class Leg(NamedTuple):
    """From rest to rest, through evenly spaced waypoints. The first is where the last leg ended."""

    name: str
    duration_s: float
    waypoints: tuple


def eights(laps):
    angles = np.linspace(0.0, 2 * np.pi * laps, 8 * laps + 1)[1:]
    return tuple((np.sin(2 * a), 2 * np.sin(a), 1.8, 0.3 * np.sin(a)) for a in angles)


FULL = [
    Leg("on the pad", 2, (PAD,)),
    Leg("take-off", 3, (HOME,)),
    Leg("hover", 5, (HOME,)),
    Leg("figure of eight", 15, eights(3)),
    Leg("settling", 2, (HOME,)),
    Leg("leaving", 4, (BEHIND,)),
    Leg("off the map", 10, ((-2.5, -1.0, 2.2, 3.0), (-1.0, -1.5, 1.6, 3.4), BEHIND)),
    Leg("rejoining", 7, ((-0.5, 0.2, 1.8, 0.5), HOME, HOME)),
    Leg("blackout", 3, (ASIDE,)),
    Leg("after it", 3, (HOME,)),
    Leg("reset", 4, (ASIDE, HOME)),
    Leg("landing", 3, (PAD,)),
]
SHORT = [
    Leg("on the pad", 1.5, (PAD,)),
    Leg("take-off", 2, (HOME,)),
    Leg("hover", 1, (HOME,)),
    Leg("figure of eight", 6, eights(1)),
    Leg("blackout", 3, (ASIDE,)),
    Leg("after it", 1.5, (ASIDE,)),
    Leg("reset", 2, (HOME,)),
]


def setpoints(legs, step_s):
    """For each step: its leg, the time into that, and what rotorpy's controller takes."""
    start, at_rest = PAD, [(order, np.zeros(4)) for order in (1, 2)]
    for leg in legs:
        points = np.array([start, *leg.waypoints])
        times_s = np.linspace(0.0, leg.duration_s, len(points))
        spline, start = make_interp_spline(times_s, points, 5, bc_type=(at_rest,) * 2), points[-1]
        for time_s in np.arange(round(leg.duration_s / step_s)) * step_s:
            place, speed, acceleration = (spline(time_s, order) for order in range(3))
            flat = {"x": place[:3], "x_dot": speed[:3], "x_ddot": acceleration[:3]}
            yield leg.name, time_s, flat | {"yaw": place[3], "yaw_dot": speed[3]}


@cache
def half_map(camera):
    """Of the room's far half, as seen facing along x."""
    views = []
    for index in range(18):
        position = (index % 2 - 0.8, 1.5 * (index // 2 % 3 - 1), 1.2 + 0.8 * (index % 2))
        attitude = se3.rotation_from_rpy(0.0, 0.0, 0.5 * (index // 6 - 1))
        view = SCENE, se3.rigid(attitude, position), (index + 1) * 10**9
        views.append(SurveyView(camera.image(*view), view[1], camera.depth(*view)))
    return Map(build_landmarks(views).map)

"""Simulated vehicles with two sensors of a kind, as their drivers' messages."""

from dataclasses import replace

import cv2
import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.mission import top_lidar
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu

from support.small_mission import small_mission, write_map

MISSION = small_mission()
FLIGHT = Flight([(2.0, 0.2, 1.7, 1.8), (1.6, 0.9, 1.9, 2.3), (0.8, 1.2, 1.8, 2.6)], 5.0)
FRONT = MISSION.camera
RIGHT = replace(FRONT, T_body_camera=FRONT.T_body_camera @ se3.rigid(None, (0.12, 0, 0)))
REAR = replace(FRONT, T_body_camera=se3.rigid(np.diag([-1.0, -1, 1])) @ FRONT.T_body_camera)
SCANNERS = [
    replace(top_lidar(), columns=256),
    replace(
        top_lidar(), columns=256, T_body_sensor=se3.rigid(np.diag([1.0, -1, -1]), (0, 0, -0.1))
    ),
]


def write_room(path):
    write_map(MISSION, path)
    return path


def half_blind(sensors, blind=True):
    """Arrivals at 10 Hz, and an IMU's. The first sensor sees the first half, the other the rest."""
    arrivals = [
        (
            "/imu",
            s.stamp_ns,
            composing.imu(s.stamp_ns, "base_link", s.angular_velocity_rad_s, s.acceleration_m_s2),
        )
        for s in SimulatedImu(rate_hz=100.0).samples(FLIGHT)
    ]
    mounts = {}
    for is_second, (name, sensor) in enumerate(sensors.items()):
        for ns in FLIGHT.stamps_ns(10):
            sees = not blind or (FLIGHT.time_s(ns) > FLIGHT.duration_s / 2 - 0.01) == is_second
            if isinstance(sensor, SimulatedCamera):
                mounts[name] = sensor.T_body_camera
                arrivals += _picture(name, sensor, ns, sees)
            else:
                mounts[name] = sensor.T_body_sensor
                arrivals += _scan(name, sensor, ns, sees)
    frames = ("/tf_static", FLIGHT.start_ns - 1, composing.transforms(0, "base_link", mounts))
    return sorted([frames, *arrivals], key=lambda each: each[1])


def _picture(name, sensor, ns, sees):
    image = np.zeros(sensor.size_px[::-1], np.uint8)
    if sees:
        image = sensor.image(MISSION.scene, FLIGHT.pose(ns), ns).image
    picture = composing.compressed_image(ns, name, "png", cv2.imencode(".png", image)[1].tobytes())
    info = composing.camera_info(ns, name, sensor.camera, *sensor.size_px)
    return [(f"/{name}/camera_info", ns, info), (f"/{name}/image_raw/compressed", ns, picture)]


def _scan(name, sensor, ns, sees):
    scan = sensor.scan_in_flight(MISSION.scene, FLIGHT, ns)
    columns = dict(zip("xyz", scan.points.T * sees, strict=True)) | {"time": scan.offsets_s}
    return [(f"/{name}/points", ns + 10**8, composing.cloud(ns, name, columns))]

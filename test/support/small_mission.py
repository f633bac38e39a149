"""A short simulated flight with small pictures, as a map file and a bag, for the live nodes."""

from dataclasses import replace

from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.file import Map, save_map
from robust_pose_ros.tools.simulation.mission import Mission, forward_camera, room_flight
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedImu

FLIGHT = room_flight(9.0)
IMAGE, INFO = "/camera/image_raw/compressed", "/camera/camera_info"
POINTS, IMU = "/lidar/points", "/imu/data_raw"
SIZE = (400, 300)


def write_map(mission, path):
    stations = list(mission.survey())
    views = [SurveyView(each.image, each.T_map_body, each.depth) for each in stations]
    scans = [(each.scan, each.T_map_body) for each in stations if each.scan]
    save_map(Map(build_landmarks(views).map, build_cloud(scans).map), path)


def small_mission():
    optics = Camera([250, 0, 200, 0, 250, 150, 0, 0, 1])
    camera = SimulatedCamera(optics, SIZE, forward_camera().T_body_camera)
    mission = Mission(flight=FLIGHT, camera=camera, camera_rate_hz=10.0, stations=32)
    return replace(mission, imu=SimulatedImu(rate_hz=100.0))


def write_small_mission(folder):
    mission = small_mission()
    write_map(mission, folder / "room.map")
    with BagWriter(folder / "flight") as bag:
        for sample in mission.samples():
            bag.add_sample(sample)


def true_position(stamp_ns):
    return FLIGHT.pose(stamp_ns)[:3, 3]

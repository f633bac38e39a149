"""The simulated place of the map fixtures. Run this module to write one for a new version."""

from pathlib import Path

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.mapping.landmarks import build_landmarks
from robust_pose_ros.mapping.views import SurveyView
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.file import VERSION, Map, save_map
from robust_pose_ros.tools.simulation.mission import camera_mount, top_lidar
from robust_pose_ros.tools.simulation.scenes import room
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera

FOLDER = Path(__file__).parents[1] / "fixtures"
PLACE = se3.rigid(se3.rotation_from_rpy(0, 0, 0.6), (2.0, 1.0, 1.5))
_CAMERA = SimulatedCamera(Camera([160, 0, 80, 0, 160, 60, 0, 0, 1]), (160, 120), camera_mount(0.1))


def samples_at(T_map_body):
    scene = room()
    return _CAMERA.image(scene, T_map_body, 1), top_lidar().scan(scene, T_map_body, 1)


if __name__ == "__main__":
    poses = [PLACE @ se3.rigid(None, (0, side_m, 0)) for side_m in (-0.2, 0.2)]
    views = [
        SurveyView(_CAMERA.image(room(), T, 1), T, _CAMERA.depth(room(), T, 1), T) for T in poses
    ]
    cloud = CloudMap.from_points(room().surface_points(0.1), voxel_m=0.35)
    save_map(Map(build_landmarks(views).map, cloud), FOLDER / f"version_{VERSION}.map")

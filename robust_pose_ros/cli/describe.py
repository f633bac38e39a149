"""What `inspect` says of a file that is not a recording."""

from pathlib import Path
from typing import Any

import numpy as np

from robust_pose_ros.cli import console
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.points import is_point_file, open_points
from robust_pose_ros.io.files.text import read_yaml
from robust_pose_ros.io.recordings.calibration import read_calibration
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.options import TableOptions
from robust_pose_ros.io.recordings.trajectories.trajectory import seconds_text
from robust_pose_ros.maps.file import is_map_file, open_maps

Description = dict[str, dict[str, Any]]
_MAP_SUFFIXES = (".map", ".npz", ".zip")


def describe(path: Path, stated: TableOptions) -> Description:
    """The properties of a map, cloud, layout, calibration or trajectory file, by section."""
    suffix = path.suffix.lower()
    if is_map_file(path) or suffix in _MAP_SUFFIXES:
        return _map(path)
    if is_point_file(path):
        return _cloud(path, stated)
    if suffix in (".yaml", ".yml", ".json"):
        content = read_yaml(path)
        is_layout = (
            isinstance(content, dict)
            and {"dictionary", "markers", "grids", "pads"} & content.keys()
        )
        return _map(path) if is_layout else _calibration(path)
    try:
        return _trajectory(path, stated)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"{path}: is no bag or map, nor a trajectory that can be read: {cause}"
        ) from None


def _map(path: Path) -> Description:
    return {name: part.summary() for name, part in open_maps([path]).parts.items()}


def _cloud(path: Path, stated: TableOptions) -> Description:
    source, count = open_points(path, stated.length_unit), 0
    corners: list[Floats] = []
    for piece in source.pieces():
        if len(real := piece[np.isfinite(piece).all(axis=1)]):
            count, corners = count + len(real), [*corners, real.min(axis=0), real.max(axis=0)]
    if not count:
        raise InputError(f"{path}: holds no points")
    reading = {"read_as": source.reading} if source.reading else {}
    return {"cloud": {"points": count, **_extent(np.array(corners)), **reading}}


def _calibration(path: Path) -> Description:
    calibration = read_calibration([path])
    described: Description = {}
    for camera in calibration.cameras:
        K = camera.intrinsics.K
        mounts = {
            "body": camera.T_body_camera,
            "imu": camera.T_imu_camera,
            "previous_camera": camera.T_previous_camera,
        }
        described[camera.names[0] or "camera"] = {
            "size": [camera.intrinsics.width, camera.intrinsics.height],
            "fx_fy_cx_cy": [K[0], K[4], K[2], K[5]],
            camera.intrinsics.model: list(camera.intrinsics.D),
            **{
                f"position_in_{name}_m": T[:3, 3].round(6).tolist()
                for name, T in mounts.items()
                if T is not None
            },
            "clock_offset_s": camera.clock_offset_ns / 1e9,
            "topic": camera.topic or "not stated",
        }
    if calibration.T_body_imu is not None:
        described["imu"] = {
            "position_in_body_m": (calibration.T_body_imu[:3, 3].round(6) + 0).tolist()
        }
    return described


def _trajectory(path: Path, stated: TableOptions) -> Description:
    trajectory = read_trajectory(path, None, stated)
    if not len(trajectory):
        raise InputError("it is empty, or has no row of numbers")
    console.warn(trajectory.warnings)
    stamps_ns = trajectory.stamps_ns
    times = {"stamps": "none; --times gives them"}
    if trajectory.timed:
        times = {
            "from_s": seconds_text(int(stamps_ns.min())),
            "to_s": seconds_text(int(stamps_ns.max())),
        }
    length_m = np.linalg.norm(np.diff(trajectory.positions, axis=0), axis=1).sum()
    first = se3.quaternion_from_rotation(trajectory.poses[0, :3, :3])
    return {
        "trajectory": {
            "read_as": trajectory.reading,
            "poses": len(trajectory),
            **times,
            "length_m": round(float(length_m), 3),
            **_extent(trajectory.positions),
            "first_position_m": (trajectory.positions[0].round(6) + 0).tolist(),
            "first_quaternion_xyzw": first.round(6).tolist(),
        }
    }


def _extent(points: Floats) -> dict[str, Any]:
    return {
        "min_m": points.min(axis=0).round(3).tolist(),
        "max_m": points.max(axis=0).round(3).tolist(),
    }

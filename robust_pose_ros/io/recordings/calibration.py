"""Calibration files: Kalibr's camera chains, ROS's camera files and EuRoC's sensor.yaml."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.files.text import read_yaml
from robust_pose_ros.io.messages.camera_info import Intrinsics, camera_for
from robust_pose_ros.io.messages.fields import FARTHEST_M

_MODELS = {
    **dict.fromkeys(("radtan", "radial-tangential", "radial_tangential", "none"), "plumb_bob"),
    **dict.fromkeys(("equi", "kannala_brandt"), "equidistant"),
}


@dataclass(frozen=True, eq=False)
class CameraCalibration:
    """One camera's intrinsics, extrinsics and clock offset, as a file states them."""

    source: str  # The file, for messages.
    names: tuple[str, ...]  # Words that the camera's topic may hold, the most telling first.
    intrinsics: Intrinsics
    topic: str = ""
    T_body_camera: Floats | None = None
    T_imu_camera: Floats | None = None
    T_previous_camera: Floats | None = None  # In the camera before it in the same file.
    clock_offset_ns: int = 0  # Added to the camera's stamps, it gives the IMU's time.


@dataclass(eq=False)
class Calibration:
    """The cameras and the IMU of one or more calibration files."""

    cameras: list[CameraCalibration] = field(default_factory=list)
    T_body_imu: Floats | None = None  # In the files' own body; with none, that is the IMU.

    def T_imu_camera(self, camera: CameraCalibration) -> Floats | None:
        if camera.T_body_camera is None:
            return camera.T_imu_camera
        T_body_imu = np.eye(4) if self.T_body_imu is None else self.T_body_imu
        return se3.inverse(T_body_imu) @ camera.T_body_camera


def read_calibration(paths: Iterable[AnyPath]) -> Calibration:
    """The calibration that those files give together, each in any of the known formats."""
    calibration = Calibration()
    for path in map(Path, paths):
        with naming(path):
            _add(calibration, path, read_yaml(path))
    return calibration


def _add(calibration: Calibration, path: Path, content: Any) -> None:
    content = content if isinstance(content, Mapping) else {}
    if chain := [name for name in map("cam{}".format, range(32)) if name in content]:
        for name in chain:
            with naming(name):
                calibration.cameras.append(_kalibr_camera(path, name, content[name]))
        if "T_imu_body" in content:
            calibration.T_body_imu = se3.inverse(_transform(content, "T_imu_body"))
    elif "camera_matrix" in content:
        calibration.cameras.append(_ros_camera(path, content))
    elif content.get("sensor_type") == "imu":
        calibration.T_body_imu = _transform(content, "T_BS")
    elif "intrinsics" in content:
        intrinsics = _pinhole(content, "distortion_coefficients")
        names = (path.stem, path.resolve().parent.name, str(content.get("comment", "")))
        mount = _transform(content, "T_BS") if "T_BS" in content else None
        topic = str(content.get("rostopic") or "")
        calibration.cameras.append(CameraCalibration(str(path), names, intrinsics, topic, mount))
    else:
        raise InputError(
            "is not a calibration: it has no cam0 (Kalibr), camera_matrix (ROS) or "
            "intrinsics (EuRoC)"
        )


def _kalibr_camera(path: Path, name: str, content: Any) -> CameraCalibration:
    if not isinstance(content, Mapping):
        raise InputError("must hold intrinsics, resolution and so on, indented under it")

    def inverse_of(key: str) -> Floats | None:
        return se3.inverse(_transform(content, key)) if key in content else None

    # OpenVINS also writes the inverse of Kalibr's T_cam_imu.
    is_inverted = "T_imu_cam" in content
    shift_s = _numbers(content, "timeshift_cam_imu", 1)[0] if "timeshift_cam_imu" in content else 0
    return CameraCalibration(
        str(path),
        (name,),
        _pinhole(content, "distortion_coeffs"),
        str(content.get("rostopic") or ""),
        T_imu_camera=_transform(content, "T_imu_cam") if is_inverted else inverse_of("T_cam_imu"),
        T_previous_camera=inverse_of("T_cn_cnm1"),
        clock_offset_ns=round(shift_s * 1e9),
    )


def _pinhole(content: Mapping[str, Any], distortion_key: str) -> Intrinsics:
    if (model := str(content.get("camera_model", "pinhole")).lower()) != "pinhole":
        raise InputError(f"the camera_model {model!r} is not supported; calibrate as pinhole")
    fx, fy, cx, cy = _numbers(content, "intrinsics", 4)
    width, height = map(int, _numbers(content, "resolution", 2))
    K = (fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
    return _checked(Intrinsics(width, height, K, *_distortion(content, distortion_key)))


def _ros_camera(path: Path, content: Mapping[str, Any]) -> CameraCalibration:
    def optional(key: str, count: int) -> tuple[float, ...]:
        return _numbers(content, key, count) if key in content else (0.0,) * count

    intrinsics = Intrinsics(
        int(_numbers(content, "image_width", 1)[0]),
        int(_numbers(content, "image_height", 1)[0]),
        _numbers(content, "camera_matrix", 9),
        *_distortion(content, "distortion_coefficients"),
        optional("rectification_matrix", 9),
        optional("projection_matrix", 12),
    )
    names = (str(content.get("camera_name", "")), path.stem)
    topic = str(content.get("rostopic") or "")
    return CameraCalibration(str(path), names, _checked(intrinsics), topic)


def _distortion(content: Mapping[str, Any], key: str) -> tuple[tuple[float, ...], str]:
    model = str(content.get("distortion_model", "plumb_bob")).strip().lower()
    coefficients = () if model == "none" else _numbers(content, key)
    if len(coefficients) not in (0, 4, 5, 8, 12, 14):
        raise InputError(
            f"{key} holds {len(coefficients)} numbers, and no model has so many; "
            "write decimals with a point"
        )
    return coefficients, _MODELS.get(model, model)


def _checked(intrinsics: Intrinsics) -> Intrinsics:
    if min(intrinsics.width, intrinsics.height) <= 0:
        raise InputError(f"the image size {intrinsics.width} × {intrinsics.height} is empty")
    camera_for(intrinsics, False, intrinsics.width, intrinsics.height)
    return intrinsics


def _numbers(content: Mapping[str, Any], key: str, count: int | None = None) -> tuple[float, ...]:
    """The numbers under `key`: a number, a list, a list of rows, or a mapping with `data`."""
    if key not in content:
        raise InputError(f"{key} is missing")
    value = content[key]
    if isinstance(value, Mapping):
        height, width, value = value.get("rows"), value.get("cols"), value.get("data")
        if count is None and isinstance(height, int) and isinstance(width, int):
            count = height * width
    rows = value if isinstance(value, list) else [value]
    items = [item for row in rows for item in (row if isinstance(row, list) else [row])]
    if count is not None and len(items) != count:
        hint = "; write decimals with a point" if len(items) > count else ""
        raise InputError(f"{key} must hold {count} numbers, not {len(items)}{hint}")
    return tuple(_number(item, key) for item in items)


def _number(item: Any, key: str) -> float:
    try:
        if not isinstance(item, bool) and abs(number := float(item)) < FARTHEST_M:
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key} holds {str(item)[:40]!r}, which is not a usable number")


def _transform(content: Mapping[str, Any], key: str) -> Floats:
    T = np.reshape(_numbers(content, key, 16), (4, 4))
    R = se3.nearest_rotation(T[:3, :3])
    if np.abs(T - se3.rigid(R, T[:3, 3])).max() > 2e-2:
        raise InputError(f"{key} is not a rigid transform, written row by row")
    return se3.rigid(R, T[:3, 3])

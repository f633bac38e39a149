"""`Navigator`: the whole localizer, for a program that has no ROS and no bag."""

import os
from collections.abc import Sequence
from copy import deepcopy

from numpy.typing import ArrayLike

from robust_pose_ros.config import load_config
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.records import (
    CloudSample,
    DepthSample,
    Estimate,
    Fix,
    ImageSample,
    ImuSample,
    Refusal,
)
from robust_pose_ros.fusion import Role, Step, Verdict
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.messages.poses import CLICKED_COVARIANCE
from robust_pose_ros.io.recordings.overlap import Sample
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.maps.file import open_maps
from robust_pose_ros.pipeline import samples
from robust_pose_ros.pipeline.roster import Roster
from robust_pose_ros.pipeline.stack import Stack

_LONGEST_GAP_NS = 30 * 10**9  # With no clock to tell, a stamp much further ahead is doubted.
_IMU_FAULTS = {
    Verdict.BAD_STAMP: "its stamp repeats the last, or is far out of order",
    Verdict.BAD_VALUES: "its readings are beyond the range of any IMU",
}


class Navigator:
    """Give it each sample as it arrives, from one thread at a time. Each `add_` returns the new
    estimate that the sample led to, or None: with an IMU, those are the IMU's samples.

    `map` is one path or several, and `config` the nodes' YAML. A mount or clock offset that the
    config has for a sensor takes the place of the one given here. Bad input raises `InputError`,
    and the sample is left out.
    """

    def __init__(
        self, map: AnyPath | Sequence[AnyPath] = (), config: AnyPath | None = None
    ) -> None:
        self._config = load_config(None if config is None else _path(config, "config"))
        given = map if isinstance(map, list | tuple) else [map]
        if not (paths := [_path(each, "map") for each in given] or self._config.common.map_paths):
            raise InputError("a Navigator needs a map: give its path, or set `map` in the config")
        known = open_maps(paths)
        self._stack = Stack(self._config, known)
        self._roster = Roster(self._stack, self._config, known)
        self._stack.on_step, self._stack.on_result = self._stepped, self._found
        self._stack.fuser.describe(IMU, Role(IMU))
        self._stack.fuser.warm_up()
        self._new: Estimate | None = None
        self._latest: Estimate | None = None
        self._refusals: dict[str, str] = {}

    @property
    def estimate(self) -> Estimate | None:
        """The newest, unless it is too unsure to be given."""
        return None if self.state in ("starting", "lost") else self._latest

    @property
    def state(self) -> str:
        """As of the newest sample: starting, tracking, odometry, coasting or lost."""
        return self._stack.state()[1].value

    @property
    def resets(self) -> int:
        """How often the pose has been allowed to jump. It rises before the jump is returned."""
        return self._stack.fuser.resets

    @property
    def findings(self) -> list[Finding]:
        """The mistakes found in the set-up, each with its `kind`, `topic`, `cause` and `remedy`."""
        return self._stack.findings()

    @property
    def refusals(self) -> dict[str, str]:
        """Why its last sample gave no fix, for each sensor of which that is so."""
        return dict(self._refusals)

    def add_image(
        self, stamp_ns: int, pixels: ArrayLike, camera: Camera, T_body_camera: ArrayLike,
        *, name: str = "image",
    ) -> Estimate | None:  # fmt: skip
        """Grey or BGR. The mount is of the optical frame. `name` tells several cameras apart."""
        stamp_ns, mount = self._placed("image", name, stamp_ns, T_body_camera, "T_body_camera")
        picture = samples.checked_picture(pixels, camera)
        return self._sense(name, ImageSample(stamp_ns, picture, camera, mount))

    def add_depth(
        self, stamp_ns: int, depth: ArrayLike, camera: Camera, T_body_camera: ArrayLike,
        *, name: str = "depth",
    ) -> Estimate | None:  # fmt: skip
        """Along the optical axis: metres as floats, or millimetres as uint16."""
        stamp_ns, mount = self._placed("depth", name, stamp_ns, T_body_camera, "T_body_camera")
        depth_m = samples.checked_depth(depth, camera)
        return self._sense(name, DepthSample(stamp_ns, depth_m, camera, mount))

    def add_points(
        self, stamp_ns: int, points: ArrayLike, T_body_lidar: ArrayLike,
        times_s: ArrayLike | None = None, *, name: str = "points",
    ) -> Estimate | None:  # fmt: skip
        """N × 3 metres in the lidar's frame. With each one's time after the stamp, it deskews."""
        stamp_ns, mount = self._placed("points", name, stamp_ns, T_body_lidar, "T_body_lidar")
        real, offsets_s = samples.checked_points(points, times_s)
        return self._sense(name, CloudSample(stamp_ns, real, mount, offsets_s))

    def add_imu(
        self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike, T_body_imu: ArrayLike | None = None
    ) -> Estimate | None:
        """In rad/s and m/s², with +g upward at rest. With no mount, they are in the body's axes."""
        stated = se3.rigid() if T_body_imu is None else T_body_imu
        stamp_ns, mount = self._placed("imu", IMU, stamp_ns, stated, "T_body_imu")
        readings = samples.checked_vector(gyro, "gyro"), samples.checked_vector(accel, "accel")
        self._new = None
        (verdict,) = self._stack.add_imu([ImuSample(stamp_ns, *readings, mount)])
        if verdict in _IMU_FAULTS:
            raise InputError(f"the IMU's sample is left out: {_IMU_FAULTS[verdict]}")
        return self._new

    def set_initial_pose(self, T_map_body: ArrayLike) -> None:
        """Starts again, with a hint as rough as a click in RViz. None is needed to start."""
        pose = samples.checked_pose(T_map_body, "T_map_body")
        self._stack.set_initial_pose(Estimate(0, pose, CLICKED_COVARIANCE))

    def _placed(
        self, kind: str, name: str, stamp_ns: int, T_body_sensor: ArrayLike, label: str
    ) -> tuple[int, Floats]:
        stamp_ns, mount = (
            samples.checked_stamp(stamp_ns),
            samples.checked_pose(T_body_sensor, label),
        )
        if not (isinstance(name, str) and name):
            raise InputError(f"a sensor's name must be some text, not {name!r}")
        placing = self._roster.placing(kind, name)
        stamp_ns -= round(placing.clock_offset_s * 1e9)
        return stamp_ns, mount if placing.T_body_sensor is None else placing.T_body_sensor

    def _sense(self, name: str, sample: Sample) -> Estimate | None:
        stack, source = self._stack, self._roster.source_of(name, sample)
        self._new = None
        if source:
            now_ns = stack.fuser.now_ns
            arrival_ns = min(sample.stamp_ns, now_ns + _LONGEST_GAP_NS) if now_ns else None
            stack.check_stamp(source, sample.stamp_ns, arrival_ns)
            if not stack.rests(source, sample.stamp_ns):
                stack.localize(source, sample, StageTimer())
        if not isinstance(sample, CloudSample):
            stack.add_partner(name, sample)
        return self._new

    def _stepped(self, step: Step) -> None:
        if step.estimate:
            self._new = self._latest = deepcopy(step.estimate)  # The caller may write in it.

    def _found(self, source: str, result: Fix | Refusal) -> None:
        name = self._stack.sources[source].topic
        self._refusals.pop(name, None)
        if isinstance(result, Refusal):
            self._refusals[name] = f"{result.reason.value}: {result.detail}"


def _path(value: object, name: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)

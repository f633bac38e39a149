"""`Navigator`: the whole localizer, for a program that has no ROS and no bag."""

import os
import threading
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
from robust_pose_ros.maps.file import open_maps
from robust_pose_ros.pipeline import samples
from robust_pose_ros.pipeline.arrival import ArrivalClock
from robust_pose_ros.pipeline.backend import Input
from robust_pose_ros.pipeline.local import Pipeline
from robust_pose_ros.pipeline.roster import Roster

_IMU_FAULTS = {
    Verdict.BAD_STAMP: "its stamp repeats the last, or is far out of order",
    Verdict.BAD_VALUES: "its readings are beyond the range of any IMU",
}


class Navigator:
    """The localizers, their odometry and the fuser, fed sample by sample.

    Give it each sample as it arrives. Each `add_` returns the new estimate that the sample led to,
    or None: with an IMU, those are the IMU's samples. Calls from several threads take turns.

    `arrival_ns`, if given with every sample, is when it came, on the clock that the stamps should
    be on. It tells which sensor's clock is wrong. Without it, the IMU's is taken to be right.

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
        self._pipeline = pipeline = Pipeline(self._config, known)
        self._roster = Roster(pipeline, self._config, known)
        self._clock, self._lock = ArrivalClock(), threading.RLock()
        pipeline.backend.on_step, pipeline.on_result = self._stepped, self._found
        pipeline.backend.describe(IMU, Role(IMU))
        pipeline.backend.warm_up()
        self._new: Estimate | None = None
        self._latest: Estimate | None = None
        self._imu_verdict = Verdict.USED
        self._refusals: dict[str, str] = {}

    @property
    def estimate(self) -> Estimate | None:
        """The newest estimate, or None while it is too unsure to be given."""
        with self._lock:
            return None if self.state in ("starting", "lost") else self._latest

    @property
    def state(self) -> str:
        """The state as of the newest sample: starting, tracking, odometry, coasting or lost."""
        with self._lock:
            return self._pipeline.state()[1].value

    @property
    def resets(self) -> int:
        """How often the pose has been allowed to jump. It rises before the jump is returned."""
        return self._pipeline.backend.fuser.resets

    @property
    def findings(self) -> list[Finding]:
        """The mistakes found in the set-up, each with its `kind`, `topic`, `cause` and `remedy`."""
        with self._lock:
            return self._pipeline.findings()

    @property
    def refusals(self) -> dict[str, str]:
        """Why its last sample gave no fix, for each sensor of which that is so."""
        with self._lock:
            return dict(self._refusals)

    def add_image(
        self, stamp_ns: int, pixels: ArrayLike, camera: Camera, T_body_camera: ArrayLike,
        *, name: str = "image", arrival_ns: int | None = None,
    ) -> Estimate | None:  # fmt: skip
        """Takes a grey or BGR picture, with the mount of its optical frame."""
        stamp_ns, mount = self._placed("image", name, stamp_ns, T_body_camera, "T_body_camera")
        picture = samples.checked_picture(pixels, camera)
        return self._sense(name, ImageSample(stamp_ns, picture, camera, mount), arrival_ns)

    def add_depth(
        self, stamp_ns: int, depth: ArrayLike, camera: Camera, T_body_camera: ArrayLike,
        *, name: str = "depth", arrival_ns: int | None = None,
    ) -> Estimate | None:  # fmt: skip
        """Takes depths along the optical axis: metres as floats, or millimetres as uint16."""
        stamp_ns, mount = self._placed("depth", name, stamp_ns, T_body_camera, "T_body_camera")
        depth_m = samples.checked_depth(depth, camera)
        return self._sense(name, DepthSample(stamp_ns, depth_m, camera, mount), arrival_ns)

    def add_points(
        self, stamp_ns: int, points: ArrayLike, T_body_lidar: ArrayLike,
        times_s: ArrayLike | None = None, *, name: str = "points", arrival_ns: int | None = None,
    ) -> Estimate | None:  # fmt: skip
        """Takes N × 3 metres in the lidar's frame, and deskews by `times_s` after the stamp."""
        stamp_ns, mount = self._placed("points", name, stamp_ns, T_body_lidar, "T_body_lidar")
        real, offsets_s = samples.checked_points(points, times_s)
        return self._sense(name, CloudSample(stamp_ns, real, mount, offsets_s), arrival_ns)

    def add_imu(
        self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike, T_body_imu: ArrayLike | None = None,
        *, arrival_ns: int | None = None,
    ) -> Estimate | None:  # fmt: skip
        """Takes rad/s and m/s², +g upward at rest. With no mount, they are in the body's axes."""
        stated = se3.rigid() if T_body_imu is None else T_body_imu
        stamp_ns, mount = self._placed("imu", IMU, stamp_ns, stated, "T_body_imu")
        readings = samples.checked_vector(gyro, "gyro"), samples.checked_vector(accel, "accel")
        with self._lock:
            self._arrive(IMU, stamp_ns, arrival_ns)
            self._pipeline.add(IMU, ImuSample(stamp_ns, *readings, mount))
            if fault := _IMU_FAULTS.get(self._imu_verdict):
                raise InputError(f"the IMU's sample is left out: {fault}")
            return self._new

    def set_initial_pose(self, T_map_body: ArrayLike) -> None:
        """Starts again, with a hint as rough as a click in RViz. None is needed to start."""
        pose = samples.checked_pose(T_map_body, "T_map_body")
        with self._lock:
            self._pipeline.arrival_ns = None  # No fix is on its way.
            self._pipeline.set_initial_pose(Estimate(0, pose, CLICKED_COVARIANCE))

    def _placed(
        self, kind: str, name: str, stamp_ns: int, T_body_sensor: ArrayLike, label: str
    ) -> tuple[int, Floats]:
        """The stamp and the mount, checked, and as the config corrects them."""
        stamp_ns, mount = (
            samples.checked_stamp(stamp_ns),
            samples.checked_pose(T_body_sensor, label),
        )
        if not (isinstance(name, str) and name):
            raise InputError(f"a sensor's name must be some text, not {name!r}")
        with self._lock:
            placing = self._roster.placing(kind, name)
        stamp_ns -= round(placing.clock_offset_s * 1e9)
        return stamp_ns, mount if placing.T_body_sensor is None else placing.T_body_sensor

    def _arrive(self, name: str, stamp_ns: int, arrival_ns: int | None) -> None:
        self._new = None
        if arrival_ns is None:
            self._pipeline.arrival_ns = self._clock.arrival_ns(name, stamp_ns)
        else:
            self._pipeline.arrival_ns = samples.checked_stamp(arrival_ns, "arrival_ns")

    def _sense(self, name: str, sample: Sample, arrival_ns: int | None) -> Estimate | None:
        with self._lock:
            pipeline, source = self._pipeline, self._roster.source_of(name, sample)
            self._arrive(source or name, sample.stamp_ns, arrival_ns)
            if source and pipeline.admit(source, sample.stamp_ns).is_taken:
                pipeline.add_frame(source, sample)
            if not isinstance(sample, CloudSample):
                pipeline.add_partner(name, sample)
            return self._new

    def _stepped(self, source: str, record: Input, step: Step) -> None:
        if source == IMU:
            self._imu_verdict = step.verdict
        if step.estimate:
            self._new = self._latest = deepcopy(step.estimate)  # The caller may write in it.

    def _found(self, source: str, result: Fix | Refusal) -> None:
        name = self._pipeline.sources[source].topic
        self._refusals.pop(name, None)
        if isinstance(result, Refusal):
            self._refusals[name] = f"{result.reason.value}: {result.detail}"


def _path(value: object, name: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)

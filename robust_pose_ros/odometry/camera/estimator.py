"""Camera odometry: when its window starts, which frames it keeps, and when it is believed."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Odometry, Tracks
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.geometry import se3
from robust_pose_ros.odometry import preintegration
from robust_pose_ros.odometry.camera import keyframes
from robust_pose_ros.odometry.camera.window import Window, WindowFrame, WindowSolution
from robust_pose_ros.odometry.preintegration import (
    BIASES,
    GYRO_BIAS,
    POSITION,
    SIZE,
    VELOCITY,
    Preintegration,
)
from robust_pose_ros.robust.scale import norm_scale

_SOLVE_EVERY_NS = 90_000_000  # With an IMU, which bridges the frames between.
_MOST_WAITING = 30  # A second or so of tracks.
_SAME_CLOCK_NS = 15_000_000  # The window follows a lag up to here, and beyond it starts again.
_RELINK_RAD_S = 0.005  # Up to here, a link's first-order correction is within its noise.

_MOST_STEPS, _SETTLED_SIGMAS = 8, 6.0  # The next frame's steps finish the job.
# On the residual that halves a weight, in a first step: from the IMU's guess, and from a poor one.
_GUIDED, _UNGUIDED = 2.0, 100.0
_STRAY_SIGMAS = 5.0
_SCALE_LIMITS = (1.0, 4.0)  # A rolling shutter doubles the σ. A wrong solution would need more.
_FEWEST_LANDMARKS = 8
# The IMU alone carries the window for this long, and through observations that residual for this many.
_BLIND_NS, _MOST_MISFITS = 4_000_000_000, 8
_SURE_M_S = 0.15

# As 1σ. Of the camera's turn and lag: the observations soon outweigh these where they are wrong.
_CALIBRATION_SIGMAS = [*[math.radians(1.0)] * 3, 0.005]
# Of a first state, in mid-air. Nothing shows its position or its heading, so those are held.
_HELD = 1e-4
_FIRST_SIGMAS = [*[_HELD] * 3, 0.2, 0.2, _HELD, *[2.0] * 3, *[0.05] * 3, *[0.1] * 3]
_FIRM_RANGE_SHARE = 0.1  # Of depth or stereo. One that is borrowed from a landmark is rougher.
# With no firm ranges, a turn and a step sideways look alike at first, and a flat scene has two
# solutions. So a rival starts from each of these velocities, one a frame, and the best fit stays.
_FIRST_GUESSES_M_S = [sign * axis for axis in 0.3 * np.eye(3) for sign in (1, -1)] * 2


class CameraOdometry:
    """It needs no map and no first pose. With no IMU its scale comes from the tracks' ranges.

    It calls `pause` between the steps of a solution, for a driver with more urgent work.
    """

    def __init__(self, pause: Callable[[], object] = lambda: None) -> None:
        self._pause = pause
        self.waiting: deque[Tracks] = deque(maxlen=_MOST_WAITING)  # For the IMU to reach them.
        self.reset()

    def reset(self) -> None:
        self._window: Window | None = None
        self._offset_ns: int | None = None  # Of the camera from the IMU, if the window has one.
        self._believed = False
        self._last_ns = self._seen_ns = self._residuals = 0
        self._untried: list[Floats] = []

    def warm_up(self) -> None:
        practice, rays = CameraOdometry(), np.tile([0.0, 0.0, 1.0], (_FEWEST_LANDMARKS, 1))
        ids, ones = np.arange(len(rays)), np.ones((len(rays), 2))
        for stamp_ns in (1, _SOLVE_EVERY_NS):
            practice.update(Tracks(stamp_ns, np.eye(4), ids, rays, ones[:, 0], ones))

    def updates(self, calibrated_imu: CalibratedImu | None) -> Iterator[Odometry]:
        """Of the `waiting` tracks that need wait no longer."""
        while self.waiting and not (
            calibrated_imu and not calibrated_imu.reaches(self.waiting[0].stamp_ns)
        ):
            if odometry := self.update(self.waiting.popleft(), calibrated_imu):
                yield odometry

    def update(
        self, tracks: Tracks, calibrated_imu: CalibratedImu | None = None
    ) -> Odometry | None:
        """None between the frames that it solves for, while it is blind, or unsure of its scale."""
        if calibrated_imu and 0 < tracks.stamp_ns - self._last_ns < _SOLVE_EVERY_NS:
            return None
        step = None
        if self._window and self._continues(tracks, calibrated_imu):
            calibrated_imu = calibrated_imu and calibrated_imu._replace(
                offset_ns=self._offset_ns or 0
            )
            step = self._advance(self._window, tracks, calibrated_imu)
        window, self._last_ns = self._window, tracks.stamp_ns
        if not (window and step):
            self._start(tracks, calibrated_imu)
            return None

        R = window.R[-1]
        lever = R @ (calibrated_imu.imu.lever_body_m if calibrated_imu else np.zeros(3))
        T_odom_body = se3.rigid(R, window.states[-1, POSITION] - lever)
        covariance = se3.shifted_covariance(step.covariance[:6, :6], -lever)
        if not self._believed:
            covariance += UNKNOWN_VARIANCE * np.eye(6)
        self._believed = not self._untried and _knows_scale(window, step, calibrated_imu)
        keyframes.keep_or_drop(window, tracks, starting=bool(self._untried))
        if not (self._believed and self._seen_ns == tracks.stamp_ns):  # The fuser has the IMU too.
            return None
        return Odometry(
            tracks.stamp_ns, T_odom_body, covariance, is_inertial=calibrated_imu is not None
        )

    def _continues(self, tracks: Tracks, calibrated_imu: CalibratedImu | None) -> bool:
        if not self._last_ns < tracks.stamp_ns < self._seen_ns + _BLIND_NS:
            return False
        if self._window and self._window.scale == _SCALE_LIMITS[1] and not self._believed:
            return False  # It has settled on a wrong solution, and would never leave it.
        if calibrated_imu is None or self._offset_ns is None:
            return calibrated_imu is None and self._offset_ns is None
        return abs(calibrated_imu.offset_ns - self._offset_ns) < _SAME_CLOCK_NS

    def _start(self, tracks: Tracks, calibrated_imu: CalibratedImu | None) -> None:
        self.reset()
        if len(tracks.ids) < _FEWEST_LANDMARKS:
            return
        self._last_ns = self._seen_ns = tracks.stamp_ns
        R = calibrated_imu.imu.levelled(0.0) if calibrated_imu else np.eye(3)
        sigmas = np.array([*_CALIBRATION_SIGMAS, *_FIRST_SIGMAS])
        if calibrated_imu:
            self._offset_ns = calibrated_imu.offset_ns
            inverse_depth, sigmas_per_m = tracks.inverse_depth.T
            if (
                np.count_nonzero(sigmas_per_m < _FIRM_RANGE_SHARE * inverse_depth)
                < _FEWEST_LANDMARKS
            ):
                self._untried = list(_FIRST_GUESSES_M_S)
        else:  # Nor does anything show the calibration or the tilt.
            sigmas[: len(_CALIBRATION_SIGMAS) + VELOCITY.start] = _HELD
        frame = _frame(tracks, calibrated_imu, None)._replace(is_key=True)
        self._window = Window(frame, R, np.zeros(SIZE), sigmas)
        self._window.landmarks.add_frame(tracks)
        self._window.landmarks.adopt(tracks)

    def _advance(
        self, window: Window, tracks: Tracks, calibrated_imu: CalibratedImu | None
    ) -> WindowSolution | None:
        link = _link(window, len(window.frames) - 1, tracks.stamp_ns, calibrated_imu)
        window.append(_frame(tracks, calibrated_imu, link), link)
        window.landmarks.add_frame(tracks)
        if calibrated_imu:
            _relink(window, calibrated_imu)
        step = self._solved(window, _GUIDED if link.is_inertial and self._believed else _UNGUIDED)
        if self._untried:
            self._seen_ns = tracks.stamp_ns
            return self._challenged(window, step)
        if step and _screen(window, step.residuals):
            self._seen_ns, self._residuals = tracks.stamp_ns, 0
            return step
        self._residuals += len(tracks.ids) >= _FEWEST_LANDMARKS
        return step if link.is_inertial and self._residuals < _MOST_MISFITS else None

    def _challenged(self, window: Window, step: WindowSolution | None) -> WindowSolution | None:
        rival = window.guessing(self._untried.pop())
        rivals = self._solved(rival, _UNGUIDED)
        if rivals and not (step and step.cost <= rivals.cost):
            self._window, step = rival, rivals
        return step

    def _solved(self, window: Window, leniency: float) -> WindowSolution | None:
        """Graduated: the loss grows strict only as the newest frame comes to fit."""
        self._pause()
        for _ in range(_MOST_STEPS):
            step = window.step(leniency)
            self._pause()
            if step is None or (step.length < _SETTLED_SIGMAS and leniency <= _GUIDED):
                break
            leniency = max(min(norm_scale(step.residuals[:, -1], 2), leniency / 4), 1.0)
        return step


def _screen(window: Window, residuals: Floats) -> bool:
    """Drops the tracks that have strayed, as onto a passer-by, and tells whether most fit."""
    strays, fitting = residuals[:, -1] > _STRAY_SIGMAS, residuals[:, -1] <= _STRAY_SIGMAS
    window.landmarks.disown(strays)
    if fitting.sum() < max(_FEWEST_LANDMARKS, int(strays.sum())):
        return False
    window.scale = float(np.clip(window.scale * norm_scale(residuals.ravel(), 2), *_SCALE_LIMITS))
    return True


def _knows_scale(
    window: Window, step: WindowSolution, calibrated_imu: CalibratedImu | None
) -> bool:
    if calibrated_imu:
        return bool(step.covariance[VELOCITY, VELOCITY].trace() < _SURE_M_S**2)
    return window.landmarks.ranges >= _FEWEST_LANDMARKS


def _frame(
    tracks: Tracks, calibrated_imu: CalibratedImu | None, link: Preintegration | None
) -> WindowFrame:
    if calibrated_imu is None:
        return WindowFrame(tracks.stamp_ns, tracks.T_body_camera, np.zeros(3), link)
    imu = calibrated_imu.imu
    nearest = imu.stamps_ns[:-1].searchsorted(calibrated_imu.imu_ns(tracks.stamp_ns))
    T_imu_camera = se3.rigid(None, np.negative(imu.lever_body_m)) @ tracks.T_body_camera
    return WindowFrame(tracks.stamp_ns, T_imu_camera, imu.rows[nearest, :3].copy(), link)


def _link(
    window: Window, first: int, to_ns: int, calibrated_imu: CalibratedImu | None
) -> Preintegration:
    from_ns, biases = window.frames[first].stamp_ns, window.states[first, BIASES]
    link = calibrated_imu and preintegration.preintegrated(calibrated_imu, from_ns, to_ns, biases)
    return link or preintegration.constant_velocity((to_ns - from_ns) * 1e-9)


def _relink(window: Window, calibrated_imu: CalibratedImu) -> None:
    """A link is integrated again if the gyroscope's bias has moved, and its readings are kept."""
    for first, frame in enumerate(window.frames[1:]):
        if frame.link and frame.link.is_inertial:
            moved = window.states[first, GYRO_BIAS] - frame.link.change[GYRO_BIAS]
            kept = (
                calibrated_imu.imu_ns(window.frames[first].stamp_ns)
                >= calibrated_imu.imu.stamps_ns[0]
            )
            if kept and math.hypot(*moved) > _RELINK_RAD_S:
                window.relink(first + 1, _link(window, first, frame.stamp_ns, calibrated_imu))

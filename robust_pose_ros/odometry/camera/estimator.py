"""Camera odometry: when its window starts, which frames it keeps, and when it is believed."""

import math
from collections.abc import Callable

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
    VELOCITY,
    Preintegration,
)
from robust_pose_ros.robust.scale import norm_scale

_SOLVE_EVERY_NS = 90_000_000  # With an IMU, which bridges the frames between.
_SAME_CLOCK_NS = 15_000_000  # The window follows a lag up to here, and beyond it starts again.
_REINTEGRATE_RAD_S = 0.005  # Up to this change of bias, a first-order correction is within noise.

_TOLERANCE_SIGMAS = 1.0  # A shorter step ends a solution.
# From a poor guess every residual looks like an outlier, so the loss is wide at first. It narrows
# after so few steps, as at its own minimum a wide loss would follow a passer-by.
_WIDEST_LOSS, _NARROWING, _WIDE_STEPS = 30.0, 4.0, 2
_OUTLIER_SIGMAS = 5.0
_SCALE_LIMITS = (1.0, 4.0)  # A rolling shutter doubles the σ. A wrong solution would need more.
_FEWEST_LANDMARKS = 8
# The IMU alone carries the window for this long, and through this many frames that do not fit.
_BLIND_NS, _MOST_FAILURES = 4_000_000_000, 8
_SURE_M_S = 0.15  # The σ of the velocity below which the scale counts as known.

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
    """The body's pose in a frame of its own, from feature tracks and an IMU if there is one.

    With no IMU its scale comes from the tracks' ranges. It calls `pause` between the steps of a
    solution, for a driver with more urgent work.
    """

    def __init__(self, pause: Callable[[], object] = lambda: None) -> None:
        self._pause = pause
        self.reset()

    def reset(self) -> None:
        """Drops the window, so that the next tracks start a new one."""
        self._window: Window | None = None
        self._offset_ns: int | None = None  # Of the camera from the IMU, if the window has one.
        self._believed = False
        self._is_unbroken = False  # Whether the next pose follows on from the last that was given.
        self._last_ns = self._seen_ns = self._failures = 0
        self._untried: list[Floats] = []

    def warm_up(self) -> None:
        """Compiles every kernel."""
        practice, rays = CameraOdometry(), np.tile([0.0, 0.0, 1.0], (_FEWEST_LANDMARKS, 1))
        ids, ones = np.arange(len(rays)), np.ones((len(rays), 2))
        for stamp_ns in (1, _SOLVE_EVERY_NS):
            practice.update(Tracks(stamp_ns, np.eye(4), ids, rays, ones[:, 0], ones))

    def update(self, tracks: Tracks, imu: CalibratedImu | None = None) -> Odometry | None:
        """The pose at those tracks, whose stamp the IMU must have reached.

        None between the frames that it solves for, while it is blind, or unsure of its scale.
        """
        if imu and 0 < tracks.stamp_ns - self._last_ns < _SOLVE_EVERY_NS:
            return None
        solution = None
        if self._window and self._continues(tracks, imu):
            imu = imu and imu._replace(offset_ns=self._offset_ns or 0)
            solution = self._advance(self._window, tracks, imu)
        window, self._last_ns = self._window, tracks.stamp_ns
        if not (window and solution):
            self._start(tracks, imu)
            return None

        T_odom_body, covariance = _newest_pose(window, solution, imu)
        self._believed = not self._untried and _knows_scale(window, solution, imu)
        self._is_unbroken &= self._believed
        keyframes.keep_or_drop(window, tracks, starting=bool(self._untried))
        if not (self._believed and self._seen_ns == tracks.stamp_ns):  # The fuser has the IMU too.
            return None
        if not self._is_unbroken:
            covariance += UNKNOWN_VARIANCE * np.eye(6)
        self._is_unbroken = True
        return Odometry(tracks.stamp_ns, T_odom_body, covariance, is_inertial=imu is not None)

    def _continues(self, tracks: Tracks, imu: CalibratedImu | None) -> bool:
        if not self._last_ns < tracks.stamp_ns < self._seen_ns + _BLIND_NS:
            return False
        if self._window and self._window.noise_scale == _SCALE_LIMITS[1] and not self._believed:
            return False  # It has settled on a wrong solution, and would never leave it.
        if imu is None or self._offset_ns is None:
            return imu is None and self._offset_ns is None
        return abs(imu.offset_ns - self._offset_ns) < _SAME_CLOCK_NS

    def _start(self, tracks: Tracks, imu: CalibratedImu | None) -> None:
        self.reset()
        if len(tracks.ids) < _FEWEST_LANDMARKS:
            return
        self._last_ns = self._seen_ns = tracks.stamp_ns
        R = imu.imu.levelled(0.0) if imu else np.eye(3)
        sigmas = np.array([*_CALIBRATION_SIGMAS, *_FIRST_SIGMAS])
        if imu:
            self._offset_ns = imu.offset_ns
            inverse_depth, sigmas_per_m = tracks.inverse_depth.T
            firm = np.count_nonzero(sigmas_per_m < _FIRM_RANGE_SHARE * inverse_depth)
            if firm < _FEWEST_LANDMARKS:
                self._untried = list(_FIRST_GUESSES_M_S)
        else:  # Nor does anything show the calibration or the tilt.
            sigmas[: len(_CALIBRATION_SIGMAS) + VELOCITY.start] = _HELD
        frame = _frame(tracks, imu)._replace(is_key=True)
        self._window = Window(frame, R, sigmas)
        self._window.landmarks.add_frame(tracks)
        self._window.landmarks.adopt(tracks)

    def _advance(
        self, window: Window, tracks: Tracks, imu: CalibratedImu | None
    ) -> WindowSolution | None:
        """Adds the frame and solves. None where the window must start again."""
        motion = _preintegrated(window, len(window.frames) - 1, tracks.stamp_ns, imu)
        window.append(_frame(tracks, imu), motion)
        window.landmarks.add_frame(tracks)
        if imu:
            _reintegrate(window, imu)
        solution = self._solved(window, motion.is_inertial and self._believed)
        if self._untried:
            self._seen_ns = tracks.stamp_ns
            return self._best_of_next_guess(window, solution)
        if solution and _screen(window, solution.residuals):
            self._seen_ns, self._failures = tracks.stamp_ns, 0
            return solution
        self._failures += len(tracks.ids) >= _FEWEST_LANDMARKS
        return solution if motion.is_inertial and self._failures < _MOST_FAILURES else None

    def _best_of_next_guess(
        self, window: Window, solution: WindowSolution | None
    ) -> WindowSolution | None:
        """Solves from the next guess of the velocity too, and keeps the window of less cost."""
        rival = window.restarted(self._untried.pop())
        rivals = self._solved(rival, False)
        if rivals and not (solution and solution.cost <= rivals.cost):
            self._window, solution = rival, rivals
        return solution

    def _solved(self, window: Window, is_near: bool) -> WindowSolution | None:
        """Solves the window: by graduated non-convexity, unless its guess `is_near` the answer."""
        self._pause()
        width = 1.0 if is_near else _WIDEST_LOSS
        while width > 1.0:
            if not (rough := window.solve(width, _WIDEST_LOSS, self._pause, _WIDE_STEPS)):
                return None
            width = min(norm_scale(rough.residuals[:, -1], 2), width / _NARROWING)
        return window.solve(1.0, _TOLERANCE_SIGMAS, self._pause)


def _newest_pose(
    window: Window, solution: WindowSolution, imu: CalibratedImu | None
) -> tuple[Floats, Floats]:
    """`T_odom_body` and its covariance. The window's own states are of the IMU's place."""
    R = window.state.R[-1]
    lever = R @ (imu.imu.lever_body_m if imu else np.zeros(3))
    T_window_body = se3.rigid(R, window.state.vectors[-1, POSITION] - lever)
    covariance = se3.shifted_covariance(solution.covariance[:6, :6], -lever)
    to_odom = se3.in_both(window.T_odom_window[:3, :3])
    return window.T_odom_window @ T_window_body, to_odom @ covariance @ to_odom.T


def _screen(window: Window, residuals: Floats) -> bool:
    """Rejects the newest frame's outliers, and returns whether most of its tracks fit."""
    outliers, inliers = residuals[:, -1] > _OUTLIER_SIGMAS, residuals[:, -1] <= _OUTLIER_SIGMAS
    window.landmarks.reject(outliers)
    if inliers.sum() < max(_FEWEST_LANDMARKS, int(outliers.sum())):
        return False
    scale = window.noise_scale * norm_scale(residuals.ravel(), 2)
    window.noise_scale = float(np.clip(scale, *_SCALE_LIMITS))
    return True


def _knows_scale(window: Window, solution: WindowSolution, imu: CalibratedImu | None) -> bool:
    if imu:
        return bool(solution.covariance[VELOCITY, VELOCITY].trace() < _SURE_M_S**2)
    return window.landmarks.ranges >= _FEWEST_LANDMARKS


def _frame(tracks: Tracks, imu: CalibratedImu | None) -> WindowFrame:
    if imu is None:
        return WindowFrame(tracks.stamp_ns, tracks.T_body_camera, np.zeros(3))
    history = imu.imu
    nearest = history.stamps_ns[:-1].searchsorted(imu.imu_ns(tracks.stamp_ns))
    T_imu_camera = se3.rigid(None, np.negative(history.lever_body_m)) @ tracks.T_body_camera
    return WindowFrame(tracks.stamp_ns, T_imu_camera, history.rows[nearest, :3].copy())


def _preintegrated(
    window: Window, first: int, to_ns: int, imu: CalibratedImu | None
) -> Preintegration:
    """The motion from that frame to that stamp: by the IMU, or else at constant velocity."""
    from_ns, biases = window.frames[first].stamp_ns, window.state.vectors[first, BIASES]
    motion = imu and preintegration.preintegrated(imu, from_ns, to_ns, biases)
    return motion or preintegration.constant_velocity((to_ns - from_ns) * 1e-9)


def _reintegrate(window: Window, imu: CalibratedImu) -> None:
    """Integrates the readings again wherever the gyroscope's bias has moved, if they are kept."""
    for first, frame in enumerate(window.frames[1:]):
        if frame.preintegration and frame.preintegration.is_inertial:
            moved = window.state.vectors[first, GYRO_BIAS] - frame.preintegration.change[GYRO_BIAS]
            kept = imu.imu_ns(window.frames[first].stamp_ns) >= imu.imu.stamps_ns[0]
            if kept and math.hypot(*moved) > _REINTEGRATE_RAD_S:
                motion = _preintegrated(window, first, frame.stamp_ns, imu)
                window.frames[first + 1] = frame._replace(preintegration=motion)

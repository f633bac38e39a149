"""A fixed-lag smoother over a few frames, their landmarks and the IMU's readings between them.

What leaves the window stays as a Gaussian prior on the rest (Leutenegger et al. 2015; Qin, Li and
Shen 2018). The unknowns are the camera's turn in its mount and its clock's lag, then each frame.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.odometry.camera.landmarks import WindowLandmarks
from robust_pose_ros.odometry.camera.reprojection import Reprojection, Weighting, reprojected
from robust_pose_ros.odometry.preintegration import (
    POSITION,
    ROTATION,
    SIZE,
    VELOCITY,
    Preintegration,
    Preintegrations,
    predicted,
)
from robust_pose_ros.optimize import Evaluation, NormalEquations, Term, minimize
from robust_pose_ros.optimize.equations import summed

TURN, LAG, CALIBRATION = slice(0, 3), 3, 4
# Of each landmark's prior. Together they keep a vehicle at rest from seeming to fly past a scene at
# infinity, and leave the scale unsure by half.
_INVERSE_DEPTH_PRIOR = 0.03
_MOST_STEPS = 10  # Two are usual. This many are for a start, from a wrong guess.


class WindowFrame(NamedTuple):
    """What was measured at one frame, apart from its observations."""

    stamp_ns: int
    T_imu_camera: Floats  # From the IMU's place, in the body's axes.
    turn_rate_rad_s: Floats  # Likewise. Zero with no IMU.
    preintegration: Preintegration | None = None  # From the frame before, if not in the prior.
    is_key: bool = False


class WindowState(NamedTuple):
    """The values of the window's unknowns, apart from the landmarks."""

    calibration: Floats
    R: Floats  # Each frame's attitude.
    vectors: Floats  # The rest of each frame's state, laid out as in `preintegration`.

    def moved(self, step: Floats) -> "WindowState":
        steps = step[CALIBRATION:].reshape(-1, SIZE)
        R, vectors = rotations.from_vectors(steps[:, ROTATION]) @ self.R, self.vectors + steps
        vectors[:, ROTATION] = 0.0
        return WindowState(self.calibration + step[:CALIBRATION], R, vectors)

    def step_to(self, other: "WindowState") -> Floats:
        """The inverse of `moved`, for small turns."""
        steps = other.vectors - self.vectors
        steps[:, ROTATION] = rotations.small_vectors(other.R @ self.R.swapaxes(1, 2))
        return np.append(other.calibration - self.calibration, steps)


class WindowSolution(NamedTuple):
    """How well the window fits, once it is solved."""

    residuals: Floats  # As in `Reprojection`.
    covariance: Floats  # Of the newest frame's state.
    cost: float  # Twice the negative log likelihood, but for a constant.


class Window:
    """The frames, their state and landmarks, and the prior that earlier frames have left."""

    def __init__(self, frame: WindowFrame, R: Floats, sigmas: Floats) -> None:
        """Starts at rest at the origin. `sigmas` are those of the calibration and that state."""
        self.frames, self.landmarks = [frame], WindowLandmarks()
        self.state = WindowState(np.zeros(CALIBRATION), R[None].copy(), np.zeros((1, SIZE)))
        self.noise_scale = 1.0  # On the rays' σ.
        self.T_odom_window = np.eye(4)
        # Always about `state`. It covers the leading unknowns.
        self.prior = NormalEquations(0.0, np.zeros(len(sigmas)), np.diag(sigmas**-2.0))

    @property
    def last_key(self) -> int:
        """The index of the newest keyframe."""
        return max(index for index, frame in enumerate(self.frames) if frame.is_key)

    def append(self, frame: WindowFrame, preintegration: Preintegration) -> None:
        """Adds a frame, at the state that the preintegration predicts."""
        calibration, R, vectors = self.state
        R_new, vector = predicted(preintegration, R[-1], vectors[-1])
        self.frames.append(frame._replace(preintegration=preintegration))
        self.state = WindowState(calibration, np.vstack([R, [R_new]]), np.vstack([vectors, vector]))

    def drop_newest(self) -> None:
        """Removes the newest frame, and keeps nothing of it."""
        self._remove(len(self.frames) - 1)

    def restarted(self, velocity_m_s: Floats) -> "Window":
        """A copy that flies straight at that velocity, and turns as the gyroscope says.

        No frame may have been marginalized yet.
        """
        other = copy.copy(self)
        other.frames, other.landmarks = self.frames[:], copy.copy(self.landmarks)
        other.landmarks.inverse_depth = np.full_like(
            self.landmarks.inverse_depth, self.landmarks.typical_inverse_depth
        )
        R, vectors = self.state.R.copy(), np.zeros_like(self.state.vectors)
        vectors[:, VELOCITY] = velocity_m_s
        for index, frame in enumerate(self.frames):
            if since := frame.preintegration:
                R[index] = R[index - 1] @ since.unbiased_turn
                vectors[index, POSITION] = vectors[index - 1, POSITION] + velocity_m_s * since.dt_s
        other._move_to(WindowState(self.state.calibration, R, vectors))
        return other

    def solve(
        self, loss_width: float, tolerance: float, pause: Callable[[], object] = lambda: None,
        max_steps: int = _MOST_STEPS,
    ) -> WindowSolution | None:  # fmt: skip
        """Minimizes the cost until a step is under `tolerance` σ. None if there is no solution.

        `loss_width` multiplies the Cauchy loss's scale, and `pause` is called between steps.
        """
        *terms, visual = self._terms(range(len(self.frames)), slice(None), loss_width)

        def visual_then_pause(state: WindowState) -> Evaluation:
            evaluation = visual(state)
            pause()
            return evaluation

        def keep_landmarks(_: WindowState, evaluations: Sequence[Any]) -> None:
            self.landmarks.inverse_depth = evaluations[-1].inverse_depth

        found = minimize(
            [*terms, visual_then_pause], self.state, WindowState.moved,
            max_steps=max_steps, tolerance=tolerance, between_steps=keep_landmarks,
        )  # fmt: skip
        size = CALIBRATION + self.state.vectors.size
        covariance = found.covariance(np.eye(SIZE, size, size - SIZE))
        if found.is_singular or not np.isfinite(covariance).all():
            return None
        keep_landmarks(found.state, found.evaluations)
        self.T_odom_window = self.T_odom_window @ _holding_oldest(self.state, found.state)
        self._move_to(found.state)
        return WindowSolution(found.evaluations[-1].residuals, covariance, found.cost)

    def camera_attitude(self, index: int) -> Floats:
        """The attitude of that frame's camera, ignoring the lag."""
        R = self.state.R[index] @ se3.rotation_from_vector(self.state.calibration[TURN])
        return R @ self.frames[index].T_imu_camera[:3, :3]

    def marginalize(self, index: int) -> None:
        """Folds a frame into the prior, with its preintegrations and the landmarks that it hosts.

        Its observations of other landmarks are dropped, which keeps landmarks out of the prior.
        Those of its own that are still tracked begin again from the last keyframe, so that no
        residual counts twice.
        """
        landmarks, key = self.landmarks, self.last_key
        hosted = landmarks.hosts == index
        terms = self._terms((index, index + 1), hosted, 1.0)[: None if hosted.any() else -1]
        equations = summed([term(self.state).equations() for term in terms])
        prior = equations.marginalized(_columns(index))
        self.prior = NormalEquations(0.0, prior.gradient, prior.hessian)
        landmarks.hosts[hosted & landmarks.seen(key) & (landmarks.ids >= 0)] = key
        self.frames[index + 1] = self.frames[index + 1]._replace(preintegration=None)
        self._remove(index)

    def _terms(
        self, ends: Iterable[int], rows: Mask | slice, loss_width: float
    ) -> list[Term[WindowState]]:
        """The prior, the preintegrations that end at those frames, and lastly those landmarks."""
        terms: list[Term[WindowState]] = [self._prior_at]
        if spans := {end - 1: each for end in ends if (each := self.frames[end].preintegration)}:
            terms.append(partial(_inertial, Preintegrations(list(spans.values()), list(spans))))
        typical = self.landmarks.typical_inverse_depth
        weighting = Weighting(self.noise_scale, loss_width, typical, _INVERSE_DEPTH_PRIOR)
        return [*terms, partial(self._visual, rows, weighting)]

    def _prior_at(self, state: WindowState) -> NormalEquations:
        if state is self.state:
            return self.prior
        return self.prior.shifted(self.state.step_to(state)[: len(self.prior.gradient)])

    def _visual(self, rows: Mask | slice, weighting: Weighting, state: WindowState) -> Reprojection:
        landmarks, (R, positions, jacobian) = self.landmarks, _cameras(self.frames, state)
        found = reprojected(
            R, positions, landmarks.hosts[rows], landmarks.inverse_depth[rows],
            landmarks.observations[rows], weighting,
        )  # fmt: skip
        return found._replace(jacobian=jacobian)

    def _move_to(self, state: WindowState) -> None:
        """Adopts that state, and carries the prior to it with its unobservable directions.

        Turning the whole window moves each frame by an amount that depends on its position and
        velocity. So once those have changed, a fixed Hessian would resist that turn, and claim to
        know the heading. This change of variables takes the turn at the new state to the turn at
        the old one. It does the work of first-estimate Jacobians (Huang, Mourikis and Roumeliotis
        2010), and leaves each gradient that of the cost, as a check of the cost needs.
        """
        prior = self._prior_at(state)
        count = (len(prior.gradient) - CALIBRATION) // SIZE
        moves = (state.vectors - self.state.vectors)[:count]
        swings = np.zeros((count, SIZE, 3))
        for part in (POSITION, VELOCITY):
            swings[:, part] = rotations.skews(moves[:, part])

        def changed(rows: Floats) -> Floats:
            """The change of variables, transposed, times `rows`. It alters only the turns' rows."""
            result = rows.copy()
            by_frame = result[CALIBRATION:].reshape(count, SIZE, -1)
            by_frame[:, ROTATION] += swings.swapaxes(1, 2) @ by_frame
            return result

        hessian = changed(changed(prior.hessian).T)
        self.prior = NormalEquations(prior.cost, changed(prior.gradient), hessian)
        self.state = state

    def _remove(self, index: int) -> None:
        del self.frames[index]
        calibration, R, vectors = self.state
        self.state = WindowState(calibration, np.delete(R, index, 0), np.delete(vectors, index, 0))
        self.landmarks.remove_frame(index)


def _columns(frame: int, count: int = 1) -> slice:
    return slice(CALIBRATION + frame * SIZE, CALIBRATION + (frame + count) * SIZE)


def _holding_oldest(old: WindowState, new: WindowState) -> Floats:
    """The shift and yaw that take the oldest frame from its new pose back to its old one.

    A solution that revises the scale or a bias also revises the whole path flown so far. That is
    no motion, and the map may have corrected that path already, so the output leaves it out.
    """
    yaw_rad = se3.vector_from_rotation(old.R[0] @ new.R[0].T)[2]
    R = se3.rotation_from_rpy(0.0, 0.0, yaw_rad)
    return se3.rigid(R, old.vectors[0, POSITION] - R @ new.vectors[0, POSITION])


def _inertial(preintegrations: Preintegrations, state: WindowState) -> NormalEquations:
    """The normal equations of those preintegrations, up to the last frame that they reach."""
    residuals, jacobians = preintegrations.linearized(state.R, state.vectors)
    blocks, pulls = jacobians.swapaxes(1, 2) @ jacobians, (residuals[:, None] @ jacobians)[:, 0]
    firsts = preintegrations.firsts.tolist()
    size = _columns(firsts[-1], 2).stop
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    for first, block, pull in zip(firsts, blocks, pulls, strict=True):
        both = _columns(first, 2)
        hessian[both, both] += block
        gradient[both] += pull
    return NormalEquations(float(np.vdot(residuals, residuals)), gradient, hessian)


def _cameras(frames: list[WindowFrame], state: WindowState) -> tuple[Floats, Floats, Floats]:
    """The cameras' attitudes and positions, and the Jacobian of those poses by the unknowns."""
    count, lag_s = len(frames), state.calibration[LAG]
    mounts = np.array([frame.T_imu_camera for frame in frames])
    rates = np.array([frame.turn_rate_rad_s for frame in frames])
    R = state.R @ rotations.from_vectors(rates * lag_s)
    levers, velocities = (R @ mounts[:, :3, 3:])[..., 0], state.vectors[:, VELOCITY]
    positions = state.vectors[:, POSITION] + velocities * lag_s + levers

    by_frame = np.zeros((count, 6, SIZE))
    by_frame[:, :, :6] = np.eye(6)
    by_frame[:, POSITION, ROTATION] = -rotations.skews(levers)
    by_frame[:, POSITION, VELOCITY] = lag_s * np.eye(3)
    jacobian = np.zeros((count, 6, CALIBRATION + count * SIZE))
    for index, block in enumerate(by_frame):
        jacobian[index, :, _columns(index)] = block
    jacobian[:, ROTATION, TURN] = R
    jacobian[:, POSITION, LAG] = velocities
    jacobian[:, ROTATION, LAG] = (R @ rates[..., None])[..., 0]
    R_turned = R @ se3.rotation_from_vector(state.calibration[TURN])
    return R_turned @ mounts[:, :3, :3], positions, jacobian.reshape(6 * count, -1)

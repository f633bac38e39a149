"""A fixed-lag smoother over a few frames, their landmarks and the links between them.

What leaves the window stays as a Gaussian prior on the rest (Leutenegger et al. 2015; Qin, Li and
Shen 2018). The unknowns are the camera's turn in its mount and its clock's lag, then each frame.
"""

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import rotations, se3
from robust_pose_ros.odometry.camera.landmarks import WindowLandmarks
from robust_pose_ros.odometry.camera.reprojection import (
    Equations,
    Weighting,
    cost_of,
    equations_of,
)
from robust_pose_ros.odometry.preintegration import (
    POSITION,
    ROTATION,
    SIZE,
    VELOCITY,
    Preintegration,
    Preintegrations,
    predicted,
)

TURN, LAG, CALIBRATION = slice(0, 3), 3, 4
# Of each landmark's prior. Together they keep a vehicle at rest from seeming to fly past a scene at
# infinity, and leave the scale unsure by half.
_INVERSE_DEPTH_PRIOR = 0.03
_LEAST_PATH_M = 0.01  # A shorter path is noise, and may change its sign.


class WindowFrame(NamedTuple):
    stamp_ns: int
    T_imu_camera: Floats  # From the IMU's place, in the body's axes.
    turn_rate_rad_s: Floats  # Likewise. Zero with no IMU.
    link: Preintegration | None  # From the frame before, unless the prior has taken it in.
    is_key: bool = False


class WindowSolution(NamedTuple):
    residuals: Floats  # Before the step, as in `Equations`.
    length: float  # In σ.
    covariance: Floats  # Of the newest frame's state.
    cost: float  # Before the step. Twice the negative log likelihood, but for a constant.


class Window:
    def __init__(self, frame: WindowFrame, R: Floats, state: Floats, sigmas: Floats) -> None:
        """`sigmas` are those of the calibration and the first state."""
        self.frames, self.landmarks = [frame], WindowLandmarks()
        self.R, self.states = R[None].copy(), state[None].copy()
        self.calibration = np.zeros(CALIBRATION)
        self.scale = 1.0  # Of the rays' σ.

        # The prior's Hessian, and its gradient at the present estimate.
        self._hessian: Floats = np.diag(sigmas**-2.0)
        self._gradient: Floats = np.zeros(len(sigmas))
        self._prior_cost = 0.0
        self._links: Preintegrations | None = None

    @property
    def last_key(self) -> int:
        return max(index for index, frame in enumerate(self.frames) if frame.is_key)

    def append(self, frame: WindowFrame, link: Preintegration) -> None:
        R, state = predicted(link, self.R[-1], self.states[-1])
        self.frames.append(frame)
        self.R, self.states = np.concatenate([self.R, [R]]), np.concatenate([self.states, [state]])
        self._links = None

    def drop_newest(self) -> None:
        """As if it had never come."""
        self._remove(len(self.frames) - 1)

    def relink(self, index: int, link: Preintegration) -> None:
        self.frames[index], self._links = self.frames[index]._replace(link=link), None

    def guessing(self, velocity_m_s: Floats) -> "Window":
        """A copy that flies straight, and turns as the gyroscope says. It must hold all links."""
        other = copy.copy(self)
        other.frames, other.landmarks = self.frames[:], copy.copy(self.landmarks)
        other.landmarks.inverse_depth = np.full_like(
            self.landmarks.inverse_depth, self.landmarks.typical_inverse_depth
        )
        states, R = np.zeros_like(self.states), self.R[0]
        states[:, VELOCITY] = velocity_m_s
        for index, frame in enumerate(self.frames):
            if link := frame.link:
                R = R @ link.unbiased_turn
                states[index, POSITION] = states[index - 1, POSITION] + velocity_m_s * link.dt_s
            states[index, ROTATION] = se3.vector_from_rotation(R @ self.R[index].T)
        other._move(np.append(np.zeros(CALIBRATION), states - self.states))
        return other

    def step(self, leniency: float = 1.0) -> WindowSolution | None:
        """One of Gauss-Newton. None if the equations have no solution."""
        visual, jacobian = self._equations(slice(None), leniency)
        self._links = self._links or self._links_among(range(len(self.frames)))
        hessian, gradient, cost = self._with_links(self._links)
        _add_visual(hessian, gradient, visual, jacobian)

        lower, solution, failed = lapack.dposv(hessian, gradient, lower=True, overwrite_a=True)
        if failed or not np.isfinite(solution).all():
            return None
        self._move(-solution * self._share_to_take(-solution))

        # The last block of a Cholesky factor is that of the last unknowns' marginal.
        root, _ = lapack.dtrtri(np.tril(lower[-SIZE:, -SIZE:]), lower=True)
        return WindowSolution(
            visual.residuals,
            float(np.sqrt(abs(solution @ gradient))),
            root.T @ root,
            cost + cost_of(visual.residuals),
        )

    def camera_attitude(self, index: int) -> Floats:
        """But for the lag."""
        R = self.R[index] @ se3.rotation_from_vector(self.calibration[TURN])
        return R @ self.frames[index].T_imu_camera[:3, :3]

    def _cameras(self) -> tuple[Floats, Floats, Floats]:
        """Their attitudes and positions, and the Jacobian of those poses by the unknowns."""
        count, lag_s = len(self.frames), self.calibration[LAG]
        mounts = np.array([frame.T_imu_camera for frame in self.frames])
        rates = np.array([frame.turn_rate_rad_s for frame in self.frames])
        R = self.R @ rotations.from_vectors(rates * lag_s)
        levers, velocities = (R @ mounts[:, :3, 3:])[..., 0], self.states[:, VELOCITY]
        positions = self.states[:, POSITION] + velocities * lag_s + levers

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
        R_turned = R @ se3.rotation_from_vector(self.calibration[TURN])
        return R_turned @ mounts[:, :3, :3], positions, jacobian.reshape(6 * count, -1)

    def marginalize(self, index: int) -> None:
        """Folds a frame into the prior, with its links and the landmarks that it hosts.

        Other landmarks' observations from it are dropped, which keeps the landmarks out of the prior.
        """
        ends = [each for each in (index, index + 1) if each < len(self.frames)]
        hessian, gradient, _ = self._with_links(self._links_among(ends))
        if (hosted := self.landmarks.hosts == index).any():
            self._add_hosted(hessian, gradient, hosted)

        gone = _columns(index)
        kept = np.r_[: gone.start, gone.stop : len(gradient)]
        across = hessian[gone][:, kept]
        gain = np.linalg.solve(hessian[gone, gone], across).T
        hessian = hessian[np.ix_(kept, kept)] - gain @ across
        self._hessian = (hessian + hessian.T) / 2
        self._gradient = gradient[kept] - gain @ gradient[gone]
        self.frames[index + 1] = self.frames[index + 1]._replace(link=None)
        self._remove(index)

    def _add_hosted(self, hessian: Floats, gradient: Floats, hosted: Mask) -> None:
        """Those that are still followed begin again from the last keyframe, so that no observation
        counts twice."""
        _add_visual(hessian, gradient, *self._equations(hosted, 1.0))
        landmarks, key = self.landmarks, self.last_key
        landmarks.hosts[hosted & landmarks.seen(key) & (landmarks.ids >= 0)] = key

    def _equations(self, rows: Mask | slice, leniency: float) -> tuple[Equations, Floats]:
        """Of those landmarks, by the cameras; and the cameras' Jacobian by the unknowns."""
        landmarks, (R, positions, jacobian) = self.landmarks, self._cameras()
        weighting = Weighting(
            self.scale, leniency, landmarks.typical_inverse_depth, _INVERSE_DEPTH_PRIOR
        )
        hosts, inverse_depth = landmarks.hosts[rows], landmarks.inverse_depth[rows]
        visual = equations_of(
            R, positions, hosts, inverse_depth, landmarks.observations[rows], weighting
        )
        return visual, jacobian

    def _links_among(self, ends: Iterable[int]) -> Preintegrations | None:
        linked = {end - 1: link for end in ends if (link := self.frames[end].link)}
        return Preintegrations(list(linked.values()), list(linked)) if linked else None

    def _with_links(self, links: Preintegrations | None) -> tuple[Floats, Floats, float]:
        """The prior's Hessian, gradient and cost, with those links'."""
        size, known = CALIBRATION + self.states.size, len(self._gradient)
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        hessian[:known, :known], gradient[:known] = self._hessian, self._gradient
        cost = self._prior_cost
        if links:
            residuals, jacobians = links.linearized(self.R, self.states)
            cost += np.vdot(residuals, residuals)
            blocks = jacobians.swapaxes(1, 2) @ jacobians
            pulls = (residuals[:, None] @ jacobians)[:, 0]
            for first, block, pull in zip(links.firsts.tolist(), blocks, pulls, strict=True):
                both = _columns(first, 2)
                hessian[both, both] += block
                gradient[both] += pull
        return hessian, gradient, cost

    def _share_to_take(self, step: Floats) -> float:
        """A path that shrank through nothing would put every landmark behind its camera."""
        path, moves = self.states[:, POSITION], step[CALIBRATION:].reshape(-1, SIZE)[:, POSITION]
        path = path - path.mean(axis=0)
        shrinkage = -np.vdot(path, moves) / (np.vdot(path, path) + _LEAST_PATH_M**2)
        return min(1.0, 0.5 / shrinkage) if shrinkage > 0 else 1.0

    def _move(self, step: Floats) -> None:
        steps = step[CALIBRATION:].reshape(-1, SIZE)
        self.R = rotations.from_vectors(steps[:, ROTATION]) @ self.R
        self.states = self.states + steps
        self.states[:, ROTATION] = 0.0
        self.calibration = self.calibration + step[:CALIBRATION]
        step, before = step[: len(self._gradient)], self._gradient
        self._gradient = before + self._hessian @ step
        self._prior_cost += float((before + self._gradient) @ step)

    def _remove(self, index: int) -> None:
        del self.frames[index]
        self.R, self.states = np.delete(self.R, index, 0), np.delete(self.states, index, 0)
        self.landmarks.remove_frame(index)
        self._links = None


def _columns(frame: int, count: int = 1) -> slice:
    return slice(CALIBRATION + frame * SIZE, CALIBRATION + (frame + count) * SIZE)


def _add_visual(hessian: Floats, gradient: Floats, visual: Equations, jacobian: Floats) -> None:
    hessian += jacobian.T @ visual.hessian @ jacobian
    gradient += visual.gradient @ jacobian

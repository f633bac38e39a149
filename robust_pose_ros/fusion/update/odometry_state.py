"""What the fuser has learnt of one odometry, which cuts its poses into increments."""

import math
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.state.cloning import CHECK_EVERY_S, RelativePose
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3

# Pairs are of position and rotation.
# The variance of a good odometry's drift: for each metre, each radian and each second.
_DRIFT = np.array([[0.012, 0.01, 0.002], np.radians([0.12, 0.3, 0.03])]) ** 2
# Seconds on the map cannot show a drift to be smaller than that, since it is slow.
_LEVEL_LIMITS = (1.0, 1e4)
_MOST_PERSISTENCE = 8.0  # Seconds later, the vehicle has mostly turned another way.
_LEAST_JITTER = np.array([0.001, math.radians(0.03)]) ** 2
_FIRST_JITTER = np.array([0.01, math.radians(0.3)]) ** 2
_JITTER_LEARNING, _LARGEST_JITTERS = 0.05, 10.0  # So a jump raises the jitter's σ by a fifth.

# A jump is a step farther from the last ones than an odometry's own corrections are, plus what
# the hardest manoeuvre adds, plus the jitter of three poses at 4σ.
LEAST_JUMP = np.array([0.05, math.radians(2.0)])
_HARDEST_MANOEUVRE = np.array([30.0, 60.0])  # m/s² and rad/s²
_JITTERS_IN_A_JUMP = 12.0
_FASTEST = np.array([20.0, 10.0])  # m/s and rad/s
_LONGEST_INCREMENT_S = 1.0  # In a longer silence it may have started again unseen.
_LEAST_PATIENCE_S = 0.5
_TRIAL_M, _TRIAL_SHARE = 1.0, 0.1  # The worst that is of any use.


class OdometryState(NamedTuple):
    """An odometry's latest pose, its learnt jitter and drift, and whether it is excluded."""

    latest: Measurement  # In the odometry's own frame.
    frame: str
    stated: Floats  # The most that its covariance has said of its drift.
    verdict: Verdict = Verdict.USED
    period_s: float = 0.0
    rates: tuple[Floats, ...] = ()  # Of its last three increments, in the body's axes.
    jitter: Floats = _FIRST_JITTER  # The variance of its poses' white noise.
    jitter_samples: int = 0  # How many second differences that was learnt from.
    levels: Floats = np.ones(2)  # On `_DRIFT`.
    misses: int = 0  # Increments in a row that were outside the gate.
    is_refuted: bool = False  # By the fixes. It is left out until it has flown a while as they do.
    trial: tuple[Measurement, Floats] | None = None  # Its pose when that began, and the body's.

    @classmethod
    def first(cls, pose: Measurement, frame: str) -> "OdometryState":
        return cls(pose, frame, _measured(pose))

    @property
    def patience_ns(self) -> float:
        return 1e9 * min(max(3 * self.period_s, _LEAST_PATIENCE_S), _LONGEST_INCREMENT_S)

    def active(self, stamp_ns: int) -> bool:
        return stamp_ns - self.latest.stamp_ns <= self.patience_ns

    def heard(
        self, pose: Measurement, frame: str, unfixed_s: float
    ) -> tuple["OdometryState", RelativePose]:
        """The state after that pose, and the increment to it. `unfixed_s` is since the last fix."""
        dt_s = (pose.stamp_ns - self.latest.stamp_ns) * 1e-9
        new = self._replace(latest=pose, frame=frame, period_s=dt_s, verdict=Verdict.USED)
        afresh = RelativePose.afresh(pose.stamp_ns, self.jitter)
        if frame != self.frame or not (len(pose.whitening) and 0 < dt_s <= _LONGEST_INCREMENT_S):
            return new._replace(stated=_measured(pose), rates=()), afresh

        T_before_after = se3.inverse(self.latest.T_map_body) @ pose.T_map_body
        step = se3.pose_error(T_before_after, np.eye(4))
        new = new._with_rate(step / dt_s)
        if self._jumps(step, dt_s):
            return new._replace(stated=_measured(pose), verdict=Verdict.REJECTED), afresh

        stated, growth = self._grown(pose)
        to_body = se3.in_both(pose.T_map_body[:3, :3].T)
        # A drift that the map could show keeps its direction, so it outgrows a random walk.
        levels = 1 + (self.levels - 1) * min(1 + unfixed_s / CHECK_EVERY_S, _MOST_PERSISTENCE)
        usual = levels * (_DRIFT @ [*se3.sizes(step), dt_s])
        drift = to_body @ growth @ to_body.T + np.diag(np.repeat(usual, 3))
        free = pose.free @ to_body.T
        increment = RelativePose(pose.stamp_ns, dt_s, T_before_after, drift, free, new.jitter)
        return new._replace(stated=stated), increment

    def adapted(self, surprises: Floats) -> "OdometryState":
        """The state with its drift levels one step up their likelihood."""
        return self._replace(levels=np.clip(self.levels * np.exp(surprises), *_LEVEL_LIMITS))

    def tried(self, T_map_body: Floats | None) -> "OdometryState":
        """One step of an excluded odometry's trial, which readmits it if it flies as the body does.

        `T_map_body` is the body's pose, if that rests on fixes.
        """
        if T_map_body is None:
            return self._replace(trial=None)
        if self.trial is None:
            return self._replace(trial=(self.latest, T_map_body))
        first, T_map_first = self.trial
        flown = se3.inverse(T_map_first) @ T_map_body
        way = se3.sizes(se3.pose_error(flown, np.eye(4)))
        if way[0] < _TRIAL_M:
            return self
        measured = se3.inverse(first.T_map_body) @ self.latest.T_map_body
        agrees = se3.sizes(se3.pose_error(flown, measured)) < LEAST_JUMP + _TRIAL_SHARE * way
        return self._replace(is_refuted=not agrees.all(), trial=None)

    def _jumps(self, step: Floats, dt_s: float) -> bool:
        leeway = LEAST_JUMP + _JITTERS_IN_A_JUMP * np.sqrt(self.jitter)
        if not self.rates:
            return bool((se3.sizes(step) > leeway + _FASTEST * dt_s).any())
        leeway = leeway + _HARDEST_MANOEUVRE * dt_s * (dt_s + self.period_s) / 4
        return all((se3.sizes(step - rate * dt_s) > leeway).any() for rate in self.rates)

    def _with_rate(self, rate: Floats) -> "OdometryState":
        """The state with that rate, and its jitter learnt from successive second differences.

        White noise makes those anticorrelated. Motion does not, so it can only hide noise.
        """
        jitter, count = self.jitter, self.jitter_samples + (len(self.rates) >= 2)
        if count > self.jitter_samples:
            first, second = self.rates[-2:]
            products = (second - first) * (second - rate) * self.period_s**2 / 4
            most, learning = _LARGEST_JITTERS * jitter, max(2 / (count + 5), _JITTER_LEARNING)
            sample = products.reshape(2, 3).mean(axis=1).clip(0.0, most)
            jitter = np.maximum(jitter + learning * (sample - jitter), _LEAST_JITTER)
        return self._replace(rates=(*self.rates[-2:], rate), jitter=jitter, jitter_samples=count)

    def _grown(self, pose: Measurement) -> tuple[Floats, Floats]:
        """`stated`, and what it has gained beyond the swing of an unsure heading."""
        moved = pose.T_map_body[:3, 3] - self.latest.T_map_body[:3, 3]
        carried = se3.shifted_covariance(self.stated, moved)
        gains, axes = np.linalg.eigh(_measured(pose) - carried)
        growth = (axes * gains.clip(min=0.0)) @ axes.T
        return carried + growth, growth


def _measured(pose: Measurement) -> Floats:
    """Its covariance, without the free directions."""
    along = np.eye(6) - pose.free.T @ pose.free
    return along @ pose.covariance @ along

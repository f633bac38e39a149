"""Checks that an autopilot can use the bridge's poses, since it silently drops those it cannot."""

from statistics import median

from robust_pose_ros.config import AutopilotParameters
from robust_pose_ros.core.errors import InputError

_LONGEST_INTERVAL_S = 0.2  # PX4's EV_MAX_INTERVAL.
_OUTAGE_S = 0.4  # A longer interval is the fuser's silence, which has its own report.
# PX4 fuses 0.2 s in the past at most. A simulator's clock may tick some way behind its sensors.
_OLDEST_S, _YOUNGEST_S = 0.25, -0.1


class Fitness:
    """Watches the rate, age and frame names of the poses that the bridge sends."""

    def __init__(self, parameters: AutopilotParameters) -> None:
        if parameters.mode == "px4" and parameters.rate_hz <= 1 / _LONGEST_INTERVAL_S:
            raise InputError(
                f"autopilot.rate_hz is {parameters.rate_hz:g}, but PX4 starts to fuse only above "
                f"{1 / _LONGEST_INTERVAL_S:g} Hz. It works best at 30 to 50"
            )
        self._parameters = parameters
        self.static_frames: set[str] = set()
        self._ages_s: list[float] = []
        self._intervals_s: list[float] = []
        self._sent_ns = 0

    def sent(self, stamp_ns: int, now_ns: int) -> None:
        """Records that a pose with this stamp was sent at `now_ns`."""
        self._ages_s.append((now_ns - stamp_ns) * 1e-9)
        if 0 < (interval_s := (stamp_ns - self._sent_ns) * 1e-9) < _OUTAGE_S:
            self._intervals_s.append(interval_s)
        self._sent_ns = stamp_ns

    def unknown_frames(self) -> str:
        """Why MAVROS cannot convert the bridge's frames, or "" if it can.

        MAVROS shows the names that it knows by their `_ned` and `_frd` twins on /tf_static.
        """
        parents, bodies = (
            sorted(each.removesuffix(end) for each in self.static_frames if each.endswith(end))
            for end in ("_ned", "_frd")
        )
        ours = self._parameters.odom_frame_id, self._parameters.base_link_frame_id
        if not (parents and bodies) or (ours[0] in parents and ours[1] in bodies):
            return ""
        return (
            f"the bridge would send {ours[1]} in {ours[0]}, but MAVROS knows only "
            f"{' or '.join(bodies)} in {' or '.join(parents)}"
        )

    def problems(self) -> dict[str, str]:
        """The problems seen since the last call: each one's detail, by its kind."""
        ages_s, intervals_s, problems = self._ages_s, self._intervals_s, {}
        self._ages_s, self._intervals_s = [], []
        if detail := self.unknown_frames():
            problems["unknown_frames"] = detail
        if ages_s and not _YOUNGEST_S < (age_s := median(ages_s)) < _OLDEST_S:
            problems["wrong_clock"] = (
                f"poses are stamped {abs(age_s):.2f} s {'behind' if age_s > 0 else 'ahead of'} the "
                "bridge's clock, so an autopilot would drop them or fuse them at the wrong time"
            )
        rate_hz = min(self._parameters.rate_hz, 1 / median(intervals_s or [1e-3]))
        if rate_hz <= 1 / _LONGEST_INTERVAL_S:
            problems["too_slow"] = f"{rate_hz:.1f} Hz will do for ArduPilot, but not for PX4"
        return problems

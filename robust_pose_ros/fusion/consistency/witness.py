"""What one source of fixes has shown of the IMU."""

import math
from enum import Enum, auto

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.consistency.alignment import ImuAlignment, align
from robust_pose_ros.fusion.consistency.imu_log import GAP_NS, ImuLog
from robust_pose_ros.fusion.consistency.runs import Runs
from robust_pose_ros.fusion.consistency.segments import (
    ACCELEROMETER,
    OFFSETS_S,
    Pose,
    Segment,
    segment_of,
)

# The χ² by which a mistake must fit better: to keep an IMU from being admitted, and to exclude one
# and name the cause. The best of 200 offsets and any turn seldom gains the first by chance.
SUSPICION, PROOF = 12.0, 24.0
LARGEST_TURN_RAD = math.radians(12)  # The filter calibrates 10°, and the estimate has some slack.
_NAMED_TURN_RAD = math.radians(2)  # Good calibrations and maps add up to half of this.
# A tilt that hides within this σ does little before the next test. Noisy fixes get this long.
_LEVELLED_RAD, _LEVELLING_NS = math.radians(7), 1_500_000_000
_LEAST_OFFSET_S = 0.004  # Less is the IMU's own filter, and costs nothing.
_PLACED_RAD = math.radians(5)  # Once every axis is known this well, motion holds no surprise.
_KEPT = 0.97  # Of the evidence, at each new segment: 40 s of motion, so a clock may drift.
_RECENT = 4  # Segments that count even at rest: slight motion adds up in them, and little noise.
_TEST_EVERY_NS = 90_000_000  # A test costs about as much as a fix.
# A knock misfits once. A fault misfits again, and it takes twice as many good segments to clear it.
_STRIKES_OUT, _MOST_STRIKES, _PARDON = 2.0, 4.0, 0.5


class Fault(Enum):
    READINGS = auto()  # A unit or a sign.
    TURN = auto()  # Beyond what the filter calibrates.
    CLOCK = auto()  # An offset, of a size that the motion has not yet shown.
    MISFIT = auto()  # Nothing explains the readings.


class ConsistencyTest:
    def __init__(self, first_ns: int) -> None:
        self.first_ns = self.heard_ns = first_ns
        self.alignment: ImuAlignment | None = None
        self.faults: frozenset[Fault] = frozenset()
        self.is_sure = False  # Whether those are proved, and not merely suspected.
        self.offset_s: float | None = None  # How far the IMU's clock is ahead, once that shows.
        self.misfitting = np.zeros(2, bool)  # Which channels did, the last time that any did.
        self.ups: Floats = np.zeros((2, 3))  # Summed, as in `Segment`.
        self._runs = Runs()
        self._evidence = np.zeros((len(OFFSETS_S), 2, 7, 7))  # Of the motion so far.
        self._recent: list[Segment] = []  # Not yet part of that.
        self._strikes, self._was_proved = 0.0, False
        self._tested_ns = 0

    @property
    def agrees(self) -> bool:
        return self.alignment is not None and not self.faults

    @property
    def is_off(self) -> bool:
        """Whether the mounts differ by enough to say so."""
        if self.alignment is None:
            return False
        turn = self.alignment.turn_rad
        return bool(
            math.hypot(*turn) > _NAMED_TURN_RAD and turn @ self.alignment.information @ turn > PROOF
        )

    @property
    def looks_straight(self) -> bool:
        """Whether the best guess of the turn, however unsure, is one that can be calibrated."""
        found = self.alignment
        return found is not None and math.hypot(*found.unshrunk_turn_rad) < LARGEST_TURN_RAD

    @property
    def has_seen_gravity(self) -> bool:
        """Whether a wrong tilt would have shown by now, or else never will."""
        if self.alignment is None:
            return False
        if self.heard_ns - self.first_ns > _LEVELLING_NS:
            return True
        return bool(np.linalg.eigvalsh(self.alignment.covariance)[1] < _LEVELLED_RAD**2)

    @property
    def has_proved(self) -> bool:
        """Whether the motion has tested every axis, and the clock."""
        if not (self.alignment and self.agrees and self.offset_s is not None):
            return False
        return bool(self.alignment.covariance.trace() < _PLACED_RAD**2)

    def add(self, stamp_ns: int, T_map_imu: Floats, covariance: Floats) -> None:
        self.heard_ns = stamp_ns
        self._runs.add(stamp_ns, T_map_imu, covariance)

    @property
    def has_a_segment(self) -> bool:
        return self._runs.has_finished

    def test(self, imu: ImuLog, urgent: bool) -> None:
        """Once all is proved it tests only whole segments, unless that is `urgent`."""
        reached_ns = imu.newest_ns - self._offset_ns
        if finished := self._segment(self._runs.take_finished(reached_ns), imu):
            self._close(finished)
        elif (self.has_proved and not urgent) or (
            self.agrees and self.heard_ns - self._tested_ns < _TEST_EVERY_NS
        ):
            return
        begun = self._segment(self._runs.begun(reached_ns), imu)
        if begun or finished:
            self._tested_ns = self.heard_ns
            self._test(finished, begun, int(imu.stamps_ns[0]))

    @property
    def _offset_ns(self) -> int:
        return round((self.offset_s or 0.0) * 1e9)

    def _segment(self, poses: list[Pose], imu: ImuLog) -> Segment | None:
        if not poses:
            return None
        ends_ns = [poses[end].stamp_ns + self._offset_ns for end in (0, -1)]
        if np.diff(imu.between(*ends_ns)[0]).max(initial=0) > GAP_NS:
            return None
        return segment_of(poses, imu)

    def _close(self, segment: Segment) -> None:
        """A hover adds only noise, so it is left out, and what the motion showed stays put."""
        self._recent.append(segment)
        if len(self._recent) > _RECENT and (old := self._recent.pop(0)).moving.any():
            taken = old.moving.copy()
            taken[ACCELEROMETER] = True  # Gravity in a new attitude is news too.
            self._evidence[:, taken] = _KEPT * self._evidence[:, taken] + old.evidence[:, taken]
        self.ups = self.ups + segment.ups

    def _test(self, finished: Segment | None, begun: Segment | None, imu_start_ns: int) -> None:
        fresh = [*self._recent, begun] if begun else self._recent[:]
        penalty = PROOF if self.agrees else SUSPICION
        found = align(sum((each.evidence for each in fresh), self._evidence), penalty)
        kept = [*fresh[:-2], *(each.discounted(*found.model) for each in fresh[-2:])]
        if any(new is not old for new, old in zip(kept, fresh, strict=True)):
            self._recent = kept[: len(self._recent)]
            found = align(sum((each.evidence for each in kept), self._evidence), penalty)
        lead_s = found.offset_s if found.offset_margin > penalty else 0.0
        if fresh[-1].start_ns + lead_s * 1e9 < imu_start_ns - GAP_NS:
            return  # The IMU began late or its clock is ahead, and it is too soon to say which.
        if begun and not self._recent:
            self.ups = begun.ups
        misfits = self._misfits(found, finished, begun)
        if not misfits:
            self._time(found)
        faults = {
            Fault.READINGS: (found.factors != 1).any(),
            Fault.TURN: found.freely_turned or self._turn_rad(found) > LARGEST_TURN_RAD,
            Fault.CLOCK: not found.is_timed and found.offset_margin > penalty,
            Fault.MISFIT: misfits,
        }
        self._was_proved |= self.has_proved
        if misfits and self._was_proved:  # It has broken, so the best fit means nothing.
            faults = {Fault.MISFIT: True}
        self.alignment, self.faults = found, frozenset(each for each in faults if faults[each])
        self.is_sure = bool(self.faults) and (
            self.is_sure
            or found.margin > PROOF
            or self._strikes >= _STRIKES_OUT
            or (Fault.TURN in self.faults and self.is_off)
            or (Fault.CLOCK in self.faults and found.offset_margin > PROOF)
        )

    def _turn_rad(self, found: ImuAlignment) -> float:
        """Given the benefit of the doubt, once it has been proved."""
        turn = found.turn_rad
        angle = math.hypot(*turn)
        sigma = math.sqrt(turn @ found.covariance @ turn) / max(angle, 1e-9)
        return angle - 2 * sigma * self.has_proved

    def _time(self, found: ImuAlignment) -> None:
        if not found.is_timed:
            return
        needed = SUSPICION / 3 if self.offset_s else SUSPICION  # So that it does not flicker.
        if found.offset_margin < needed or abs(found.offset_s) < _LEAST_OFFSET_S:
            self.offset_s = 0.0
        elif abs(found.offset_s - (self.offset_s or 0.0)) > found.offset_sigma_s / 2:
            self.offset_s = round(float(found.offset_s), 4)

    def _misfits(
        self, found: ImuAlignment, finished: Segment | None, begun: Segment | None
    ) -> bool:
        def misfit(segment: Segment | None) -> bool:
            if segment is None:
                return False
            channels = segment.misfits(*found.model)
            self.misfitting = channels if channels.any() else self.misfitting
            return bool(channels.any())

        was_out = Fault.MISFIT in self.faults and self._strikes >= 1
        if misfit(finished):
            self._strikes = min(self._strikes + 1, _MOST_STRIKES)
            if self._strikes >= _STRIKES_OUT:  # Something has changed, so the past is no guide.
                self._evidence[:], self._recent = 0.0, self._recent[-2:]
        elif finished and (finished.moving.any() or not was_out):
            self._strikes = max(self._strikes - _PARDON, 0.0)
        strikes = self._strikes + misfit(begun)
        return strikes >= (_STRIKES_OUT if self.agrees else 1)

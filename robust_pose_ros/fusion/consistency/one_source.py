"""The consistency test between one source of fixes and the IMU."""

import math
from enum import Enum, auto

import numpy as np

from robust_pose_ros.calibration.alignment import CONFIRM_CHI2, SUSPECT_CHI2, ImuAlignment, align
from robust_pose_ros.calibration.imu_log import GAP_NS, ImuLog
from robust_pose_ros.calibration.segmenter import Segmenter
from robust_pose_ros.calibration.segments import (
    ACCELEROMETER,
    OFFSETS_S,
    Pose,
    Segment,
    segment_of,
)
from robust_pose_ros.core.arrays import Floats

LARGEST_TURN_RAD = math.radians(12)  # The filter calibrates 10°, and the estimate has some slack.
# A tilt that hides within this σ does little before the next test. Noisy fixes get this long.
_LEVELLED_RAD, _LEVELLING_NS = math.radians(7), 1_500_000_000
_LEAST_OFFSET_S = 0.004  # Less is the IMU's own filter, and costs nothing.
_PLACED_RAD = math.radians(5)  # Once every axis is known this well, motion holds no surprise.
_KEPT = 0.97  # Of the evidence, at each new segment: 40 s of motion, so a clock may drift.
_RECENT = 4  # Segments that count even at rest: slight motion adds up in them, and little noise.
_TEST_EVERY_NS = 90_000_000  # A test costs about as much as a fix.
# A knock fails one segment and a fault fails more. Readmission takes twice as many good ones.
_FAILURES_TO_EXCLUDE, _MOST_FAILURES, _CREDIT_OF_A_PASS = 2.0, 4.0, 0.5


class Fault(Enum):
    READINGS = auto()  # A unit or a sign.
    TURN = auto()  # Beyond what the filter calibrates.
    CLOCK = auto()  # An offset, of a size that the motion has not yet shown.
    RESIDUAL = auto()  # Nothing explains the readings.


class ConsistencyTest:
    """Gathers a source's segments, and keeps the best calibration and the faults that it shows."""

    def __init__(self, first_ns: int) -> None:
        self.first_ns = self.heard_ns = first_ns
        self.alignment: ImuAlignment | None = None
        self.faults: frozenset[Fault] = frozenset()
        self.is_sure = False  # Whether those are confirmed, and not merely suspected.
        self.offset_s: float | None = None  # How far the IMU's clock is ahead, once that shows.
        self.failing_channels = np.zeros(2, bool)  # Which channels did, the last time that any did.
        self.ups: Floats = np.zeros((2, 3))  # Summed, as in `Segment`.
        self._segmenter = Segmenter()
        self._evidence = np.zeros((len(OFFSETS_S), 2, 7, 7))  # Of the motion so far.
        self._recent: list[Segment] = []  # Not yet part of that.
        self._failures, self._was_confirmed = 0.0, False
        self._tested_ns = 0

    @property
    def agrees(self) -> bool:
        return self.alignment is not None and not self.faults

    @property
    def is_off(self) -> bool:
        """Whether the mounts differ by enough to say so."""
        return self.alignment is not None and self.alignment.is_turned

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
    def is_confirmed(self) -> bool:
        """Whether they agree, and the motion has tested every axis and the clock."""
        if not (self.alignment and self.agrees and self.offset_s is not None):
            return False
        return bool(self.alignment.covariance.trace() < _PLACED_RAD**2)

    def add(self, stamp_ns: int, T_map_imu: Floats, covariance: Floats) -> None:
        self.heard_ns = stamp_ns
        self._segmenter.add(stamp_ns, T_map_imu, covariance)

    @property
    def has_a_segment(self) -> bool:
        return self._segmenter.has_finished

    def run(self, imu: ImuLog, urgent: bool) -> None:
        """Tests the new fixes. Once confirmed it tests only whole segments, unless `urgent`."""
        reached_ns = imu.newest_ns - self._offset_ns
        if finished := self._segment(self._segmenter.take_finished(reached_ns), imu):
            self._close(finished)
        elif (self.is_confirmed and not urgent) or (
            self.agrees and self.heard_ns - self._tested_ns < _TEST_EVERY_NS
        ):
            return
        begun = self._segment(self._segmenter.begun(reached_ns), imu)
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
        """Adds a whole segment to the evidence. One of a hover is only noise, and soon dropped."""
        self._recent.append(segment)
        if len(self._recent) > _RECENT and (old := self._recent.pop(0)).moving.any():
            taken = old.moving.copy()
            taken[ACCELEROMETER] = True  # Gravity in a new attitude is news too.
            self._evidence[:, taken] = _KEPT * self._evidence[:, taken] + old.evidence[:, taken]
        self.ups = self.ups + segment.ups

    def _test(self, finished: Segment | None, begun: Segment | None, imu_start_ns: int) -> None:
        fresh = [*self._recent, begun] if begun else self._recent[:]
        penalty = CONFIRM_CHI2 if self.agrees else SUSPECT_CHI2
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
        fails = self._fails(found, finished, begun)
        if not fails:
            self._time(found)
        faults = {
            Fault.READINGS: (found.factors != 1).any(),
            Fault.TURN: found.freely_turned or self._turn_rad(found) > LARGEST_TURN_RAD,
            Fault.CLOCK: not found.is_timed and found.offset_margin > penalty,
            Fault.RESIDUAL: fails,
        }
        self._was_confirmed |= self.is_confirmed
        if fails and self._was_confirmed:  # It has broken, so the best fit means nothing.
            faults = {Fault.RESIDUAL: True}
        self.alignment, self.faults = found, frozenset(each for each in faults if faults[each])
        self.is_sure = bool(self.faults) and (
            self.is_sure
            or found.margin > CONFIRM_CHI2
            or self._failures >= _FAILURES_TO_EXCLUDE
            or (Fault.TURN in self.faults and self.is_off)
            or (Fault.CLOCK in self.faults and found.offset_is_significant)
        )

    def _turn_rad(self, found: ImuAlignment) -> float:
        """The angle between the mounts, less 2σ once the test is confirmed."""
        turn = found.turn_rad
        angle = math.hypot(*turn)
        sigma = math.sqrt(turn @ found.covariance @ turn) / max(angle, 1e-9)
        return angle - 2 * sigma * self.is_confirmed

    def _time(self, found: ImuAlignment) -> None:
        if not found.is_timed:
            return
        needed = SUSPECT_CHI2 / 3 if self.offset_s else SUSPECT_CHI2  # So that it does not flicker.
        if found.offset_margin < needed or abs(found.offset_s) < _LEAST_OFFSET_S:
            self.offset_s = 0.0
        elif abs(found.offset_s - (self.offset_s or 0.0)) > found.offset_sigma_s / 2:
            self.offset_s = round(float(found.offset_s), 4)

    def _fails(self, found: ImuAlignment, finished: Segment | None, begun: Segment | None) -> bool:
        """Counts the segments whose residuals are too large, and tells whether too many are."""

        def fails(segment: Segment | None) -> bool:
            if segment is None:
                return False
            channels = segment.failures(*found.model)
            self.failing_channels = channels if channels.any() else self.failing_channels
            return bool(channels.any())

        was_out = Fault.RESIDUAL in self.faults and self._failures >= 1
        if fails(finished):
            self._failures = min(self._failures + 1, _MOST_FAILURES)
            if self._failures >= _FAILURES_TO_EXCLUDE:
                # Something has changed, so the past is no guide.
                self._evidence[:], self._recent = 0.0, self._recent[-2:]
        elif finished and (finished.moving.any() or not was_out):
            self._failures = max(self._failures - _CREDIT_OF_A_PASS, 0.0)
        failures = self._failures + fails(begun)
        return failures >= (_FAILURES_TO_EXCLUDE if self.agrees else 1)

"""Decides from all consistency tests which input is at fault, and what the filter may use."""

import math
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np

from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.consistency.one_source import LARGEST_TURN_RAD, ConsistencyTest, Fault
from robust_pose_ros.fusion.input_setup import Role, Setup
from robust_pose_ros.fusion.inputs.epochs import Epochs
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.fusion.update.measurement import Measurement
from robust_pose_ros.geometry import se3

_LOGGED_NS = 10_000_000_000  # The longest segment, its delay, and the offsets on either side.
_PATIENCE_NS = 2_000_000_000  # A source that gives no test in this time cannot give one.
_SILENCE_NS = 5_000_000_000  # After this, a source no longer speaks for the IMU.
# The body's z is up, but for a sensor rig that looks down or a steady wind. A party that has it
# beyond the second angle is wrong if the other has it within the first.
_UPRIGHT_RAD, _TOPPLED_RAD, UPSIDE_DOWN_RAD = np.radians([30.0, 40.0, 120.0])
_LIKELIER_RAD = math.radians(5)  # Sensors are mounted roughly more often than IMUs are.
_ODD_LAG_NS = 80_000_000  # No IMU arrives this long after its stamp, and nothing this long before.
_SAME_OFFSET_S = 0.01  # Two sources' offsets that differ by less are one.
_LOCALIZER_SCATTER = 0.1  # The rest of a localizer's variance is the map's, which moves slowly.


class FaultyInput(Enum):
    IMU = auto()
    SOURCE = auto()


class Monitor:
    """Runs a consistency test for each source, and keeps the `Setup` that follows from them."""

    def __init__(self, roles: Mapping[str, Role], epochs: Epochs) -> None:
        self.log = ImuLog()
        self.tests: dict[str, ConsistencyTest] = {}
        self.T_body_imu: Floats = np.eye(4)
        self.setup = Setup(roles=roles)
        self.timed_by: str | None = None  # The source that the IMU's clock is set by, if any.
        self._epochs = epochs
        self._untested: list[ConsistencyTest] = []
        self._newest_ns = self._tidied_ns = 0

    @property
    def is_checking(self) -> bool:
        """Whether the first test is still to come, or leans the wrong way."""
        tests = self.tests.values()
        waiting = any(self._newest_ns - each.first_ns < _PATIENCE_NS for each in tests)
        return waiting and not any(each.looks_straight for each in tests)

    @property
    def R_body_imu(self) -> Floats:
        return self.T_body_imu[:3, :3]

    def add_imu(self, stamp_ns: int, reading: list[float], T_body_imu: Floats) -> None:
        self.log.append(stamp_ns, reading)
        self.T_body_imu = T_body_imu
        if stamp_ns - self._tidied_ns > _LOGGED_NS // 10:
            self._tidied_ns = stamp_ns
            self.log.forget_before(stamp_ns - _LOGGED_NS)

    def add_fix(self, name: str, measurement: Measurement, urgent: bool, at_leisure: bool) -> None:
        """Adds a fix to its source's test, unless it leaves a direction free.

        With `at_leisure`, the routine test of a confirmed source is left to `catch_up`.
        """
        self._newest_ns = stamp_ns = measurement.stamp_ns
        if self.log.newest_ns and not len(measurement.free):
            if name not in self.tests:
                self.tests[name] = ConsistencyTest(stamp_ns)
            share = _LOCALIZER_SCATTER if self.setup.is_localizer(name) else 1.0
            covariance = share * measurement.covariance
            T_map_imu = measurement.T_map_body @ self.T_body_imu
            test = self.tests[name]
            test.add(stamp_ns, T_map_imu, covariance)
            if urgent or not (at_leisure and test.is_confirmed):
                test.run(self.log, urgent)
            elif test.has_a_segment and test not in self._untested:
                self._untested.append(test)

    def catch_up(self) -> bool:
        """Does one test that was left, and tells whether there was any."""
        if not self._untested:
            return False
        self._untested.pop(0).run(self.log, urgent=False)
        return True

    def decide(self, imu_looks_sound: bool) -> None:
        """Updates `setup`. `imu_looks_sound` says whether the readings alone are plausible."""
        tested = self.tested()
        if self.contradicting_sources() or not imu_looks_sound:
            in_use = False
        elif tested:
            timed = any(each.offset_s is not None for each in tested.values())
            levelled = any(each.agrees and each.has_seen_gravity for each in tested.values())
            in_use = self.setup.imu_in_use or (levelled and (timed or not self._clock_is_suspect()))
        else:
            in_use = self.setup.imu_in_use or not self.is_checking
        turned = {name: self.turn_of(name) for name, each in tested.items() if each.is_off}
        only_localizers = all(map(self.setup.is_localizer, turned))
        self.setup = self.setup._replace(
            imu_in_use=in_use,
            imu_defines_body=self.setup.has_localizer
            and (only_localizers or len(turned) < len(tested)),
            corrections_ns=self._corrections_ns(tested),
            barred=frozenset(filter(self._is_barred, tested)),
            turns=turned,
        )

    def tested(self) -> dict[str, ConsistencyTest]:
        """The tests that have a result, by source, with the localizers first."""
        names = sorted(self.tests, key=lambda name: (not self.setup.is_localizer(name), name))
        return {name: self.tests[name] for name in names if self.tests[name].alignment}

    def contradicting_sources(self) -> list[str]:
        """The sources that show the IMU to be wrong, unless another has confirmed it."""
        if self._imu_is_confirmed():
            return []
        return [name for name in self.tested() if self.faulty_input(name) is FaultyInput.IMU]

    def faulty_input(self, name: str) -> FaultyInput | None:
        """Which of the IMU and that source is at fault, if either is.

        Only the IMU can have a wrong unit or sign. A turn may be either's.
        """
        test = self.tests[name]
        by_source, by_imu = self.tilts_rad(name)
        if Fault.TURN not in test.faults:
            if min(by_source, by_imu) > UPSIDE_DOWN_RAD and self.setup.is_localizer(name):
                return FaultyInput.SOURCE
            return FaultyInput.IMU if test.faults else None
        if self._imu_is_confirmed():
            return FaultyInput.SOURCE
        if not self.setup.is_localizer(name):  # It has no mount here to be wrong.
            toppled = by_source > _TOPPLED_RAD and by_imu < _UPRIGHT_RAD
            return FaultyInput.SOURCE if toppled else FaultyInput.IMU
        # Nothing can prove which, so the likelier vehicle wins: upright, and looking ahead.
        R_stated = self._mount(name)
        if_imu = max(by_source, _askew_rad(R_stated), _UPRIGHT_RAD)
        if_source = max(by_imu, _askew_rad(self.turn_of(name).T @ R_stated))
        return FaultyInput.IMU if if_imu + _LIKELIER_RAD < if_source else FaultyInput.SOURCE

    def tilts_rad(self, name: str) -> list[float]:
        """The body's mean tilt: by this source, and by the IMU."""
        test = self.tests[name]
        signs = test.alignment.signs[1] if test.alignment else 1.0
        ups = test.ups[0], test.ups[1] * signs
        return [tilt_rad(self.R_body_imu @ up) for up in ups]

    def turn_of(self, name: str) -> Floats:
        """The IMU's true attitude in this source's body, from its stated one."""
        alignment = self.tests[name].alignment
        return self.R_body_imu @ (alignment.R if alignment else np.eye(3)) @ self.R_body_imu.T

    def _is_barred(self, name: str) -> bool:
        """Whether the filter must leave that source out.

        Even if the IMU is at fault, a localizer's own mount is then unchecked, but by others.
        """
        if self.faulty_input(name) is FaultyInput.SOURCE:
            return True
        faults, found = self.tests[name].faults, self.tests[name].alignment
        if (
            found
            and Fault.CLOCK in faults
            and not self.imu_clock_is_off(round(found.offset_s * 1e9))
        ):
            return True  # Its stamps are wrong, and it is not yet known by how much.
        if Fault.TURN not in faults or not self.setup.is_localizer(name):
            return False
        # Two that are mounted alike may be one device, and so be wrong together.
        unlike = (
            n for n in self.tested() if np.abs(self._mount(n) - self._mount(name)).max() > 0.1
        )
        outside = (n for n in self.tested() if not self.setup.is_localizer(n))
        others = map(self.turn_of, {*unlike, *outside})
        apart = (se3.vector_from_rotation(each @ self.turn_of(name).T) for each in others)
        return all(math.hypot(*each) > LARGEST_TURN_RAD for each in apart)

    def _mount(self, name: str) -> Floats:
        return self.setup.mount(name)[:3, :3]

    def _imu_is_confirmed(self) -> bool:
        return any(
            each.is_confirmed and self._newest_ns - each.heard_ns < _SILENCE_NS
            for each in self.tests.values()
        )

    def _clock_is_suspect(self) -> bool:
        """Whether arrival times hint at a clock offset, which motion must then measure."""
        lags_ns = [self._epochs.lag_ns(name) or 0 for name in (IMU, *self.tests)]
        return bool(self._epochs.shifts_ns) or max(lags_ns[0], -min(lags_ns)) > _ODD_LAG_NS

    def _corrections_ns(self, tested: Mapping[str, ConsistencyTest]) -> dict[str, int]:
        """What to add to each input's stamps: to the sources', unless the IMU's clock is off."""
        offsets_s = {name: w.offset_s for name, w in tested.items() if w.offset_s is not None}
        if not (offsets_s and all(offsets_s.values())):
            self.timed_by = None
        elif self.timed_by not in offsets_s and not offsets_s.keys() & self.setup.corrections_ns:
            name, offset_s = next(iter(offsets_s.items()))
            self.timed_by = name if self.imu_clock_is_off(round(offset_s * 1e9)) else None
        imu_s = 0.0 if self.timed_by is None else -offsets_s[self.timed_by]
        apart_s = {name: offset_s + imu_s for name, offset_s in offsets_s.items()}
        least_s = _SAME_OFFSET_S if imu_s else 0.0
        corrections_s = {name: each for name, each in apart_s.items() if abs(each) > least_s}
        corrections_s |= {IMU: imu_s} if imu_s else {}
        corrections_ns = {name: round(each * 1e9) for name, each in corrections_s.items()}
        # Until the motion shows more, a fix from the future is at least timed by its arrival.
        for name in sorted(self.tests.keys() - offsets_s):
            lag_ns, imu_lag_ns = self._epochs.lag_ns(name) or 0, self._epochs.lag_ns(IMU)
            if lag_ns < -_ODD_LAG_NS and imu_lag_ns is not None and abs(imu_lag_ns) < _ODD_LAG_NS:
                corrections_ns[name] = self.setup.corrections_ns.get(name, lag_ns)
        return corrections_ns

    def imu_clock_is_off(self, ahead_ns: int) -> bool:
        """Whether that offset is the IMU's, as it brings its stamps nearer to their arrival."""
        lag_ns = self._epochs.lag_ns(IMU)
        if lag_ns is None or (IMU in self._epochs.shifts_ns and abs(ahead_ns) < _ODD_LAG_NS):
            return True
        return abs(lag_ns + ahead_ns) < abs(lag_ns)


def _askew_rad(R_body_sensor: Floats) -> float:
    """A mount's angle from that of a lidar or camera that faces forward, at any pitch."""
    left, right = R_body_sensor[1, 1], -R_body_sensor[1, 0]
    return math.acos(min(max(left, right, -1.0), 1.0))


def tilt_rad(up_body: Floats) -> float:
    return math.atan2(math.hypot(*up_body[:2]), up_body[2])

"""Weighs the witnesses: whom to blame for a contradiction, and what the filter may still use."""

import math
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.fusion.consistency.imu_log import ImuLog
from robust_pose_ros.fusion.consistency.witness import LARGEST_TURN_RAD, ConsistencyTest, Fault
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


class Party(Enum):
    IMU = auto()
    SOURCE = auto()


class Monitor:
    def __init__(self, roles: Mapping[str, Role], epochs: Epochs) -> None:
        self.log = ImuLog()
        self.witnesses: dict[str, ConsistencyTest] = {}
        self.T_body_imu: Floats = np.eye(4)
        self.setup = Setup(roles=roles)
        self.timed_by: str | None = None  # The source that the IMU's clock is set by, if any.
        self._epochs = epochs
        self._untested: list[ConsistencyTest] = []
        self._newest_ns = self._tidied_ns = 0

    @property
    def is_checking(self) -> bool:
        """Whether the first test is still to come, or leans the wrong way."""
        witnesses = self.witnesses.values()
        waiting = any(self._newest_ns - each.first_ns < _PATIENCE_NS for each in witnesses)
        return waiting and not any(each.looks_straight for each in witnesses)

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
        """One that leaves a direction free says too little of the motion.

        `at_leisure`, the routine test of a source that has proved right is left to `catch_up`.
        """
        self._newest_ns = stamp_ns = measurement.stamp_ns
        if self.log.newest_ns and not len(measurement.free):
            if name not in self.witnesses:
                self.witnesses[name] = ConsistencyTest(stamp_ns)
            share = _LOCALIZER_SCATTER if self.setup.is_localizer(name) else 1.0
            covariance = share * measurement.covariance
            T_map_imu = measurement.T_map_body @ self.T_body_imu
            witness = self.witnesses[name]
            witness.add(stamp_ns, T_map_imu, covariance)
            if urgent or not (at_leisure and witness.has_proved):
                witness.test(self.log, urgent)
            elif witness.has_a_segment and witness not in self._untested:
                self._untested.append(witness)

    def catch_up(self) -> bool:
        """Does one test that was left, and tells whether there was any."""
        if not self._untested:
            return False
        self._untested.pop(0).test(self.log, urgent=False)
        return True

    def decide(self, imu_looks_sound: bool) -> None:
        """`imu_looks_sound` by its readings alone."""
        tested = self.tested()
        if self.accusers() or not imu_looks_sound:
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
        """Localizers first."""
        names = sorted(self.witnesses, key=lambda name: (not self.setup.is_localizer(name), name))
        return {name: self.witnesses[name] for name in names if self.witnesses[name].alignment}

    def accusers(self) -> list[str]:
        """The sources that show the IMU to be wrong, unless another has proved it right."""
        if self._has_a_defender():
            return []
        return [name for name in self.tested() if self.blame(name) is Party.IMU]

    def blame(self, name: str) -> Party | None:
        """Only the IMU can have a wrong unit or sign. A turn may be either's."""
        witness = self.witnesses[name]
        by_source, by_imu = self.tilts_rad(name)
        if Fault.TURN not in witness.faults:
            if min(by_source, by_imu) > UPSIDE_DOWN_RAD and self.setup.is_localizer(name):
                return Party.SOURCE
            return Party.IMU if witness.faults else None
        if self._has_a_defender():
            return Party.SOURCE
        if not self.setup.is_localizer(name):  # It has no mount here to be wrong.
            toppled = by_source > _TOPPLED_RAD and by_imu < _UPRIGHT_RAD
            return Party.SOURCE if toppled else Party.IMU
        # Nothing can prove which, so the likelier vehicle wins: upright, and looking ahead.
        R_stated = self._mount(name)
        if_imu = max(by_source, _askew_rad(R_stated), _UPRIGHT_RAD)
        if_source = max(by_imu, _askew_rad(self.turn_of(name).T @ R_stated))
        return Party.IMU if if_imu + _LIKELIER_RAD < if_source else Party.SOURCE

    def tilts_rad(self, name: str) -> list[float]:
        """Of the body on average: by this source, and by the IMU."""
        witness = self.witnesses[name]
        signs = witness.alignment.signs[1] if witness.alignment else 1.0
        ups = witness.ups[0], witness.ups[1] * signs
        return [tilt_rad(self.R_body_imu @ up) for up in ups]

    def turn_of(self, name: str) -> Floats:
        """The IMU's true attitude in this source's body, from its stated one."""
        alignment = self.witnesses[name].alignment
        return self.R_body_imu @ (alignment.R if alignment else np.eye(3)) @ self.R_body_imu.T

    def _is_barred(self, name: str) -> bool:
        """Even if the IMU is to blame, a localizer's own mount is then unchecked, but by others."""
        if self.blame(name) is Party.SOURCE:
            return True
        faults, found = self.witnesses[name].faults, self.witnesses[name].alignment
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

    def _has_a_defender(self) -> bool:
        return any(
            each.has_proved and self._newest_ns - each.heard_ns < _SILENCE_NS
            for each in self.witnesses.values()
        )

    def _clock_is_suspect(self) -> bool:
        """Then a hover proves nothing, and the IMU waits for motion to show its offset."""
        lags_ns = [self._epochs.lag_ns(name) or 0 for name in (IMU, *self.witnesses)]
        return bool(self._epochs.shifts_ns) or max(lags_ns[0], -min(lags_ns)) > _ODD_LAG_NS

    def _corrections_ns(self, tested: Mapping[str, ConsistencyTest]) -> dict[str, int]:
        """The sources move onto the IMU's clock, unless it is the IMU that is off."""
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
        for name in sorted(self.witnesses.keys() - offsets_s):
            lag_ns, imu_lag_ns = self._epochs.lag_ns(name) or 0, self._epochs.lag_ns(IMU)
            if lag_ns < -_ODD_LAG_NS and imu_lag_ns is not None and abs(imu_lag_ns) < _ODD_LAG_NS:
                corrections_ns[name] = self.setup.corrections_ns.get(name, lag_ns)
        return corrections_ns

    def imu_clock_is_off(self, ahead_ns: int) -> bool:
        """An IMU whose clock is right arrives almost as it is stamped."""
        lag_ns = self._epochs.lag_ns(IMU)
        if lag_ns is None or (IMU in self._epochs.shifts_ns and abs(ahead_ns) < _ODD_LAG_NS):
            return True
        return abs(lag_ns + ahead_ns) < abs(lag_ns)


def _askew_rad(R_body_sensor: Floats) -> float:
    """From a lidar or a camera that faces forward. Either may be pitched up or down."""
    left, right = R_body_sensor[1, 1], -R_body_sensor[1, 0]
    return math.acos(min(max(left, right, -1.0), 1.0))


def tilt_rad(up_body: Floats) -> float:
    return math.atan2(math.hypot(*up_body[:2]), up_body[2])

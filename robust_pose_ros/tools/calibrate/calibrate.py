"""One calibration, from a recording to parameters."""

import re
from dataclasses import replace

import numpy as np

from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.calibration.refinement import whitened_segments
from robust_pose_ros.config import Config
from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.fusion.consistency.diagnosis import SCALES, SENSORS
from robust_pose_ros.fusion.consistency.monitor import FaultyInput
from robust_pose_ros.fusion.consistency.one_source import Fault
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.fields import bare_topic
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.tools.calibrate.flight import CalibrationFlight, fly, guess_missing_mounts
from robust_pose_ros.tools.calibrate.noise import verify
from robust_pose_ros.tools.calibrate.pairing import PairCalibration
from robust_pose_ros.tools.calibrate.results import Calibrated, Figure
from robust_pose_ros.tools.replay import Job
from robust_pose_ros.tools.replay.inputs import Inputs
from robust_pose_ros.tools.replay.run import make_localizers, prepare


def calibrate(job: Job, trusted: str | None = None, progress: Progress = silent) -> Calibrated:
    """The mounts, clock offsets, scales and noise that a flight shows.

    `trusted` is "imu", "camera" or "cloud": the one whose stated mount defines the body.
    """
    job, config, known, sensors, inputs = prepare(job, guess_missing_mounts)
    if not inputs.imus:
        raise InputError(f"{job.flight}: has no IMU, and sensors are calibrated against one")
    localizers = make_localizers(config, known, inputs, any_mount=True)
    if trusted not in (None, IMU, *localizers):
        raise InputError(f"--trust names the {trusted}, but the flight is not localized by one")
    flight = fly(sensors, inputs, localizers, config, progress)
    found = _Calibration(flight, sensors, inputs, config).run(trusted, progress)
    found.warnings[:0] = sensors.recording.warnings
    return found


class _Calibration:
    def __init__(
        self, flight: CalibrationFlight, sensors: Sensors, inputs: Inputs, config: Config
    ) -> None:
        self._flight, self._sensors, self._inputs, self._config = flight, sensors, inputs, config
        self._monitor, self._setup = flight.intake.monitor, flight.intake.setup
        self._found = Calibrated(config.differences())
        self._mounts: dict[str, Floats] = {IMU: self._monitor.T_body_imu}
        self._leads_s: dict[str, float] = {}
        self._log = ImuLog()
        for sample in flight.imu:
            if np.isfinite(reading := flight.intake.imu.scaled(sample)).all():
                self._log.append(sample.stamp_ns, reading)

    def run(self, trusted: str | None, progress: Progress) -> Calibrated:
        tested = self._monitor.tested()
        reference = self._reference(trusted)
        sources = sorted(tested, key=lambda name: name != reference)
        pairings: dict[str, PairCalibration] = {}
        for done, name in enumerate(sources, start=1):
            is_wanted = name == reference or self._setup.is_localizer(name) or not pairings
            if is_wanted and (pairing := self._pair(name, name == reference)):
                pairings[name] = pairing
            progress("adjusting", done, len(sources))
        skipped = [self._why_not(name) for name in self._flight.refusals if name not in tested]
        if not pairings:
            causes = ". ".join(skipped) or "the IMU covers none of the fixes"
            raise InputError(f"{self._sensors.recording.path}: cannot be calibrated. {causes}")
        self._found.missing += skipped
        self._time(pairings)
        for name in pairings:
            self._move_riders(name)
        self._scale(next(iter(pairings.values())))
        fuser = self._config.changed(self._found.parameters).fuser
        verify(self._flight, fuser, self._mounts, self._leads_s, self._found, progress)
        return self._found

    def _reference(self, trusted: str | None) -> str | None:
        """The source that keeps its mount, or None for the IMU. An outside pose has no other."""
        tested = self._monitor.tested()
        if trusted:
            if trusted != IMU and trusted not in tested:
                raise InputError(f"--trust names the {trusted}, but {self._why_not(trusted)}")
            return None if trusted == IMU else trusted
        if outside := [name for name in tested if not self._setup.is_localizer(name)]:
            return outside[0]
        turned = [name for name, each in tested.items() if Fault.TURN in each.faults]
        if not turned:
            return None
        of_imu = (
            len(turned) == len(tested) and self._monitor.faulty_input(turned[0]) is FaultyInput.IMU
        )
        kept, other = (turned[0], IMU) if of_imu else (IMU, turned[0])
        self._found.warnings.append(
            f"a flight shows only how {self._setup.topic(other)} is turned from "
            f"{self._setup.topic(kept)}, whose mount was taken to be right. If it is the other way "
            f"round, give --trust {other}"
        )
        return turned[0] if of_imu else None

    def _pair(self, name: str, moves_imu: bool) -> PairCalibration | None:
        start, T_body_sensor = self._monitor.tests[name].alignment, self._setup.mount(name)
        assert start is not None
        fixes, offset_s = self._flight.fixes[name], start.offset_s * start.is_timed
        if not (segments := whitened_segments(fixes, T_body_sensor, self._log, offset_s)):
            return None
        R_sensor_imu = T_body_sensor[:3, :3].T @ self._monitor.R_body_imu @ start.R
        mounts = T_body_sensor, self._mounts[IMU]
        pairing = PairCalibration.of(segments, self._log, start, *mounts, R_sensor_imu, moves_imu)
        if moves_imu or self._setup.is_localizer(name):
            moved = IMU if moves_imu else name
            self._mounts[moved] = pairing.mount(self._setup.topic(moved), self._found)
        # All are written, so that the file holds on a vehicle with no TF.
        for each in (IMU, *[name] * self._setup.is_localizer(name)):
            mount = self._mounts.get(each, T_body_sensor)
            self._write_mount(self._setup.topic(each), self._group(each), mount)
        return pairing

    def _move_riders(self, name: str) -> None:
        """Moves a camera's partners with it: a pair's own calibration is finer than a flight's."""
        if not self._setup.is_localizer(name):
            return
        T_old = self._setup.mount(name)
        T_new_old = self._mounts.get(name, T_old) @ se3.inverse(T_old)
        key = f"{self._group(name)}.clock_offset_s"
        stated_s = self._config.value(key)
        later_s = self._found.parameters.get(key, stated_s) - stated_s
        for topic in self._inputs.riders_of(name):
            group = self._group_by_topic(topic)
            self._write_mount(
                topic, group, T_new_old @ self._sensors.first_sample(topic).T_body_sensor
            )
            lead_s = self._sensors.configured_lead_s(topic) + later_s
            self._found.parameters[f"{group}.clock_offset_s"] = round(lead_s, 4)

    def _write_mount(self, topic: str, group: str, T_body_sensor: Floats) -> None:
        T = self._sensors.rig.raw_mount(topic, T_body_sensor)
        numbers = np.append(T[:3, 3].round(4), np.degrees(se3.rpy_of(T[:3, :3])).round(3)) + 0.0
        self._found.parameters[f"{group}.mount"] = numbers.tolist()

    def _time(self, pairings: dict[str, PairCalibration]) -> None:
        """Records the clock offsets: of the sources, unless it is the IMU's clock that is off."""
        offsets = {name: each.offset_s() for name, each in pairings.items()}
        first, (imu_s, *_) = next(iter(offsets.items()))
        all_apart = all(offset_s for offset_s, *_ in offsets.values())
        if not (all_apart and self._monitor.imu_clock_is_off(round(imu_s * 1e9))):
            imu_s = 0.0
        for source, (offset_s, sigma_s, verdict) in offsets.items():
            name, lead_s = (IMU, imu_s) if imu_s and source == first else (source, imu_s - offset_s)
            topic, key = self._setup.topic(name), f"{self._group(name)}.clock_offset_s"
            self._leads_s[name] = lead_s
            total_s = round(self._config.value(key) + lead_s, 4)
            self._found.figures.append(
                Figure(topic, "clock ahead by", [total_s], [sigma_s], "s", verdict)
            )
            if lead_s and name not in self._flight.intake.shifts_ns:
                self._found.parameters[key] = total_s
            if verdict == "not shown":
                self._found.missing.append(
                    f"{topic}: its clock offset is known only to {1e3 * sigma_s:.0f} ms. Start and "
                    "stop turning sharply, several times"
                )
        self._found.warnings += [
            f"{each}. That differs from one start to the next, so it is not written"
            for each in self._flight.intake.findings()
            if each.kind == "another_epoch"
        ]

    def _scale(self, pairing: PairCalibration) -> None:
        fuser, topic = self._config.fuser, self._setup.topic(IMU)
        for channel, (sensor, name) in enumerate(zip(SENSORS, SCALES, strict=True)):
            scale, sigma, verdict = pairing.scale(channel)
            stated = getattr(fuser, name)
            self._found.parameters[f"fuser.{name}"] = value = float(f"{stated * scale:.6g}")
            figure = Figure(topic, f"{sensor} scale", [value], [stated * sigma], "", verdict)
            self._found.figures.append(figure)
            if verdict == "not shown":
                self._found.missing.append(
                    f"{topic}: the {sensor}'s scale did not show. Turn faster"
                )
            if (pairing.start.signs[channel] < 0).any():
                signs = (pairing.start.signs[channel] * getattr(fuser, f"{sensor}_signs")).tolist()
                self._found.parameters[f"fuser.{sensor}_signs"] = signs
                self._found.figures.append(
                    replace(
                        figure,
                        name=f"{sensor} signs",
                        values=signs,
                        sigmas=[0.0] * 3,
                        verdict="changed",
                    )
                )

    def _group(self, name: str) -> str:
        if name == IMU and not self._sensors.own_settings(self._setup.topic(IMU)):
            return "imu"
        if name == IMU:
            return self._group_by_topic(self._setup.topic(IMU))
        if not self._setup.is_localizer(name):
            return "fixes"
        topic, kinds = self._setup.topic(name), self._sensors.kinds
        rivals = sum(kinds[each.topic] is kinds[topic] for each in self._inputs.leads) > 1
        if rivals or self._sensors.own_settings(topic):
            return self._group_by_topic(topic)
        return kinds[topic].value

    def _group_by_topic(self, topic: str) -> str:
        """The topic's parameter group under `sensors`, made with its present clock if it is new."""
        known = (label for label, each in self._config.sensors.items() if each.describes(topic))
        group = "sensors." + next(known, re.sub(r"\W+", "_", bare_topic(topic)))
        if f"{group}.topic" not in self._found.parameters:
            lead_s = self._sensors.configured_lead_s(topic)
            stated = {f"{group}.topic": topic, f"{group}.clock_offset_s": lead_s}
            self._config = self._config.changed(stated)
            self._found.parameters |= stated
        return group

    def _why_not(self, name: str) -> str:
        refusals = ", ".join(f"{n} {reason}" for reason, n in self._flight.refusals[name].items())
        return (
            f"{self._setup.topic(name)} gave {len(self._flight.fixes.get(name, ()))} fixes"
            f"{f' (refused: {refusals})' * bool(refusals)}, and no run of them beside the IMU. It "
            "takes whole poses in the map, at 1 Hz or more"
        )

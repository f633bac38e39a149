"""Flies the calibrated flight through the fuser, which finds the IMU's noise and any fault left."""

import heapq
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.fusion import Fuser, Role, Verdict
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.calibrate.flight import CalibrationFlight
from robust_pose_ros.tools.calibrate.results import Calibrated, Figure

_LONGEST_NS = 120_000_000_000  # Noise levels settle in a fraction of this.
_SETTLED_FIXES = 30  # Before that, a level is mostly its prior.
_NOISES = (
    ("accelerometer_noise", "m/s²/√Hz"),
    ("gyroscope_noise", "rad/s/√Hz"),
)


def verify(
    flight: CalibrationFlight,
    parameters: FuserParameters,
    mounts: Mapping[str, Floats],
    leads_s: Mapping[str, float],
    found: Calibrated,
    progress: Progress,
) -> None:
    """Adds the noise and any findings to `found`. `mounts` and `leads_s` are new, by input."""
    fuser, setup = Fuser(parameters), flight.intake.setup
    streams: list[list[tuple[str, Any]]] = []
    for name in (IMU, *flight.fixes):
        by_ns, mount = round(leads_s.get(name, 0.0) * 1e9), mounts.get(name, setup.mount(name))
        if name == IMU:
            records: list[Any] = [replace(each, T_body_imu=mount) for each in flight.imu]
        else:
            T_old_new = setup.mount(name) @ se3.inverse(mount)
            records = [replace(f, T_map_body=f.T_map_body @ T_old_new) for f in flight.fixes[name]]
        fuser.describe(name, Role(setup.topic(name), setup.is_localizer(name), mount))
        streams.append([(name, replace(each, stamp_ns=each.stamp_ns - by_ns)) for each in records])
    first_ns = min(fixes[0][1].stamp_ns for fixes in streams[1:])
    inputs = heapq.merge(*streams, key=lambda each: each[1].stamp_ns)
    wanted = [each for each in inputs if each[1].stamp_ns < first_ns + _LONGEST_NS]
    levels = []
    for done, (name, record) in enumerate(wanted, start=1):
        progress("checking", done, len(wanted))
        if name == IMU:
            fuser.add_imu(record)
        elif fuser.add_fix(name, record).verdict is Verdict.USED and (now := fuser.noise_levels()):
            levels.append(now)
    found.warnings += [f"with this calibration, {each}" for each in fuser.status().findings]
    _note_noise(np.array(levels[_SETTLED_FIXES:]), setup.topic(IMU), parameters, found)


def _note_noise(levels: Floats, topic: str, parameters: FuserParameters, found: Calibrated) -> None:
    """Records the geometric mean of the noise levels, with their spread over the flight as σ."""
    if not len(levels):
        found.missing.append(f"{topic}: its noise did not show. Record a longer flight in the map")
        return
    for logs, (name, unit) in zip(np.log(levels).T, _NOISES, strict=True):
        low, high = parameters.descriptions()[name].limits or (0.0, np.inf)
        density = float(
            f"{np.clip(getattr(parameters, name) * np.exp(logs.mean()), low, high):.2g}"
        )
        found.parameters[f"fuser.{name}"] = density
        sigma = density * float(logs.std())
        found.figures.append(
            Figure(topic, name.replace("_", " "), [density], [sigma], unit, "changed")
        )

"""Whether a vehicle is ready to fly, by a few seconds of its nodes' diagnostics.

Every warning counts against it, unless it is excused here.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.ros.telemetry.problems import OK, PROBLEMS, RATE_BY_STAMPS

NODES, RATES, CLOCKS, MOUNTS = "nodes", "rates", "clocks", "mounts"
CALIBRATION, MAP, AUTOPILOT = "calibration", "map in view", "autopilot"
_AREAS = {
    NODES: "internal_error no_odom journal_ended",
    RATES: "no_input input_silent falling_behind bad_input bad_values repeated frozen",
    CLOCKS: "bad_stamp clock_went_back clock_offset too_late clock_apart another_epoch no_clock "
    "wrong_clock",
    MOUNTS: "no_transform wrong_mount mount_off mount_turned not_optical mounts_differ upside_down",
    CALIBRATION: "no_calibration not_in_m_s2 imu_distrusted left_out imu_unit imu_scale imu_sign "
    "imu_clips imu_misfit half_imu no_point_times",
    MAP: "",  # All the rest.
    AUTOPILOT: "no_autopilot too_slow unknown_frames jump offset",
}
_AREA_OF = {name: area for area, names in _AREAS.items() for name in names.split()}
_ADVICE = ("not_optical", "no_point_times")  # A vehicle that is set up rightly may have these.
# Below these, the filter cannot follow a quadrotor, and flow cannot bridge two frames.
_LEAST_HZ = {"imu": 40.0, "image": 4.0, "right": 4.0, "depth": 4.0, "points": 4.0}
Tasks = Mapping[str, Mapping[str, list[Health]]]  # By task, then by node.


@dataclass
class Area:
    facts: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # The remedy of each.
    notes: list[str] = field(default_factory=list)


class Heard(NamedTuple):
    reports: Mapping[str, list[Health]]  # By node, oldest first.
    silent_nodes: Collection[str] = ()  # Those that are there, but have not reported.
    link_fault: str = ""


def readiness(heard: Heard, without: Collection[str] = ()) -> dict[str, Area]:
    """The verdict on each area before flight. `without` may hold "imu" and "autopilot"."""
    areas = {name: Area() for name in _AREAS}
    tasks: dict[str, dict[str, list[Health]]] = defaultdict(lambda: defaultdict(list))
    for node, reports in sorted(heard.reports.items()):
        for each in reports:
            tasks[each.task][node].append(each)
    for task in without:
        tasks.pop(task, None)
    _count_nodes(heard, tasks, without, areas)
    _measure_rates(tasks, areas[RATES])
    _weigh_problems(tasks, areas)
    _describe(heard, tasks, without, areas)
    return areas


def _weigh_problems(tasks: Tasks, areas: dict[str, Area]) -> None:
    is_tracking = all(each.values["state"] == "tracking" for each in _all(tasks["state"]))
    echoes = {("localization", "no_input"), ("odometry", "no_input")}  # Of another task's report.
    echoes |= {(f"/{node}/fix", "input_silent") for node in tasks["localization"]}
    for task, nodes in tasks.items():
        for node, reports in nodes.items():
            for name, text in _problems(reports).items():
                is_unfed = (task, name) == ("autopilot", "no_input")
                area = AUTOPILOT if is_unfed else _AREA_OF.get(name, MAP)
                # One sensor may well see only the ground, if another sees the map.
                if name in _ADVICE or (task == "localization" and area == MAP and is_tracking):
                    areas[area].notes.append(f"{node}: {name}: {text}")
                elif (task, name) not in echoes:
                    areas[area].faults[f"{node}: {name}: {text}"] = PROBLEMS[name].remedy


def _all(nodes: Mapping[str, list[Health]]) -> Iterator[Health]:
    return (each for reports in nodes.values() for each in reports)


def _problems(reports: Iterable[Health]) -> dict[str, str]:
    """The latest text of each problem. A number under a problem's name only counts earlier ones."""
    found: dict[str, str] = {}
    for each in reports:
        if each.level != OK:
            name, _, text = each.message.partition(": ")
            lesser = {key: str(value) for key, value in each.values.items()}
            found |= {key: value for key, value in lesser.items() if not value.isdigit()}
            found[name] = text
    return {name: text for name, text in found.items() if name in PROBLEMS}


def _count_nodes(
    heard: Heard, tasks: Tasks, without: Collection[str], areas: dict[str, Area]
) -> None:
    areas[NODES].facts += sorted(heard.reports)
    for node in heard.silent_nodes:
        areas[NODES].faults[f"{node} does not report"] = "Wait until it logs `ready`."
    if not tasks["state"]:
        remedy = "Launch it, and check --vehicle and ROS_DOMAIN_ID."
        areas[NODES].faults["no pose_fuser is running"] = remedy
    if not (tasks["autopilot"] or "autopilot" in without):
        remedy = "Launch with autopilot:=true, or give --without autopilot."
        areas[AUTOPILOT].faults["no autopilot_bridge is running"] = remedy


def _measure_rates(tasks: Tasks, area: Area) -> None:
    rates_hz = {}
    for task, least_hz in _LEAST_HZ.items():
        for reports in tasks[task].values():
            measured = [
                float(e.values[RATE_BY_STAMPS]) for e in reports if RATE_BY_STAMPS in e.values
            ]
            if measured:
                rates_hz[reports[-1].values["topic"]] = median(measured), least_hz
    for topic, (rate_hz, least_hz) in rates_hz.items():
        area.facts.append(f"{topic} {rate_hz:.0f} Hz")
        if rate_hz < least_hz:
            remedy = "Raise its rate. If the driver sends more, give it the Fast DDS profile."
            area.faults[f"{topic} comes at {rate_hz:.1f} Hz, under {least_hz:.0f}"] = remedy


def _describe(heard: Heard, tasks: Tasks, without: Collection[str], areas: dict[str, Area]) -> None:
    areas[MAP].facts += dict.fromkeys(str(each.values["state"]) for each in _all(tasks["state"]))
    for node, (*_, last) in tasks["autopilot"].items():
        areas[AUTOPILOT].facts.append(f"{last.values['mode']} at {last.values['namespace']}")
        if heard.link_fault:
            remedy = "Check the cable, the baud rate, and the autopilot's own port settings."
            areas[AUTOPILOT].faults[f"{node}: {heard.link_fault}"] = remedy
    shown = any(each.values.get("shown by motion") for each in _all(tasks["set-up"]))
    if tasks["state"] and not (shown or "imu" in without):
        areas[MOUNTS].notes.append(
            "a wrong mount or clock shows only in motion: rock the vehicle, and check again"
        )

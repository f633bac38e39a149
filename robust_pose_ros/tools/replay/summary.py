"""`summary.json`. It holds no timing, so two replays of one bag write the same file."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.version import __version__
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY, Status, Verdict
from robust_pose_ros.io.results import FIX
from robust_pose_ros.tools.replay.inputs import Inputs
from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.log import FlightLog

_FUSER_COMPLAINTS = {
    Verdict.BAD_STAMP: "were dropped for a stamp that is zero, repeated or out of order",
    Verdict.TOO_LATE: "came too late to fuse; see `robust-pose inspect` for the clocks",
    Verdict.BAD_VALUES: "hold values that cannot be used",
}
# These a finding explains, if there is one.
_UNEXPLAINED = {
    Verdict.NOT_IN_M_S2: "were left out, as they did not average about 9.8 m/s²",
    Verdict.LEFT_OUT: "were left out for a while, as the IMU and the fixes contradicted each other",
}


def summarize(
    job: Job,
    inputs: Inputs,
    body_frame: str,
    clock_offsets_ns: Mapping[str, int],
    log: FlightLog,
    status: Status,
    findings: list[Finding],
    warnings: list[str],
) -> dict[str, Any]:
    topics = {each.name: each.topic for each in inputs.sources}
    topics |= {topic: topic for topic in inputs.poses}
    sources, imu = {}, " and ".join(inputs.imus) or None
    named = {each.topic for each in findings}
    odometries = {
        source: topic for source, topic in topics.items() if source + OF_ODOMETRY in status.counts
    }
    for source, topic in topics.items():
        outcomes = log.outcomes.get(source, Counter())
        if source in odometries and not outcomes:
            continue
        sources[source] = {
            "topic": topic,
            "clock_offset_ns": clock_offsets_ns.get(topic, 0),
            "frames": outcomes.total(),
            "fixes": outcomes[FIX],
            "refusals": {
                reason: count for reason, count in outcomes.most_common() if reason != FIX
            },
        }
    for each in inputs.sources:
        if each.standby_for and each.name in sources:
            sources[each.name]["standby_for"] = each.standby_for
    return {
        "version": __version__,
        "flight": os.path.abspath(job.flight),
        "maps": [os.path.abspath(path) for path in job.maps],
        "config": job.config and os.path.abspath(job.config),
        "map_frame": inputs.map_frame,
        "body_frame": body_frame,
        "span_ns": log.span_ns,
        "sources": sources,
        "odometry": odometries,
        "imu": imu,
        "fuser": {
            "state": status.state.value,
            "states": log.states,
            "resets": status.resets,
            "inputs": status.counts,
            "imu_poses": status.imu_poses,
        },
        "findings": [asdict(each) for each in findings],
        "poses": dict(log.writer.counts),
        "warnings": [
            *map(str, findings),
            *warnings,
            *_fuser_warnings(status, topics | {IMU: imu or IMU}, named),
        ],
    }


def _fuser_warnings(status: Status, topics: Mapping[str, str], named: set[str]) -> list[str]:
    warnings = [
        f"{topics[source]}: {counts[verdict.value]} of its messages {complaint}"
        for name, counts in status.counts.items()
        # A localizer's own odometry only echoes what is wrong with its frames.
        if (source := name.removesuffix(OF_ODOMETRY)) == name or source not in status.counts
        for verdict, complaint in (_FUSER_COMPLAINTS | _UNEXPLAINED).items()
        if counts.get(verdict.value) and not (verdict in _UNEXPLAINED and topics[source] in named)
    ]
    return warnings + [f"the fused pose was reset, and may jump (resets: {status.resets})"] * bool(
        status.resets
    )

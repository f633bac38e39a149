"""Puts what sets two sources apart into words."""

from collections.abc import Iterator

import numpy as np

from robust_pose_ros.core.findings import Finding, turn_in_words
from robust_pose_ros.fusion.input_setup import Setup
from robust_pose_ros.fusion.status import Verdict
from robust_pose_ros.fusion.update.exclusion import (
    AGREEMENT,
    FAR_APART,
    WINDOW,
    PairResidual,
    Vote,
    median_of,
)
from robust_pose_ros.geometry import se3

_FEWEST_TO_NAME = 3  # Of a source that has never agreed: their median outlasts a wild fix.


def disagreements(vote: Vote) -> Iterator[Finding]:
    named = set()
    for pair, window in vote.comparisons.items():
        better, worse = sorted(sorted(pair), key=vote.standing, reverse=True)
        unverified, median = vote.sources[worse].verdict is Verdict.UNVERIFIED, median_of(window)
        fewest, least = (_FEWEST_TO_NAME, AGREEMENT) if unverified else (WINDOW, FAR_APART)
        explained = pair & vote.setup.barred or worse in named or not vote.has_a_say(better)
        if len(window) >= fewest and median.squared_distance > least and not explained:
            named.add(worse)
            yield _apart(vote.setup, better, worse, median)
    for name, source in vote.sources.items():
        if source.verdict is Verdict.UNVERIFIED and name not in named and source.period_s:
            yield Finding(
                "unverified", name,
                f"{name}: no localizer has yet confirmed that it is in the map's frame, so it is "
                "not used",
                "Fly where the map is in view, or name it in fuser.preferred_sources",
            )  # fmt: skip


def _apart(setup: Setup, better: str, worse: str, median: PairResidual) -> Finding:
    T_better, T_worse = median.poses[better], median.poses[worse]
    topic, other = setup.topic(worse), setup.topic(better)
    apart_m = np.linalg.norm(T_worse[:3, 3] - T_better[:3, 3])
    if setup.is_localizer(worse):
        turn = turn_in_words(T_better[:3, :3].T @ T_worse[:3, :3])
        return Finding(
            "mounts_differ", topic,
            f"{topic}: it puts the body {apart_m:.2f} m and {turn} from where {other} does",
            "Check both mounts, and that both maps are in one frame",
        )  # fmt: skip
    T_map_frame = T_better @ se3.inverse(T_worse)
    x, y, z = T_map_frame[:3, 3]
    return Finding(
        "foreign_frame", topic,
        f"{topic}: its poses are {apart_m:.2f} m from those of {other}, as if its frame had its "
        f"origin at ({x:.2f}, {y:.2f}, {z:.2f}) in the map and were turned "
        f"{turn_in_words(T_map_frame[:3, :3])}",
        "Give that frame a name of its own, and tie it to the map on /tf_static",
    )  # fmt: skip

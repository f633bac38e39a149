"""What the page's script draws. Curves are thinned so that a long flight stays quick, and keep
their peaks; every frame keeps its outcome."""

from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.records import UNKNOWN_VARIANCE
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.tools.evaluation.consistency import position_sigmas_m
from robust_pose_ros.tools.evaluation.report.history import FlightHistory, failure_reason
from robust_pose_ros.tools.evaluation.report.snapshots import pictures_of
from robust_pose_ros.tools.evaluation.report.verdict import STATES, explained

_MOST_POINTS = 4000  # Of a curve: several for each pixel of a screen.
_FAR_ORIGIN_M = 1e4
_AXES = {"x, cm": (0, 100), "y, cm": (1, 100), "z, cm": (2, 100), "yaw, °": (5, 180 / np.pi)}


def timeline_of(history: FlightHistory) -> dict[str, Any]:
    """The JSON that report.js draws. Times are seconds since the first frame."""
    paths, scenery = _paths(history), history.result.map_preview()
    anywhere = next((each.positions for each in paths.values() if len(each)), scenery)[:1]
    origin = np.where(np.abs(anywhere) > _FAR_ORIGIN_M, anywhere.round(-2), 0).sum(axis=0)
    reasons: dict[tuple[str, str], int] = {("", ""): 0}
    return {
        "end": max(float(history.seconds([history.span_ns[1]])[0]), 0.1),
        "states": [[round(at_s, 3), state] for at_s, state in history.states],
        "stateNames": STATES,
        "sources": [_source(history, name, reasons) for name in history.frames],
        "reasons": [[reason, detail] for reason, detail in reasons],
        "explained": {reason: explained(reason) for reason, _ in reasons},
        "origin": origin.tolist(),  # So that UTM stays readable, and fits a graphics card.
        "map": _listed((scenery - origin).T, 2),
        "paths": {name: _path(history, each, origin) for name, each in paths.items()},
        "errors": {name: _errors(history, name) for name in history.trajectories},
        "pictures": pictures_of(history),
    }


def _paths(history: FlightHistory) -> dict[str, Trajectory]:
    """The trajectories in the map's frame. After an alignment it is the truth that moves."""
    paths = dict(history.trajectories)
    if (truth := history.truth_in_map()) is not None:
        during = (truth.stamps_ns >= history.span_ns[0]) & (truth.stamps_ns <= history.span_ns[1])
        paths["truth"] = truth.subset(during)
    return {name: each.in_order() for name, each in paths.items() if len(each)}


def _path(history: FlightHistory, path: Trajectory, origin: Floats) -> dict[str, Any]:
    rows = _peaks(np.zeros(len(path)))
    columns = _broken(history, path, rows, (path.positions - origin).T)
    return dict(zip("txyz", _listed(columns, 3), strict=True))


def _errors(history: FlightHistory, name: str) -> dict[str, Any]:
    """A trajectory's error and 3σ curves: against the truth, or else against the fused pose."""
    comparison = history.comparisons.get(name) or history.against_fused(name)
    path = comparison.estimate if comparison else history.trajectories[name]
    errors = -comparison.errors if comparison else np.full((len(path), 6), np.nan)
    covariances = (
        np.full((len(path), 6, 6), np.nan) if path.covariances is None else path.covariances
    )
    variances = covariances.diagonal(axis1=1, axis2=2)
    sigmas = np.sqrt(
        np.where((variances >= 0) & (variances < UNKNOWN_VARIANCE / 10), variances, np.nan)
    )
    whole = (
        np.full(len(path), np.nan) if path.covariances is None else position_sigmas_m(covariances)
    )
    curves = {"position, cm": (100 * np.linalg.norm(errors[:, :3], axis=1), 300 * whole)}
    for label, (axis, factor) in _AXES.items():
        curves[label] = factor * errors[:, axis], 3 * factor * sigmas[:, axis]
    rows = _peaks(np.nan_to_num(curves["position, cm"][comparison is None]))
    times, *columns = _listed(
        _broken(history, path, rows, np.concatenate(list(curves.values()))), 3
    )
    pairs = zip(curves, columns[::2], columns[1::2], strict=True)
    return {"t": times, "curves": {label: [error, bound] for label, error, bound in pairs}}


def _source(
    history: FlightHistory, name: str, reasons: dict[tuple[str, str], int]
) -> dict[str, Any]:
    frames = sorted(history.frames[name], key=lambda each: each.stamp_ns)
    frames = [each for each in frames if history.span_ns[0] <= each.stamp_ns <= history.span_ns[1]]
    return {
        "name": name,
        "t": _listed(history.seconds([each.stamp_ns for each in frames]), 3),
        "why": [
            reasons.setdefault((failure_reason(each), each.detail), len(reasons)) for each in frames
        ],
        "inliers": [each.inliers for each in frames],
        "matches": [each.matches for each in frames],
    }


def _peaks(sizes: Floats) -> Ints:
    """The row with the greatest size in each of so many equal stretches, and the last row."""
    step = -(-len(sizes) // _MOST_POINTS)
    stretches = np.pad(sizes, (0, -len(sizes) % step), constant_values=-1).reshape(-1, step)
    return np.union1d(np.arange(0, len(sizes), step) + stretches.argmax(axis=1), len(sizes) - 1)


def _broken(history: FlightHistory, path: Trajectory, rows: Ints, columns: Floats) -> Floats:
    """Those rows' times and columns, with NaN in the columns wherever the poses had stopped."""
    table = np.vstack([history.seconds(path.stamps_ns), columns])[:, rows]
    stops = np.append(0, np.cumsum(history.breaks(path)))[rows]
    after = np.flatnonzero(np.diff(stops)) + 1
    table = np.insert(table, after, np.nan, axis=1)
    places = after + np.arange(len(after))
    table[0, places] = table[0, places - 1]
    return table


def _listed(values: Floats, digits: int) -> Any:
    """The values as rounded lists, with None for the NaN that JSON lacks."""
    return np.where(np.isfinite(values), values.round(digits), np.array(None)).tolist()

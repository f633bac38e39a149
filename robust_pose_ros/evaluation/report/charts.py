"""The report's charts. They use no pyplot, and so need no display."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robust_pose_ros.arrays import Floats
from robust_pose_ros.evaluation.report.story import Story
from robust_pose_ros.recordings.results import FIX, trajectory_of
from robust_pose_ros.recordings.trajectories.trajectory import SHORT_GAP_NS, Trajectory
from robust_pose_ros.records import UNKNOWN_VARIANCE

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = {"camera": "#e69f00", "cloud": "#009e73", "fused": "#0072b2", "smoothed": "#cc79a7"}
INLIER, OUTLIER, _INK, _MAP = "#00c890", "#ff5a1f", "#222222", "#9aa3ad"
_WIDTH_IN = 10.0
_AXES = (("x, cm", 0, 100), ("y, cm", 1, 100), ("z, cm", 2, 100), ("yaw, °", 5, 180 / np.pi))
_FAR_ORIGIN_M = 1e4


def path_chart(story: Story) -> Figure:
    """From above, over the part of the map around the flight; and height against time."""
    figure = Figure((_WIDTH_IN, 5.6), layout="constrained")
    above, height = figure.subplots(1, 2, width_ratios=(5, 2))
    paths = story.trajectories | {
        name: each.estimate
        for name, each in story.comparisons.items()
        if story.method.alignment.value != "none"
    }
    scenery = story.result.map_preview()
    flown = np.concatenate([np.empty((0, 3)), *(each.positions for each in paths.values())])
    view = _view_of(flown, scenery)
    origin = np.where(np.abs(view[0]) > _FAR_ORIGIN_M, view[0].round(-2), 0)  # UTM stays readable.
    if len(scenery):
        above.scatter(*(scenery[:, :2] - origin).T, 2, _MAP, lw=0, alpha=0.6, label="map")
    if story.truth is not None:
        during = (story.truth.stamps_ns >= story.span_ns[0]) & (
            story.truth.stamps_ns <= story.span_ns[1]
        )
        paths = {"truth": story.truth.subset(during)} | paths
    for name, path in paths.items():
        x, y = (path.positions[:, :2] - origin).T
        _trace(above, path, x, y, name)
        _trace(height, path, story.seconds(path.stamps_ns), path.positions[:, 2], name)
    if len(flown):
        above.plot(*(flown[0, :2] - origin), "o", color=_INK, mfc="none", ms=10, label="start")
    above.ignore_existing_data_limits = True
    above.update_datalim(view - origin)
    above.set_aspect("equal", "datalim")
    above.autoscale_view()
    x_label, y_label = (
        f"{a}{f' − {o:.0f}' if o else ''}, m" for a, o in zip("xy", origin, strict=True)
    )
    _dress(above, x_label, y_label)
    _dress(height, "time, s", "z, m")
    _legend(figure, above)
    return figure


def error_chart(story: Story, name: str) -> Figure:
    """The error along each axis, in the band of ±3σ that the covariance claimed."""
    comparison = story.comparisons.get(name)
    trajectory = comparison.estimate if comparison else story.trajectories[name]
    seconds = story.seconds(trajectory.stamps_ns)
    comparison = comparison or story.against_fused(name)
    figure = Figure((_WIDTH_IN, 3.8), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for axes, (label, index, factor) in zip(panels, _AXES, strict=True):
        reach = [1e-3]
        if trajectory.covariances is not None:
            variances = trajectory.covariances[:, index, index]
            known = (variances >= 0) & (variances < UNKNOWN_VARIANCE / 10)
            band = 3 * factor * np.sqrt(np.where(known, variances, np.nan))
            times, band_with_gaps = _broken(trajectory, seconds, band)
            axes.fill_between(
                times,
                -band_with_gaps,
                band_with_gaps,
                color=COLOURS[name],
                alpha=0.25,
                lw=0,
                label="±3σ",
            )
            reach.append(np.percentile(band[known], 95) if known.any() else 0)
        if comparison:
            errors = -factor * comparison.errors[:, index]
            shown = comparison.estimate
            _trace(axes, shown, story.seconds(shown.stamps_ns), errors, name)
            reach.append(np.abs(errors).max())
        axes.set_ylim(-1.2 * max(reach), 1.2 * max(reach))
        _dress(axes, "time, s" if index > 1 else "", label)
    _legend(figure, panels[0])
    return figure


def inlier_chart(story: Story, source: str) -> Figure:
    frames = [frame for frame in story.frames[source] if frame.outcome != "bad_stamp"]
    seconds = story.seconds([frame.stamp_ns for frame in frames])
    refused = np.array([frame.outcome != FIX for frame in frames], bool)
    figure = Figure((_WIDTH_IN, 2.3), layout="constrained")
    axes = figure.subplots()
    axes.plot(seconds, [frame.matches for frame in frames], color=_MAP, lw=1, label="matches")
    axes.plot(
        seconds,
        [frame.inliers for frame in frames],
        ".-",
        color=COLOURS[trajectory_of(source)],
        lw=1,
        ms=3,
        label="inliers",
    )
    if refused.any():
        axes.plot(
            seconds[refused],
            np.zeros(refused.sum()),
            "x",
            color=OUTLIER,
            clip_on=False,
            label="no fix",
        )
    axes.set_ylim(0, 1.1 * max([10, *(frame.matches for frame in frames)]))
    _dress(axes, "time, s", source)
    _legend(figure, axes)
    return figure


def _view_of(flown: Floats, scenery: Floats) -> Floats:
    """Two corners: round the flight, and as much of the map as does not dwarf it."""
    if not len(scenery):
        return np.array([flown.min(axis=0), flown.max(axis=0)])[:, :2] if len(flown) else np.eye(2)
    view = np.percentile(scenery[:, :2], [1, 99], axis=0)
    if not len(flown):
        return view
    low, high = flown[:, :2].min(axis=0), flown[:, :2].max(axis=0)
    margin = max((high - low).max() * 0.6, 3.0)
    return np.array([np.clip(view[0], low - margin, low), np.clip(view[1], high, high + margin)])


def _trace(axes: Axes, trajectory: Trajectory, x: Floats, y: Floats, name: str) -> None:
    """Fixes as dots; the rest as a line that breaks where there was no pose."""
    if name in ("camera", "cloud"):
        axes.plot(x, y, ".", color=COLOURS[name], ms=5, label=name, zorder=2)
    else:
        colour, width, dashes = (COLOURS[name], 1.2, "-") if name in COLOURS else (_INK, 0.8, "--")
        style = "." * (len(x) < 20) + dashes
        axes.plot(
            *_broken(trajectory, x, y), style, color=colour, lw=width, ms=3, label=name, zorder=3
        )


def _broken(trajectory: Trajectory, *columns: Floats) -> list[Floats]:
    steps_ns = np.diff(trajectory.stamps_ns)
    longest_ns = max(SHORT_GAP_NS, 2.5 * np.median(steps_ns)) if len(steps_ns) else 0
    breaks = np.flatnonzero((steps_ns < 0) | (steps_ns > longest_ns)) + 1
    return [np.insert(column, breaks, np.nan) for column in columns]


def _dress(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="#e8ebee")
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, labels, loc="outside upper left", ncols=8, frameon=False, markerscale=1.5
        )

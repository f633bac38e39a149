"""The report's sections. Each gives its content, or nothing if it has none."""

import numpy as np

from robust_pose_ros.io.results import FrameRecord
from robust_pose_ros.tools.evaluation.figures import figure_rows
from robust_pose_ros.tools.evaluation.report import verdict
from robust_pose_ros.tools.evaluation.report.history import FlightHistory
from robust_pose_ros.tools.evaluation.report.markup import Html, table, tag

_MOST_GAPS = 300  # In the table. The strips show them all.
_KEYS = {  # In the colours of report.js.
    "on the map": "#0072b2",
    "on odometry": "#8fcdf0",
    "a fix": "#009e73",
    "coasting, or a fix not used": "#f0d442",
    "lost, or no fix": "#d55e00",
}


def findings(history: FlightHistory) -> list[Html]:
    items = [
        tag("li", f"{cause} {remedy} ", _link(at_s, "Show"))
        for cause, remedy, at_s in verdict.advice(history)
    ]
    return [tag("ul", *items) if items else tag("p", "None.")]


def explorer(history: FlightHistory) -> list[Html]:
    """The interactive view, which report.js fills. Its cursor starts at the first trouble."""
    troubles = [at_s for at_s, state in history.states if state == "lost"]
    troubles += [each.at_s for each in verdict.advice(history) if each.at_s is not None]
    space = tag(
        "div",
        tag("div", id="space"),
        tag(
            "p", "This browser has no WebGL, so the view is from above.", id="no-3d", class_="note"
        ),
    )
    beside = tag("div", tag("div", id="pictures"), tag("div", id="readout", role="status"))
    first = {"data-first": next(iter(troubles), 0), "aria-label": "time"}
    error = "Error" if history.comparisons else "Distance from the fused pose"
    controls = [
        tag("button", "Play", id="play"),
        tag("input", id="slider", type="range", min=0, step=0.01, **first),
        tag("span", id="clock"),
        tag("label", f"{error}: ", tag("select", id="quantity")),
    ]
    timeline = [tag("canvas", id="strips"), tag("div", id="plots"), tag("div", id="cursor")]
    keys = [tag("span", k, class_="key", style=f"border-color: {c}") for k, c in _KEYS.items()]
    return [
        tag("noscript", "This section needs JavaScript."),
        tag("div", space, beside, class_="views"),
        tag("div", *controls, class_="controls"),
        tag("div", *timeline, id="timeline"),
        tag("p", *keys, class_="note"),
        _note(
            "Click a strip, a plot or the path to move the cursor. Drag the view to turn it, and a "
            "plot to zoom; double-click to undo. Rings are inliers, and crosses outliers. An "
            "honest error stays inside its 3σ."
        ),
    ]


def figures(history: FlightHistory) -> list[Html]:
    rows = figure_rows(list(history.scores.values()), history.method)
    note = "There is no truth, so there are no errors."
    if history.truth is not None:
        note = f"Against {history.truth.source}. Alignment: {history.method.alignment.value}."
    return [_note(note), table(["figure", *history.scores], rows, "numbers")]


def gaps(history: FlightHistory) -> list[Html]:
    """The table of runs of frames that gave no fix, or none that was used."""
    if not history.episodes:
        return [tag("p", "None: every frame gave a fix, and the fuser used each one.")]
    longest = sorted(history.episodes, key=lambda each: -len(each.frames))[:_MOST_GAPS]
    rows = [
        [
            _times(history, each.frames),
            each.frames[0].source,
            len(each.frames),
            each.reason,
            each.frames[0].detail or verdict.explained(each.reason)[0],
        ]
        for each in sorted(longest, key=lambda each: each.frames[0].stamp_ns)
    ]
    note = "Frames with no fix, and fixes that the fuser did not use. A row is a run of one reason."
    note += f" These are the longest of {len(history.episodes)}." * (
        len(rows) < len(history.episodes)
    )
    return [_note(note), table(["time, s", "source", "frames", "reason", "detail"], rows)]


def moments(history: FlightHistory) -> list[Html]:
    """The table of each localizer's worst fixes."""
    rows = [
        [_times(history, [each.frame]), source, each.why]
        for source in history.localizers
        for each in history.worst_moments(source)
    ]
    return [table(["time, s", "source", "fix"], rows)] if rows else []


def stages(history: FlightHistory) -> list[Html]:
    """A table for each source, of the CPU time of each stage."""
    parts = []
    for source in history.frames:
        if not (times_ms := history.stage_times_ms(source)):
            continue
        total_ms = np.sum(list(times_ms.values()), axis=0)
        rows = [
            [
                stage,
                np.count_nonzero(each),
                f"{each.mean():.2f}",
                f"{each.max():.2f}",
                tag("meter", value=f"{each.sum() / max(total_ms.sum(), 1e-9):.3f}"),
            ]
            for stage, each in [*times_ms.items(), ("all", total_ms)]
        ]
        header = ["stage", "frames", "mean CPU a frame, ms", "longest, ms", "share"]
        parts += [tag("h3", source), table(header, rows, "numbers")]
    return parts


def _note(text: str) -> Html:
    return tag("p", text, class_="note")


def _link(at_s: float | None, text: str) -> Html | str:
    """A button that moves the cursor to that time, or "" if there is none."""
    return "" if at_s is None else tag("button", text, **{"data-at": f"{at_s:.3f}"})


def _times(history: FlightHistory, frames: list[FrameRecord]) -> Html | str:
    if frames[0].stamp_ns <= 0:
        return "no stamp"
    first, last = history.seconds([frames[0].stamp_ns, frames[-1].stamp_ns])
    return _link(first, f"{first:.2f}" if len(frames) == 1 else f"{first:.2f} to {last:.2f}")

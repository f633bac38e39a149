"""The report's sections. Each gives its content, or nothing if it has none."""

from itertools import groupby

import numpy as np

from robust_pose_ros.evaluation.figures import figure_rows
from robust_pose_ros.evaluation.report import charts, snapshots
from robust_pose_ros.evaluation.report.markup import Html, chart, picture, table, tag
from robust_pose_ros.evaluation.report.story import Episode, Story
from robust_pose_ros.recordings.results import Frame, trajectory_of

_VERDICTS = {
    "rejected": "too far from the fused pose for its covariance",
    "on_trial": "held back until more fixes agree with it",
    "outvoted": "the other sources agree with each other, and not with it",
    "incomplete": "a first fix must give the whole attitude",
    "too_late": "older than the fuser's history",
    "bad_stamp": "its stamp is zero, repeated or out of order",
    "bad_values": "its pose or covariance cannot be used",
}


def path(story: Story) -> list[Html]:
    return [chart(charts.path_chart(story), "The path over the map, and its height against time")]


def figures(story: Story) -> list[Html]:
    rows = figure_rows(list(story.scores.values()), story.method)
    note = "There is no truth, so there are no errors."
    if story.truth is not None:
        note = f"Against {story.truth.source}. Alignment: {story.method.alignment.value}."
    return [_note(note), table(["figure", *story.scores], rows, "numbers")]


def errors(story: Story) -> list[Html]:
    if not story.trajectories:
        return []
    meaning = "An honest error stays inside it."
    if not story.comparisons:
        meaning = "With no truth, a dot shows how far a fix lay from the fused pose."
    parts = [_note(f"The band is three times the σ that each pose claimed. {meaning}")]
    for name in sorted(story.trajectories, key=trajectory_of):
        parts += [tag("h3", name), chart(charts.error_chart(story, name), f"The 3σ band of {name}")]
    return parts


def inliers(story: Story) -> list[Html]:
    return [
        chart(charts.inlier_chart(story, source), f"Matches and inliers of {source} against time")
        for source in story.localizers
    ]


def refusals(story: Story) -> list[Html]:
    rows = [
        [
            _times(story, each.frames),
            each.frames[0].source,
            len(each.frames),
            each.reason,
            _details(story, each),
        ]
        for each in story.episodes()
    ]
    if not rows:
        return [tag("p", "None: every frame gave a fix, and the fuser used each one.")]
    note = "Frames with no fix, and fixes that the fuser did not use. A row is a run of one reason."
    return [_note(note), table(["time, s", "source", "frames", "reason", "detail"], rows)]


def stages(story: Story) -> list[Html]:
    parts = []
    for source in story.frames:
        times_ms = story.stage_times_ms(source)
        total_ms = np.sum(list(times_ms.values()), axis=0)
        rows = (
            [
                [
                    stage,
                    np.count_nonzero(each),
                    f"{each.mean():.2f}",
                    f"{each.max():.2f}",
                    tag("meter", value=f"{each.sum() / max(total_ms.sum(), 1e-9):.3f}"),
                ]
                for stage, each in [*times_ms.items(), ("all", total_ms)]
            ]
            if times_ms
            else []
        )
        header = ["stage", "frames", "mean CPU a frame, ms", "longest, ms", "share"]
        parts += [tag("h3", source), table(header, rows, "numbers")] if rows else []
    return parts


def moments(story: Story) -> list[Html]:
    result, shown, notes = (
        story.result,
        [],
        ["Green rings are inliers, and orange crosses outliers; a sample is drawn."],
    )
    worst = [each for source in story.localizers for each in story.worst_moments(source)]
    pictured = [each.frame for each in worst if trajectory_of(each.frame.source) == "camera"]
    images = {
        source: snapshots.recorded_images(
            result, source, {each.stamp_ns for each in pictured if each.source == source}
        )
        for source in {each.source for each in pictured}
    }
    if any(each.stamp_ns not in images[each.source] for each in pictured):
        notes.append("Some images could not be read from the flight, so their matches stand alone.")
    for moment in worst:
        frame, matches = moment.frame, result.drawn_matches(moment.frame)
        if frame.source in images:
            jpeg = snapshots.camera_snapshot(images[frame.source].get(frame.stamp_ns), matches)
        elif len(matches):
            jpeg = snapshots.cloud_snapshot(result.map_preview(), matches)
        else:
            continue
        caption = f"{frame.source} at {_times(story, [frame])} s, {moment.why}."
        caption += f" {frame.inliers} inliers of {frame.matches}." * bool(frame.matches)
        shown.append(tag("figure", picture(jpeg, "jpeg", caption), tag("figcaption", caption)))
    return [_note(" ".join(notes)), tag("div", *shown, class_="gallery")] if shown else []


def _note(text: str) -> Html:
    return tag("p", text, class_="note")


def _times(story: Story, frames: list[Frame]) -> str:
    if frames[0].stamp_ns <= 0:
        return "no stamp"
    first, last = story.seconds([frames[0].stamp_ns, frames[-1].stamp_ns])
    return f"{first:.2f}" if len(frames) == 1 else f"{first:.2f} to {last:.2f}"


def _details(story: Story, episode: Episode) -> Html | str:
    runs = [
        (text, list(frames)) for text, frames in groupby(episode.frames, lambda each: each.detail)
    ]
    if len(runs) == 1:
        return runs[0][0] or _VERDICTS.get(episode.frames[0].verdict, "")
    lines = (tag("div", f"{_times(story, frames)} s: {text}") for text, frames in runs)
    return tag("details", tag("summary", runs[0][0]), *lines)

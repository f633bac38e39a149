"""Puts the report together, and writes it."""

from importlib import resources

from robust_pose_ros.evaluation.report import sections
from robust_pose_ros.evaluation.report.markup import Html, tag
from robust_pose_ros.evaluation.report.story import Story
from robust_pose_ros.files.atomic import require_own, write_text
from robust_pose_ros.files.naming import AnyPath
from robust_pose_ros.recordings.results import FIX

_GENERATOR = tag("meta", name="generator", content="robust-pose report")
# The page needs nothing from outside, and this has the browser hold it to that.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(story: Story, path: AnyPath) -> None:
    """Replaces only an earlier report."""
    require_own(path, _GENERATOR, "a report")
    write_text(path, _page(story))


def _page(story: Story) -> str:
    result = story.result
    flight = result.flight or result.folder
    title = "/".join(flight.parts[-2:])
    contents = {
        "Path": sections.path(story),
        "Figures": sections.figures(story),
        "Error" if story.comparisons else "Uncertainty": sections.errors(story),
        "Inliers": sections.inliers(story),
        "Refusals": sections.refusals(story),
        "Time": sections.stages(story),
        "Worst moments": sections.moments(story),
    }
    anchors = {name: name.split()[-1].lower() for name, parts in contents.items() if parts}
    warnings = [tag("li", each) for each in result.warnings]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        _GENERATOR,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{title}: flight report"),
        tag("style", Html((resources.files(__package__) / "report.css").read_text())),
    )
    maps = ", ".join(result.maps) or "no map"
    body = tag(
        "body",
        tag("h1", title),
        tag("p", f"{flight}, replayed with {maps}", class_="note"),
        tag("p", _verdict(story), class_="verdict"),
        *[tag("ul", *warnings, class_="warnings")] * bool(warnings),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        *(
            tag("section", tag("h2", name), *contents[name], id=anchor)
            for name, anchor in anchors.items()
        ),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _verdict(story: Story) -> str:
    """The flight in a sentence or two."""
    fused = story.scores.get("fused")
    said = "There was never a fused pose."
    if fused and fused.poses:
        error = (
            f", with an RMSE of {100 * fused.position_m.rmse:.1f} cm" if fused.position_m else ""
        )
        said = f"The fused pose covers {fused.availability:.1%} of the flight{error}."
    for source, frames in story.frames.items():
        fixes = sum(frame.outcome == FIX for frame in frames)
        unused = fixes - sum(frame.verdict == "used" for frame in frames)
        said += f" {fixes} of {len(frames)} {source} frames gave a fix"
        said += f", of which the fuser left out {unused}." if unused else "."
    return said

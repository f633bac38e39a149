"""Puts the report together, and writes it."""

from importlib import resources

from plotly.offline import get_plotlyjs

from robust_pose_ros.io.files.atomic import require_own, write_text
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.tools.evaluation.report import sections, verdict
from robust_pose_ros.tools.evaluation.report.history import FlightHistory
from robust_pose_ros.tools.evaluation.report.markup import Html, data_script, script, tag
from robust_pose_ros.tools.evaluation.report.timeline import timeline_of

_GENERATOR = tag("meta", name="generator", content="robust-pose report")
# The page needs nothing from outside, and this has the browser hold it to that.
_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline' 'unsafe-eval'"  # Plotly compiles its WebGL calls.
)


def write_report(history: FlightHistory, path: AnyPath) -> None:
    """Writes the HTML page atomically. It replaces nothing but an earlier report."""
    require_own(path, _GENERATOR, "a report")
    write_text(path, _page(history))


def _page(history: FlightHistory) -> str:
    result = history.result
    flight = result.flight or result.folder
    title = "/".join(flight.parts[-2:])
    contents = {
        ("findings", "Findings"): sections.findings(history),
        ("explore", "The flight"): sections.explorer(history),
        ("figures", "Figures"): sections.figures(history),
        ("gaps", "Gaps"): sections.gaps(history),
        ("worst", "Worst moments"): sections.moments(history),
        ("time", "Time"): sections.stages(history),
    }
    gravity, words = verdict.headline(history)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        _GENERATOR,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{title}: flight report"),
        tag("style", _own("report.css")),
    )
    maps = ", ".join(result.maps) or "no map"
    summary = tag("p", tag("strong", words)), tag("p", verdict.in_figures(history))
    body = tag(
        "body",
        tag("h1", title),
        tag("p", f"{flight}, replayed with {maps}", class_="note"),
        tag("div", *summary, class_=f"verdict {gravity}"),
        *(
            tag("section", tag("h2", heading), *parts, id=anchor)
            for (anchor, heading), parts in contents.items()
            if parts
        ),
        data_script(timeline_of(history), "flight"),
        script(get_plotlyjs()),
        script(_own("report.js")),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _own(name: str) -> Html:
    return Html((resources.files(__package__) / name).read_text("utf-8"))

"""The demo, and the report that it ends with. All of it is simulated."""

import json
import shutil
import subprocess
import sys

import pytest

from support.browser import ask_browser
from support.command import printed_json, refusal, robust_pose

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("demo")]

QUESTION = """{
  headings: all("h2").map((each) => each.textContent),
  text: page.body.innerText,
  widths: all("img").map((each) => each.naturalWidth),
  snapshots: all("figure img").length,
  outside: all("[src], [href]").map((each) => each.getAttribute("src") ?? each.getAttribute("href"))
    .filter((address) => !address.startsWith("data:") && !page.getElementById(address.slice(1))),
  injected: all("script, b").length,
  overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, robust_pose("demo", "-o", folder, "--duration", 2)


def test_the_demo_localizes_and_shows_its_error_and_path(demo):
    folder, ran = demo
    limits = "--max-rmse", 0.01, "--min-availability", 0.9
    scores = printed_json("evaluate", folder / "result", "--truth", folder / "truth.tum", *limits)
    assert list(scores) == ["camera", "cloud", "fused"]
    assert f"{scores['fused']['position_m']['rmse']:.4f}" in ran.out
    assert "ooo" in ran.out
    assert "40/40" in ran.err
    assert "warning" not in ran.err


@pytest.mark.browser
def test_the_report_shows_everything_and_needs_nothing_from_outside(demo, tmp_path):
    found = ask_browser(demo[0] / "report.html", QUESTION, tmp_path)
    assert found["headings"] == [
        "Path",
        "Figures",
        "Error",
        "Inliers",
        "Refusals",
        "Time",
        "Worst moments",
    ]
    assert (found["snapshots"], len(found["widths"]), min(found["widths"])) == (6, 12, 640)
    assert (found["outside"], found["overflows"]) == ([], False)
    assert "could not be read" not in found["text"]


@pytest.mark.browser
def test_with_no_truth_and_no_bag_on_a_phone_names_stay_text(demo, tmp_path):
    result, name = (
        shutil.copytree(demo[0] / "result", tmp_path / "result"),
        '"><script>1</script><b>$\\x$',
    )
    summary = json.loads((result / "summary.json").read_text())
    (result / "summary.json").write_text(json.dumps(summary | {"flight": name, "warnings": [name]}))
    frame = {
        "stamp_ns": summary["span_ns"][0] + 1,
        "source": "camera",
        "outcome": "not_in_map",
        "detail": name,
    }
    with (result / "frames.jsonl").open("a") as frames:
        frames.write(json.dumps(frame) + "\n")
    robust_pose("report", result)
    found = ask_browser(result / "report.html", QUESTION, tmp_path, width=400)
    assert (found["injected"], found["overflows"], found["snapshots"]) == (0, False, 7)
    assert f"0.00\tcamera\t1\tnot_in_map\t{name}" in found["text"]
    assert "Uncertainty" in found["headings"]
    assert "could not be read from the flight" in found["text"]


def test_the_result_bag_holds_what_the_nodes_publish(demo, tmp_path):
    folder = demo[0]
    robust_pose("replay", folder / "flight", "--map", folder / "room.map", "--bag", "-o", tmp_path)
    topics = {topic["name"] for topic in printed_json("inspect", tmp_path / "bag")["topics"]}
    own = {
        f"/{name}_localizer/{each}"
        for name in ("camera", "cloud")
        for each in ("map", "fix", "inliers")
    }
    assert topics >= {*own, "/pose_fuser/odometry", "/tf", "/diagnostics"}
    for name, source in (("camera", "/camera_localizer/pose"), ("fused", "/pose_fuser/pose")):
        limits = "--max-error", 1e-5, "--min-availability", 0.99
        robust_pose(
            "evaluate", tmp_path / f"{name}.tum", "--truth", f"{tmp_path}/bag:{source}", *limits
        )
    assert (tmp_path / "fused.tum").read_bytes() == (folder / "result/fused.tum").read_bytes()


def test_the_process_that_compiles_meanwhile_runs_to_its_end():
    assert subprocess.call([sys.executable, "-m", "robust_pose_ros.cli.precompile"]) == 0


def test_a_report_replaces_only_a_report(demo):
    folder = demo[0]
    assert "is not a report" in refusal("report", folder / "result", "-o", folder / "truth.tum")

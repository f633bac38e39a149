"""The demo, and the report that it ends with. All of it is simulated."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from robust_pose_ros.config import load_config
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation import rough_drone

from support.browser import opened
from support.command import printed_json, refusal, robust_pose

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("demo")]

CLOCK = "parseFloat(one('#clock').textContent)"
VEHICLE = "['x', 'y', 'z'].map((axis) => one('#space').data.at(-1)[axis][0])"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, robust_pose("demo", "-o", folder)


def frames_of(result):
    return [json.loads(line) for line in (result / "frames.jsonl").read_text().splitlines()]


def test_the_demo_maps_calibrates_leaves_the_map_and_returns(demo):
    folder, ran = demo
    limits = "--only", "fused", "--max-rmse", 0.04, "--min-availability", 0.95
    scores = printed_json("evaluate", folder / "result", "--truth", folder / "truth.tum", *limits)
    assert scores["fused"]["position_m"]["rmse"] > 0.005  # Nobody would reach less.
    assert f"{scores['fused']['position_m']['rmse']:.4f}" in ran.out
    assert ran.out.startswith("All of this is simulated")
    assert "ooo" in ran.out
    assert "180/180" in ran.err

    camera = load_config(folder / "drone.yaml").image
    assert camera.clock_offset_s == pytest.approx(rough_drone.CLOCK_LATE_S, abs=0.002)
    apart = se3.pose_error(camera.T_body_sensor, rough_drone._CAMERA.T_body_camera)
    assert np.degrees(np.linalg.norm(apart[3:])) < 0.5
    states = json.loads((folder / "result/summary.json").read_text())["fuser"]["states"]
    assert [state for _, state in states] == ["starting", "tracking", "odometry", "tracking"]


@pytest.mark.browser
def test_one_cursor_links_all_that_the_report_shows(demo, tmp_path):
    folder, frames = demo[0], frames_of(demo[0] / "result")
    seconds = [(each["stamp_ns"] - frames[0]["stamp_ns"]) * 1e-9 for each in frames]
    with opened(folder / "report.html", tmp_path) as page:
        assert page.ask("all('.verdict, h2').map((e) => e.textContent)")[1:3] == [
            "Findings",
            "The flight",
        ]
        assert "survey this place" in page.ask("one('#findings').innerText")

        def click_strip(at_s):
            left, top, width, _ = page.place("#strips")
            page.drag((left + 76 + (width - 88) * at_s / seconds[-1], top + 36))
            assert page.ask(CLOCK) == pytest.approx(at_s, abs=0.06)
            return page.ask("one('#readout').innerText"), page.ask("one('img').src")

        said, on_the_map = click_strip(seconds[20])
        assert "on the map" in said
        assert f"{frames[20]['inliers']} inliers of {frames[20]['matches']}" in said
        gap = [index for index, each in enumerate(frames) if each["outcome"] == "not_in_map"][40]
        said, off_the_map = click_strip(seconds[gap])
        assert "on odometry" in said
        assert f"not_in_map {frames[gap]['detail']}" in said
        assert off_the_map != on_the_map
        fused = np.loadtxt(folder / "result/fused.tum")
        there = fused[np.abs(fused[:, 0] - frames[gap]["stamp_ns"] * 1e-9).argmin(), 1:4].tolist()
        page.wait(f"{VEHICLE}.every((value, axis) => Math.abs(value - {there}[axis]) < 0.1)")

        eye = "JSON.stringify(one('#space').layout.scene.camera.eye)"
        (left, top, width, height), before = page.place("#space"), page.ask(eye)
        page.drag(*((left + width / 4 + step, top + height / 4) for step in (0, 40, 80, 120)))
        page.wait(f"{eye} !== {before!r}")
        turned = page.ask(eye)
        left, top, width, height = page.place("#plots")
        page.drag(*((left + share * width, top + height / 3) for share in (0.3, 0.4, 0.5)))
        page.wait("one('#plots').layout.xaxis.range[0] > 2")
        page.drag((left + 80, top + height / 3))
        assert page.ask(CLOCK) == pytest.approx(
            page.ask("one('#plots').layout.xaxis.range[0]"), abs=0.05
        )
        page.wait(f"Math.abs({VEHICLE}[0] - {there[0]}) > 0.3")
        assert page.ask(eye) == turned
        page.drag((left + 80, top + height / 3), clicks=2)
        page.wait("one('#plots').layout.xaxis.range[0] === 0")
    assert [each for each in page.requests if not each.startswith(("data:", "blob:"))] == [
        (folder / "report.html").as_uri()
    ]


@pytest.mark.browser
def test_with_no_truth_no_bag_and_no_webgl_on_a_phone_names_stay_text(demo, tmp_path):
    result = shutil.copytree(demo[0] / "result", tmp_path / "result")
    name = '"></script><!--<script>document.title=1</script><b>$\\x$<a href="x">'
    summary = json.loads((result / "summary.json").read_text())
    finding = dict.fromkeys(("kind", "topic", "cause", "remedy"), name)
    summary |= {"flight": name, "warnings": [name], "findings": [finding]}
    summary["fuser"]["states"][0][1] = name
    (result / "summary.json").write_text(json.dumps(summary))
    frame = {"stamp_ns": summary["span_ns"][0], "source": name, "outcome": name, "detail": name}
    with (result / "frames.jsonl").open("a") as frames:
        frames.write(json.dumps(frame) + "\n")
    robust_pose("report", result)
    with opened(result / "report.html", tmp_path, (400, 800), ["--disable-3d-apis"]) as page:
        page.ask("all('#gaps button')[0].click()")
        assert f"{name}: {name} {name}" in page.ask("one('#readout').textContent")
        assert f"{name}. {name}." in page.ask("one('#findings').textContent")
        assert page.ask("[all('script').length, all('b, a[href=x]').length]") == [3, 0]
        assert page.ask("document.documentElement.scrollWidth <= innerWidth")
        assert page.ask("one('#space').data[0].type") == "scatter"
        assert "could not be read from the flight" in page.ask("one('figcaption').textContent")


def test_the_result_bag_holds_what_the_nodes_publish(demo, tmp_path):
    folder = demo[0]
    given = "--map", folder / "room.map", "--config", folder / "drone.yaml"
    robust_pose("replay", folder / "flight", *given, "--bag", "-o", tmp_path)
    topics = {topic["name"] for topic in printed_json("inspect", tmp_path / "bag")["topics"]}
    own = {f"/camera_localizer/{each}" for each in ("map", "fix", "inliers")}
    assert topics >= {*own, "/pose_fuser/odometry", "/tf", "/diagnostics"}
    for name, source in (("camera", "/camera_localizer/pose"), ("fused", "/pose_fuser/pose")):
        truth = "--truth", f"{tmp_path}/bag:{source}", "--max-error", 1e-5
        (score,) = printed_json("evaluate", tmp_path / f"{name}.tum", *truth).values()
        assert score["compared"] == score["poses"]
    assert (tmp_path / "fused.tum").read_bytes() == (folder / "result/fused.tum").read_bytes()


def test_the_process_that_compiles_meanwhile_runs_to_its_end():
    assert subprocess.call([sys.executable, "-m", "robust_pose_ros.cli.precompile", "fuser"]) == 0


def test_a_report_replaces_only_a_report(demo):
    folder = demo[0]
    assert "is not a report" in refusal("report", folder / "result", "-o", folder / "truth.tum")


def test_the_manuals_navigator_example_runs_on_it(demo):
    text = (Path(__file__).parents[2] / "docs/navigator.md").read_text(encoding="utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    script += "\nimport sys; assert 'rclpy' not in sys.modules"
    said = subprocess.check_output([sys.executable, "-c", script], cwd=demo[0], text=True)
    state, *position = said.splitlines()[-1].split()
    assert state == "tracking"
    last = np.loadtxt(demo[0] / "result/fused.tum")[-1]
    assert list(map(float, position)) == pytest.approx(last[1:4], abs=0.002)

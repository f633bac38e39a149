"""Reports of made-up results: long, empty, old, and far from the origin."""

import json
import re

import numpy as np
import pytest

from support.browser import opened
from support.command import robust_pose

START_S = 1_700_000_000


def write_result(folder, seconds, rate_hz, place=(0.0, 0.0, 0.0), lost_s=(0, 0)):
    """As version 1 wrote it: with no states and no findings. Frames come at 20 Hz."""
    folder.mkdir()
    t = np.arange(seconds * rate_hz) / rate_hz
    path = np.column_stack([np.cos(t / 9) * 20, np.sin(t / 7) * 9, 2 + np.sin(t / 3)]) + place
    poses = np.column_stack([START_S + t, path, np.tile([0, 0, 0, 1], (len(t), 1))])
    np.savetxt(folder / "truth.txt", poses, "%.4f")
    poses[len(t) // 3, 1] += 0.25  # One bad pose, which no thinning may hide.
    np.savetxt(folder / "fused.tum", poses[(t < lost_s[0]) | (t >= lost_s[1])], "%.4f")
    with (folder / "frames.jsonl").open("w") as lines:
        for index in range(20 * seconds):
            frame = {"stamp_ns": START_S * 10**9 + index * 50_000_000, "source": "camera"}
            frame |= {"outcome": "fix", "verdict": "used", "inliers": 90, "matches": 120}
            if index == 10 * seconds or lost_s[0] - 2 <= index / 20 < lost_s[1]:
                frame |= {"outcome": "poor_fit", "verdict": "", "detail": f"frame {index}"}
            lines.write(json.dumps(frame) + "\n")
    span_ns = [START_S * 10**9, (START_S + seconds) * 10**9 - 50_000_000]
    (folder / "summary.json").write_text(json.dumps({"span_ns": span_ns}))
    return folder


def report_of(folder, *flags):
    robust_pose("report", folder, *flags)
    text = (folder / "report.html").read_text()
    return text, json.loads(re.search('id="flight">(.*?)</script>', text)[1])


def test_an_old_result_gets_its_states_from_its_poses_and_a_loss_comes_first(tmp_path):
    folder = write_result(tmp_path / "old", 20, 50, (400_000, 5_000_000, 300), lost_s=(14, 16))
    text, flight = report_of(folder, "--truth", folder / "truth.txt")
    times_s, states = zip(*flight["states"], strict=True)
    assert states == ("starting", "tracking", "coasting", "lost", "tracking")
    assert times_s == pytest.approx((0, 0, 12.65, 14, 16), abs=0.03)
    assert "<strong>The pose was lost for 2.0 s." in text
    assert flight["origin"] == [400_000, 5_000_000, 0]
    assert flight["paths"]["fused"]["x"].count(None) == 1


def test_an_alignment_moves_the_truth_onto_the_map(tmp_path):
    folder = write_result(tmp_path / "ours", 20, 50)
    truth = write_result(tmp_path / "theirs", 20, 50, (7, -3, 1)) / "truth.txt"
    paths = report_of(folder, "--truth", truth, "--align", "se3")[1]["paths"]
    for axis in "xyz":
        assert paths["truth"][axis][:300] == pytest.approx(paths["fused"][axis][:300], abs=0.02)


@pytest.mark.browser
def test_a_flight_with_no_pose_at_all_says_so(tmp_path):
    folder = write_result(tmp_path / "none", 2, 50, lost_s=(0, 2))
    assert "There was never a fused pose" in report_of(folder)[0]
    with opened(folder / "report.html", tmp_path) as page:
        assert "poor_fit frame 0" in page.ask("one('#readout').innerText")


@pytest.mark.browser
@pytest.mark.slow
def test_in_half_an_hour_one_bad_frame_can_be_clicked_and_one_bad_pose_shows(tmp_path):
    folder = write_result(tmp_path / "long", 1800, 100)
    text, flight = report_of(folder, "--truth", folder / "truth.txt")
    assert len(text) < 20e6
    errors_cm = flight["errors"]["fused"]["curves"]["position, cm"][0]
    assert (len(errors_cm) <= 4001, max(errors_cm)) == (True, 25.0)
    with opened(folder / "report.html", tmp_path) as page:
        left, top, width, _ = page.place("#strips")
        page.drag((left + 76 + (width - 88) / 2 + 2, top + 36))
        assert "poor_fit frame 18000" in page.ask("one('#readout').innerText")

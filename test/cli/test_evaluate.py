import numpy as np
import pytest

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.recordings.trajectories.trajectory import covariance_row
from robust_pose_ros.io.results import Result
from robust_pose_ros.tools.evaluation.report import write_report
from robust_pose_ros.tools.evaluation.report.history import FlightHistory
from robust_pose_ros.tools.evaluation.score import Method

from support.bags import write_bag
from support.command import printed_json, refusal, robust_pose
from support.mutation import mistyped, rounds
from support.recorded import START_NS, cruise, cruising, write_cruise_truth, write_tum

STAMPS_NS = START_NS + 25_000_000 + np.arange(100) * 10**8  # Between those of the truth.


@pytest.fixture
def truth(tmp_path):
    return write_cruise_truth(tmp_path / "truth.tum", 10)


def estimate(path, errors=(0, 0.03, 0.04, 0, 0, 0), stamps_ns=STAMPS_NS, covariance=None):
    errors = np.broadcast_to(errors, (len(stamps_ns), 6))
    if covariance is not None:
        path.with_suffix(".cov").write_text(
            "".join(covariance_row(int(n), covariance) for n in stamps_ns)
        )
    return write_tum(path, stamps_ns, map(se3.perturbed, map(cruising, stamps_ns), errors))


def test_the_truth_is_interpolated_and_nothing_is_aligned(tmp_path, truth):
    score = printed_json("evaluate", estimate(tmp_path / "a.tum"), "--truth", truth)["a.tum"]
    assert list(score["position_m"].values()) == pytest.approx([0.05] * 4, abs=1e-6)
    assert score["relative_position_m"]["rmse"] == pytest.approx(0, abs=1e-6)
    assert (score["compared"], score["wrong"]) == (100, 0)


def test_availability_first_fix_and_wrong_fixes(tmp_path, truth):
    stamps_ns = np.concatenate([STAMPS_NS[20:51], STAMPS_NS[70:]])
    errors = np.zeros((61, 6))
    errors[5, 0], errors[9, 5] = 0.31, 0.2
    score = printed_json(
        "evaluate", estimate(tmp_path / "a.tum", errors, stamps_ns), "--truth", truth
    )["a.tum"]
    assert (score["availability"], score["first_fix_s"], score["wrong"]) == pytest.approx(
        (0.59, 2.025, 2)
    )


@pytest.mark.parametrize(
    ("claimed", "verdict"), [(1, "honest"), (0.4, "overconfident"), (4, "too cautious")]
)
def test_whether_the_covariance_was_honest(tmp_path, truth, claimed, verdict):
    root = np.random.default_rng(1).normal(0, 0.01, (6, 6))
    errors = np.random.default_rng(2).normal(size=(100, 6)) @ root.T
    path = estimate(tmp_path / "a.tum", errors, covariance=claimed**2 * root @ root.T)
    found = printed_json("evaluate", path, "--truth", truth)["a.tum"]["covariance"]
    assert (found["verdict"], found["mean_nees"]) == (
        verdict,
        pytest.approx(6 / claimed**2, rel=0.15),
    )


def test_a_pose_is_not_wrong_along_a_direction_that_it_did_not_measure(tmp_path, truth):
    along = np.array([0.6, 0.8, 0, 0, 0, 0])
    path = estimate(
        tmp_path / "a.tum", 2 * along, covariance=1e-4 * np.eye(6) + 1e4 * np.outer(along, along)
    )
    score = printed_json("evaluate", path, "--truth", truth)["a.tum"]
    assert (score["wrong"], score["covariance"]["degrees_of_freedom"]) == (0, 5)
    assert score["position_m"]["rmse"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("flag", "met", "missed"),
    [
        ("--max-rmse", 0.051, 0.049),
        ("--max-error", 0.051, 0.049),
        ("--max-first-fix", 0.03, 0.02),
        ("--min-availability", 0.98, 0.995),
        ("--max-wrong", 100, 99),
    ],
)
def test_limits_set_the_exit_status(tmp_path, truth, flag, met, missed):
    command = (
        "evaluate",
        estimate(tmp_path / "a.tum"),
        "--truth",
        truth,
        "--wrong-beyond",
        0.01,
        flag,
    )
    robust_pose(*command, met)
    assert f"against {flag} {missed}" in robust_pose(*command, missed, status=1).err


def test_no_poses_meet_no_limit(tmp_path, truth):
    (tmp_path / "fused.tum").touch()
    assert printed_json("evaluate", tmp_path, "--truth", truth)["fused"]["availability"] == 0
    robust_pose("evaluate", tmp_path, "--truth", truth, "--max-rmse", 9, status=1)


def test_results_stand_side_by_side(tmp_path, truth):
    for name, error_m in (("a", 0.01), ("b", 0.02)):
        (tmp_path / name).mkdir()
        estimate(tmp_path / name / "fused.tum", (0, error_m, 0, 0, 0, 0))
    rows = [
        line.split()
        for line in robust_pose(
            "evaluate", tmp_path / "a", tmp_path / "b", "--truth", truth
        ).out.splitlines()
    ]
    assert rows[0][-2:] == ["a/fused", "b/fused"]
    assert ["position", "RMSE,", "m", "0.0100", "0.0200"] in rows


@pytest.mark.parametrize("name", ["summary.json", "frames.jsonl", "fused.cov"])
def test_a_damaged_result_is_read_or_refused(tmp_path, truth, name):
    robust_pose("replay", write_bag(tmp_path / "bag", cruise(1)), "-o", tmp_path / "result")
    path = tmp_path / "result" / name
    whole, refused = path.read_bytes(), 0
    for seed in rounds(40):
        path.write_bytes(mistyped(whole, seed))
        try:
            write_report(
                FlightHistory(Result(path.parent), open_poses(truth), Method()), tmp_path / "r.html"
            )
        except InputError:
            refused += 1
    assert 0 < refused < len(rounds(40))


def test_what_cannot_be_scored_is_named(tmp_path, truth):
    late = estimate(tmp_path / "late.tum", stamps_ns=STAMPS_NS + 10**12)
    assert "do not overlap" in refusal("evaluate", late, "--truth", truth)
    line = estimate(tmp_path / "line.tum")
    assert "a point or a line" in refusal("evaluate", line, "--truth", truth, "--align", "se3")
    assert "--max-rmse must be" in refusal("evaluate", line, "--truth", truth, "--max-rmse", "nan")
    assert "is not a result of" in refusal("evaluate", tmp_path, "--truth", truth)

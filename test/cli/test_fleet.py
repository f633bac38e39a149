"""`batch` on a real Dask scheduler with two workers, all on loopback."""

import csv
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from robust_pose_ros import __version__
from robust_pose_ros.tools.evaluation.errors import Statistics
from robust_pose_ros.tools.evaluation.score import Score
from robust_pose_ros.tools.fleet import executors
from robust_pose_ros.tools.fleet.regressions import regressions

from support.bags import write_bag
from support.command import refusal, robust_pose
from support.recorded import cruise, write_cruise_truth


def until(found):
    for _ in range(2400):
        with suppress(OSError, ValueError):
            if value := found():
                return value
        time.sleep(0.05)
    raise AssertionError("it never came")


@pytest.fixture
def cluster(tmp_path):
    """Its address, and its workers. They work in another folder than the client."""
    pytest.importorskip("distributed")
    (home := tmp_path / "elsewhere").mkdir()
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "address.json")
        address = until(lambda: json.loads((home / "address.json").read_text())["address"])
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def children_of(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    found = [pid for task in tasks for pid in (task / "children").read_text().split()]
    return [pid for pid in found if b"replay" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.slow
def test_a_killed_worker_and_a_bad_bag_spare_the_other_rows(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)
    write_bag(tmp_path / "good", cruise())
    write_cruise_truth(tmp_path / "truth.tum")
    Path("bad.mcap").write_text("not a bag")
    Path("scaled.yaml").write_text("fuser: {acceleration_scale: 1.05}")
    arguments = ["batch", "good", "bad.mcap", "--truth", "truth.tum", "-o", "out"]
    arguments += ["--config", "scaled.yaml", "--baseline", "default"]

    def kill_one_at_work():
        worker, (replay, *_) = until(lambda: [(w, c) for w in workers if (c := children_of(w))])[0]
        worker.kill()
        until(lambda: not Path(f"/proc/{replay}/cwd").exists())

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_one_at_work)
        said = robust_pose(*arguments, "--scheduler", address, status=1).out
        killing.result()
    table = Path("out/table.csv").read_text()
    scaled, default, *bad = csv.DictReader(table.splitlines())
    assert (scaled["problem"], default["problem"], default["worse"]) == ("", "", "")
    assert (
        f"rmse_m {float(default['rmse_m']):.3g} to {float(scaled['rmse_m']):.3g}" in scaled["worse"]
    )
    assert scaled["worse"] in said
    assert ["is not a ROS 1, sqlite3 or MCAP bag" in row["problem"] for row in bad] == [True, True]

    assert "2 of 4 runs were already done" in robust_pose(*arguments, status=1).out
    assert Path("out/table.csv").read_text() == table


def test_a_worker_without_our_storage_or_our_version_runs_nothing(tmp_path):
    assert "does not share" in executors._on_worker(None, tmp_path / "token", __version__).problem
    assert "and not 0.0.0" in executors._on_worker(None, tmp_path, "0.0.0").problem


def test_a_bad_address_or_baseline_is_named(tmp_path):
    assert "none of default" in refusal("batch", "a.bag", "-o", tmp_path, "--baseline", "old")
    assert "--scheduler" in refusal("batch", "a.bag", "-o", tmp_path, "--scheduler", "no://where")


def test_only_a_real_change_counts_as_worse():
    def scored(*errors_m, **more):

        return replace(Score(9, 0.9, 0.1, position_m=Statistics.of(np.array(errors_m))), **more)

    baseline = scored(0.02, 0.02, wrong=0)
    assert regressions(scored(0.021, 0.021, availability=0.895, wrong=0), baseline) == []
    assert regressions(scored(0.01, 0.01, availability=1.0), baseline) == []
    assert regressions(scored(0.02, 0.04, availability=0.8, wrong=1), baseline) == [
        "availability 90.0% to 80.0%", "rmse_m 0.02 to 0.0316", "worst_m 0.02 to 0.04",
        "wrong 0 to 1",
    ]  # fmt: skip

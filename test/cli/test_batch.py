import csv

import pytest

from support.bags import write_bag
from support.command import refusal, robust_pose
from support.recorded import cruise, write_cruise_truth


@pytest.mark.slow
def test_a_bad_bag_stops_nothing_and_a_rerun_does_only_what_changed(tmp_path):
    for name in ("monday", "=1+1"):
        (tmp_path / name).mkdir()
        write_cruise_truth(tmp_path / name / "truth.tum")
    flights = [write_bag(tmp_path / "monday/flight", cruise()), tmp_path / "=1+1/flight.mcap"]
    flights[1].write_text("not a bag")
    (tmp_path / "plain.yaml").write_text("")
    (tmp_path / "scaled.yaml").write_text("fuser: {acceleration_scale: 1.01}")
    configs = ["--config", tmp_path / "plain.yaml", "--config", tmp_path / "scaled.yaml"]

    def batch(*flights, status):
        flags = "--truth", "{parent}/truth.tum", "-o", tmp_path / "out", "-j", 2
        said = robust_pose("batch", *flights, *configs, *flags, status=status).out
        with (tmp_path / "out/table.csv").open() as table:
            return said, list(csv.DictReader(table))

    said, rows = batch(*flights, status=1)
    assert "0 of 4 runs were already done" in said
    names = [(row["flight"], row["config"]) for row in rows]
    assert names == [(f, c) for f in ("monday-flight", "'=1+1-flight") for c in ("plain", "scaled")]
    assert float(rows[0]["rmse_m"]) < float(rows[1]["rmse_m"]) < 0.05
    assert "is not a ROS 1, sqlite3 or MCAP bag" in rows[2]["problem"]

    untouched = tmp_path / "out/monday-flight/plain/fused.tum"
    written_ns = untouched.stat().st_mtime_ns
    (tmp_path / "scaled.yaml").write_text("")
    said, rows = batch(*flights, status=1)
    assert "1 of 4 runs were already done" in said
    assert (rows[0]["rmse_m"], untouched.stat().st_mtime_ns) == (rows[1]["rmse_m"], written_ns)


def test_a_bad_config_or_a_users_table_stops_it_before_any_run(tmp_path):
    (tmp_path / "typo.yaml").write_text("fuser: {acceleration_scal: 1}")
    assert "did you mean" in refusal(
        "batch", "a.bag", "--config", tmp_path / "typo.yaml", "-o", tmp_path
    )
    (tmp_path / "table.csv").write_text("mine")
    assert "left alone" in refusal("batch", "a.bag", "-o", tmp_path)

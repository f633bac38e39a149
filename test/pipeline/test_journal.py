"""Journals, written as a node writes them and replayed by the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import Fix
from robust_pose_ros.fusion import Role
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.maps.file import Map, save_map
from robust_pose_ros.pipeline.backend import Backend
from robust_pose_ros.pipeline.journal import BACKEND, MAGIC, Entry, encoded, read_journal
from robust_pose_ros.pipeline.local import Pipeline, Source
from robust_pose_ros.ros.nodes.recorder import Recorder
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.sensors import SimulatedImu

from support.command import refusal, robust_pose
from support.fusing import FLIGHT, fix_inputs, imu_inputs, seconds
from support.pictures import FORWARD, room_map, the_room

RELEASED = Path(__file__).parents[1] / "fixtures" / "version_1.journal"


def recorded(target, kind, folder, **parameters):
    config = Config().changed({"record.folder": str(folder), **parameters})
    recorder = Recorder(config, kind, f"/uav/{kind}")
    target.journal = recorder.add
    return recorder


def rows_of(backend):
    rows = []
    backend.on_step = lambda source, record, step: rows.extend(
        [tum_row(step.estimate.stamp_ns, step.estimate.T_map_body)] if step.estimate else []
    )
    return rows


def fused_flight(folder, to_s=3.0, imu_hz=100.0, **parameters):
    """The recorder, and the poses as rows. Half way, a parameter is changed and it is reset."""
    backend = Backend(Config())
    recorder, rows = recorded(backend, BACKEND, folder, **parameters), rows_of(backend)
    backend.describe("imu", Role("/imu"))
    inputs = sorted(imu_inputs(rate_hz=imu_hz) + fix_inputs("/mocap"), key=lambda each: each[0])
    inputs = [each for each in inputs if seconds(each[0]) < to_s]
    for index, (arrival_ns, name, record) in enumerate(inputs):
        if index == len(inputs) // 2:
            backend.configure(Config().changed({"fuser.fixes_to_start": 5}))
            backend.reset()
        backend.add(name, record, arrival_ns, index % 3 == 0)
    recorder.close()
    return recorder, rows


def replayed_rows(journals, folder):
    robust_pose("replay", journals, "-o", folder)
    return (folder / "fused.tum").read_text().splitlines(keepends=True)


def test_a_fusers_journal_gives_its_poses(tmp_path):
    recorder, rows = fused_flight(tmp_path / "journals")
    assert len(rows) > 150
    assert replayed_rows(recorder.path, tmp_path / "out") == rows
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["imu"], summary["sources"]["/mocap"]["frames"]) == ("/imu", 30)


def test_so_does_one_whose_imu_was_served_amid_the_cameras_window(tmp_path):
    flight = Flight([(1.8, -0.6, 1.6, 0), (1.9, 0.2, 1.8, 0.3)], 2.5)
    save_map(Map(room_map()), tmp_path / "room.map")
    pipeline = Pipeline(Config(), Map(room_map()))
    backend, imu, paused = pipeline.backend, SimulatedImu().samples(flight), []
    recorders = [recorded(backend, BACKEND, tmp_path / "journals")]
    pipeline.add_source(Source("camera", "/image"))
    frontend, rows = pipeline.frontends["camera"], rows_of(backend)
    recorders += [recorded(frontend, "camera", tmp_path / "journals", map=f"{tmp_path}/room.map")]
    fixes = []
    pipeline.on_result = lambda name, fix: fixes.append(tum_row(fix.stamp_ns, fix.T_map_body))

    def serve_imu():
        if imu and len(paused) % 3 == 0:
            backend.add("imu", imu[0], imu.pop(0).stamp_ns, 1)
        paused.append(True)

    backend.pause = serve_imu
    for stamp_ns in flight.stamps_ns(20):
        while imu and imu[0].stamp_ns <= stamp_ns:
            pipeline.arrival_ns = imu[0].stamp_ns
            pipeline.add("imu", imu.pop(0))
        pipeline.admit("camera", stamp_ns)
        pipeline.add_frame("camera", FORWARD.image(the_room(), flight.pose(stamp_ns), stamp_ns))
    for recorder in recorders:
        recorder.close()

    assert len(paused) > 20
    assert replayed_rows(tmp_path / "journals", tmp_path / "out") == rows
    assert (tmp_path / "out/camera.tum").read_text() == "".join(fixes)
    frames = [json.loads(line) for line in (tmp_path / "out/frames.jsonl").read_text().splitlines()]
    assert sum(each["verdict"] == "used" for each in frames) > 45
    robust_pose("report", tmp_path / "out", "-o", tmp_path / "report.html")


def test_a_journal_ends_at_its_bound_and_says_so(tmp_path):
    recorder, rows = fused_flight(tmp_path / "journals", **{"record.max_mb": 0.06})
    assert 59_000 < recorder.path.stat().st_size <= 60_000
    assert recorder.health().message.endswith("it has reached record.max_mb")
    again = replayed_rows(recorder.path, tmp_path / "out")
    assert 30 < len(again) < len(rows)
    assert again == rows[: len(again)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fused_flight(tmp_path_factory.mktemp("whole"), to_s=0.2)[0].path.read_bytes()


@settings(max_examples=100)
@given(st.data())
def test_a_cut_or_damaged_journal_is_read_as_far_as_it_is_whole(tmp_path, whole, data):
    at = data.draw(st.integers(len(MAGIC), len(whole) - 1))
    rest = data.draw(st.sampled_from([b"", bytes(99), bytes([whole[at] ^ 16]) + whole[at + 1 :]]))
    (path := tmp_path / "cut.journal").write_bytes(whole[:at] + rest)
    warnings = []
    read = MAGIC + b"".join(map(encoded, read_journal(path, warnings.append)))
    assert whole.startswith(read)
    assert at - len(read) < 1000
    assert bool(warnings) == (read != whole[:at] + rest)


def test_what_is_no_journal_or_no_option_for_one_is_refused(tmp_path):
    path, out = tmp_path / "a.journal", ("-o", tmp_path / "out")
    fix = Entry("add", ("a", Fix(1, np.eye(4), np.eye(6)), None, 0))
    for content, cause in {
        b"text": "is not a journal",
        MAGIC.replace(b"1", b"2"): "a later release",
        MAGIC + encoded(fix): "which node wrote it",
    }.items():
        path.write_bytes(content)
        assert cause in refusal("replay", path, *out)
    assert "no option but --map" in refusal("replay", RELEASED, "--without", "imu", *out)


def test_a_journal_of_version_1_still_replays(tmp_path):
    robust_pose("replay", RELEASED, "-o", tmp_path)
    fused = read_trajectory(tmp_path / "fused.tum")
    assert len(fused) >= 15
    assert np.abs(fused.poses - FLIGHT.poses(seconds(fused.stamps_ns))).max() < 0.1

import subprocess
import sys

import pytest

from support.bags import write_bag
from support.command import printed_json, refusal, robust_pose
from support.recorded import START_NS, cruise

REFUSED = {
    "ascii_empty.pcd": "is empty",
    "ascii_with_empty_points.pcd": "holds no points",
    "T_target_source.txt": "4 columns",
    "pose6dscene.K": "3 columns",
    "pose6dscene_gt.txt": "4 columns",
    "pose6dscene_points.txt": "5 columns with no header make no known trajectory",
    "rigid_pose_example_gt.txt": "4 columns",
    "rigid_pose_example_points.txt": "columns with no header make no known trajectory",
}


def test_every_real_file_opens_or_names_the_cause(data):
    formats = data / "formats"
    paths = [*formats.glob("bags/*"), *(each for each in formats.rglob("*") if each.is_file())]
    assert len(paths) > 50
    for path in paths:
        if path.name in REFUSED:
            assert f"{path}: " in (message := refusal("inspect", path))
            assert REFUSED[path.name] in message
        else:
            assert robust_pose("inspect", path).out


def test_rates_gaps_frames_and_clocks(tmp_path):
    arrivals = [
        (topic, log_ns + 250_000_000 * (topic == "/vio/pose"), message)
        for topic, log_ns, message in cruise(gravity=1.0)
        if topic != "/imu" or not 10**9 < log_ns - START_NS < 1.5 * 10**9
    ]
    overview = printed_json("inspect", write_bag(tmp_path / "bag", arrivals))
    imu, _, pose = overview["topics"]
    expected = {
        "rate_hz": 100,
        "gaps": 1,
        "longest_gap_s": 0.5,
        "bad_stamps": 0,
        "clock_offset_s": 0,
    }
    assert (imu["role"], imu["frame"], imu["timing"]) == ("imu", "imu", pytest.approx(expected))
    assert (pose["timing"]["rate_hz"], pose["timing"]["clock_offset_s"]) == pytest.approx(
        (10, 0.25)
    )
    assert overview["frames"] == {"imu": "base_link"}
    assert overview["missing"][0].startswith("a camera, depth or lidar topic")
    assert "/imu reads about 1, so it is in g" in overview["warnings"][0]


def test_what_a_real_lidar_bag_lacks_and_what_mends_it(data):
    bag = data / "formats/bags/ros1_profile_ouster.mcap"
    said = robust_pose("inspect", bag).out
    assert "/os1_cloud_node/points: no transform from 'os1_lidar' to 'base_link'" in said
    assert "they do not share a clock" in said
    ready = printed_json("inspect", bag, "--body-frame", "os1_sensor")["ready"]
    assert "/os1_cloud_node/points, for cloud localization" in ready


def test_names_from_a_bag_stay_text(tmp_path):
    said = robust_pose(
        "inspect", write_bag(tmp_path / "bag", cruise(1, topic="/[/bold]\x1b[2J\n"))
    ).out
    assert "/[/bold]\\x1b[2J\\n" in said


def test_bad_input_ends_the_real_process_with_status_2_and_one_line(tmp_path):
    command = [sys.executable, "-m", "robust_pose_ros.cli", "inspect", tmp_path / "absent"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (
        2,
        f"error: {tmp_path}/absent: no such file or directory\n",
    )

import shutil
import sqlite3
import struct
from contextlib import closing, suppress

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.storage.unpacking import zstd

from support.bags import write_bag
from support.mutation import damaged, little_memory, rounds

KINDS = [
    ("mcap", None), ("mcap", "storage"), ("mcap", "message"), ("mcap", "file"),
    ("sqlite3", None), ("sqlite3", "message"), ("sqlite3", "file"),
    ("ros1", None), ("ros1", "bz2"), ("ros1", "lz4"),
]  # fmt: skip


def flight(count=150, image_bytes=20_000, start=0):
    rng = np.random.default_rng(0)
    for step in range(start, start + count):
        stamp_ns = 10**18 + step * 10**7
        yield "/imu", stamp_ns, composing.imu(stamp_ns, "imu", (step, 0, 0), (0, 0, 9.8))
        yield (
            "/image",
            stamp_ns + 1,
            composing.compressed_image(stamp_ns, "", "", rng.bytes(image_bytes)),
        )


def steps_in(bag):
    return [each.message.angular_velocity.x for each in bag.messages(["/imu"])]


def data_file(path):
    return (
        path if path.is_file() else next(each for each in path.iterdir() if each.suffix != ".yaml")
    )


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_every_container_gives_the_same_messages(tmp_path, storage, compression):
    written = list(flight(60))
    path = write_bag(tmp_path / "flight.bag", written, storage, compression)
    bag = open_recording(path.rename(tmp_path / "my flight #1? 100%"))
    read = list(bag.messages(bag.topics))
    assert [each[:2] for each in read] == [each[:2] for each in written]
    assert bytes(read[-1].message.data) == bytes(written[-1][2].data)
    assert (steps_in(bag), bag.topics["/image"].count, bag.warnings) == (list(range(60)), 60, [])


@pytest.mark.parametrize(
    ("storage", "compression"), [each for each in KINDS if each[1] != "message"]
)
def test_a_bag_cut_off_by_a_power_loss_is_read_as_far_as_it_is_whole(
    tmp_path, storage, compression
):
    path = write_bag(tmp_path / "flight.bag", flight(), storage, compression)
    file = data_file(path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    bag = open_recording(path)
    steps = steps_in(bag)
    assert steps == list(range(len(steps)))
    assert len(steps) >= (50 if compression == "bz2" else 80)  # bz2 unpacks 900 kB at a time.
    assert "cut off" in bag.warnings[0]


@pytest.mark.parametrize("share", [0.05, 0.3, 0.9])
def test_a_long_sqlite_bag_survives_the_loss_of_its_trees_upper_pages(tmp_path, share):
    file = data_file(write_bag(tmp_path / "flight", flight(1500, 3000), "sqlite3"))
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    steps = steps_in(open_recording(file))
    assert steps == list(range(len(steps)))
    assert len(steps) > 1500 * share - 20


def test_messages_still_in_sqlites_journal_are_read_and_the_bag_is_not_touched(tmp_path):
    file = data_file(write_bag(tmp_path / "live", flight(5), "sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.execute(
            "INSERT INTO messages SELECT id + 10, topic_id, timestamp + 1e9, data FROM messages"
        )
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {each: each.read_bytes() for each in crashed.iterdir()}
    assert steps_in(open_recording(crashed)) == [0, 1, 2, 3, 4] * 2
    assert {each: each.read_bytes() for each in crashed.iterdir()} == before


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = data_file(write_bag(tmp_path / "flight", flight(), "mcap", "storage"))
    first, rest = file.read_bytes().split(b"\x28\xb5\x2f\xfd", 1)
    file.write_bytes(first + b"\x28\xb5\x2f\xfd" + rest.replace(b"\x28\xb5\x2f\xfd", bytes(4), 1))
    bag = open_recording(file)
    steps = steps_in(bag)
    assert (steps[0], steps[-1], len(steps)) == (0, 149, pytest.approx(98, abs=3))
    assert "is damaged" in bag.warnings[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_bag_written_topic_by_topic_is_played_in_time_order(tmp_path, storage):
    written = list(flight())
    bag = open_recording(
        write_bag(tmp_path / "a.bag", sorted(written, key=lambda each: each[0]), storage)
    )
    assert [each[:2] for each in bag.messages(bag.topics)] == [each[:2] for each in written]


def test_split_files_are_joined_but_unrelated_bags_are_not(tmp_path):
    for part in range(12):
        write_bag(
            tmp_path / f"run_2024-05-06-07-08-{part:02}_{part}.bag", flight(2, 9, 2 * part), "ros1"
        )
    assert steps_in(open_recording(tmp_path)) == list(range(24))
    write_bag(tmp_path / "other.bag", flight(2, 9), "ros1")
    with pytest.raises(InputError, match="holds several bags"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("humble_zstd_no_metadata", 775),
        ("images.bag", 3),
        ("jazzy_split_mcap", 6074),
        ("jazzy_talker_sqlite", 20),
        ("ros1_profile_ouster.mcap", 273),
    ],
)
def test_bags_that_rosbags_alone_cannot_read(data, name, count):
    bag = open_recording(data / "formats/bags" / name)
    assert (sum(topic.count for topic in bag.topics.values()), bag.warnings) == (count, [])


@pytest.mark.parametrize("name", ["nav2_turtlebot.mcap", "ros1_aruco.bag", "ros1_bz2.bag"])
def test_other_peoples_bags_agree_with_rosbags(data, name):
    bag = open_recording(data / "formats/bags" / name)
    known = [topic.name for topic in bag.topics.values() if topic.opening]
    with AnyReader([data / "formats/bags" / name]) as peer:
        expected = [
            (log_ns, each.topic) for each, log_ns, _ in peer.messages() if each.topic in known
        ]
    assert sorted((each.log_ns, each.topic) for each in bag.messages(known)) == sorted(expected)


def chunk_of(size, packed):
    body = struct.pack("<QQQII4sQ", 0, 0, size, 0, 4, b"zstd", len(packed)) + packed
    return b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(body)) + body


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hello", "is not a ROS 1, sqlite3 or MCAP bag"),
        (b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, 2**62), "cut off"),
        (b"#ROSBAG V2.0\n\xff\xff\xff\xff", "cut off"),
        (chunk_of(2**40, zstd.compress(b"x")), "over the limit"),
        (chunk_of(400 * 2**20, zstd.compress(b"x")), "damaged"),
        (chunk_of(100, zstd.compress(bytes(50 * 2**20))), "damaged"),
    ],
    ids=range(7),
)
def test_a_bad_bag_is_named_and_takes_no_memory(tmp_path, content, cause):
    (tmp_path / "bad.mcap").write_bytes(content)
    with little_memory(), pytest.raises(InputError, match=f"bad.mcap: .*{cause}"):
        open_recording(tmp_path / "bad.mcap")


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_damaged_bags_raise_nothing_but_input_errors(tmp_path, storage, compression):
    file = data_file(write_bag(tmp_path / "flight.bag", flight(8, 9), storage, compression))
    whole, read = file.read_bytes(), 0
    for seed in rounds(80):
        file.write_bytes(damaged(whole, seed))
        with suppress(InputError):
            bag = open_recording(file)
            read += len(
                list(bag.messages(name for name, topic in bag.topics.items() if topic.opening))
            )
    assert read > 0

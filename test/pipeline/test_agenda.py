from hypothesis import given
from hypothesis import strategies as st

from robust_pose_ros.pipeline.agenda import Agenda

MS = 1_000_000


def served(inputs, carried=True):
    """Each (source, stamp, delay) is added as it arrives. Gives each with the time of its turn."""
    agenda, found = Agenda(), []
    for now_ms in range(0, 4000, 5):
        now_ns = now_ms * MS if carried else None
        for source, stamp_ms, delay_ms in inputs:
            if stamp_ms + delay_ms == now_ms:
                agenda.add(source, stamp_ms * MS, stamp_ms, now_ns)
        while due := agenda.take(now_ns):
            found.append((*due, now_ms))
    return found


def camera_and_lidar(lidar_delay_ms):
    camera = [("camera", stamp, 20) for stamp in range(1000, 3000, 50)]
    return camera + [("lidar", stamp, lidar_delay_ms) for stamp in range(1005, 3000, 100)]


def test_a_quick_source_waits_for_a_slow_one_so_that_stamps_rise():
    stamps = [stamp for _, stamp, now in served(camera_and_lidar(150)) if stamp > 1200]
    assert len(stamps) == 53
    assert stamps == sorted(stamps)


def test_nothing_waits_with_no_imu_nor_for_a_source_that_is_far_too_late():
    for found in (served(camera_and_lidar(150), carried=False), served(camera_and_lidar(600))):
        assert {now - stamp for source, stamp, now in found if source == "camera"} == {20}


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(-100, 100)), max_size=30))
def test_all_is_served_soon_and_each_source_in_its_own_order(delays):
    arrivals = range(1000, 3000, 20)
    inputs = [(name, at - 5 * n, 5 * n) for at, (name, n) in zip(arrivals, delays, strict=False)]
    found = served(inputs)
    for source in "abc":
        ours = [each for each in inputs if each[0] == source]
        turns = [each for each in found if each[0] == source]
        assert [each[1] for each in turns] == [each[1] for each in ours]
        assert all(turn[2] - sum(each[1:]) <= 750 for turn, each in zip(turns, ours, strict=True))


def test_odometry_follows_its_own_fix_and_goes_before_later_ones():
    agenda = Agenda()
    for stamp_ms, kind in ((100, "fix"), (150, "fix"), (100, "odometry"), (200, "fix")):
        agenda.add("camera", stamp_ms * MS, (stamp_ms, kind), 210 * MS, kind == "odometry")
    turns = [agenda.take(None)[1] for _ in range(4)]
    assert turns == [(100, "fix"), (100, "odometry"), (150, "fix"), (200, "fix")]

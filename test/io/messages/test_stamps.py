import pytest
from hypothesis import given
from hypothesis import strategies as st

from robust_pose_ros.io.messages.stamps import StampGuard, StampOrder


def verdicts(stamps_s, arrivals_s=None):
    """A letter for each: Accept, Drop or Restart."""
    guard = StampGuard("/image")
    arrivals_ns = (
        [round(each * 1e9) for each in arrivals_s] if arrivals_s else [None] * len(stamps_s)
    )
    pairs = zip(stamps_s, arrivals_ns, strict=True)
    return "".join(
        guard.check(round(stamp * 1e9), arrival).name[0] for stamp, arrival in pairs
    ), guard


@pytest.mark.parametrize(
    ("stamps_s", "expected"),
    [
        ([0, 50, 50.1, 50.1, 50.05, 50.2], "DAADDA"),
        ([50, 50.1, 10, 10.1, 10.2], "AADRA"),
        ([50, 50.1, 10, 50.2, 11, 50.3], "AADADA"),
        ([50, 50.1, 9000, 50.2], "AADA"),
        ([50, 50.1, 80, 80.1, 80.2], "AADAA"),
        ([50, 55, 60, 65], "AAAA"),
    ],
    ids=["zero, repeated, backwards", "loop", "stray old", "stray future", "gap", "slow"],
)
def test_each_fault_has_its_verdict(stamps_s, expected):
    found, guard = verdicts(stamps_s)
    assert (found, guard.dropped) == (expected, expected.count("D"))
    assert guard.problem.startswith("/image: ") == ("D" in expected)


def test_a_gap_that_the_arrival_clock_saw_too_costs_no_message():
    assert verdicts([50, 50.1, 80, 80.1], [1, 1.1, 31, 31.1])[0] == "AAAA"


@given(st.lists(st.sampled_from([0, 1, 2, 3, 20, 21, 500, 501, 502, 9000]), max_size=30))
def test_accepted_stamps_rise_between_restarts(tenths):
    guard, last_ns = StampGuard(""), 0
    for stamp_ns in (each * 10**8 for each in tenths):
        verdict = guard.check(stamp_ns)
        assert verdict is not StampOrder.ACCEPT or stamp_ns > last_ns
        last_ns = last_ns if verdict is StampOrder.DROP else stamp_ns

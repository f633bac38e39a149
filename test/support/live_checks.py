"""What must hold of the nodes' output in `small_mission`, whatever went wrong."""

from robust_pose_ros.io.messages.fields import stamp_of
from robust_pose_ros.io.messages.poses import decode_estimate

from support.fusing import Score
from support.playing import errors_m
from support.small_mission import FLIGHT, true_position


def assert_no_wrong_pose(player):
    """Fixes are right. A fused pose is right, or says how far off it may be."""
    for fixes in player.fixes.values():
        assert errors_m(fixes, true_position).max() < 0.1
    estimates = [decode_estimate(each) for each in list(player.fused)]
    for estimate, error_m in zip(estimates, Score(estimates, FLIGHT).distances_m, strict=True):
        assert error_m < max(0.1, 3 * estimate.covariance[:3, :3].trace() ** 0.5)


def assert_recovered(player, by_s=8.5):
    player.settle()
    last = list(player.fused)[-20:]
    assert player.seconds(stamp_of(last[0])) > by_s
    assert errors_m(last, true_position).max() < 0.05
    states = [each.data for each in player.states]
    assert "tracking" in states[states.index("tracking") + 1 :]

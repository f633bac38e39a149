"""When a followed scan calls for a search, and when its fix is withheld."""

from types import SimpleNamespace

import numpy as np
import pytest

from robust_pose_ros.core.records import Estimate, Reason
from robust_pose_ros.localizers.cloud.evidence import Coverage
from robust_pose_ros.localizers.cloud.track import ScanMotion, ScanTrack, Verification
from robust_pose_ros.localizers.cloud.verdict import poor_sliver


def solution(inlier_share, surveyed, free=0):
    freedom = SimpleNamespace(count=free)
    return SimpleNamespace(coverage=Coverage(inlier_share, surveyed, 0.0), freedom=freedom)


@pytest.mark.parametrize(
    ("agreement", "free", "after_s", "is_continued"),
    [
        (0.9, 1, 0.1, True),
        (0.9, 3, 0.1, True),
        (0.9, 0, 0.1, False),  # It may have locked on to a look-alike.
        (0.9, 3, 2.0, False),
        (0.8, 1, 0.1, True),
        (0.8, 3, 0.1, False),
    ],
)
def test_only_a_recent_and_good_fit_may_free_more_directions(
    agreement, free, after_s, is_continued
):
    motion = ScanMotion(Estimate(0, np.eye(4), np.eye(6)))
    track = ScanTrack(solution(agreement, 1.0, free=1), motion, Verification(0, agreement, False))
    following = solution(agreement, 1.0, free)
    assert track.is_continued_by(following, round(after_s * 1e9)) is is_continued


def test_a_fix_is_withheld_only_for_a_sliver_that_fits_poorly():
    assert poor_sliver(solution(0.2, 0.38)).reason is Reason.POOR_FIT
    assert poor_sliver(solution(0.2, 0.22)) is None
    assert poor_sliver(solution(0.5, 0.95)) is None

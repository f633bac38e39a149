"""What a config made worse than the baseline did, on the same flight."""

from robust_pose_ros.tools.evaluation.figures import figure_of
from robust_pose_ros.tools.evaluation.score import Score

# Each figure counts as worse once it has grown by both a share and an amount. Less than that comes
# of any change at all, as a few frames are refused or not.
_GROWTHS = {
    "position_m.rmse": ("rmse_m", 0.1, 0.001),
    "position_m.max": ("worst_m", 0.25, 0.005),
    "rotation_deg.rmse": ("rmse_deg", 0.1, 0.02),
    "first_fix_s": ("first_fix_s", 0.0, 0.25),
    "wrong": ("wrong", 0.0, 0.0),
}
_LOST_AVAILABILITY = 0.01


def regressions(score: Score, baseline: Score) -> list[str]:
    """A phrase for each figure that got worse: its column, the baseline's value and this one."""
    found = []
    if score.availability < baseline.availability - _LOST_AVAILABILITY:
        found.append(f"availability {baseline.availability:.1%} to {score.availability:.1%}")
    for path, (column, share, amount) in _GROWTHS.items():
        old, new = figure_of(baseline, path), figure_of(score, path)
        if None not in (old, new) and new - old > max(share * old, amount):
            found.append(f"{column} {old:.3g} to {new:.3g}")
    old, new = (figure_of(each, "covariance.verdict") for each in (baseline, score))
    if new == "overconfident" and old not in (None, new):
        found.append(f"covariance {old} to {new}")
    return found

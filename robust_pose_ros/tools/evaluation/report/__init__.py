"""One self-contained HTML page that explains a replayed flight."""

from robust_pose_ros.tools.evaluation.report.page import write_report

__all__ = ["write_report"]

"""What a localizer publishes."""

import math
from collections import Counter
from statistics import fmean

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.records import Fix, Matches, Refusal
from robust_pose_ros.io.messages.outgoing import Health
from robust_pose_ros.ros.telemetry.outlet import DEBUG_IMAGE, FIX, INLIERS, MAP, POSE, Outlet
from robust_pose_ros.ros.telemetry.problems import health

_MOST_MAP_POINTS = 300_000
_MOST_MARKER_POINTS = 300
_GREEN, _RED = (0.1, 0.9, 0.2), (1.0, 0.15, 0.1)
_NO_MATCHES = Matches(np.empty((0, 3)), np.empty(0, bool))


class LocalizerFeed:
    topics = (POSE, FIX, INLIERS, MAP)

    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._totals: Counter[str] = Counter(fixes=0)
        self._whys: dict[str, str] = {}  # The latest detail of each kind of refusal.
        self._window: list[Fix | Refusal] = []  # Since the last report.
        self._latest: list[Fix | Refusal] = []

    def show_map(self, stamp_ns: int, points_map: Floats) -> None:
        cloud = self._outlet.compose.cloud(stamp_ns, _thinned(points_map, _MOST_MAP_POINTS))
        self._outlet.send(MAP, cloud)

    def add(self, result: Fix | Refusal) -> None:
        outlet, compose = self._outlet, self._outlet.compose
        if isinstance(result, Fix):
            outlet.send(FIX, compose.pose_with_covariance(result))
            # With no covariance, nothing would mark a guessed direction.
            if not result.unconstrained and outlet.wanted(POSE):
                outlet.send(POSE, compose.pose(result.stamp_ns, result.T_map_body))
        self._totals["fixes" if isinstance(result, Fix) else f"refused {result.reason.value}"] += 1
        self._window.append(result)
        if outlet.wanted(INLIERS):
            matches = result.matches or _NO_MATCHES
            points, inliers = matches.points_map, matches.inliers
            groups = {
                "inliers": (_thinned(points[inliers], _MOST_MARKER_POINTS), _GREEN),
                "outliers": (_thinned(points[~inliers], _MOST_MARKER_POINTS // 2), _RED),
            }
            spread_m = float(np.linalg.norm(points.std(axis=0))) if len(points) else 0.0
            outlet.send(INLIERS, compose.markers(result.stamp_ns, groups, max(spread_m / 80, 0.02)))

    def show_image(self, image: Bytes, frame: str, result: Fix | Refusal) -> None:
        if self._outlet.wanted(DEBUG_IMAGE):
            message = self._outlet.compose.image(result.stamp_ns, frame, _drawn(image, result))
            self._outlet.send(DEBUG_IMAGE, message)

    def health(self, input_silent: bool = False) -> Health:
        """The `localization` line: of the results since it was last asked, or else the latest."""
        results, self._window = self._window or self._latest, []
        self._latest = results[-1:]
        fixes = [each for each in results if isinstance(each, Fix)]
        refusals = {each.reason.value: each.detail for each in results if isinstance(each, Refusal)}
        self._whys |= {f"why {reason}": detail for reason, detail in refusals.items()}
        values: dict[str, float | str] = {**self._totals, **self._whys}
        if input_silent or not results:
            return health("localization", {"no_input": ""}, "", values)
        problems = dict(reversed(refusals.items())) if len(fixes) <= len(results) / 2 else {}
        values["CPU (ms)"] = 1e3 * fmean(sum(each.stage_cpu_s.values()) for each in results)
        if fixes:
            fix = fixes[-1]
            if fix.matches:
                values["inliers"] = int(fix.matches.inliers.sum())
                values["matches"] = len(fix.matches.inliers)
            values["position sigma (m)"] = math.sqrt(fix.covariance.diagonal()[:3].max())
            values["unconstrained"] = ", ".join(fix.unconstrained) or "none"
            values |= fix.details
            if fix.unconstrained:
                problems["unconstrained"] = f"nothing is measured of {values['unconstrained']}"
        return health("localization", problems, "localized", values)


def _thinned(points: Floats, most: int) -> Floats:
    return points[:: max(math.ceil(len(points) / most), 1)]


def _drawn(image: Bytes, result: Fix | Refusal) -> Bytes:
    picture = np.repeat(image[:, :, None], 3, axis=2)
    green, red = ([255 * part for part in reversed(colour)] for colour in (_GREEN, _RED))
    matches = result.matches or _NO_MATCHES
    if matches.pixels is not None:
        for (u, v), inlier in zip(matches.pixels.tolist(), matches.inliers, strict=True):
            if math.isfinite(u + v):
                cv2.circle(picture, (round(u), round(v)), 4, green if inlier else red)
    fixed = isinstance(result, Fix)
    caption = result.reason.value if isinstance(result, Refusal) else "fix"
    cv2.putText(
        picture, caption, (8, 24), cv2.FONT_HERSHEY_SIMPLEX, 0.7, green if fixed else red, 2
    )
    return picture

"""Follows the map from scan to scan, and searches all of it whenever there is doubt."""

from dataclasses import replace

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import CloudSample, DepthSample, Estimate, Fix, Reason, Refusal
from robust_pose_ros.localizers.base import NO_TIME_TO_SEARCH, StageTimer
from robust_pose_ros.localizers.cloud.candidates import find_candidates
from robust_pose_ros.localizers.cloud.evidence import coverage_of
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.localizers.cloud.report import fix_of
from robust_pose_ros.localizers.cloud.search import Search
from robust_pose_ros.localizers.cloud.solution import Solution
from robust_pose_ros.localizers.cloud.sweep import Sweep
from robust_pose_ros.localizers.cloud.toppled import other_ups, toppled
from robust_pose_ros.localizers.cloud.track import (
    ScanTrack,
    Verification,
    blended,
    is_usable,
    surest_motion,
)
from robust_pose_ros.localizers.cloud.verdict import (
    Choice,
    Doubt,
    agrees,
    choose,
    flaw_of,
    poor_sliver,
    slack,
)
from robust_pose_ros.localizers.cloud.warm_up import practice_map, practice_samples
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.solvers.cloud.icp import SweepPose, register
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans

_SHOWN_MAP_POINTS = 200_000
_SURE_VOXELS = 2.0
_LOST_FIT = 0.08
_MOSTLY = 0.8  # Of a scan. With less on the map, more of it may soon hold what is free.
# After this many searches in vain, the next waits, which spares the CPU in a place with no map.
_EAGER_SEARCHES, _SEARCH_PAUSE_NS = 3, 650_000_000
_NEAR_MISS = 0.85  # The next view may well settle a fit so good, so it earns twice the searches.
_GLANCE_POINTS = 400
_BETTER, _PROMISING = 0.1, 0.65  # Shares that fit. A wrong map seldom reaches the second.
_UPS_EVERY = 20  # Searches, of which the first few each try another up.


class CloudLocalizer:
    """Finds the body's pose in a cloud map, from lidar scans or depth images.

    It needs no initial pose. A scan that fits only with the body toppled is refused, unless
    `any_mount` is set.
    """

    def __init__(
        self,
        cloud_map: CloudMap,
        parameters: CloudParameters | None = None,
        any_mount: bool = False,
    ) -> None:
        self.map, self._any_mount = cloud_map, any_mount
        self.parameters = parameters or CloudParameters()
        self._surfels = cloud_map.surfels
        self._search = Search(cloud_map.surfels)
        self._voxels = VoxelMeans(cloud_map.surfels.voxel_m)
        self.reset()

    def warm_up(self) -> None:
        practice = CloudLocalizer(practice_map())
        for sample in practice_samples():
            practice.localize(sample)

    def reset(self) -> None:
        self._track: ScanTrack | None = None
        self._doubt: Doubt | None = None
        self._toppled: Doubt | None = None
        self._lead: tuple[Floats, float] | None = None  # The best of the last search, and its fit.
        self._searches = 0
        self._failures, self._failed_ns = 0, 0

    def map_points(self) -> Floats:
        return self.map.points(_SHOWN_MAP_POINTS)

    def localize(
        self,
        sample: CloudSample | DepthSample,
        prior: Estimate | None = None,
        may_search: bool = True,
    ) -> Fix | Refusal:
        """The fix at the sample's stamp, or why there is none."""
        timer = StageTimer()
        with timer("thin"):
            sweep = Sweep.of_sample(sample, self.parameters, self._voxels)
        result = self._locate(sweep, self._local(prior, sweep.middle_ns), timer, may_search)
        if isinstance(result, ScanTrack):
            result = poor_sliver(result.solution) or result  # The track goes on, unpublished.
        if isinstance(result, Doubt):
            return Refusal(sample.stamp_ns, *result, stage_cpu_s=timer.cpu_s)
        with timer("assess"):
            solution = result.solution.sharpened(sweep.sharp_range_m, self.parameters)
            fix = fix_of(solution, sweep, result.motion.acceleration_map, self.map)
        return replace(fix, stage_cpu_s=timer.cpu_s)

    def _local(self, prior: Estimate | None, stamp_ns: int) -> Estimate | None:
        """The prior at that time and in the surfels' frame, if it is usable."""
        if not (prior and is_usable(prior)):
            return None
        prior = prior.at(stamp_ns)
        return replace(prior, T_map_body=self.map.to_local(prior.T_map_body))

    def _locate(
        self, sweep: Sweep, prior: Estimate | None, timer: StageTimer, may_search: bool
    ) -> ScanTrack | Doubt:
        if sweep.is_empty:
            return Doubt(Reason.TOO_LITTLE_DATA, f"the scan fills only {len(sweep.solid)} voxels")
        with timer("register"):
            result: ScanTrack | Doubt | None = self._track and self._follow(
                self._track, sweep, prior
            )
        if result is None and not may_search:
            return Doubt(Reason.SEARCHING, NO_TIME_TO_SEARCH)
        if result is None:
            waited_ns = abs(sweep.stamp_ns - self._failed_ns)
            is_close = bool(self._lead and self._lead[1] > _NEAR_MISS)
            eager = _EAGER_SEARCHES * (1 + is_close)
            resting = self._failures >= eager and waited_ns < _SEARCH_PAUSE_NS
            with timer("register"):
                if self._doubt and resting and not self._looks_better(sweep, prior):
                    return self._doubt
            with timer("search"):
                result = self._find(self._track, sweep, prior)
        if isinstance(result, ScanTrack) and self._is_premature(result):
            return Doubt(Reason.WEAK_GEOMETRY, "too little of the map is in view to rejoin it")
        if isinstance(result, Doubt):
            self._doubt, self._failed_ns = result, sweep.stamp_ns
            self._failures += 1
        else:
            self._track, self._failures = result, 0
        return result

    def _is_premature(self, new: ScanTrack) -> bool:
        """Whether it rejoins the map with a free direction, which would keep all the drift."""
        away = self._track and not self._track.motion.is_recent(new.estimate.stamp_ns)
        return bool(
            away and new.solution.freedom.count and new.solution.coverage.surveyed < _MOSTLY
        )

    def _follow(self, track: ScanTrack, sweep: Sweep, prior: Estimate | None) -> ScanTrack | None:
        """The scan registered from where the track leads, unless anything calls for a search."""
        tracked, leeway = track.estimate.at(sweep.middle_ns), slack(self._surfels, sweep.range_m)
        T_start, sure = tracked.T_map_body, False
        if prior and agrees(prior, tracked.T_map_body, tracked.covariance + leeway):
            T_start = blended(tracked, prior)
            sure = bool(np.all(prior.covariance.diagonal() < _SURE_VOXELS**2 * leeway.diagonal()))
        elif prior and track.verification.tied:
            return None
        if track.is_due_a_search(sweep.middle_ns) or not (sure or track.reaches(sweep.middle_ns)):
            return None
        scan = sweep.scan(self.parameters.max_points, surest_motion(tracked, prior))
        start, levels = SweepPose(T_start, scan.twist), 2 if sure or track.motion.is_steady else 3
        solution = Solution.of(self._surfels, scan, start, T_start, levels, self.parameters)
        if (
            solution is None
            or not track.is_continued_by(solution, sweep.middle_ns)
            or not agrees(tracked, solution.T_map_body, leeway)
            or flaw_of(solution, self.parameters)
        ):
            return None
        return ScanTrack.of(solution, sweep.middle_ns, track.verification, track)

    def _looks_better(self, sweep: Sweep, prior: Estimate | None) -> bool:
        """Whether the map has come further into view, as the prior or the last search places it."""
        if self._lead is None:
            return False
        T_lead, fitting = self._lead
        T_start = prior.T_map_body if prior and prior.known_axes.all() else T_lead
        scan = sweep.scan(_GLANCE_POINTS, surest_motion(prior))
        found = register(self._surfels, scan, SweepPose(T_start, scan.twist), levels=2)
        if found is None:
            return False
        self._lead = found.placement.T_map_body, fitting
        coverage = coverage_of(self._surfels, scan, found.placement, found.pairing)
        return coverage.fitting > max(fitting + _BETTER, _PROMISING)

    def _find(
        self, track: ScanTrack | None, sweep: Sweep, prior: Estimate | None
    ) -> ScanTrack | Doubt:
        tracked = track.estimate.at(sweep.middle_ns) if track else None
        beliefs = [each for each in (tracked, prior) if each]
        if track and track.verification.tied:
            beliefs.reverse()
        outline = sweep.outline(surest_motion(tracked, prior))
        leads = [self._lead[0]] if self._lead and self._failures else []
        candidates = find_candidates(self._surfels, self._search, *outline, beliefs, leads=leads)
        if candidates:
            self._lead = candidates[0].T_map_body, candidates[0].evidence.coverage.fitting
        agreement = track.least_agreement(sweep.middle_ns) if track else np.inf
        choice = choose(self._surfels, candidates, beliefs, self.parameters, agreement)
        if isinstance(choice, Doubt) and choice.reason is Reason.NOT_IN_MAP and not track:
            choice = self._toppled or self._find_toppled(*outline) or choice
        if isinstance(choice, Doubt):
            return choice
        start, leeway = choice.candidate.registration.placement, slack(self._surfels, sweep.range_m)
        if not (tracked and agrees(tracked, start.T_map_body, leeway)):
            track = tracked = None
        T_believed = (choice.belief or start).T_map_body
        if tracked and prior and agrees(prior, tracked.T_map_body, tracked.covariance + leeway):
            T_believed = blended(tracked, prior)
        scan = sweep.scan(self.parameters.max_points, surest_motion(tracked, prior))
        solution = Solution.of(self._surfels, scan, start, T_believed, 1, self.parameters)
        if (
            solution is None
            or solution.inlier_share < choice.candidate.evidence.coverage.inlier_share - _LOST_FIT
        ):
            return Doubt(Reason.POOR_FIT, "the scan fits worse once refined, or slid to the prior")
        if solution.freedom.count and not choice.belief:
            free = ", ".join(solution.freedom.names)
            return Doubt(Reason.AMBIGUOUS, f"the scan does not fix {free}; give an initial pose")
        verification = Verification(sweep.middle_ns, solution.coverage.agreement, choice.tied)
        flaw = flaw_of(solution, self.parameters)
        return flaw or ScanTrack.of(solution, sweep.middle_ns, verification, track)

    def _find_toppled(self, scan: Scan, outline: Surfels) -> Choice | Doubt | None:
        """Searches with one other up. Most failures have another cause, so most calls try none."""
        turn, self._searches = self._searches % _UPS_EVERY, self._searches + 1
        if not (ups := other_ups(outline)[turn : turn + 1]):
            return None
        candidates = find_candidates(self._surfels, self._search, scan, outline, [], ups)
        choice = choose(self._surfels, candidates, [], self.parameters)
        if isinstance(choice, Doubt):
            return None
        if not self._any_mount:
            self._toppled = toppled(choice.candidate.T_map_body)
        return self._toppled or choice

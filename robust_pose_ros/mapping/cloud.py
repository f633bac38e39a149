"""Builds a cloud map from posed lidar scans or depth images."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.core.records import CloudSample, DepthSample
from robust_pose_ros.core.threads import in_threads
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping import cloud_alignment as alignment
from robust_pose_ros.mapping.cloud_scans import PoseAt, ScanStore
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.cloud_ties import Ties
from robust_pose_ros.solvers.cloud.samples import voxel_for
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_CHECKED_SCANS = 10  # Enough to tell whether all need aligning.
# How far scans disagree, in voxels, before that is believed, is mended, and is warned of.
_REAL, _BLURRING, _SUSPECT = 0.1, 0.3, 1.5
_WANDER = 3.0  # Over a survey, poses wander this many times as far as between two scans.
_LATER = 12  # Scans so far apart in the survey are of two visits.
_CAUSES = "check the sensor's mount, the frame of the poses, and the two clocks"


@dataclass(frozen=True, eq=False)
class BuiltCloud:
    map: CloudMap
    summary: dict[str, Any]
    warnings: list[str]
    drift: str = ""  # How it shows, if the poses drift.


def build_cloud(
    scans: Iterable[tuple[CloudSample | DepthSample, Floats]],
    progress: Progress | None = None,
    pose_at: PoseAt | None = None,
    beside: CloudMap | None = None,
) -> BuiltCloud:
    """The cloud of scans that each come with `T_map_body`. `pose_at(stamp_ns)` deskews them.

    A cloud that is built `beside` another has that one's voxel and local frame.
    """
    store = ScanStore(pose_at)
    for sample, T_map_body in scans:
        store.offer(sample, T_map_body)
    if not store.scans:
        raise InputError("the survey has no scan with points in it")
    if beside:
        store.scans = [scan.moved_to(beside.to_local(scan.T_map_body)) for scan in store.scans]
    return _Build(store, progress or silent, beside).run()


class _Build:
    def __init__(self, store: ScanStore, report: Progress, beside: CloudMap | None) -> None:
        self.store, self.scans, self.report = store, store.scans, report
        self.range_m = float(np.median([scan.range_m for scan in self.scans]))
        self.voxel_m = beside.surfels.voxel_m if beside else voxel_for(self.range_m)
        self.positions = np.array([scan.T_map_body[:3, 3] for scan in self.scans])
        self.origin = np.zeros(3) if beside else np.median(self.positions, axis=0)
        self.neighbours = alignment.neighbours_of(self.scans)

    def run(self) -> BuiltCloud:
        tried = self._matches("checking scans", spread_evenly(len(self.scans), _CHECKED_SCANS))
        matches = [each for each in tried if each]
        sigmas = alignment.disagreement(matches) if matches else np.zeros(6)
        apart_m = float(np.linalg.norm(sigmas * np.repeat([1.0, self.range_m], 3)))
        moves: Floats = np.zeros((len(self.scans), 6))
        ties = Ties(sigmas=sigmas) if apart_m > _REAL * self.voxel_m else Ties()
        if apart_m > _BLURRING * self.voxel_m:
            if len(self.scans) > _CHECKED_SCANS:
                matches = list(filter(None, self._matches("aligning scans", range(len(moves)))))
            least = 0.02 * apart_m * np.repeat([1.0, 1 / self.range_m], 3)
            moves = alignment.moves_that_agree(self.scans, matches, _WANDER * (sigmas + least))
            ties = Ties.fit(self.positions - self.origin, moves)
        cloud = replace(
            CloudMap.from_voxels(self.origin, self._merged(moves), self.voxel_m), ties=ties
        )
        summary = cloud.summary() | {
            "scans": len(self.scans),
            "scan_disagreement_m": round(apart_m, 4),
            "largest_scan_move_m": round(float(np.linalg.norm(moves[:, :3], axis=1).max()), 4),
        }
        return BuiltCloud(cloud, summary, self._warnings(tried, apart_m), self._drift(matches))

    def _matches(self, stage: str, chosen: Iterable[int]) -> list[alignment.ScanMatch | None]:
        jobs = [(self.store, self.scans, i, self.neighbours[i], self.voxel_m) for i in chosen]
        matches: list[alignment.ScanMatch | None] = []
        for done, found in enumerate(in_threads(alignment.matches_to, jobs), 1):
            matches += found
            self.report(stage, done, len(jobs))
        return matches

    def _merged(self, moves: Floats) -> Floats:
        voxels = VoxelMeans(self.voxel_m)
        for done, (scan, move) in enumerate(zip(self.scans, moves, strict=True), 1):
            T = se3.perturbed(scan.T_map_body, move - np.append(self.origin, np.zeros(3)))
            voxels.add(se3.transform_points(T, self.store.points_body(scan)))
            self.report("merging scans", done, len(self.scans))
        return voxels.rows

    def _drift(self, matches: list[alignment.ScanMatch]) -> str:
        """A description of drift, if scans of a later visit disagree far more than neighbours."""
        near, far = (
            [
                np.linalg.norm(each.step[:3])
                for each in matches
                if (abs(each.link.b - each.link.a) > _LATER) == later
            ]
            for later in (False, True)
        )
        apart_m = float(np.percentile(far, 75)) if near and far else 0.0
        if not apart_m or apart_m < max(_SUSPECT * self.voxel_m, _WANDER * np.percentile(near, 75)):
            return ""
        return f"surfaces that are seen again lie {apart_m:.2f} m from where they were"

    def _warnings(self, tried: list[alignment.ScanMatch | None], apart_m: float) -> list[str]:
        warnings = []
        if (failed := tried.count(None)) > len(tried) / 2:
            warnings.append(
                f"{failed} of {len(tried)} pairs of neighbouring scans do not overlap or do not "
                f"fit: survey more densely, or {_CAUSES}"
            )
        if apart_m > _SUSPECT * self.voxel_m:
            warnings.append(f"the poses put scans {apart_m:.2f} m out of line: {_CAUSES}")
        return warnings

"""Finds and removes the returns that move with the sensor: the vehicle's arms, legs and rotors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.records import CloudSample, DepthSample
from robust_pose_ros.mapping.posing import PosedSurvey
from robust_pose_ros.solvers.cloud.samples import VEHICLE_REACH_M, as_cloud
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

SCANS_SAMPLED = 16  # Spread over the survey, so that no wall stays put by chance.
_CELL_M = 0.1  # Coarse enough for a propeller to fill its cells in most scans.
_CELLS = round(2 * VEHICLE_REACH_M / _CELL_M)
_PERSISTENT_SHARE = 0.75  # Of the scans. A propeller is not in its cells in all of them.
_FEWEST_SCANS, _LEAST_SPREAD_M = 4, 0.3  # With less motion, the world stays put as well.
_MOST_SHARE = 0.9  # More is a floor below a sensor that looks down, and there is nothing else.
_NAMED_SHARE = 0.02  # Less of the vehicle than this in a scan does no harm in flight.


@dataclass(frozen=True, eq=False)
class Airframe:
    cells: Mask  # Round the sensor, in its frame, flattened. The last stands for all beyond.
    share: float  # Of the returns.
    reach_m: float

    @classmethod
    def seen_in(
        cls, scans: Iterable[tuple[CloudSample | DepthSample, Floats]]
    ) -> "Airframe | None":
        """The airframe in scans that each come with `T_map_body`; None if they show none."""
        counts, returns, places = np.zeros(_CELLS**3 + 1), np.zeros(_CELLS**3 + 1), []
        farthest_m = np.zeros(_CELLS**3 + 1)
        for sample, T_map_body in scans:
            points = as_cloud(sample).points
            cells = _cells_of(points)
            hits = np.bincount(cells, minlength=len(counts))
            counts, returns = counts + (hits > 0), returns + hits
            np.maximum.at(farthest_m, cells, np.linalg.norm(points, axis=1))
            places.append(T_map_body[:3, 3])
        if len(places) < _FEWEST_SCANS or np.linalg.norm(np.std(places, axis=0)) < _LEAST_SPREAD_M:
            return None
        persistent = (counts[:-1] >= _PERSISTENT_SHARE * len(places)).reshape([_CELLS] * 3)
        taken = np.append(binary_dilation(persistent, np.ones((3, 3, 3), bool)), False)
        share = float(returns[taken].sum() / max(returns.sum(), 1))
        return (
            cls(taken, share, float(farthest_m[taken].max())) if 0 < share < _MOST_SHARE else None
        )

    def removed_from(self, sample: CloudSample | DepthSample) -> CloudSample:
        cloud = as_cloud(sample)
        kept = ~self.cells[_cells_of(cloud.points)]
        offsets_s = None if cloud.offsets_s is None else cloud.offsets_s[kept]
        return replace(cloud, points=cloud.points[kept], offsets_s=offsets_s)


def _cells_of(points: Floats) -> Ints:
    near = np.linalg.norm(points, axis=1) < VEHICLE_REACH_M
    x, y, z = ((points[near] + VEHICLE_REACH_M) / _CELL_M).astype(int).clip(0, _CELLS - 1).T
    cells = np.full(len(points), _CELLS**3)
    cells[near] = (x * _CELLS + y) * _CELLS + z
    return cells


def scans_of_the_world(
    posed: PosedSurvey, topics: list[str]
) -> Iterator[tuple[CloudSample | DepthSample, Floats]]:
    airframes = {topic: _airframe(posed, topic) for topic in topics}
    for recorded in posed.messages(topics):
        if scan := posed.posed_sample(recorded):
            airframe = airframes[recorded.topic]
            yield (airframe.removed_from(scan[0]), scan[1]) if airframe else scan


def _airframe(posed: PosedSurvey, topic: str) -> Airframe | None:
    stamps_ns = posed.stamps_ns(topic)
    wanted = set(stamps_ns[spread_evenly(len(stamps_ns), SCANS_SAMPLED)].tolist())
    messages = posed.messages([topic], all_sampled=False)
    some = (each for each in messages if each.stamp_ns in wanted)
    airframe = Airframe.seen_in(filter(None, map(posed.posed_sample, some)))
    if airframe and airframe.share > _NAMED_SHARE:
        posed.sensors.recording.warn(
            f"{topic}: {airframe.share:.0%} of its returns move with it, so they are the vehicle "
            f"and were left out. For flight, set cloud.min_range_m to {airframe.reach_m + 0.05:.2f}"
        )
    return airframe

"""Closes loops and joins pieces. A place that only looks the same must do neither.

A loop has to pass three tests. Drift could explain it. No other place that drift allows fits too.
And the views before and after it, which it claims were seen twice, match as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.links import Link
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

# In units of the distance to the scene.
_SHORTEST_LOOP = 1.5  # As a detour. After less, the adjustment matches the two visits by itself.
_WALK = 4.0
_SURELY_OVERLAPS, _MAY_OVERLAP = 0.3, 0.7
_WALK_PAIRS, _MOST_MISSING = 6, 1 / 3
_SLOWEST_TOP_SPEED_M_S = 2.0


class LoopSensor(Protocol):
    nodes: Ints

    def aims(self) -> Floats: ...
    def typical_range_m(self) -> float: ...
    def step(self, a: int, b: int) -> Link | None: ...
    def measure(self, a: int, b: int, T_a_b: Floats) -> Link | None: ...
    def places(self, node: int, allowed: Mask) -> Iterator[Link]: ...


@dataclass
class Loops:
    closed: int = 0
    joined: int = 0
    refused: list[int] = field(default_factory=list)  # The nodes that looked like another place.
    largest_correction_m: float = 0.0


class LoopCloser:
    def __init__(self, graph: PoseGraph, sensor: LoopSensor, loops: Loops) -> None:
        self._graph, self._sensor, self._loops = graph, sensor, loops
        self._aims = np.zeros((len(graph.poses), 4, 1))
        self._aims[sensor.nodes, :, 0] = np.pad(sensor.aims(), ((0, 0), (0, 1)), constant_values=1)

    def run(self, progress: Progress) -> None:
        graph, nodes = self._graph, self._sensor.nodes
        for done, node in enumerate(nodes.tolist(), 1):
            progress("finding loops", done, len(nodes))
            path_lengths_m = graph.path_lengths_m(node)
            allowed = self._worth_trying(node, path_lengths_m)
            found = list(self._sensor.places(node, allowed)) if allowed.any() else []
            possible = [link for link in found if self._is_possible(link, path_lengths_m)]
            if (
                possible
                and self._is_one_place(possible)
                and self._close(possible[0], path_lengths_m)
            ):
                continue
            self._loops.refused += [node] * bool(found)

    def _worth_trying(self, node: int, path_lengths_m: Floats) -> Mask:
        """The earlier nodes that this one may overlap, given drift, and those of other pieces."""
        graph, allowed = self._graph, np.zeros(len(path_lengths_m), bool)
        nodes = self._sensor.nodes[self._sensor.nodes < node]
        straight_m = np.linalg.norm(graph.poses[nodes, :3, 3] - graph.poses[node, :3, 3], axis=1)
        far = nodes[path_lengths_m[nodes] > straight_m + _SHORTEST_LOOP * graph.range_m]
        apart_m = self._apart_m(graph.poses[node], node, far)
        drifts_m = graph.drift_bound(path_lengths_m[far])[0]
        allowed[far[apart_m < drifts_m + _MAY_OVERLAP * graph.range_m]] = True
        return allowed & graph.scaled & graph.scaled[node]

    def _apart_m(self, T_map_body: Floats, node: int, others: Ints) -> Floats:
        """How unlike each other view is: the mean distance between bodies and between aims."""
        poses = self._graph.poses[others]
        aims = (poses @ self._aims[others] - T_map_body @ self._aims[node])[:, :3, 0]
        places = poses[:, :3, 3] - T_map_body[:3, 3]
        return (np.linalg.norm(aims, axis=1) + np.linalg.norm(places, axis=1)) / 2

    def _is_possible(self, link: Link, path_lengths_m: Floats) -> bool:
        graph = self._graph
        if path_lengths_m[link.a] < np.inf:
            return graph.allows(graph.between(link.a, link.b), link.T_a_b, path_lengths_m[link.a])
        # Two pieces: wherever one gives way to the other, the body must have had time to get there.
        first, second = graph.piece_of(link.a), graph.piece_of(link.b)
        both, positions = graph.nodes_of(first | second), graph.poses[:, :3, 3].copy()
        positions[second] = se3.transform_points(graph.shift_of(link), positions[second])
        moves_m = np.linalg.norm(np.diff(positions[both], axis=0), axis=1)
        times_s, breaks = np.diff(graph.stamps_ns[both]) * 1e-9, np.diff(first[both])
        speeds = np.append((moves_m / times_s)[~breaks], 0.0)
        top_speed = max(2 * np.percentile(speeds, 95), _SLOWEST_TOP_SPEED_M_S)
        around_m = np.minimum(graph.path_lengths_m(link.a), path_lengths_m)[both]
        drifts_m = graph.drift_bound(around_m[1:] + around_m[:-1])[0]
        return bool(np.all((moves_m < top_speed * times_s + drifts_m)[breaks]))

    def _is_one_place(self, links: list[Link]) -> bool:
        """Whether all the links into the first one's piece agree on the pose."""
        graph, first = self._graph, links[0]
        path_lengths_m = np.minimum(graph.path_lengths_m(first.a), _WALK * graph.range_m)
        poses = [graph.poses[link.a] @ link.T_a_b for link in links]
        return all(
            graph.allows(poses[0], T, path_lengths_m[link.a])
            for link, T in zip(links, poses, strict=True)
            if graph.pieces[link.a] == graph.pieces[first.a]
        )

    def _close(self, link: Link, path_lengths_m: Floats) -> bool:
        graph, loops = self._graph, self._loops
        joins = path_lengths_m[link.a] == np.inf
        if not joins and graph.allows(graph.between(link.a, link.b), link.T_a_b, 0.0):
            graph.add(link)  # It asks for no more than noise would, and so can bend nothing.
            loops.closed += 1
            return True
        agreeing, missing = self._walk(link, path_lengths_m)
        if missing > _MOST_MISSING * (missing + len(agreeing)) or (joins and not agreeing):
            return False
        if joins:
            loops.joined += 1
        else:
            error = se3.pose_error(link.T_a_b, graph.between(link.a, link.b))
            loops.closed += 1
            loops.largest_correction_m = max(loops.largest_correction_m, se3.sizes(error)[0])
        for each in (link, *agreeing):
            graph.add(each)
        graph.relax(graph.piece_of(link.a), trusted=1 + len(agreeing))
        return True

    def _walk(self, link: Link, from_b_m: Floats) -> tuple[list[Link], int]:
        """The links around a loop that confirm it, and how many pairs should match but do not."""
        graph, nodes = self._graph, self._sensor.nodes
        from_a_m = graph.path_lengths_m(link.a)
        shift = graph.shift_of(link)
        reach_m = _WALK * graph.range_m
        there = nodes[(from_a_m < np.minimum(from_b_m, 2 * reach_m))[nodes]]
        here = nodes[(from_b_m < np.minimum(from_a_m, reach_m))[nodes] & (nodes != link.b)]
        pairs = []
        for b in here.tolist():
            apart = self._apart_m(shift @ graph.poses[b], b, there) / graph.range_m
            if apart.min() < _MAY_OVERLAP:
                pairs.append((int(there[apart.argmin()]), b, apart.min() < _SURELY_OVERLAPS))
        sure = [each for each in pairs if each[2]]
        pairs = sure if len(sure) >= _WALK_PAIRS / 2 else pairs
        agreeing, missing = [], 0
        for a, b, is_sure in (pairs[i] for i in spread_evenly(len(pairs), _WALK_PAIRS)):
            expected = se3.inverse(graph.poses[a]) @ shift @ graph.poses[b]
            found = self._sensor.measure(a, b, expected)
            if found and graph.allows(expected, found.T_a_b, from_a_m[a] + from_b_m[b]):
                agreeing.append(found)
            else:
                missing += int(is_sure)
        return agreeing, missing

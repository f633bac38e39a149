"""The kept scans as nodes of the graph, and the links that ICP can measure between them."""

from collections.abc import Iterator

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.candidates import find_candidates
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.localizers.cloud.search import Search
from robust_pose_ros.localizers.cloud.verdict import Choice, choose
from robust_pose_ros.mapping import cloud_alignment
from robust_pose_ros.mapping.adjustment.links import Link
from robust_pose_ros.mapping.cloud_scans import KeptScan, ScanStore
from robust_pose_ros.mapping.placing.graph import PoseGraph, usual_covariance
from robust_pose_ros.solvers.cloud.samples import voxel_for
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.voxels import VoxelMeans, spread_evenly

_MOST_SCANS_SEARCHED = 30
_SEARCH_EVERY_RANGES = 0.5  # A search costs many registrations, so it waits for a new view.
_DRIFT_SIGMAS = 3.0


class ScanNodes:
    def __init__(self, store: ScanStore, graph: PoseGraph) -> None:
        self.graph, self._store = graph, store
        nodes = graph.nodes_at([each.stamp_ns for each in store.scans])
        self._scans = dict(zip(nodes.tolist(), store.scans, strict=True))
        self.nodes = np.array(list(self._scans))
        self._range_m = float(np.median([each.range_m for each in store.scans]))
        self.voxel_m = voxel_for(self._range_m)
        self._searched_from: int | None = None

    def typical_range_m(self) -> float:
        return self._range_m

    def aims(self) -> Floats:
        """The middle of each node's view, in the body's frame."""
        return np.array([each.moved_to(np.eye(4)).centre_map for each in self._scans.values()])

    def step(self, a: int, b: int) -> Link | None:
        return self._located(b, np.array([a]), None)

    def measure(self, a: int, b: int, T_a_b: Floats) -> Link | None:
        return next(self._registered(a, {b: T_a_b}))

    def places(self, node: int, allowed: Mask) -> Iterator[Link]:
        """A link into each piece in which exactly one allowed place fits this scan."""
        graph, path_lengths_m = self.graph, self.graph.path_lengths_m(node)
        last, nodes = self._searched_from, self.nodes[allowed[self.nodes]]
        if last is not None and path_lengths_m[last] < _SEARCH_EVERY_RANGES * self._range_m:
            return
        for label in np.unique(graph.pieces[nodes]):
            self._searched_from, among = node, nodes[graph.pieces[nodes] == label]
            path_length_m = path_lengths_m[among].min()
            if link := self._located(
                node, among, graph.drift_bound(path_length_m) if path_length_m < np.inf else None
            ):
                yield link

    def overlap_links(self, piece: Mask, progress: Progress) -> Iterator[Link]:
        """The links between all of a piece's scans that overlap. Their poses must be near."""
        nodes = self.nodes[piece[self.nodes]].tolist()
        scans = [self._scans[node].moved_to(self.graph.poses[node]) for node in nodes]
        for row, others in enumerate(cloud_alignment.neighbours_of(scans) if scans else ()):
            progress("matching scans", row + 1, len(scans))
            a = nodes[row]
            guesses = {nodes[other]: self.graph.between(a, nodes[other]) for other in others}
            yield from filter(None, self._registered(a, guesses))

    def surfels(self, nodes: Ints, T_frame_map: Floats) -> Surfels:
        voxels = VoxelMeans(self.voxel_m)
        for node in nodes[spread_evenly(len(nodes), _MOST_SCANS_SEARCHED)]:
            points = self._store.points_body(self._scans[node])
            voxels.add(se3.transform_points(T_frame_map @ self.graph.poses[node], points))
        return Surfels.fit(voxels.points, voxels.counts, self.voxel_m)

    def _registered(self, a: int, guesses: dict[int, Floats]) -> Iterator[Link | None]:
        scans: list[KeptScan] = [self._scans[a].moved_to(np.eye(4))]
        scans += [self._scans[b].moved_to(T_a_b) for b, T_a_b in guesses.items()]
        others = list(range(1, len(scans)))
        matches = cloud_alignment.matches_to(self._store, scans, 0, others, self.voxel_m)
        for b, match in zip(guesses, matches, strict=True):
            if match is None:
                yield None
                continue
            link = match.link
            free_m = self._range_m if link.covariance.trace() > UNKNOWN_VARIANCE / 10 else 0.0
            covariance = link.covariance + usual_covariance(np.eye(4), self._range_m)
            yield Link(a, b, link.T_a_b, covariance, unmeasured_m=free_m)

    def _located(self, b: int, among: Ints, drift_bound: Floats | None) -> Link | None:
        """The link to b that the cloud localizer's search finds in a map of those scans."""
        poses, T_b_map = self.graph.poses, se3.inverse(self.graph.poses[b])
        own = self.surfels(np.array([b]), T_b_map)
        scan = Scan(np.pad(own.points.astype(float), ((0, 0), (0, 1))), self._scans[b].range_m)
        T_frame_map = se3.inverse(poses[among[len(among) // 2]])
        surfels, beliefs = self.surfels(among, T_frame_map), []
        if drift_bound is not None:
            covariance = np.diag((drift_bound.repeat(3) / _DRIFT_SIGMAS) ** 2)
            beliefs = [Estimate(0, T_frame_map @ poses[b], covariance)]
        candidates = find_candidates(surfels, Search(surfels), scan, own, beliefs)
        choice = choose(surfels, candidates, beliefs, CloudParameters())
        if not isinstance(choice, Choice):
            return None
        T_map_b = se3.inverse(T_frame_map) @ choice.candidate.T_map_body
        a = int(among[np.linalg.norm(poses[among, :3, 3] - T_map_b[:3, 3], axis=1).argmin()])
        link = self.measure(a, b, se3.inverse(poses[a]) @ T_map_b)
        return link if link and not link.unmeasured_m else None

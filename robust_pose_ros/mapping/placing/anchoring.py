"""Ties the graph to an earlier map or a marker layout, by that map's own localizers."""

from itertools import combinations

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.records import CloudSample, DepthSample, Fix, ImageSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.mapping.adjustment.links import Link
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.maps.file import Map
from robust_pose_ros.robust.scale import median
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_FEWEST_FIXES, _MAJORITY = 2, 2 / 3
_SEEDS = 12
_CLEAR_SIGMAS = 10.0  # Two fixes this far apart give the scale to a tenth.
_FIX_SIGMAS = 4.0
_OWN_SHARE = 0.1  # Of a fix's variance. The rest is the earlier map's, which is to be matched.


class Anchor:
    def __init__(self, known: Map) -> None:
        self.whose = "the layout's" if list(known.parts) == ["layout"] else "the earlier map's"
        self.fixes: list[Fix] = []
        # Of the graph's anchor node. It is near the fixes, to keep levers short.
        self.origin: Floats = np.zeros(3)
        self._camera = self._cloud = None
        if known.landmarks is not None or known.layout is not None:
            self._camera = CameraLocalizer(known.landmarks, known.layout)
        if known.cloud is not None:
            self._cloud = CloudLocalizer(known.cloud)

    def look(self, sample: ImageSample | DepthSample | CloudSample) -> None:
        if isinstance(sample, ImageSample):
            found = self._camera.localize(sample) if self._camera else None
        else:
            found = self._cloud.localize(sample) if self._cloud else None
        if isinstance(found, Fix) and found.is_whole:
            self.fixes.append(Fix(found.stamp_ns, found.T_map_body, found.covariance))
            self.origin = self.fixes[0].T_map_body[:3, 3]

    def scale(self, graph: PoseGraph, piece: Mask, centre_body: Floats) -> float | None:
        """Metres for each of the piece's units, from fixes far apart; None if there are none."""
        links, ratios = self._links(graph, piece), []
        for one, other in combinations([links[i] for i in spread_evenly(len(links), _SEEDS)], 2):
            apart_m, apart = (
                np.linalg.norm((T[:3] - U[:3]) @ np.append(centre_body, 1))
                for T, U in ((one.T_a_b, other.T_a_b), graph.poses[[one.b, other.b]])
            )
            if apart_m**2 > _CLEAR_SIGMAS**2 * (one.covariance + other.covariance)[:3, :3].trace():
                ratios.append(apart_m / apart)
        return median(np.array(ratios)) or None

    def tie(self, graph: PoseGraph) -> None:
        """Links each piece to the anchor by the fixes that agree with its odometry, if most do."""
        for piece in graph.all_pieces():
            links = self._links(graph, piece) if graph.scaled[piece].all() else []
            seeds = [links[i] for i in spread_evenly(len(links), _SEEDS)]
            best = max((_agreeing(graph, seed, links) for seed in seeds), key=len, default=[])
            if len(best) >= max(_FEWEST_FIXES, _MAJORITY * len(links)):
                for link in best:
                    graph.add(link._replace(covariance=_OWN_SHARE * link.covariance))
                graph.relax(graph.piece_of(graph.anchor), trusted=len(best))

    def _links(self, graph: PoseGraph, piece: Mask) -> list[Link]:
        nodes = graph.nodes_at([f.stamp_ns for f in self.fixes])
        shift = se3.rigid(None, -self.origin)
        return [
            Link(graph.anchor, node, shift @ fix.T_map_body, fix.covariance)
            for node, fix in zip(nodes.tolist(), self.fixes, strict=True)
            if piece[node] and graph.is_at(node, fix.stamp_ns)
        ]


def _agreeing(graph: PoseGraph, seed: Link, links: list[Link]) -> list[Link]:
    path_lengths_m, found = graph.path_lengths_m(seed.b), []
    for link in links:
        error = se3.pose_error(seed.T_a_b @ graph.between(seed.b, link.b), link.T_a_b)
        lever = link.T_a_b[:3, 3] - seed.T_a_b[:3, 3]
        variances = (se3.shifted_covariance(seed.covariance, lever) + link.covariance).diagonal()
        drift_bound = graph.drift_bound(path_lengths_m[link.b]) + _FIX_SIGMAS * se3.sizes(
            np.sqrt(variances)
        )
        found += [link] * bool(np.all(se3.sizes(error) < drift_bound))
    return found

"""The camera's keyframes as nodes of the graph, and the links that it can measure between them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats, Ints, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.links import Link
from robust_pose_ros.mapping.landmarks.keyframes import Keyframe
from robust_pose_ros.mapping.placing import pairs
from robust_pose_ros.mapping.placing.camera_log import TrackedKeyframe
from robust_pose_ros.mapping.placing.corners import corner_observations, corner_points, resected
from robust_pose_ros.mapping.placing.graph import PoseGraph, usual_covariance
from robust_pose_ros.maps.descriptor_index import FARTHEST_MATCH, DescriptorIndex
from robust_pose_ros.robust.scale import median
from robust_pose_ros.solvers.cloud.voxels import spread_evenly

_WINDOW = 5  # Keyframes on either side of one, which help to range its features.
_ENOUGH_RANGES = 150
_INDEXED_FEATURES, _NEIGHBOURS, _RATIO = 400, 10, 0.9
_FEWEST_VOTES, _MOST_PLACES = 6, 3
_SAME_PLACE_RANGES = 0.6
_LEAST_BREADTH = 0.6


class CameraNodes:
    def __init__(self, keyframes: list[TrackedKeyframe], graph: PoseGraph) -> None:
        self.graph = graph
        nodes = graph.nodes_at([each.tracks.stamp_ns for each in keyframes])
        self.keyframes = dict(zip(nodes.tolist(), keyframes, strict=True))
        self.nodes = np.array(list(self.keyframes))
        self.intrinsics = keyframes[0].full_view.camera

    def view(self, node: int) -> Keyframe:
        return self.keyframes[node].view.moved(self.graph.poses[node])

    def aims(self) -> Floats:
        """The middle of each node's view, in the body's frame."""
        ahead = np.array([0.0, 0.0, self.graph.range_m])
        return np.array(
            [se3.transform_points(s.T_body_camera, ahead) for s in self.keyframes.values()]
        )

    def typical_range_m(self) -> float:
        """The median range of the features; zero where none has one."""
        nodes = self.nodes[self.graph.scaled[self.nodes]]
        some = [median(self.ranges_m(node)) for node in nodes[spread_evenly(len(nodes), 12)]]
        return median(np.array([each for each in some if each]))

    def around(self, node: int) -> Ints:
        """The keyframes of its piece that are near it in time, itself among them."""
        at = int(np.searchsorted(self.nodes, node))
        near = self.nodes[max(at - _WINDOW, 0) : at + _WINDOW + 1]
        return near[self.graph.pieces[near] == self.graph.pieces[node]]

    def corners_around(self, node: int) -> tuple[Ints, Floats]:
        near = self.around(node)
        tracks = [self.keyframes[each].tracks for each in near]
        T_map_cameras = self.graph.poses[near] @ np.array([each.T_body_camera for each in tracks])
        return corner_points(corner_observations(tracks, self.intrinsics), T_map_cameras)

    def ranges_m(self, node: int) -> Floats:
        """Its features' ranges: measured, and if those are few, triangulated with neighbours."""
        near, view = self.around(node), self.view(node)
        ranges_m, parallax = view.ranges_m.copy(), np.where(view.ranges_m > 0, np.inf, 0.0)
        apart_m = np.linalg.norm(self.graph.poses[near, :3, 3] - view.position, axis=1)
        for other in near[np.argsort(-apart_m)]:
            if other != node and np.count_nonzero(parallax) < _ENOUGH_RANGES:
                features, found_m, angles = pairs.triangulated(view, self.view(other))
                better = angles > parallax[features]
                ranges_m[features[better]] = found_m[better]
                parallax[features[better]] = angles[better]
        return ranges_m

    def step(self, a: int, b: int) -> Link | None:
        """The link to a keyframe near in time: by tracked corners, or else by features."""
        if found := resected(*self.corners_around(a), self.keyframes[b].tracks, self.intrinsics):
            T_map_body, covariance, range_m = found
            T_a_b = se3.inverse(self.graph.poses[a]) @ T_map_body
            turn = se3.in_both(self.graph.poses[a, :3, :3])
            covariance = turn.T @ covariance @ turn + usual_covariance(T_a_b, range_m)
            return Link(a, b, T_a_b, covariance, is_provisional=True)
        return self._link(
            a, b, pairs.by_ranged_features(self.keyframes[a], self.ranges_m(a), self.keyframes[b])
        )

    def seed(self, a: int, b: int) -> Link | None:
        return self._link(a, b, pairs.seeded(self.keyframes[a], self.keyframes[b]))

    def measure(self, a: int, b: int, T_a_b: Floats | None = None) -> Link | None:
        """The link between two visits, if their matches cover the picture. It needs no guess."""
        found = pairs.by_ranged_features(self.keyframes[a], self.ranges_m(a), self.keyframes[b])
        return self._link(a, b, found) if found and found.breadth >= _LEAST_BREADTH else None

    def places(self, node: int, allowed: Mask) -> Iterator[Link]:
        """Links from each allowed place that this keyframe looks like."""
        votes = self._votes(node) * allowed
        for _ in range(_MOST_PLACES):
            if votes[best := int(votes.argmax())] < _FEWEST_VOTES:
                return
            votes[self.graph.path_lengths_m(best) < _SAME_PLACE_RANGES * self.graph.range_m] = 0
            if link := self.measure(best, node):
                yield link

    def _link(self, a: int, b: int, found: pairs.TwoViewPose | None) -> Link | None:
        if found is None:
            return None
        mount_a, mount_b = self.keyframes[a].T_body_camera, self.keyframes[b].T_body_camera
        T_a_b, turn = mount_a @ found.T_a_b @ se3.inverse(mount_b), se3.in_both(mount_a[:3, :3])
        covariance = turn @ found.covariance @ turn.T + usual_covariance(T_a_b, found.range_m)
        return Link(a, b, T_a_b, covariance, is_provisional=True)

    def _votes(self, node: int) -> Ints:
        owners, distances = self._index.nearest(self._descriptors(node), _NEIGHBOURS)
        distinct = distances < np.minimum(_RATIO * distances[:, -1:], FARTHEST_MATCH)
        return np.bincount(owners[distinct], minlength=len(self.graph.poses))

    def _descriptors(self, node: int) -> Bytes:
        return self.keyframes[node].view.strongest(_INDEXED_FEATURES).features.descriptors

    @cached_property
    def _index(self) -> DescriptorIndex:
        descriptors = [self._descriptors(node) for node in self.keyframes]
        owners = np.repeat(self.nodes, [len(each) for each in descriptors])
        return DescriptorIndex.build(np.concatenate(descriptors), owners)

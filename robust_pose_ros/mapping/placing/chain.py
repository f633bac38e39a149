"""Links each keyframe to the next, by the surest means, into pieces with a scale."""

from collections.abc import Sequence

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.mapping.adjustment.links import LinkTerm
from robust_pose_ros.mapping.adjustment.solve import Variables
from robust_pose_ros.mapping.placing.anchoring import Anchor
from robust_pose_ros.mapping.placing.camera_nodes import CameraNodes
from robust_pose_ros.mapping.placing.corners import (
    corner_observations,
    corner_points,
    without_ranges,
)
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.mapping.placing.inertial import inertial_scale
from robust_pose_ros.mapping.placing.landmarks import reprojection_term
from robust_pose_ros.mapping.placing.loops import LoopSensor
from robust_pose_ros.mapping.placing.reading import Readings
from robust_pose_ros.mapping.placing.runs import OdometryRun, runs_of
from robust_pose_ros.mapping.placing.scan_nodes import ScanNodes
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.optimize import Term
from robust_pose_ros.robust.scale import median

_STRIDE = 3  # A step may pass over this many nodes, less one, that are blurred or blank.
_SEED_STRIDE = 4
_BLACKOUT_NS = 600_000_000
_FEWEST_TO_SCALE = 4
# A piece with no scale starts rough, and needs only to be good enough to take one.
_PRUNING_SIGMAS, _STEPS = (np.inf, 4.0), 6


class Chain:
    def __init__(self, readings: Readings, runs: Sequence[OdometryRun], progress: Progress) -> None:
        keyframes = readings.camera.keyframes
        scans = readings.scans.store.scans if readings.scans else []
        stamps_ns = [each.tracks.stamp_ns for each in keyframes] + [each.stamp_ns for each in scans]
        self.graph = graph = PoseGraph(np.array(stamps_ns, np.int64))
        self.camera = CameraNodes(keyframes, graph) if keyframes else None
        self.scanner = ScanNodes(readings.scans.store, graph) if readings.scans and scans else None
        self.sensors: list[LoopSensor] = [each for each in (self.camera, self.scanner) if each]
        self.runs, self._progress = list(runs), progress
        self._blackouts_before: dict[LoopSensor, Ints] = {}
        for sensor, log in ((self.camera, readings.camera), (self.scanner, readings.scans)):
            if sensor and log:
                self._blackouts_before[sensor] = _blackouts_before(log.usable_ns, graph.stamps_ns)

        # The first link between two pieces places them, so the guesses come last.
        self.measure_range()
        if self.camera and readings.is_ranged:
            self._follow(self.camera)
        links = [link for run in runs for link in run.links(graph)]
        for link in sorted(links, key=lambda link: link.unmeasured_m):
            graph.add(link)
        self.follow()
        if self.camera and not readings.is_ranged:
            self._seed(self.camera)
        self.measure_range()
        for piece in graph.all_pieces():
            graph.relax(piece)

    @property
    def is_whole(self) -> bool:
        return bool(self.graph.scaled.all() and np.ptp(self.graph.pieces[:-1]) == 0)

    def measure_range(self) -> None:
        ranges_m = [sensor.typical_range_m() for sensor in self.sensors]
        self.graph.range_m = max(ranges_m) or self.graph.range_m

    def follow(self) -> None:
        for sensor in self.sensors:
            self._follow(sensor)

    def scale(self, calibrated_imu: CalibratedImu | None, anchor: Anchor | None) -> None:
        """Gives each piece of one camera's a scale, if anything can."""
        graph, camera = self.graph, self.camera
        for piece in graph.all_pieces():
            if not camera or graph.scaled[piece].all() or piece.sum() < _FEWEST_TO_SCALE:
                continue
            _bundle_adjust(camera, piece)
            centre = camera.keyframes[camera.nodes[0]].T_body_camera[:3, 3]
            factor = (
                (anchor and anchor.scale(graph, piece, centre))
                or _scale_of_markers(camera, piece)
                or (calibrated_imu and inertial_scale(calibrated_imu, graph, piece, centre))
            )
            if factor:
                graph.rescale(piece, factor, centre)
                self.measure_range()

    def _follow(self, sensor: LoopSensor) -> None:
        """Links a sensor's nodes forwards, then backwards for those before the first parallax."""
        graph, nodes = self.graph, sensor.nodes.tolist()
        for order in (nodes, nodes[::-1]):
            for at, b in enumerate(order):
                for a in reversed(order[max(at - _STRIDE, 0) : at]):
                    if self._may_join(sensor, a, b) and (link := sensor.step(a, b)):
                        graph.add(link)
                if order is nodes:
                    self._progress("linking keyframes", at + 1, len(nodes))

    def _may_join(self, sensor: LoopSensor, a: int, b: int) -> bool:
        """Whether a step may join two pieces. Across a blackout, only a loop closure may."""
        graph, blackouts_before = self.graph, self._blackouts_before[sensor]
        if graph.pieces[a] == graph.pieces[b] or blackouts_before[a] != blackouts_before[b]:
            return False
        return bool(graph.scaled[[a, b]].all() or graph.piece_of(b).sum() == 1)

    def _seed(self, camera: CameraNodes) -> None:
        """Starts a piece with no scale wherever two lone keyframes have parallax, and grows it."""
        graph, nodes = self.graph, camera.nodes.tolist()
        for at, a in enumerate(nodes):
            for b in nodes[at + 1 : at + 1 + _SEED_STRIDE]:
                lone = graph.piece_of(a).sum() == graph.piece_of(b).sum() == 1
                if lone and self._may_join(camera, a, b) and (link := camera.seed(a, b)):
                    graph.scaled[a] = False
                    graph.add(link)
                    self._grow(camera, nodes[at:])
                    self._grow(camera, nodes[at::-1])

    def _grow(self, camera: CameraNodes, order: list[int]) -> None:
        graph, last = self.graph, 0
        for at, b in enumerate(order):
            if at - last > _SEED_STRIDE:
                return
            if self._may_join(camera, order[last], b) and (link := camera.step(order[last], b)):
                graph.add(link)
            last = at if graph.pieces[b] == graph.pieces[order[0]] else last


def _bundle_adjust(camera: CameraNodes, piece: Mask) -> None:
    """Adjusts a piece with no scale by its landmarks."""
    graph, (visual, points) = camera.graph, reprojection_term(camera, piece, 1.0, silent)
    links = LinkTerm(graph.links_in(piece), replaced=True)
    variables = Variables(graph.poses, points)
    for worst_sigmas in _PRUNING_SIGMAS:
        visual, variables = visual.pruned(variables, worst_sigmas)
        terms: list[Term[Variables]] = [visual, links] if visual else [links]
        variables = graph.adjust(piece, terms, variables, _STEPS, visual.rescale).state


def _blackouts_before(usable_ns: list[int], nodes_ns: Ints) -> Ints:
    """For each node, how many of that sensor's blackouts came before it.

    A sparse survey has none: its samples were picked, at any intervals.
    """
    gaps_ns = np.diff(usable_ns)
    usual_ns = median(gaps_ns.astype(float))
    longest_ns = (
        max((_STRIDE + 0.5) * usual_ns, _BLACKOUT_NS) if usual_ns < _BLACKOUT_NS else np.inf
    )
    middles_ns = (np.array(usable_ns)[1:] - gaps_ns // 2)[gaps_ns > longest_ns]
    return middles_ns.searchsorted(nodes_ns)


def inertial_runs(
    readings: Readings, calibrated_imu: CalibratedImu, progress: Progress
) -> list[OdometryRun]:
    """The runs of visual-inertial odometry, which bridges pure turns and short blackouts."""
    odometry, tracks, found = CameraOdometry(), readings.camera.tracks, []
    played = calibrated_imu.imu.played(calibrated_imu.imu_ns(each.stamp_ns) for each in tracks)
    for done, (each, imu) in enumerate(zip(tracks, played, strict=True), 1):
        if step := odometry.update(
            each, calibrated_imu._replace(imu=imu) if imu.newest_ns else None
        ):
            found.append(step)
        progress("following the IMU", done, len(tracks))
    return runs_of("the camera and IMU", found, is_provisional=True)


def _scale_of_markers(camera: CameraNodes, piece: Mask) -> float | None:
    nodes = camera.nodes[piece[camera.nodes]]
    if not (tracks := [markers for node in nodes if (markers := camera.keyframes[node].markers)]):
        return None
    seen = corner_observations(tracks, camera.intrinsics)
    cameras: Floats = camera.graph.poses[nodes] @ np.array([each.T_body_camera for each in tracks])
    if not len(seen.views):
        return None
    ids, points = corner_points(without_ranges(seen), cameras)
    placed = np.isin(seen.landmarks, ids)
    offsets = points[ids.searchsorted(seen.landmarks[placed])] - cameras[seen.views[placed], :3, 3]
    return median(seen.ranges_m[placed] / np.linalg.norm(offsets, axis=1)) or None

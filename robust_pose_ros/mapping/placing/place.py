"""`place_survey`: from a recording to its poses, step by step."""

from dataclasses import dataclass, field, replace

from robust_pose_ros.core.arrays import Mask
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.progress import Progress, silent
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.mapping.markers import MarkerSpotter
from robust_pose_ros.mapping.placing import framing, stretches
from robust_pose_ros.mapping.placing.all_frames import every_pose
from robust_pose_ros.mapping.placing.anchoring import Anchor
from robust_pose_ros.mapping.placing.chain import Chain, inertial_runs
from robust_pose_ros.mapping.placing.finishing import SurveyFit, finish
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.mapping.placing.gyroscope import matched_imu
from robust_pose_ros.mapping.placing.loops import LoopCloser, Loops
from robust_pose_ros.mapping.placing.placement import Placement
from robust_pose_ros.mapping.placing.reading import Readings, SurveyReader
from robust_pose_ros.mapping.placing.runs import runs_in
from robust_pose_ros.mapping.topics import SurveyTopics
from robust_pose_ros.maps.file import Map

_NO_SCALE = (
    "one camera alone cannot tell how large the place is. Add an IMU, a depth image, a second "
    "camera or a lidar; or stick up markers and give --marker-size; or give --poses"
)


@dataclass(frozen=True, eq=False)
class Aids:
    """The optional inputs that give a survey its frame, its scale or a first guess."""

    known: Map | None = None  # An earlier map or a layout, whose frame the survey is to have.
    rough: Trajectory | None = None
    spotter: MarkerSpotter | None = None
    imu: FuserParameters = field(default_factory=FuserParameters)


def place_survey(
    sensors: Sensors, topics: SurveyTopics, aids: Aids, progress: Progress = silent
) -> Placement:
    """The survey's poses. Raises `InputError`, with no path in it, if none can be found."""
    anchor = Anchor(aids.known) if aids.known else None
    _require_scale(sensors, topics, aids)
    readings = SurveyReader(sensors, progress).read(topics, aids.imu, aids.spotter, anchor)
    chain, calibrated_imu = _chained(readings, aids, progress)
    chain.scale(calibrated_imu, anchor)
    chain.follow()
    if anchor:
        anchor.tie(chain.graph)
    loops = Loops()
    for sensor in chain.sensors:
        LoopCloser(chain.graph, sensor, loops).run(progress)
    if anchor:
        piece = _anchored_piece(chain.graph, anchor)
    else:
        piece = _largest_piece(chain.graph, readings, aids, with_imu=calibrated_imu is not None)
    fit = finish(chain, piece, calibrated_imu, progress)
    return _placement(chain, piece, readings, aids, anchor, loops, fit)


def _require_scale(sensors: Sensors, topics: SurveyTopics, aids: Aids) -> None:
    """Refuses a lone camera with nothing to give it a scale, before any long work."""
    others = topics.cameras[1:] + topics.scanners + sensors.of_kind(Kind.IMU)
    if not (others or aids.known or aids.rough or aids.spotter):
        raise InputError(_NO_SCALE)


def _chained(
    readings: Readings, aids: Aids, progress: Progress
) -> tuple[Chain, CalibratedImu | None]:
    """The chain and the calibrated IMU. A first chain with no IMU gives the turns to test it."""
    if not (readings.camera.keyframes or (readings.scans and readings.scans.store.scans)):
        causes = readings.faults or ["its pictures are dark, blurred or bare, and it has no scans"]
        raise InputError(". ".join(causes))
    runs = readings.scans.runs if readings.scans else []
    runs = runs + (runs_in(aids.rough) if aids.rough else [])
    chain = Chain(readings, runs, progress)
    if not readings.imu:
        return chain, None
    calibrated_imu, faults = matched_imu(readings.imu, chain.graph, readings.imu_topic)
    readings.faults += faults
    if calibrated_imu and chain.camera and not chain.is_whole:
        chain = Chain(readings, inertial_runs(readings, calibrated_imu, progress) + runs, progress)
    return chain, calibrated_imu


def _anchored_piece(graph: PoseGraph, anchor: Anchor) -> Mask:
    if (piece := graph.piece_of(graph.anchor)).sum() > 1:
        return piece
    count = len(anchor.fixes)
    cause = f"its {count} fixes there are too few, or disagree" if count else "it never sees it"
    raise InputError(
        f"cannot be tied to the map or layout that was given: {cause}. Begin and end the "
        "recording in a part that is mapped, and move about there"
    )


def _largest_piece(graph: PoseGraph, readings: Readings, aids: Aids, with_imu: bool) -> Mask:
    nodes = graph.nodes_at(readings.stamps_ns)
    if pieces := [each for each in graph.all_pieces() if graph.scaled[each].all()]:
        return max(pieces, key=lambda piece: piece[nodes].sum())
    if not graph.links:
        cause = "no two of its moments could be linked. Move more slowly, and sideways as well"
    elif with_imu:
        cause = "the IMU felt too little to tell the scale. Speed up and slow down as you go"
    elif aids.spotter:
        cause = f"no marker of {aids.spotter.dictionary} gives it a scale; check --dictionary"
    else:
        cause = _NO_SCALE
    raise InputError(". ".join([*readings.faults, cause]))


def _placement(
    chain: Chain, piece: Mask, readings: Readings, aids: Aids, anchor: Anchor | None,
    loops: Loops, fit: SurveyFit,
) -> Placement:  # fmt: skip
    graph, given = chain.graph, aids.rough
    path = every_pose(chain, piece, readings, "the survey's own poses")
    if anchor:
        frame, given = framing.of_anchor(graph, anchor), None
    elif given and given.covers(graph.stamps_ns[piece[:-1]], given.usual_gap_ns).any():
        frame = framing.of_given(path, given, fit.is_level)
    else:
        frame, given = framing.of_start(chain, piece, path.poses[0], fit), None
    keyframes = chain.camera.keyframes.items() if chain.camera else ()
    placement = Placement(
        path=replace(path, poses=frame.T_map_piece @ path.poses),
        stamps_ns=readings.stamps_ns,
        keyframes=[keyframe.full_view for node, keyframe in keyframes if piece[node]],
        cameras=readings.cameras,
        loops=loops,
        fit=fit,
        origin=frame.origin,
        up=frame.up,
        left_out=stretches.left_out(graph, piece, readings, path.stamps_ns, loops.refused),
        faults=readings.faults,
    )
    if given is None:
        return placement
    return placement.beside(given, *framing.given_error_m(graph, piece, given))

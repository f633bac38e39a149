"""The last adjustment, of everything together."""

from dataclasses import dataclass, replace

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.links import LinkTerm
from robust_pose_ros.mapping.adjustment.reprojection import PRUNING_SIGMAS
from robust_pose_ros.mapping.adjustment.solve import Variables
from robust_pose_ros.mapping.placing import stretches
from robust_pose_ros.mapping.placing.chain import Chain
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.mapping.placing.inertial import InertialTerm, gravity_up
from robust_pose_ros.mapping.placing.landmarks import reprojection_term
from robust_pose_ros.optimize import Minimum, Term, columns_of

_STEPS_A_ROUND = 4  # The links have placed the nodes to a few pixels.


@dataclass(frozen=True)
class SurveyFit:
    is_level: bool
    imu_noise: float  # Over the nominal, as the accelerometer turned out.
    reprojection_px: float | None
    scan_residual_m: float | None
    scale_sigma: float  # As a share of the survey's extent.
    weak: list[stretches.Stretch]
    landmarks: Floats


def finish(
    chain: Chain, piece: Mask, calibrated_imu: CalibratedImu | None, progress: Progress
) -> SurveyFit:
    graph, camera, scanner = chain.graph, chain.camera, chain.scanner
    inertial = None
    if calibrated_imu and (up := gravity_up(calibrated_imu, graph, piece)) is not None:
        graph.poses[piece] = se3.rigid(se3.rotation_between(up, se3.UP)) @ graph.poses[piece]
        inertial = InertialTerm(calibrated_imu, graph, piece)
    visual, variables = None, Variables(graph.poses, others=inertial.start if inertial else {})
    if camera and piece[camera.nodes].any():
        range_m = camera.typical_range_m() or graph.range_m
        visual, points = reprojection_term(camera, piece, range_m, progress)
        variables = replace(variables, points=points)
    overlaps = list(scanner.overlap_links(piece, progress)) if scanner else []
    linked = LinkTerm(graph.links_in(piece) + overlaps, replaced=True)

    for done, worst_sigmas in enumerate(PRUNING_SIGMAS):
        progress("adjusting poses", done, len(PRUNING_SIGMAS))
        if visual:
            visual, variables = visual.pruned(variables, worst_sigmas)
        if inertial and done:
            inertial.reintegrate(variables)
        terms: list[Term[Variables]] = [visual, linked] if visual else [linked]
        terms += [inertial, inertial.prior] if inertial else []
        rescale = visual.rescale if visual else None
        solution = graph.adjust(piece, terms, variables, _STEPS_A_ROUND, rescale, bool(inertial))
        variables = solution.state
    progress("adjusting poses", len(PRUNING_SIGMAS), len(PRUNING_SIGMAS))

    residuals = LinkTerm(overlaps).linearized(graph.poses)[0][:, :3] if overlaps else None
    cameras = camera.nodes if camera else np.empty(0, int)
    return SurveyFit(
        bool(inertial),
        inertial.noise_level if inertial else 0.0,
        visual.sigma_px if visual else None,
        None if residuals is None else float(np.median(np.linalg.norm(residuals, axis=1))),
        _scale_sigma(graph, piece, solution),
        stretches.weak(graph, piece, cameras, visual.seen.views if visual else cameras[:0]),
        variables.points,
    )


def _scale_sigma(graph: PoseGraph, piece: Mask, solution: Minimum[Variables]) -> float:
    """The σ of the distance from the first node to the farthest, as a share of that distance."""
    nodes = graph.nodes_of(piece)
    offsets = graph.poses[nodes, :3, 3] - graph.poses[nodes[0], :3, 3]
    far = int(np.linalg.norm(offsets, axis=1).argmax())
    extent_m = max(float(np.linalg.norm(offsets[far])), 1e-6)
    jacobian, along = np.zeros((1, solution.state.size)), offsets[far] / extent_m
    jacobian[0, columns_of(nodes[[0, far]], 6)[:, :3]] = -along, along
    return abs(solution.covariance(jacobian).item()) ** 0.5 / max(extent_m, graph.range_m / 10)

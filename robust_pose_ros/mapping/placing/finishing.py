"""The last adjustment, of everything together."""

from dataclasses import dataclass

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.placing import stretches
from robust_pose_ros.mapping.placing.adjustment import LinkTerm, Term, adjust
from robust_pose_ros.mapping.placing.chain import Chain
from robust_pose_ros.mapping.placing.inertial import InertialTerm, felt_up
from robust_pose_ros.mapping.placing.sightings import SightingTerm

_WORST_ERRORS = (np.inf, 6.0, 3.0)  # Before each round, in units of the errors' scale.
_STEPS_A_ROUND = 4


@dataclass(frozen=True)
class SurveyFit:
    is_level: bool
    imu_noise: float  # Over the nominal, as the accelerometer turned out.
    reprojection_px: float | None
    scan_misfit_m: float | None
    scale_sigma: float  # As a share of the survey's extent.
    weak: list[stretches.Stretch]
    landmarks: Floats


def finish(
    chain: Chain, piece: Mask, calibrated_imu: CalibratedImu | None, progress: Progress
) -> SurveyFit:
    graph, eye, scanner = chain.graph, chain.eye, chain.scanner
    inertial = None
    if calibrated_imu and (up := felt_up(calibrated_imu, graph, piece)) is not None:
        graph.poses[piece] = se3.rigid(se3.rotation_between(up, se3.UP)) @ graph.poses[piece]
        inertial = InertialTerm(calibrated_imu, graph, piece)
    sightings = None
    if eye and piece[eye.nodes].any():
        sightings = SightingTerm(eye, piece, eye.typical_range_m() or graph.range_m, progress)
    overlaps = list(scanner.neighbourly_links(piece, progress)) if scanner else []
    links = [link for link in graph.links if piece[link.a]]
    linked = LinkTerm(links + overlaps, measured=True)

    for done, worst_error in enumerate(_WORST_ERRORS):
        progress("adjusting poses", done, len(_WORST_ERRORS))
        if sightings:
            sightings.prune(graph.poses, worst_error)
        if inertial and done:
            inertial.relink()
        terms: list[Term] = [linked, *(term for term in (sightings, inertial) if term)]
        solution = adjust(graph, piece, terms, _STEPS_A_ROUND, feels_gravity=bool(inertial))
    progress("adjusting poses", len(_WORST_ERRORS), len(_WORST_ERRORS))

    nodes = graph.moments_of(piece)
    offsets = graph.poses[nodes, :3, 3] - graph.poses[nodes[0], :3, 3]
    far = int(np.linalg.norm(offsets, axis=1).argmax())
    extent_m = max(float(np.linalg.norm(offsets[far])), 1e-6)
    sigma_m = solution.distance_sigma_m(nodes[0], nodes[far], offsets[far] / extent_m)
    misfits = LinkTerm(overlaps).linearized(graph.poses)[0][:, :3] if overlaps else None
    return SurveyFit(
        bool(inertial),
        inertial.noise_level if inertial else 0.0,
        sightings.sigma_px if sightings else None,
        None if misfits is None else float(np.median(np.linalg.norm(misfits, axis=1))),
        sigma_m / max(extent_m, graph.range_m / 10),
        stretches.weak(graph, piece, sightings, links),
        sightings.points if sightings else np.empty((0, 3)),
    )

"""Chooses among the places where a scan might be, or says why none can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate, Reason
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.candidates import PoseHypothesis, has_place, same_place
from robust_pose_ros.localizers.cloud.evidence import Evidence
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.localizers.cloud.solution import Solution
from robust_pose_ros.solvers.cloud.observability import Freedom, freedom_of
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels

_LEAST_SCORE = 0.38
# With no prior, the less of a view was surveyed, the better that part must fit.
_WHOLE_VIEW, _SCORE_FOR_UNSURVEYED = 0.9, 0.5
_FEW_RAYS_ALLOWANCE = (
    1.75  # A solution counts fewer rays than a search does, so its share is noisier.
)
# A rival is beaten by removing this share of what its score lacks, and by this much at least.
_LEAD_SHARE, _LEAST_LEAD = 0.25, 0.04
_LEAST_PARTIAL_LEAD = 0.2  # Along a corridor, the score only shows where the survey was densest.
# A narrow view shows a few planes, and those can fit well by chance. With no prior it must be
# near perfect, or its score and its lead must add up to the second figure.
_NARROW_SCORE, _NARROW_SCORE_AND_LEAD = 0.88, 1.2
# Under both these shares, a depth camera's fixes on a real flight were some 10 cm off.
_SLIVER, _POOR_AGREEMENT = 0.25, 0.6
_VAGUE_RAD = 0.5  # A belief this unsure, in yaw or in position over range, vouches for nothing.
_BACKED_SCORE = 0.55  # For a prior to settle a tie, or to vouch for a narrow view.


class Choice(NamedTuple):
    """The place that a search settled on."""

    candidate: PoseHypothesis
    belief: Estimate | None  # The one that agrees with it.
    tied: bool  # Whether another place fits as well.


class Doubt(NamedTuple):
    """Why a scan gives no fix."""

    reason: Reason
    detail: str


def choose(
    surfels: Surfels,
    candidates: Sequence[PoseHypothesis],
    beliefs: Sequence[Estimate],
    parameters: CloudParameters,
    tracked_agreement: float = np.inf,
) -> Choice | Doubt:
    """The candidate to take, or why there is none.

    `candidates` come best first, and `beliefs` most trusted first. Beliefs only settle ties. A view
    with `tracked_agreement` or more fits about as well as those just before it.
    """
    if not candidates:
        return Doubt(Reason.NOT_IN_MAP, "no upright surfaces of the scan match the map's")
    best = candidates[0]
    if doubt := poor_fit(best.evidence, parameters):
        return doubt
    partial = freedom_of(surfels, best.registration).count > 0
    least_lead = _LEAST_PARTIAL_LEAD if partial else _LEAST_LEAD
    contenders = [
        (each, freedom_of(surfels, each.registration))
        for each in candidates
        if not _beats(best, each, least_lead) and not poor_fit(each.evidence, parameters)
    ]
    for belief in filter(has_place, beliefs):
        if choice := _backed_by(belief, contenders, surfels, tracked_agreement):
            return choice
    if rivals := _elsewhere(surfels, best, [each for each, _ in contenders]):
        apart = se3.pose_error(rivals[0].T_map_body, best.T_map_body).reshape(2, 3)
        apart_m, apart_rad = np.linalg.norm(apart, axis=1)
        return Doubt(
            Reason.AMBIGUOUS,
            f"two poses {apart_m:.1f} m and {np.degrees(apart_rad):.0f}° apart fit equally well; "
            "give an initial pose",
        )
    if not _convinces(best.evidence, parameters):
        surveyed = best.evidence.coverage.surveyed
        detail = f"only {surveyed:.0%} of the scan is on the map, and it may fit by chance"
        return Doubt(Reason.NOT_IN_MAP, detail)
    others, score = _elsewhere(surfels, best, candidates), best.evidence.score
    fitting = best.evidence.coverage.fitting
    # The places that fit poorly show what chance gives in this map.
    if not all(_beats(best, each, _LEAST_LEAD) for each in others):
        detail = f"at best {fitting:.0%} of the scan lies on the map, and nearly as much elsewhere"
        return Doubt(Reason.NOT_IN_MAP, f"{detail}; is this the map of this place?")
    lead = score - max([0.0, *(each.evidence.score for each in others)])
    is_doubtful = score < _NARROW_SCORE and score + lead < _NARROW_SCORE_AND_LEAD
    if is_doubtful and _is_narrow(best.registration.scan):
        detail = f"only {fitting:.0%} of this narrow view fits the map"
        return Doubt(Reason.NOT_IN_MAP, f"{detail}, which may be chance")
    return Choice(best, None, tied=False)


def poor_fit(evidence: Evidence, parameters: CloudParameters) -> Doubt | None:
    """Why a candidate fits too poorly to be a fix, if it does."""
    coverage = evidence.coverage
    if coverage.fitting < parameters.min_fitting_share:
        detail = f"at best {coverage.fitting:.0%} of the scan lies on the map"
    elif coverage.piercing > parameters.max_piercing_share:
        detail = f"where the scan fits best, {coverage.piercing:.0%} of it is seen through the map"
    elif evidence.score < _least_score(parameters):
        detail = f"at best {evidence.weakest:.0%} of the surfaces that face one way fit the map"
    else:
        return None
    return Doubt(Reason.NOT_IN_MAP, f"{detail}; is this the map of this place?")


def flaw_of(solution: Solution, parameters: CloudParameters) -> Doubt | None:
    """Why a final solution may not be a fix, if it fails the checks that every fix passes."""
    coverage = solution.coverage
    if coverage.fitting < parameters.min_fitting_share:
        return Doubt(Reason.POOR_FIT, f"only {coverage.fitting:.0%} of the scan lies on the map")
    if coverage.piercing > _FEW_RAYS_ALLOWANCE * parameters.max_piercing_share:
        return Doubt(Reason.POOR_FIT, f"{coverage.piercing:.0%} of it is seen through the map")
    support = solution.influence.support if solution.influence else 0.0
    if support < parameters.min_support:
        return Doubt(Reason.WEAK_GEOMETRY, f"one direction rests on only {support:.1f} matches")
    return None


def poor_sliver(solution: Solution) -> Doubt | None:
    """A refusal if only a sliver of the scan is on the map, and that fits poorly.

    Then the view or the map is distorted, and a sliver does not average that out.
    """
    coverage = solution.coverage
    if coverage.inlier_share >= _SLIVER or coverage.agreement >= _POOR_AGREEMENT:
        return None
    detail = (
        f"only {coverage.inlier_share:.0%} of the scan is on the map's surfaces, and it fits poorly"
    )
    return Doubt(Reason.POOR_FIT, detail)


def agrees(belief: Estimate, T_map_body: Floats, covariance: Floats) -> bool:
    """Whether a pose with that covariance could be the belief's."""
    error = se3.pose_error(T_map_body, belief.T_map_body)
    return bool(error @ np.linalg.solve(belief.covariance + covariance, error) < se3.GATE_CHI2)


def slack(surfels: Surfels, range_m: float) -> Floats:
    """The covariance of a voxel's worth of error, which no belief is held to."""
    return np.diag(np.repeat([surfels.voxel_m, surfels.voxel_m / range_m], 3) ** 2)


def _backed_by(
    belief: Estimate,
    contenders: Sequence[tuple[PoseHypothesis, Freedom]],
    surfels: Surfels,
    tracked_agreement: float,
) -> Choice | None:
    """The one place among the contenders that the belief allows."""
    scan = contenders[0][0].registration.scan
    allowed = [
        (each, freedom)
        for each, freedom in contenders
        if agrees(belief, each.T_map_body, slack(surfels, scan.range_m) + freedom.unknown)
    ]
    if not allowed:
        return None
    chosen, freedom = allowed[0]
    if _elsewhere(surfels, chosen, [each for each, _ in allowed], freedom):
        return None
    tied = bool(_elsewhere(surfels, chosen, [each for each, _ in contenders], freedom))
    held = freedom.onto_held
    foreseen = same_place(
        2 * held @ se3.pose_error(chosen.T_map_body, belief.T_map_body), scan, surfels
    )
    x, y, *_, yaw = (held @ belief.covariance @ held.T).diagonal()
    vague = max((x + y) / scan.range_m**2, yaw) > _VAGUE_RAD**2
    if vague and (freedom.count or tied) and not foreseen:
        return None
    # A narrow view may fit by chance, but hardly best of all just where the track leads.
    is_tracked = chosen.evidence.coverage.agreement >= tracked_agreement and not (vague or tied)
    if _is_narrow(scan) and not is_tracked:
        least = _NARROW_SCORE if vague or (tied and not foreseen) else _BACKED_SCORE
    else:
        least = _BACKED_SCORE if tied else 0.0
    return Choice(chosen, belief, tied) if chosen.evidence.score > least else None


def _elsewhere(
    surfels: Surfels,
    chosen: PoseHypothesis,
    others: Sequence[PoseHypothesis],
    freedom: Freedom | None = None,
) -> list[PoseHypothesis]:
    """The others that are not the same place, nor the same but for a slide along `freedom`."""
    held = freedom.onto_held if freedom else np.eye(6)
    errors = (held @ se3.pose_error(other.T_map_body, chosen.T_map_body) for other in others)
    scan = chosen.registration.scan
    return [
        other
        for other, error in zip(others, errors, strict=True)
        if not same_place(error, scan, surfels)
    ]


def _convinces(evidence: Evidence, parameters: CloudParameters) -> bool:
    """Whether the fit is beyond chance with no prior. The less was surveyed, the higher the bar."""
    surveyed = min(evidence.coverage.surveyed, _WHOLE_VIEW)
    most_piercing = parameters.max_piercing_share * (surveyed / _WHOLE_VIEW) ** 2
    least_score = _least_score(parameters) + _SCORE_FOR_UNSURVEYED * (_WHOLE_VIEW - surveyed)
    return evidence.score >= least_score and evidence.coverage.piercing <= most_piercing


def _least_score(parameters: CloudParameters) -> float:
    return min(_LEAST_SCORE, 1.1 * parameters.min_fitting_share)


def _beats(one: PoseHypothesis, other: PoseHypothesis, least_lead: float) -> bool:
    lead = one.evidence.score - other.evidence.score
    return lead > max(least_lead, _LEAD_SHARE * (1 - other.evidence.score))


def _is_narrow(scan: Scan) -> bool:
    """Whether the rays mostly go one way, as a depth camera's or a solid-state lidar's do."""
    rays = scan.points[:, :3] - scan.sensor
    mean = np.mean(rays / np.linalg.norm(rays, axis=1, keepdims=True), axis=0)
    return bool(np.linalg.norm(mean) > 0.75)

"""Finds the points that lie on straight edges. A long thin ellipse fits any two of those."""

import numpy as np
from scipy.spatial import cKDTree

from robust_pose_ros.core.arrays import Floats, Ints

_FEWEST = 10  # On one edge. Fewer cannot show that it is no arc.
_SEEDS = 48
_NEIGHBOURS = 12
_BAND_LIMITS = (1e-3, 0.03)  # Its half width, of the points' size.
_LONGEST_GAP = 12.0  # Of the usual one along an edge.
# An arc stays within the band only by sagging across most of its width.
_MOST_SAG, _MOST_IN_FLANKS = 0.7, 0.4
_LEAST_LENGTH = 12.0  # In half widths.


def straight_edges(points: Floats, threshold: float | None) -> list[Ints]:
    """The indices of the points on each straight edge. Points should be of about unit size."""
    edges: list[Ints] = []
    straight = np.zeros(len(points), bool)
    rng, band = np.random.default_rng(0), threshold
    while len(left := np.flatnonzero(~straight)) >= 2 * _FEWEST:
        rest = points[left]
        seeds = rest[rng.choice(len(rest), min(_SEEDS, len(rest)), replace=False)]
        gaps, near = cKDTree(rest).query(seeds, _NEIGHBOURS)
        # Pixels step by their spacing, however thin the edge that they trace.
        noise = np.median([np.std(_frame(rest[each], rest[each])[1]) for each in near])
        band = band or float(np.clip(max(3.5 * noise, np.median(gaps[:, 1])), *_BAND_LIMITS))
        taken = np.zeros(len(rest), bool)
        for each in near:
            if not taken[each[0]] and len(edge := _edge_from(rest, each, band)):
                taken[edge] = True
                edges.append(left[edge])
        if not taken.any():
            break
        straight[left[taken]] = True
    return edges


def _edge_from(points: Floats, seed: Ints, band: float) -> Ints:
    """The edge that grows from those points, or none if it is not straight."""
    run = seed
    for _ in range(6):
        along, across = _frame(points, points[run])
        last, run = run, _unbroken(along, np.flatnonzero(np.abs(across) < band))
        if len(run) < _FEWEST:
            return run[:0]
        if len(run) == len(last):
            break
    length = np.ptp(along[run])
    beside = (along > along[run].min()) & (along < along[run].max())
    in_flanks = np.count_nonzero(beside & (np.abs(np.abs(across) - 1.5 * band) < band / 2))
    is_edge = length > _LEAST_LENGTH * band and in_flanks < _MOST_IN_FLANKS * len(run)
    return run if is_edge and _sag(along[run], across[run]) < _MOST_SAG * band else run[:0]


def _frame(points: Floats, of: Floats) -> Floats:
    """The points' coordinates along and across the line that best fits `of`."""
    centre = of.mean(axis=0)
    return ((points - centre) @ np.linalg.eigh((of - centre).T @ (of - centre))[1][:, ::-1]).T


def _unbroken(along: Floats, members: Ints) -> Ints:
    """The largest run of `members` with no long gap along the line."""
    members = members[np.argsort(along[members])]
    gaps = np.diff(along[members])
    if not gaps.any():
        return members[:0]
    breaks = np.flatnonzero(gaps > _LONGEST_GAP * np.median(gaps[gaps > 0]))
    return max(np.split(members, breaks + 1), key=len)


def _sag(along: Floats, across: Floats) -> float:
    """The sag of the best parabola through the points, with two σ added."""
    spread = np.vander(2 * (along - along.min()) / np.ptp(along) - 1, 3)
    inverse = np.linalg.pinv(spread)
    fitted = inverse @ across
    sigma = np.std(across - spread @ fitted, ddof=3) * np.linalg.norm(inverse[0])
    return float(abs(fitted[0]) + 2 * sigma)

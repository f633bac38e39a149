"""Histograms of the gradients round a blob. Angles are in turns, anticlockwise on the screen."""

import math

import numpy as np

from robust_pose_ros.arrays import Floats, Ints
from robust_pose_ros.compiled import kernel

# All are Lowe's.
_HEADINGS, _HEADING_SIGMAS, _RIVAL_SHARE = 36, 1.5, 0.8
_CELLS, _BINS, _CELL_SIGMAS = 4, 8, 3.0
_MOST_SHARE = 0.2


@kernel
def polar_gradients(image: Floats) -> Floats:
    """Rows × 2 × columns: their lengths, and their angles from 0 to 1. Zero on the border."""
    polar = np.zeros((len(image), 2, image.shape[1]), np.float32)
    for y in range(1, len(image) - 1):
        above, row, below = image[y - 1], image[y], image[y + 1]
        lengths, angles = polar[y, 0], polar[y, 1]
        for x in range(len(row) - 2):
            right, up = row[x + 2] - row[x], above[x + 1] - below[x + 1]
            lengths[x + 1], angles[x + 1] = np.sqrt(right * right + up * up), _turns(up, right)
    return polar


@kernel
def _turns(y: np.float32, x: np.float32) -> np.float32:
    """`atan2` to 0.3°, in float32 and with no call, so that a loop over it vectorizes."""
    ratio = (abs(y) - abs(x)) / (abs(y) + abs(x) + np.float32(1e-12))
    angle = np.float32(0.125) + ratio * (np.float32(0.1548) - np.float32(0.0305) * ratio * ratio)
    half = np.float32(0.25) - np.copysign(np.float32(0.25) - angle, x)
    return np.float32(0.5) - np.copysign(np.float32(0.5) - half, y)


@kernel
def headings(polar: Floats, places: Floats) -> tuple[Ints, Floats]:
    """Each strong direction round each place (column, row, σ): which place, and its angle."""
    owners, angles = np.empty(4 * len(places), np.int64), np.empty(4 * len(places))
    count = 0
    for i in range(len(places)):
        votes = _votes(polar, round(places[i, 0]), round(places[i, 1]), places[i, 2])
        least = 0.0
        for k in range(_HEADINGS):
            least = max(least, _RIVAL_SHARE * votes[k])
        for k in range(_HEADINGS):
            before, own, after = votes[k - 1], votes[k], votes[(k + 1) % _HEADINGS]
            if own >= least and own > before and own > after and count < len(owners):
                peak = k + 0.5 * (before - after) / (before - 2.0 * own + after)
                owners[count], angles[count] = i, peak / _HEADINGS
                count += 1
    return owners[:count], angles[:count]


@kernel
def _votes(polar: Floats, column: int, row: int, sigma_px: float) -> Floats:
    reach = round(3.0 * _HEADING_SIGMAS * sigma_px)
    bell, votes = _bell(reach, _HEADING_SIGMAS * sigma_px), np.zeros(_HEADINGS)
    for y in range(max(row - reach, 0), min(row + reach + 1, len(polar))):
        for x in range(max(column - reach, 0), min(column + reach + 1, polar.shape[2])):
            weight = bell[abs(y - row)] * bell[abs(x - column)]
            votes[int(polar[y, 1, x] * _HEADINGS + 0.5) % _HEADINGS] += weight * polar[y, 0, x]
    smooth = np.empty(_HEADINGS)
    for k in range(_HEADINGS):  # Negative indices wrap round.
        outer, inner = votes[k] + votes[k - 4], votes[k - 1] + votes[k - 3]
        smooth[k - 2] = outer + 4.0 * inner + 6.0 * votes[k - 2]
    return smooth


@kernel
def _bell(reach: int, sigma_px: float) -> Floats:
    bell, step = np.ones(reach + 1), math.exp(-0.5 / sigma_px**2)
    ratio = step
    for i in range(reach):
        bell[i + 1], ratio = bell[i] * ratio, ratio * step * step
    return bell


@kernel
def histograms(polar: Floats, places: Floats, angles: Floats) -> Floats:
    """N × 128, each with no entry above `_MOST_SHARE` of its first length."""
    found = np.empty((len(places), _CELLS * _CELLS * _BINS), np.float32)
    for i in range(len(places)):
        cells = _cells(polar, places[i, 0], places[i, 1], _CELL_SIGMAS * places[i, 2], angles[i])
        square = 0.0
        for k in range(found.shape[1]):
            row, column, turn = k // (_CELLS * _BINS) + 1, k // _BINS % _CELLS + 1, k % _BINS
            found[i, k] = cells[row, column, turn] + (turn == 0) * cells[row, column, _BINS]
            square += found[i, k] ** 2
        for k in range(found.shape[1]):
            found[i, k] = min(found[i, k], _MOST_SHARE * math.sqrt(square))
    return found


@kernel
def _cells(polar: Floats, column: float, row: float, cell_px: float, angle: float) -> Floats:
    """With a cell more on every side, and a bin more at the end, for what spills over."""
    cells, half = np.zeros((_CELLS + 2, _CELLS + 2, _BINS + 1)), (_CELLS + 1) / 2
    cos, sin = math.cos(math.tau * angle) / cell_px, math.sin(math.tau * angle) / cell_px
    reach = round(half * cell_px**2 * (abs(cos) + abs(sin)))
    bell, x0, y0 = _bell(reach, cell_px * _CELLS / 2), round(column), round(row)
    for y in range(max(y0 - reach, 0), min(y0 + reach + 1, len(polar))):
        for x in range(max(x0 - reach, 0), min(x0 + reach + 1, polar.shape[2])):
            along, down = (x - column) * cos - (y - row) * sin, (x - column) * sin + (y - row) * cos
            if abs(along) < half - 1e-6 and abs(down) < half - 1e-6:
                weight = bell[abs(y - y0)] * bell[abs(x - x0)] * polar[y, 0, x]
                _share(
                    cells, down + half, along + half, (polar[y, 1, x] - angle + 2) * _BINS, weight
                )
    return cells


@kernel
def _share(cells: Floats, row: float, column: float, turn: float, weight: float) -> None:
    """Among the eight nearest bins. Unsigned indices spare numba a check for negative ones."""
    r, c, t = np.uint32(row), np.uint32(column), np.uint32(turn) & np.uint32(_BINS - 1)
    down, along, later = row - int(row), column - int(column), turn - int(turn)
    for i, by_row in ((r, 1.0 - down), (np.uint32(r + 1), down)):
        for j, by_column in ((c, 1.0 - along), (np.uint32(c + 1), along)):
            cells[i, j, t] += weight * by_row * by_column * (1.0 - later)
            cells[i, j, np.uint32(t + 1)] += weight * by_row * by_column * later

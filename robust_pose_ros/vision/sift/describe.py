"""SIFT's orientations and descriptors. Angles are in turns, anticlockwise on the screen."""

import math

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints
from robust_pose_ros.core.compiled import kernel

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
    bell, votes = _bell(reach, _HEADING_SIGMAS * sigma_px), np.zeros(_HEADINGS + 1)
    for y in range(max(row - reach, 0), min(row + reach + 1, len(polar))):
        for x in range(max(column - reach, 0), min(column + reach + 1, polar.shape[2])):
            weight = bell[np.uint64(abs(y - row))] * bell[np.uint64(abs(x - column))]
            length, turns = polar[y, 0, np.uint64(x)], polar[y, 1, np.uint64(x)]
            votes[np.uint32(turns * _HEADINGS + 0.5)] += weight * length
    votes[0] += votes[_HEADINGS]
    votes = votes[:_HEADINGS]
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
    """The N × 128 descriptors, each entry clipped at `_MOST_SHARE` of the vector's length."""
    found = np.empty((len(places), _CELLS, _CELLS, _BINS), np.float32)
    for i in range(len(places)):
        cell_px = _CELL_SIGMAS * places[i, 2]
        samples, count = _samples(polar, places[i, 0], places[i, 1], cell_px, angles[i])
        cells, square = _tallied(*_shares(samples, count)), np.float32(0.0)
        for row in range(_CELLS):
            for column in range(_CELLS):
                cells[row + 1, column + 1, 0] += cells[row + 1, column + 1, _BINS]
                for turn in range(_BINS):
                    found[i, row, column, turn] = value = cells[row + 1, column + 1, turn]
                    square += value * value
        entries, most = found[i].ravel(), np.float32(_MOST_SHARE * math.sqrt(square))
        for k in range(len(entries)):
            entries[k] = min(entries[k], most)
    return found.reshape(len(places), _CELLS * _CELLS * _BINS)


@kernel
def _samples(
    polar: Floats, column: float, row: float, cell_px: float, angle: float
) -> tuple[Floats, int]:
    """Of the pixels in a turned square: rows of their cell down, cell along, bin and weight, all
    between whole numbers; and how many there are."""
    half = (_CELLS + 1) / 2
    cos, sin = math.cos(math.tau * angle) / cell_px, math.sin(math.tau * angle) / cell_px
    reach = round(half * cell_px**2 * (abs(cos) + abs(sin)))
    bell, x0, y0 = _bell(reach, cell_px * _CELLS / 2), round(column), round(row)
    samples, count = np.empty((4, (2 * reach + 1) ** 2), np.float32), np.uint64(0)
    for y in range(max(y0 - reach, 0), min(y0 + reach + 1, len(polar))):
        along, down = -column * cos - (y - row) * sin, -column * sin + (y - row) * cos  # At x = 0.
        (a, b), (c, d) = _within(along, cos, half), _within(down, sin, half)
        first, last = max(a, c, x0 - reach, 0), min(b, d, x0 + reach, polar.shape[2] - 1)
        by_row = bell[abs(y - y0)]
        for x in range(math.ceil(first), math.floor(last) + 1):
            samples[0, count], samples[1, count] = down + half + x * sin, along + half + x * cos
            samples[2, count] = (polar[y, 1, np.uint64(x)] + (2 - angle)) * _BINS
            samples[3, count] = by_row * bell[np.uint64(abs(x - x0))] * polar[y, 0, np.uint64(x)]
            count += np.uint64(1)
    return samples, int(count)


@kernel
def _within(offset: float, slope: float, half: float) -> tuple[float, float]:
    """The least and the greatest x at which a line is safely less than `half` from zero."""
    run = 1.0 / math.copysign(max(abs(slope), 1e-9), slope)
    middle, width = -offset * run, (half - 1e-4) * abs(run)
    return middle - width, middle + width


@kernel
def _shares(samples: Floats, count: int) -> tuple[Ints, Floats]:
    """Each sample's first bin, in the flattened cells; and 5 × N: its weight in each of four
    cells, and the share of that which goes to the next bin. This loop vectorizes."""
    firsts, shares = np.empty(count, np.int32), np.empty((5, count), np.float32)
    for n in range(count):
        down, along, turn, weight = samples[0, n], samples[1, n], samples[2, n], samples[3, n]
        row, column, whole = np.int32(down), np.int32(along), np.int32(turn)
        firsts[n] = (row * (_CELLS + 2) + column) * (_BINS + 1) + (whole & _BINS - 1)
        lower, right = weight * (down - np.float32(row)), along - np.float32(column)
        upper = weight - lower
        shares[0, n], shares[1, n] = upper - upper * right, upper * right
        shares[2, n], shares[3, n] = lower - lower * right, lower * right
        shares[4, n] = turn - np.float32(whole)
    return firsts, shares


@kernel
def _tallied(firsts: Ints, shares: Floats) -> Floats:
    """The histogram, padded by a cell on every side and a bin at the end for what spills."""
    cells = np.zeros((_CELLS + 2) ** 2 * (_BINS + 1), np.float32)
    for n in range(len(firsts)):
        later = shares[4, n]
        for k, cell in enumerate((0, 1, _CELLS + 2, _CELLS + 3)):
            at, share = np.uint64(firsts[n] + cell * (_BINS + 1)), shares[k, n]
            cells[at] += share - share * later
            cells[at + np.uint64(1)] += share * later
    return cells.reshape(_CELLS + 2, _CELLS + 2, _BINS + 1)

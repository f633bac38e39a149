"""From a picture to its strongest keypoints. Only those are described."""

from typing import NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.core.threads import spread
from robust_pose_ros.vision.sift.describe import headings, histograms, polar_gradients
from robust_pose_ros.vision.sift.scale_space import FIRST_SIGMA_PX, LAYERS, blobs, octaves

_HEADINGS_PER_BLOB = 1.2  # As real pictures have them.


class Keypoints(NamedTuple):
    """SIFT keypoints, with their descriptors as unnormalized histograms."""

    pixels: Floats
    sizes_px: Floats  # Twice the blob's σ.
    strengths: Floats
    histograms: Floats  # N × 128, of any length.


def sift(image: Bytes, most: int) -> Keypoints:
    """The strongest keypoints of a picture: about `most`, if it has as many."""
    stacks = list(octaves(image))
    found = spread(blobs, [differences for _, differences in stacks])
    contrasts = np.sort(np.concatenate([[0.0], *(each[:, 3] for each in found)]))
    least, jobs = contrasts[-round(most / _HEADINGS_PER_BLOB) :][0], []
    for octave, ((stack, _), its_blobs) in enumerate(zip(stacks, found, strict=True)):
        strong = its_blobs[its_blobs[:, 3] >= least]
        layers = strong[:, 2].round().clip(1, LAYERS).astype(int)
        jobs += [(stack[k], strong[layers == k], 2**octave) for k in np.unique(layers)]
    none = Keypoints(np.empty((0, 2)), np.empty(0), np.empty(0), np.empty((0, 128), np.float32))
    parts = spread(lambda job: _described(*job), jobs)
    return Keypoints(*map(np.concatenate, zip(none, *parts, strict=True)))


def _described(layer: Floats, found: Floats, step_px: int) -> Keypoints:
    polar = polar_gradients(layer)
    places = np.column_stack([found[:, :2], FIRST_SIGMA_PX * 2 ** (found[:, 2] / LAYERS)])
    owners, angles = headings(polar, places)
    places = places[owners]
    pixels, sizes_px = places[:, :2] * step_px, 2 * places[:, 2] * step_px
    return Keypoints(pixels, sizes_px, found[owners, 3], histograms(polar, places, angles))

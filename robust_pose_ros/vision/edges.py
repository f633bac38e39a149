"""Finds edges to a fraction of a pixel, along short lines laid across them."""

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Bytes, Floats

_SAMPLES = 25
_EDGE_WIDTH_PX = 1.5


def edges_across(image: Bytes, centres: Floats, reaches: Floats, rise: int = 1) -> Floats:
    """The sub-pixel edge on each line from `centres − reaches` to `centres + reaches`.

    That is the steepest rise in brightness, or fall with `rise` −1. NaN where there is none, or the
    line leaves the picture.
    """
    along = np.linspace(-1, 1, _SAMPLES)
    spots = np.nan_to_num(centres[:, None] + along[:, None] * reaches[:, None], nan=-1.0)
    inside = ((spots >= 0) & (spots <= np.array(image.shape[::-1]) - 1)).all(axis=(1, 2))
    profiles = cv2.remap(image.astype(np.float32), spots.astype(np.float32), None, cv2.INTER_LINEAR)
    slopes, middles = rise * np.diff(profiles, axis=1), (along[1:] + along[:-1]) / 2

    # The centroid of the slope about its peak; one that is cut off would lean inwards.
    widths = np.fmax(_EDGE_WIDTH_PX / np.linalg.norm(reaches, axis=1), 2.5 / _SAMPLES)[:, None]
    found = middles[slopes.argmax(axis=1), None]
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(3):
            weights = np.maximum(slopes, 0) ** 2 * np.exp(-0.5 * ((middles - found) / widths) ** 2)
            found = (weights @ middles / weights.sum(axis=1))[:, None]
    found[~inside] = np.nan
    return centres + found * reaches

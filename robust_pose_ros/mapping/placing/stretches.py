"""Which seconds of a survey were left out or are weak, and why."""

from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from robust_pose_ros.core.arrays import Ints, Mask
from robust_pose_ros.mapping.placing.graph import PoseGraph
from robust_pose_ros.mapping.placing.reading import Readings

_FEWEST_OBSERVATIONS = 30
_BLANK = "the pictures are dark, blurred or bare"
_UNSCALED = "nothing there gave one camera a scale"
_LOOK_ALIKE = "tracking broke, and it only looks like another part"
_APART = "tracking broke, and it overlaps no other part"
_UNLINKED = "the view changed too fast, or one camera only turned"
_FEW = "few features were seen from two places"
_FREE = "the scans leave a direction free"
_BRIDGED = "nothing was seen, and the IMU bridged it"


@dataclass(frozen=True)
class Stretch:
    from_ns: int
    to_ns: int
    cause: str

    def in_words(self, start_ns: int) -> str:
        first_s, last_s = ((each - start_ns) * 1e-9 for each in (self.from_ns, self.to_ns))
        return f"{first_s:.1f} to {last_s:.1f} s: {self.cause}"


def left_out(
    graph: PoseGraph, piece: Mask, readings: Readings, placed_ns: Ints, refused: list[int]
) -> list[Stretch]:
    causes = np.full(len(piece), _APART, dtype=object)
    causes[np.isin(graph.pieces, graph.pieces[refused])] = _LOOK_ALIKE
    causes[~graph.scaled] = _UNSCALED
    causes[piece | (np.bincount(graph.pieces)[graph.pieces] == 1)] = _UNLINKED
    stamps_ns = readings.stamps_ns
    blank_ns = np.setdiff1d([t.stamp_ns for t in readings.camera.tracks], readings.camera.usable_ns)
    why = np.where(np.isin(stamps_ns, blank_ns), _BLANK, causes[graph.nodes_at(stamps_ns)])
    return _stretches(stamps_ns, np.where(np.isin(stamps_ns, placed_ns), "", why).tolist())


def weak(graph: PoseGraph, piece: Mask, cameras: Ints, observers: Ints) -> list[Stretch]:
    """The stretches where neither the camera nor the scans hold a node firmly.

    `cameras` are the camera's nodes, and `observers` has the node of each observation.
    """
    causes, links = np.full(len(piece), "", dtype=object), graph.links_in(piece)
    causes[cameras] = _FEW
    firm = np.bincount(observers, minlength=len(piece)) >= _FEWEST_OBSERVATIONS
    for link in links:
        if link.unmeasured_m and not link.is_provisional:
            causes[link.b] = _FREE
    nodes = graph.nodes_of(piece)
    # A scan's node leans on the keyframes on either side of it.
    held = np.convolve(firm[nodes], np.ones(5), "full")[2:-2] > 0
    sound = firm[nodes] | (held & (causes[nodes] == _FREE))
    found = _stretches(graph.stamps_ns[nodes], np.where(sound, "", causes[nodes]).tolist())
    found += [
        Stretch(int(graph.stamps_ns[link.a]), int(graph.stamps_ns[link.b]), _BRIDGED)
        for link in links
        if link.unmeasured_m and link.is_provisional
    ]
    return sorted(found, key=lambda each: each.from_ns)


def _stretches(stamps_ns: Ints, causes: list[str]) -> list[Stretch]:
    found = []
    for cause, run in groupby(zip(stamps_ns.tolist(), causes, strict=True), itemgetter(1)):
        if cause:
            during_ns = [stamp_ns for stamp_ns, _ in run]
            found.append(Stretch(during_ns[0], during_ns[-1], cause))
    return found

"""The survey's keyframes, and the measured motions that link them into pieces."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from robust_pose_ros.core.arrays import Floats, Ints, Mask, nearest_rows
from robust_pose_ros.geometry import se3
from robust_pose_ros.mapping.adjustment.links import Link, LinkTerm
from robust_pose_ros.mapping.adjustment.solve import BetweenSteps, Variables, adjust
from robust_pose_ros.optimize import Minimum, NormalEquations, Term
from robust_pose_ros.robust.losses import LOSSES

_SAME_MOMENT_NS = 2_000_000
# The most that odometry drifts with a rough calibration. Of the way, in position; and in attitude,
# for the root of the number of times that the whole view has changed.
_MOST_DRIFT, _MOST_DRIFT_RAD = 0.03, 0.05
_MOST_SLIP_RAD = math.radians(2)  # Of one link.
# Turning a radian on the spot drifts as much as moving this share of the range.
_WAY_OF_A_TURN = 0.3
# One link's σ: a share of its motion, and a share of the distance to the scene.
_SIGMA_SHARE, _SIGMA_RAD = 0.01, 0.001
_DAMPING, _HELD = 1e-4, 1e10  # As information: on what nothing measures, and on what is the origin.
_TRUSTING_STEPS, _RELAXING_STEPS = 4, 3  # Enough for a loop of the most drift that is allowed.


def usual_covariance(T_a_b: Floats, range_m: float) -> Floats:
    """The covariance that calibration and the scene add to any link, however well it fits."""
    motion = se3.sizes(se3.pose_error(T_a_b, np.eye(4)))
    return np.diag((_SIGMA_SHARE * motion + _SIGMA_RAD * np.array([range_m, 1])).repeat(3) ** 2)


class PoseGraph:
    """The pose graph: a node for each keyframe, and a last one, `anchor`, for an earlier map.

    Each piece has a frame of its own, until a link joins it to another.
    """

    def __init__(self, stamps_ns: Ints) -> None:
        rising = np.unique(stamps_ns)
        self.stamps_ns = rising[np.diff(rising, prepend=0) > _SAME_MOMENT_NS]
        self.anchor = len(self.stamps_ns)
        self.poses: Floats = np.tile(np.eye(4), (self.anchor + 1, 1, 1))
        self.pieces = np.arange(len(self.poses))
        self.scaled = np.ones(len(self.poses), bool)  # False where the unit is not yet the metre.
        self.links: list[Link] = []
        self.range_m = 1.0  # How far off the scene typically is.
        self._motions: list[tuple[int, int, float, float]] = []

    def nodes_at(self, stamps_ns: Ints | list[int]) -> Ints:
        return nearest_rows(self.stamps_ns, np.asarray(stamps_ns, np.int64))

    def is_at(self, node: int, stamp_ns: int) -> bool:
        return bool(abs(self.stamps_ns[node] - stamp_ns) <= _SAME_MOMENT_NS)

    def piece_of(self, node: int) -> Mask:
        return self.pieces == self.pieces[node]

    def nodes_of(self, piece: Mask) -> Ints:
        """A piece's nodes in the order of time, without the anchor."""
        return np.flatnonzero(piece[: self.anchor])

    def all_pieces(self) -> list[Mask]:
        """The mask of each piece that has more than one node."""
        return [self.pieces == label for label in np.flatnonzero(np.bincount(self.pieces) > 1)]

    def between(self, a: int, b: int) -> Floats:
        return se3.inverse(self.poses[a]) @ self.poses[b]

    def shift_of(self, link: Link) -> Floats:
        """The transform that would move b's piece to where the link puts it."""
        return self.poses[link.a] @ link.T_a_b @ se3.inverse(self.poses[link.b])

    def add(self, link: Link) -> None:
        if self.pieces[link.a] != self.pieces[link.b]:
            moved = self.piece_of(link.b)
            self.poses[moved] = _rigid(self.shift_of(link)) @ self.poses[moved]
            self.pieces[moved], self.scaled[moved] = self.pieces[link.a], self.scaled[link.a]
        self.links.append(link)

    def rescale(self, piece: Mask, factor: float, centre_body: Floats) -> None:
        """Scales a piece about the camera at `centre_body`, whose mount is in metres already."""
        levers = self.poses[piece, :3, :3] @ centre_body
        self.poses[piece, :3, 3] = factor * (self.poses[piece, :3, 3] + levers) - levers
        stretch = np.diag(np.repeat([factor, 1.0], 3))
        for index, link in enumerate(self.links):
            if piece[link.a]:
                T_a_b, covariance = self.between(*link[:2]), stretch @ link.covariance @ stretch
                self.links[index] = link._replace(T_a_b=T_a_b, covariance=covariance)
        self.scaled[piece], self._motions = True, []

    def links_in(self, piece: Mask) -> list[Link]:
        return [link for link in self.links if piece[link.a]]

    def adjust(
        self,
        piece: Mask,
        terms: Sequence[Term[Variables]],
        variables: Variables,
        max_steps: int,
        between_steps: BetweenSteps | None = None,
        may_tilt: bool = False,
    ) -> Minimum[Variables]:
        """Adjusts the variables, and takes their poses for its own.

        The piece's first node fixes the gauge. It `may_tilt` if a term measures gravity.
        """
        stiffness = np.full(variables.size, _DAMPING)
        held_axes = np.array([0, 1, 2, 5] if may_tilt else range(6))
        stiffness[6 * int(piece.argmax()) + held_axes] = _HELD
        gauge = NormalEquations(0.0, np.zeros(variables.size), sparse.diags(stiffness).tocsr())
        solution = adjust([*terms, lambda _: gauge], variables, max_steps, between_steps)
        self.poses = solution.state.poses
        return solution

    def relax(self, piece: Mask, trusted: int = 0) -> None:
        """Adjusts a piece by its links alone.

        The last few are `trusted` at first, or the robust loss would ignore a new loop.
        """
        links = self.links_in(piece)
        if trusted:
            terms = [LinkTerm(links[:-trusted]), LinkTerm(links[-trusted:], LOSSES["l2"])]
            self.adjust(piece, terms, Variables(self.poses), _TRUSTING_STEPS)
        if links:
            self.adjust(piece, [LinkTerm(links)], Variables(self.poses), _RELAXING_STEPS)

    def path_lengths_m(self, node: int) -> Floats:
        """The shortest path along links to each node; infinite to another piece."""
        for link in self.links[len(self._motions) :]:
            moved_m, turned_rad = se3.sizes(se3.pose_error(link.T_a_b, np.eye(4)))
            moved_m = 0.0 if link.a == self.anchor else moved_m + link.unmeasured_m / _MOST_DRIFT
            self._motions.append((link.a, link.b, moved_m, turned_rad * (link.a != self.anchor)))
        a, b, moved, turned = np.reshape(self._motions, (-1, 4)).T
        path_lengths_m = moved + _WAY_OF_A_TURN * self.range_m * turned + 1e-9
        # A sparse matrix would add up the links of one pair, so the shortest is chosen.
        order = np.argsort(path_lengths_m)
        first = order[np.unique((a * len(self.poses) + b)[order], return_index=True)[1]]
        ends = (a[first].astype(np.int32), b[first].astype(np.int32))
        table = sparse.csr_matrix((path_lengths_m[first], ends), (len(self.poses),) * 2)
        return np.asarray(dijkstra(table, directed=False, indices=node))

    def drift_bound(self, path_length_m: Floats | float) -> Floats:
        """The most that odometry may drift over a path of that length, in metres and radians."""
        turn_rad = _MOST_SLIP_RAD + _MOST_DRIFT_RAD * np.sqrt(path_length_m / self.range_m)
        return np.array([_MOST_DRIFT * (path_length_m + self.range_m), turn_rad])

    def allows(self, T_one: Floats, T_other: Floats, path_length_m: float) -> bool:
        """Whether drift over that path could explain the difference between two poses."""
        return bool(
            np.all(se3.sizes(se3.pose_error(T_one, T_other)) <= self.drift_bound(path_length_m))
        )


def _rigid(T: Floats) -> Floats:
    """`T` orthonormalized, since rounding would grow with each link of a chain."""
    return se3.rigid(se3.nearest_rotation(T[:3, :3]), T[:3, 3])

"""Gauss-Newton on the graph's poses, with whatever terms measure them.

The unknowns are (δp, δθ) of each node, and after those any that a term has of its own.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.geometry import rotations
from robust_pose_ros.mapping.placing.graph import Link, PoseGraph
from robust_pose_ros.robust.losses import LOSSES

Equations = tuple[Any, Floats]  # A sparse information matrix, and the gradient of the cost.

_DAMPING, _HELD = 1e-4, 1e10  # As information: on what nothing measures, and on what is the origin.
_STAND_IN_WEIGHT = 1e-4  # Enough to hold a node that has lost all its sightings.
_SETTLED_RAD = 2e-4  # A tenth of a pixel.
_TRUSTING_STEPS, _RELAXING_STEPS = 4, 3


class Term(Protocol):
    def equations(self, poses: Floats) -> Equations: ...

    def advance(self, step: Floats) -> None:
        """Moves its own unknowns."""


class GraphSolution:
    """The last step's equations."""

    def __init__(self, information: Any) -> None:
        self._information = information

    def solve(self, vector: Floats) -> Floats:
        """The factors are not kept, as a long survey's are large."""
        options = {"SymmetricMode": True}
        factors = splu(self._information, "MMD_AT_PLUS_A", 0.0, options=options)
        return np.asarray(factors.solve(vector))

    def distance_sigma_m(self, a: int, b: int, direction: Floats) -> float:
        gradient = np.zeros(self._information.shape[0])
        gradient[6 * a : 6 * a + 3], gradient[6 * b : 6 * b + 3] = -direction, direction
        return float(np.sqrt(abs(gradient @ self.solve(gradient))))


def adjust(
    graph: PoseGraph, piece: Mask, terms: Sequence[Term], steps: int, feels_gravity: bool = False
) -> GraphSolution:
    """The piece's first node stays where it is. It may tilt if something `feels_gravity`."""
    held = 6 * int(piece.argmax()) + np.array([0, 1, 2, 5] if feels_gravity else range(6))
    for _ in range(steps):
        information, gradient = _summed([term.equations(graph.poses) for term in terms], held)
        solution = GraphSolution(information)
        step = solution.solve(-gradient)
        for term in terms:
            term.advance(step)
        moves = step[: 6 * len(graph.poses)].reshape(-1, 6)
        graph.poses[:, :3, 3] += moves[:, :3]
        graph.poses[:, :3, :3] = rotations.from_vectors(moves[:, 3:]) @ graph.poses[:, :3, :3]
        if np.abs(moves / np.repeat([graph.range_m, 1.0], 3)).max() < _SETTLED_RAD:
            break
    return solution


def _summed(parts: list[Equations], held: Ints) -> Equations:
    size = max(len(gradient) for _, gradient in parts)
    damping, total = np.full(size, _DAMPING), np.zeros(size)
    damping[held] = _HELD
    information = sparse.diags(damping).tocsr()
    for matrix, gradient in parts:
        matrix.resize(size, size)
        information = information + matrix
        total[: len(gradient)] += gradient
    return information.tocsc(), total


def relax(graph: PoseGraph, piece: Mask, trusted: int = 0) -> None:
    """By the links alone. The last few are `trusted`, or a robust loss would ignore a new loop."""
    links = [link for link in graph.links if piece[link.a]]
    if trusted:
        adjust(graph, piece, [LinkTerm(links, trusted=trusted)], _TRUSTING_STEPS)
    if links:
        adjust(graph, piece, [LinkTerm(links)], _RELAXING_STEPS)


class LinkTerm:
    def __init__(self, links: Sequence[Link], trusted: int = 0, measured: bool = False) -> None:
        """`measured` says that other terms hold what the stand-ins stood for."""
        self._a, self._b, self._T, covariances, stand_ins, _ = map(
            np.array, zip(*links, strict=True)
        )
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        self._weights = np.where(stand_ins & measured, _STAND_IN_WEIGHT, 1.0)
        self._doubted = np.arange(len(links)) < len(links) - trusted

    def linearized(self, poses: Floats) -> tuple[Floats, Floats]:
        """Each link's error in a's axes, and its Jacobian by a and b."""
        R_a_map = poses[self._a, :3, :3].swapaxes(1, 2)
        offsets = poses[self._b, :3, 3] - poses[self._a, :3, 3]
        turns = R_a_map @ poses[self._b, :3, :3] @ self._T[:, :3, :3].swapaxes(1, 2)
        moves = (R_a_map @ offsets[..., None])[..., 0] - self._T[:, :3, 3]
        jacobians = np.zeros((len(offsets), 6, 12))
        jacobians[:, :3, :3] = jacobians[:, 3:, 3:6] = -R_a_map
        jacobians[:, :3, 6:9] = jacobians[:, 3:, 9:] = R_a_map
        jacobians[:, :3, 3:6] = R_a_map @ rotations.skews(offsets)
        return np.hstack([moves, Rotation.from_matrix(turns).as_rotvec()]), jacobians

    def equations(self, poses: Floats) -> Equations:
        errors, jacobians = self.linearized(poses)
        errors = (self._whitening @ errors[..., None])[..., 0]
        weights = self._weights * np.where(self._doubted, robust_weights(errors), 1.0)
        columns = np.hstack([columns_of(self._a, 6), columns_of(self._b, 6)])
        return normal_equations(
            errors, self._whitening @ jacobians, weights, columns, 6 * len(poses)
        )

    def advance(self, step: Floats) -> None:
        pass


def robust_weights(errors: Floats) -> Floats:
    """For rows of whitened errors."""
    return LOSSES["cauchy"].weight(np.sqrt(np.mean(errors**2, axis=1)))


def columns_of(blocks: Ints, width: int, first: int = 0) -> Ints:
    return first + width * blocks[:, None] + np.arange(width)


def scattered(blocks: Floats, columns: Ints, size: int) -> Any:
    """A sparse matrix of N × R × C blocks, one below the other, each in its own C columns."""
    count, rows, width = blocks.shape
    indices, starts = columns.repeat(rows, axis=0).ravel(), width * np.arange(count * rows + 1)
    return sparse.csr_matrix((blocks.ravel(), indices, starts), (count * rows, size))


def normal_equations(
    errors: Floats, jacobians: Floats, weights: Floats, columns: Ints, size: int
) -> Equations:
    roots = np.sqrt(weights)[:, None]
    rows = scattered(jacobians * roots[..., None], columns, size)
    return (rows.T @ rows).tocsr(), rows.T @ (errors * roots).ravel()

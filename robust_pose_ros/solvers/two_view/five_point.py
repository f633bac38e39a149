"""Every essential matrix through five pairs of rays. Unlike eight, five may lie on a plane.

The matrix is x X + y Y + z Z + W, in the null space of the five equations. Being essential puts
ten cubics on (x, y, z), and their roots are the eigenvectors of multiplication by x.
"""

from itertools import combinations_with_replacement, permutations, product

import numpy as np

from robust_pose_ros.arrays import Floats
from robust_pose_ros.solvers.two_view.epipolar import epipolar_rows

# A monomial is three of x, y, z and 1, numbered 0 to 3. The ten true cubics come first.
_MONOMIALS: list[tuple[int, ...]] = sorted(
    combinations_with_replacement(range(4), 3), key=lambda each: each.count(3)
)
_GATHER = np.eye(20)[
    [_MONOMIALS.index(tuple(sorted(each))) for each in product(range(4), repeat=3)]
]
_TIMES_X = [_MONOMIALS.index((0, *each[:2])) for each in _MONOMIALS[10:]]
_PERMUTATION_SIGNS = np.zeros((3, 3, 3))
for _order in permutations(range(3)):
    _PERMUTATION_SIGNS[_order] = np.linalg.det(np.eye(3)[list(_order)])


def five_point(a: Floats, b: Floats) -> Floats:
    """Up to ten, as K × 3 × 3."""
    basis = np.linalg.svd(epipolar_rows(a, b))[2][5:].reshape(4, 3, 3)
    squares = np.einsum("pij,qkj->pqik", basis, basis)
    squares = 2 * squares - np.einsum("pqii->pq", squares)[..., None, None] * np.eye(3)
    traces = np.einsum("pqik,rkj->ijpqr", squares, basis).reshape(9, 64)
    determinant = np.einsum("ijk,pi,qj,rk->pqr", _PERMUTATION_SIGNS, *basis.transpose(1, 0, 2))
    cubics = np.vstack([traces, determinant.ravel()]) @ _GATHER
    try:
        in_lower_terms = np.vstack([-np.linalg.solve(cubics[:, :10], cubics[:, 10:]), np.eye(10)])
        values, vectors = np.linalg.eig(in_lower_terms[_TIMES_X])
    except np.linalg.LinAlgError:
        return np.empty((0, 3, 3))
    roots = vectors[6:, values.imag == 0].real  # The last four monomials are x, y, z and 1.
    return np.einsum("pk,pij->kij", roots, basis)

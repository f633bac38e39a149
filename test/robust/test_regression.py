import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros import InputError, influence_of


@pytest.mark.parametrize("shape", [(30,), (30, 2)])
def test_shifts_and_residual_tests_are_those_of_really_deleting_each_match(shape):
    rng = np.random.default_rng(0)
    J, y, weights = rng.normal(size=(*shape, 4)), rng.normal(size=shape), rng.uniform(0.2, 2, 30)

    def fitted(weights):
        root = np.repeat(np.sqrt(weights), y.size // 30)
        x, cost, *_ = np.linalg.lstsq(J.reshape(-1, 4) * root[:, None], y.ravel() * root, None)
        return x, cost[0]

    x, cost = fitted(weights)
    influence = influence_of(J, J @ x - y, weights)
    without, costs = zip(*(fitted(weights * kept) for kept in 1 - np.eye(30)), strict=True)
    assert_allclose(influence.shifts, without - x, atol=1e-12)
    assert_allclose(influence.studentized**2, (cost - np.array(costs)) / (cost / (y.size - 4)))
    assert influence.largest_shift(slice(1)) == pytest.approx(np.abs(without - x)[:, 0].max())


def test_support_counts_the_matches_behind_the_weakest_direction():
    J = np.repeat(np.eye(2), [500, 3], axis=0)
    assert influence_of(J, np.ones(503)).support == pytest.approx(3)


def test_matches_with_no_weight_may_hold_anything():
    J, residuals = np.array([[1.0], [1], [1], [np.nan]]), [1, 0, -1, np.inf]
    assert_allclose(influence_of(J, residuals, [1, 1, 1, 0]).leverage, [1 / 3, 1 / 3, 1 / 3, 0])


def test_an_undetermined_fit_has_no_diagnostics():
    assert influence_of(np.ones((9, 2)), np.zeros(9)) is None
    assert influence_of(np.eye(2), np.zeros(2)) is None
    assert influence_of(np.empty((0, 2)), []) is None
    with pytest.raises(InputError, match="do not match"):
        influence_of(np.ones((9, 2)), np.zeros(8))

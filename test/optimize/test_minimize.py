"""The optimizer, against SciPy's and against plain linear algebra."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from robust_pose_ros.optimize import (
    NormalEquations,
    Residuals,
    columns_of,
    minimize,
    numeric_jacobian,
    prior,
)
from robust_pose_ros.robust.losses import LOSSES

TIMES = np.linspace(0, 4, 40)
DECAY = 3 * np.exp(-0.8 * TIMES) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=40)


def decay(x, measured=DECAY):
    return (x[0] * np.exp(-x[1] * TIMES) + x[2] - measured) / 0.05


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def term_of(function, visited=None, **options):
    def term(x):
        if visited is not None:
            visited.append(x)
        jacobian = numeric_jacobian(function, x, 1e-7)
        return Residuals(function(x)[:, None], jacobian[:, None], **options)

    return term


@pytest.mark.parametrize(
    ("function", "start"),
    [(decay, [1.0, 1.0, 0.0]), (decay, [1.0, 6.0, 0.0]), (rosenbrock, [-1.2, 1.0])],
)
def test_the_minimum_and_its_covariance_are_scipys(function, start):
    theirs = least_squares(function, start, xtol=1e-14, ftol=1e-14)
    ours = minimize([term_of(function)], np.array(start), max_steps=60, tolerance=1e-4)
    assert ours.converged
    assert ours.state == pytest.approx(theirs.x, abs=1e-5)
    assert ours.cost == pytest.approx(2 * theirs.cost, abs=1e-6)
    expected = np.linalg.inv(theirs.jac.T @ theirs.jac)[-2:, -2:]
    assert ours.covariance(np.eye(len(start))[-2:]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["huber", "cauchy"])
def test_a_robust_minimum_is_scipys(name):
    def spoilt(x):
        return decay(x, DECAY + 2.0 * (np.arange(40) % 7 == 3))

    loss, start = LOSSES[name], np.array([2.5, 1.0, 0.4])
    theirs = least_squares(spoilt, start, loss=name, f_scale=loss.constant, ftol=1e-14)
    ours = minimize([term_of(spoilt, loss=loss)], start, max_steps=60, tolerance=1e-4)
    assert ours.state == pytest.approx(theirs.x, abs=1e-4)
    assert ours.cost == pytest.approx(2 * theirs.cost)


def test_the_cost_never_rises_where_gauss_newton_diverges():
    costs = []
    solution = minimize(
        [term_of(np.arctan)], np.array([5.0]), tolerance=1e-6,
        between_steps=lambda _, evaluations: costs.append(evaluations[0].cost),
    )  # fmt: skip
    assert solution.converged
    assert abs(solution.state[0]) < 1e-6
    assert costs == sorted(costs, reverse=True)
    assert costs[0] == np.arctan(5.0) ** 2


def test_a_linear_problem_takes_two_evaluations_and_a_solved_one_takes_one():
    visited = []
    term = term_of(lambda x: x - [1.0, 2.0], visited)
    solution = minimize([term], np.zeros(2))
    assert solution.converged
    assert len(visited) == 2
    assert minimize([term], solution.state).converged
    assert len(visited) == 3


def test_running_out_of_steps_is_not_convergence():
    assert not minimize([term_of(rosenbrock)], np.array([-1.2, 1.0]), max_steps=2).converged


def test_terms_that_change_between_steps_are_evaluated_again():
    targets = [3.0, 2.0, 1.0]
    term = term_of(lambda x: x - targets[-1])
    solution = minimize(
        [term], np.zeros(1), between_steps=lambda *_: len(targets) > 1 and bool(targets.pop())
    )
    assert solution.state == pytest.approx([3.0])


@pytest.mark.parametrize("columns", [None, np.array([[0, 1]])])
@pytest.mark.parametrize("slope", [0.0, np.nan])
def test_an_undetermined_problem_is_reported_and_not_moved(columns, slope):
    residuals = Residuals(np.ones((1, 1)), np.array([[[1.0, slope]]]), columns)
    solution = minimize([lambda _: residuals], np.zeros(2))
    assert solution.is_singular
    assert not solution.converged
    assert not solution.state.any()


def test_sparse_terms_of_different_sizes_add_up():
    steps = np.random.default_rng(1).normal(size=(9, 2))
    columns = np.hstack([columns_of(np.arange(9), 2), columns_of(np.arange(1, 10), 2)])
    jacobians = np.tile(np.hstack([-np.eye(2), np.eye(2)]), (9, 1, 1))
    terms = [
        lambda x: Residuals(np.diff(x.reshape(-1, 2), axis=0) - steps, jacobians, columns),
        lambda x: prior(x[:2] - 5.0, 0.5, np.arange(2)),
    ]
    solution = minimize(terms, np.zeros(20))
    assert solution.state.reshape(-1, 2)[1:] == pytest.approx(5.0 + steps.cumsum(axis=0))
    assert solution.covariance(np.eye(20)[-2:]) == pytest.approx((9 + 0.25) * np.eye(2))


def test_eliminated_unknowns_reach_the_same_minimum():
    def reduced(x):
        equations = term_of(decay)(x).equations()
        rest = equations.marginalized(slice(2, 3))
        return NormalEquations(equations.cost, rest.gradient, rest.hessian, rest.back_substitute)

    def weak(x):
        return Residuals(1e-6 * x[None, :1], np.full((1, 1, 1), 1e-6))

    start = np.array([1.0, 6.0, 0.0])
    ours = minimize([weak, reduced], start, max_steps=60, tolerance=1e-4)
    assert ours.state == pytest.approx(least_squares(decay, start).x, abs=1e-4)


def test_marginalizing_keeps_the_minimum_and_the_covariance_of_the_rest():
    rng = np.random.default_rng(2)
    whole = Residuals(rng.normal(size=(12, 1)), rng.normal(size=(12, 1, 5))).equations()
    rest, kept = whole.marginalized(np.array([1, 2])), [0, 3, 4]
    best = -np.linalg.solve(whole.hessian, whole.gradient)
    assert np.linalg.inv(rest.hessian) == pytest.approx(np.linalg.inv(whole.hessian)[kept][:, kept])
    assert rest.shifted(best[kept]).gradient == pytest.approx(np.zeros(3))
    assert rest.shifted(best[kept]).cost == pytest.approx(whole.shifted(best).cost)
    assert rest.back_substitute(best[kept]) == pytest.approx(best[1:3])

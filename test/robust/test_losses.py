import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from robust_pose_ros import LOSSES, InputError, robust_scale, robust_weights
from robust_pose_ros.robust.losses import tabled_weights
from robust_pose_ros.robust.scale import median, norm_scale

TUNED = ["fair", "huber", "modified_huber", "cauchy", "welsch", "tukey", "andrews"]
X = np.linspace(-12, 12, 240_000)


@pytest.mark.parametrize("name", LOSSES)
def test_psi_is_the_derivative_of_rho(name):
    loss, x = LOSSES[name], np.linspace(-9.013, 9.013, 400)
    assert_allclose(loss.psi(x), (loss.rho(x + 1e-6) - loss.rho(x - 1e-6)) / 2e-6, atol=1e-6)
    assert loss.rho(0.0) == 0


@pytest.mark.parametrize("name", TUNED)
def test_each_constant_gives_95_percent_efficiency_on_a_gaussian(name):
    psi, density = LOSSES[name].psi(X), norm.pdf(X) * (X[1] - X[0])
    assert (density @ (X * psi)) ** 2 / (density @ psi**2) == pytest.approx(0.95, abs=2e-4)


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_is_called_convex_only_if_its_influence_never_falls(name):
    assert LOSSES[name].convex == (np.diff(LOSSES[name].psi(X)).min() > -1e-12)


def test_scales_recover_the_sigma_of_gaussian_noise_among_outliers():
    noise = np.random.default_rng(0).normal(0, 0.3, (20_000, 3))
    noise[:200] = 50
    assert robust_scale(noise[:, 0] + 7) == pytest.approx(0.3, rel=0.03)
    for dimension in (1, 2, 3):
        lengths = np.linalg.norm(noise[:, :dimension], axis=1)
        assert norm_scale(lengths, dimension) == pytest.approx(0.3, rel=0.03)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1))
def test_the_median_is_numpys(values):
    assert median(np.array([*values, np.nan])) == pytest.approx(np.median(values))


def test_weights_are_centred_on_the_median_and_scaled_by_the_mad():
    # The median is 11.5, and that of the deviations 1.
    expected = (1 - (np.array([1.5, 0.5, 0.5]) / 1.4826 / 4.6851) ** 2) ** 2
    assert_allclose(robust_weights([10, 11, 12, 50]), [*expected, 0])
    assert robust_scale([10, 11, 12, 50]) == pytest.approx(1.4826)
    assert robust_scale([10, 11, 12, 50], floor=2) == 2


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        ("tukey", [0.958978, 1, 0.841065, 0]),
        ("cauchy", [0.925939, 1, 0.757610, 0.008153]),
        ("huber", [1, 1, 0.897492, 0.046025]),
    ],
)
def test_visp_takes_lower_medians_and_its_own_huber_constant(loss, expected):
    # By the formulas in vpRobust's reference: centre 11, deviations 1, 0, 2 and 39, σ 1.4826.
    assert_allclose(robust_weights([10, 11, 13, 50], loss, visp=True), expected, atol=2e-6)


def test_visp_has_a_floor_that_can_be_set():
    small = [0, 1e-4, 2e-4, 5e-3]
    assert robust_scale(small, visp=True) == 0.0017
    assert robust_weights(small, visp=True)[3] > 0.3
    assert robust_weights(small, visp=True, floor=0)[3] == 0


@pytest.mark.parametrize("name", LOSSES)
@given(st.lists(st.floats(width=32) | st.just(1.0)))
def test_any_residuals_get_finite_weights_and_the_unusable_get_none(name, residuals):
    weights = robust_weights(residuals, name)
    assert weights.shape == (len(residuals),)
    assert (np.isfinite(weights) & (weights >= 0)).all()
    assert not weights[~np.isfinite(residuals)].any()


def test_equal_residuals_keep_their_weight_and_the_odd_one_loses_it():
    assert robust_weights([3, 3, 3, 4]).tolist() == [1, 1, 1, 0]


def test_a_misspelled_loss_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="did you mean 'tukey'"):
        robust_weights([1, 2], "tuckey")


@pytest.mark.parametrize("name", LOSSES)
def test_the_table_that_kernels_take_gives_the_same_weights(name):
    x = np.append(np.linspace(0.1, 2.9, 200), np.geomspace(3.1, 1e3, 200))
    weights = tabled_weights(LOSSES[name].table, np.append(2 * x, np.nan), 2.0)
    assert_allclose(weights, np.append(LOSSES[name].weight(x), 0), atol=3e-3, rtol=1e-3)

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robust_pose_ros import InputError, PlanarHough, lmeds, ransac
from robust_pose_ros.robust.consensus import bucketed_samples, could_be_chance

from support.estimator_scenes import ransac_failure_share


def line_among(outlier_share, noise=0.1, count=200):
    """Points near y = 2x + 1, the outliers first, and the model as consensus takes it."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, count)
    y = 2 * x + 1 + rng.normal(0, noise, count)
    wrong = round(outlier_share * count)
    y[:wrong] += rng.uniform(2, 30, wrong) * rng.choice([-1, 1], wrong)
    model = (count, 2, lambda i: [np.polyfit(x[i], y[i], 1)], lambda line: np.polyval(line, x) - y)
    return np.arange(count) >= wrong, model, lambda _, kept: np.polyfit(x[kept], y[kept], 1)


def test_ransac_finds_a_line_among_four_times_as_many_outliers():
    right, model, refit = line_among(0.8)
    found = ransac(*model, 0.4, refit=refit)
    assert_array_equal(found.inliers, right)
    assert_allclose(found.model, refit(None, right))
    assert found.trials == np.ceil(np.log(0.001) / np.log(1 - 0.2**2))


@pytest.mark.parametrize("noise", [0.0, 0.001, 0.1])
def test_lmeds_finds_its_own_threshold(noise):
    right, model, refit = line_among(0.4, noise)
    found = lmeds(*model, refit=refit)
    assert_array_equal(found.inliers, right)
    assert_allclose(found.model, [2, 1], atol=noise + 1e-9)
    assert 2.5 * noise <= found.threshold <= 7 * noise + 1e-9


def test_lmeds_draws_as_many_samples_as_zhang_gives():
    found = lmeds(100, 5, lambda _: [0], lambda _: np.ones(100), outlier_share=0.4)
    assert found.trials == 57
    assert found.threshold == pytest.approx(2.5 * 1.4826 * (1 + 5 / 95))


@pytest.mark.parametrize(
    ("size", "trials", "published", "runs"),
    [(2, 5, 0.0345, 3000), (3, 5, 0.1224, 2000), (3, 10, 0.015, 3000), (20, 1000, 0.45, 60)],
)
def test_ransac_fails_as_often_as_the_theory_says(size, trials, published, runs):
    sigma = np.sqrt(published * (1 - published) / runs)
    assert ransac_failure_share(size, trials, runs) == pytest.approx(published, abs=3 * sigma)


def test_buckets_are_distinct_within_a_sample_and_drawn_by_how_full_they_are():
    rng = np.random.default_rng(0)
    positions = np.vstack([rng.uniform(0, 1, (300, 2)), rng.uniform(1, 8, (98, 2)), [0, 0], [8, 8]])
    samples = np.array(list(islice(bucketed_samples(positions, 5), 1000)))
    buckets = np.minimum(positions, 7.5).astype(int) @ (8, 1)
    assert all(len(set(sample)) == 5 for sample in buckets[samples])
    assert np.mean(buckets[samples[:, 0]] == 0) == pytest.approx(0.75, abs=0.04)


def test_no_model_comes_of_too_few_data_or_degenerate_samples():
    assert ransac(1, 2, lambda _: [0], lambda _: np.zeros(1), 1.0) is None
    assert ransac(9, 2, lambda _: [], lambda _: np.zeros(9), 1.0, max_trials=9) is None
    assert lmeds(9, 2, lambda _: [0], lambda _: np.full(9, np.nan)) is None
    with pytest.raises(InputError, match="threshold"):
        ransac(9, 2, lambda _: [0], lambda _: np.zeros(9), 0.0)


def test_chance_explains_a_few_inliers_but_not_many():
    assert could_be_chance(1000, 20, 3, 0.01)
    assert not could_be_chance(1000, 60, 3, 0.01)


@pytest.mark.parametrize("offset", [(3.0, -7.0), (-640.0, 90_000.0)])
def test_hough_finds_a_planar_motion_with_half_the_voters_wrong(offset):
    rng = np.random.default_rng(0)
    targets, directions = rng.uniform(-40, 40, (600, 2)), rng.uniform(0, np.pi, 600)
    seen = np.flatnonzero(np.hypot(*targets.T) < 15)
    turn = np.array([[np.cos(2.0), -np.sin(2.0)], [np.sin(2.0), np.cos(2.0)]])
    voters = np.vstack([targets[seen] @ turn, rng.uniform(-15, 15, (len(seen), 2))])
    hough = PlanarHough(np.vstack([targets + offset, [5e3, 5e3]]), np.append(directions, 0), 0.5)
    best, second = hough.peaks(voters, np.tile(directions[seen] - 2.0 + np.pi, 2), 2)
    assert_allclose(best[:2], offset, atol=0.75)
    assert best.yaw_rad == pytest.approx(2.0, abs=0.04)
    assert best.votes > 2 * second.votes


def test_houghs_votes_are_the_voters_that_land_beside_a_target():
    rng = np.random.default_rng(0)
    wall = np.column_stack([np.arange(0, 30, 0.4), np.full(75, 7.3)])
    targets, voters = np.vstack([wall, rng.uniform(0, 30, (150, 2))]), rng.uniform(-9, 9, (99, 2))
    # With every direction alike, they all vote at no turn, and at a half turn.
    peaks = PlanarHough(targets, np.full(225, 0.13), 1.0).peaks(voters, np.full(99, 0.13), 400)
    unturned = [each for each in peaks if each.yaw_rad == 0]
    assert len(unturned) > 5
    for x, y, _, votes in unturned:
        apart = np.abs(np.rint(voters)[:, None] + (x, y) - targets).max(axis=2)
        assert votes == np.sum(apart.min(axis=1) < 1)

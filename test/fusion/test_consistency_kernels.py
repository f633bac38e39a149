"""The parts of the consistency test, each against a plain reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from robust_pose_ros.calibration import segments
from robust_pose_ros.calibration.imu_log import ImuLog
from robust_pose_ros.calibration.procrustes import traces
from robust_pose_ros.core.findings import lead_in_words, turn_in_words
from robust_pose_ros.fusion.inputs.clipping import Clipping
from robust_pose_ros.fusion.state import claims
from robust_pose_ros.fusion.state.propagation import GRAVITY, SIZE
from robust_pose_ros.geometry import se3

from support.mistakes import turn

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.lists(st.sampled_from([0.0, 1e-4, 1.0, 1.0, 1e3]), min_size=3, max_size=3))
def test_the_best_traces_are_sums_of_singular_values(seed, values):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(2))
    B = U @ np.diag(values) @ V
    proper, improper = traces(B)
    assert proper == pytest.approx(np.trace(se3.nearest_rotation(B).T @ B), abs=1e-5 * max(values))
    assert improper == pytest.approx(sum(values), abs=1e-5 * max(values))


def test_the_integrals_match_scipys_and_hold_beyond_the_ends():
    rng, log = np.random.default_rng(0), ImuLog()
    times_s = np.cumsum(rng.uniform(0.002, 0.008, 300)).round(6)
    rows = np.sin(times_s[:, None] * rng.uniform(1, 9, 6)) + rng.normal(size=6)
    for time_s, row in zip(times_s, rows, strict=True):
        log.append(10**18 + round(time_s * 1e9), row)
    once = cumulative_trapezoid(rows, times_s, axis=0, initial=0)
    twice = cumulative_trapezoid(once[:, 3:], times_s, axis=0, initial=0)
    order = rng.permutation(300)
    expected = np.hstack([once[:, :3], twice, once[:, 3:]])
    assert log.integrals(10**18, times_s[order]) == pytest.approx(expected[order], abs=1e-9)
    angles = log.integrals(10**18, times_s[-1] + np.array([0.0, 2.0]))[:, :3]
    assert angles[1] - angles[0] == pytest.approx(2 * rows[-1, :3])


def test_weighing_the_claims_is_bayes_rule_over_their_priors():
    """Each hypothesis is solved from its own prior, with no ratio taken."""
    rng, size = np.random.default_rng(0), SIZE + 3
    H, claimed = 30 * rng.normal(size=(size + 6, size)), [GRAVITY, GRAVITY + 1, *range(SIZE, size)]
    truth = rng.normal(size=size)
    truth[claimed] = [0.03, 0.0, 0.02, 0.0, 0.0]
    z = H @ truth + rng.normal(size=len(H))

    def posterior(level, calibrated):
        sigmas = np.ones(size)
        sigmas[claimed[:2]] = 0.01 if level else claims.TILTED_SIGMA_M_S2
        sigmas[claimed[2:]] = np.radians(0.05) if calibrated else claims.ROUGH_SIGMA_RAD
        P = np.linalg.inv(np.diag(sigmas**-2.0) + H.T @ H)
        evidence = multivariate_normal(cov=(H * sigmas**2) @ H.T + np.eye(len(H))).pdf(z)
        return P @ H.T @ z, P, evidence * 10**level * 100**calibrated

    means, covariances, weights = zip(
        *(posterior(a, b) for a in (0, 1) for b in (0, 1)), strict=True
    )
    weights = np.array(weights) / sum(weights)
    mean = weights @ means
    spread = np.tensordot(
        weights,
        [P + np.outer(m - mean, m - mean) for m, P in zip(means, covariances, strict=True)],
        1,
    )
    shift, covariance = claims.weighed(means[0], covariances[0], (SIZE,))
    assert np.abs(shift).max() > 0.01
    assert means[0] + shift == pytest.approx(mean, abs=2e-4)
    assert covariance == pytest.approx(spread, abs=0.01 * np.abs(spread).max())


@pytest.mark.parametrize("rail", [10.3, 11.0, 12.0])
def test_a_rail_is_found_and_what_it_cut_off_is_about_restored(rail):
    rng, clipping = np.random.default_rng(0), Clipping()
    true = rng.normal([0, 0, 0, 0, 0, 9.8], [0.1, 0.1, 0.1, 1, 1, 1], (8000, 6))
    read = true.clip(-rail, rail)
    added = np.array([list(clipping.excesses(row)) for row in read.tolist()])
    assert (clipping.worst(0), clipping.worst(1).level) == (None, rail)
    assert not added[read != rail].any()
    assert 0.7 < added[4000:].sum() / (true - read)[4000:].sum() < 2


@pytest.mark.parametrize("step", [0.0, 0.002, 0.04])
@pytest.mark.parametrize("repeats", [1, 6])
def test_coarse_or_repeated_readings_at_rest_are_no_rail(step, repeats):
    rng, clipping = np.random.default_rng(0), Clipping()
    rows = rng.normal([0, 0, 0.08, 0, 0, 9.8], 0.03, (2000, 6)).repeat(repeats, axis=0)
    for row in (np.round(rows / step) * step if step else rows).tolist():
        assert not any(clipping.excesses(row))


@given(SEEDS, st.sampled_from([None, 90, -90]))
def test_roll_pitch_and_yaw_give_the_rotation_back(seed, pitch_deg):
    angles = np.random.default_rng(seed).uniform(-180, 180, 3)
    angles[1] = pitch_deg or angles[1]
    R = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    assert se3.rotation_from_rpy(*se3.rpy_of(R)) == pytest.approx(R, abs=1e-9)


def test_turns_and_offsets_in_words():
    said = [turn_in_words(turn(*each)) for each in (("x", -180), ("z", -5.24), ((1, 0, -1), 30))]
    assert said == ["180° about x", "-5.2° about z", "30° about (0.71, 0.00, -0.71)"]
    assert [lead_in_words(0.0523), lead_in_words(-3.14)] == ["52 ms ahead of", "3.1 s behind"]


def test_a_segments_moments_are_those_left_by_a_constant_a_line_and_the_bias():
    columns, times_s = np.random.default_rng(0).normal(size=(3, 2, 12, 7)), np.arange(12) ** 1.1
    powers = np.vander(times_s, 2, increasing=True)
    moments = segments._moments(columns.copy(), np.ascontiguousarray(np.linalg.qr(powers)[0]))
    unbiased = segments.without_bias(moments, np.zeros(2))
    for offset, channel in np.ndindex(3, 2):
        own, fitted = columns[offset, channel], powers[:, : channel + 1]
        for found, basis in ((moments, fitted), (unbiased, np.hstack([fitted, own[:, 6:]]))):
            left = own - basis @ np.linalg.lstsq(basis, own, rcond=None)[0]
            assert found[offset, channel] == pytest.approx(left.T @ left, abs=1e-9)

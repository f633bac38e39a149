import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from robust_pose_ros import InputError, circle_poses, fit_ellipse
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.conics import METHODS, Ellipse
from robust_pose_ros.solvers.conics.algebraic import fit_unit_constant
from robust_pose_ros.solvers.conics.ellipse import monomials

from support.estimator_scenes import (
    CAMERA,
    ELLIPSE,
    OPENCV_FITS,
    arc,
    opencv_ellipse,
    real_outlines,
    shape_error_px,
)


def numbers(ellipse):
    return np.array([*ellipse.center, *ellipse.semi_axes, ellipse.angle])


def arcs(runs, *setting):
    rng = np.random.default_rng(0)
    return [arc(rng, *setting) for _ in range(runs)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [5, 40])
def test_every_method_is_exact_on_exact_points_far_from_the_origin(method, count):
    fit = fit_ellipse(arcs(1, 200, 0, 0, count)[0] + 1e5, method=method)
    assert_allclose(numbers(fit) - (1e5, 1e5, 0, 0, 0), numbers(ELLIPSE), atol=1e-4)
    assert fit.inliers.all()


@pytest.mark.parametrize("method", METHODS)
def test_a_circle_confuses_no_method(method):
    circle = Ellipse(np.array([5.0, 0.0]), np.array([5.0, 5.0]), 0.0)
    fit = fit_ellipse(circle.points_at(np.arange(20) * np.pi / 10), method=method)
    assert_allclose(numbers(fit)[:4], [5, 0, 5, 5], atol=1e-6)
    assert fit.covariance is None or np.isfinite(fit.covariance).all()


def test_a_unit_constant_cannot_describe_a_conic_through_the_origin():
    points = Ellipse(np.array([2.0, 0.0]), np.array([2.0, 1.0]), 0.0).points_at(
        np.arange(8) * np.pi / 4
    )
    assert np.abs(monomials(points) @ fit_unit_constant(points)).max() > 0.5


def test_distances_are_those_to_the_nearest_of_many_points_of_the_outline():
    points = np.random.default_rng(0).uniform(-130, 130, (300, 2)) + ELLIPSE.center
    on_axis = ELLIPSE.center + np.outer([0, 0.3, 0.9, 2], ELLIPSE.points_at([0]) - ELLIPSE.center)
    points = np.vstack([points, on_axis])
    expected = cKDTree(ELLIPSE.points_at(np.linspace(0, 2 * np.pi, 100_000))).query(points)[0]
    rays = np.column_stack([points, np.ones(len(points))])
    outside = np.sign(np.sum(rays @ ELLIPSE.conic * rays, axis=1))
    assert_allclose(ELLIPSE.distances(points), expected * outside, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [
        ("unit_trace", 6, 30),
        ("direct", 12, 30),
        ("gradient", 2, 30),
        ("renormalization", -1.5, 1.5),
        ("kalman", -1.5, 1.5),
        ("orthogonal", -1.5, 1.5),
    ],
)
def test_the_better_fits_remove_the_shrinking_of_a_short_sharp_arc(method, least, most):
    majors = [fit_ellipse(each, method=method).semi_axes[0] for each in arcs(40, 120, 0.5)]
    assert least < ELLIPSE.semi_axes[0] - np.median(majors) < most


@pytest.mark.parametrize("method", ["renormalization", "kalman", "orthogonal"])
def test_the_covariance_matches_the_errors(method):
    fits = [fit_ellipse(each, method=method) for each in arcs(60, 240, 0.5, 0, 50)]
    errors = [numbers(fit) - numbers(ELLIPSE) for fit in fits]
    nees = [e @ np.linalg.solve(fit.covariance, e) for e, fit in zip(errors, fits, strict=True)]
    assert np.mean(nees) == pytest.approx(5, rel=0.3)


@pytest.mark.parametrize(
    ("method", "share"), [("m_estimator", 0.2), ("lmeds", 0.4), ("ransac", 0.6)]
)
def test_robust_fits_come_near_a_fit_to_the_true_inliers(method, share):
    for points in arcs(4, 360, 1.0, share):
        fit = fit_ellipse(points, method=method)
        assert_allclose(numbers(fit), numbers(fit_ellipse(points[:100])), atol=0.35)
        assert fit.inliers[:100].mean() > 0.95


def test_the_tempered_fit_beats_opencvs_on_a_short_arc():
    samples = arcs(250, 120, 0.5)
    ours = np.linalg.norm(
        [shape_error_px(fit_ellipse(each, method="tempered")) for each in samples]
    )
    for peer in OPENCV_FITS:
        assert ours < np.linalg.norm(
            [shape_error_px(opencv_ellipse(peer, each)) for each in samples]
        )


@pytest.mark.parametrize("count", [0, 4, 20, 500])
def test_scatter_lines_and_too_few_points_are_no_ellipse(count):
    rng = np.random.default_rng(0)
    line = np.outer(rng.uniform(0, 100, count), [1, 2])
    noisy = line + rng.normal(0, 0.5, line.shape)
    for points in (rng.uniform(0, 99, line.shape), line, noisy, line * 0, line * np.nan):
        assert fit_ellipse(points, max_trials=200) is None


@pytest.mark.parametrize("method", METHODS)
def test_a_real_pictures_border_does_not_outvote_its_circle(data, method):
    fit = fit_ellipse(np.loadtxt(data / "exports/circle_edges.txt"), method=method)
    assert_allclose(numbers(fit)[:4], [155.2, 110.6, 56.8, 56.8], atol=1.0)


def polygon(corners, rng, step=1.0, sigma=0.3):
    sides = [
        np.linspace(a, b, round(np.hypot(*np.subtract(a, b)) / step), endpoint=False)
        for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True)
    ]
    return np.vstack(sides) + rng.normal(0, sigma, (sum(map(len, sides)), 2))


@pytest.mark.parametrize("method", ["ransac", "lmeds", "m_estimator", "direct", "orthogonal"])
@pytest.mark.parametrize("seed", range(3))
def test_straight_edges_and_clutter_lose_to_an_ellipse_and_alone_are_none(method, seed):
    rng = np.random.default_rng(seed)
    corners = ELLIPSE.center + rng.uniform(120, 250, (4, 2)) * [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    edges = np.vstack([polygon(corners, rng, 1 + seed), polygon(corners[:3] * 0.9, rng, 3)])
    clutter = ELLIPSE.center + rng.uniform(-200, 200, (100, 2))
    points = np.vstack([arc(rng, 300, 0.3, 0, 200), edges, clutter])
    points = points.round() if seed == 0 else points
    assert_allclose(numbers(fit_ellipse(points, method=method))[:4], numbers(ELLIPSE)[:4], atol=1)
    assert fit_ellipse(points[200:], method=method, max_trials=300) is None


@pytest.mark.parametrize("method", METHODS)
def test_no_method_takes_a_polygon_or_a_blob_for_an_ellipse(method):
    rng = np.random.default_rng(0)
    hexagon = 80 * np.column_stack([f(np.arange(6) * np.pi / 3) for f in (np.cos, np.sin)])
    box = [(0, 0), (300, 0), (300, 200), (0, 200)]
    for points in (polygon(hexagon, rng), polygon(box, rng, 12), rng.normal(0, 9, (300, 2))):
        assert fit_ellipse(points, method=method, max_trials=200) is None


@pytest.mark.parametrize("method", ["ransac", "direct", "orthogonal"])
@pytest.mark.parametrize(("axes", "sigma"), [((400, 380), 0), ((200, 12), 0), ((30, 20), 2.0)])
def test_a_flat_side_or_a_thick_outline_is_still_an_ellipse(method, axes, sigma):
    true = Ellipse(np.zeros(2), np.array(axes, float), 0.0)
    points = true.points_at(np.arange(3000) / 3000 * 2 * np.pi)
    points = np.unique(
        (points + np.random.default_rng(0).normal(0, sigma, points.shape)).round(), axis=0
    )
    fit = fit_ellipse(points, method=method)
    assert fit.inliers.mean() > 0.9
    assert_allclose(fit.semi_axes, axes, rtol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_odd_points_never_raise(method):
    rng = np.random.default_rng(0)
    for count in range(5, 17):
        points = rng.choice(
            [0, 1, 2, 3, 1e-30, -1e12, np.nan], (count, 2), p=[0.22] * 4 + [0.04] * 3
        )
        fit = fit_ellipse(points, method=method, max_trials=30)
        assert fit is None or np.isfinite(numbers(fit)).all()


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="did you mean 'kalman'"):
        fit_ellipse(arcs(1)[0], method="kalmann")
    with pytest.raises(InputError, match="N × 2"):
        fit_ellipse(np.ones((9, 3)))


def test_a_real_outline_cut_by_the_pictures_edge_gives_the_ellipse_of_its_rim():
    outlines = list(real_outlines())[::10]
    if not outlines:
        pytest.skip("install visp-images-data")
    for outline, rim in outlines:
        fit = fit_ellipse(outline)
        assert shape_error_px(fit, opencv_ellipse(cv2.fitEllipseAMS, outline[rim])) < 2.0
        assert fit.inliers[~rim].mean() < 0.1


@given(st.tuples(*[st.floats(-0.8, 0.8)] * 4), st.floats(1.5, 20))
def test_one_of_a_circles_two_poses_is_true_and_both_explain_its_image(numbers, range_m):
    R = se3.rotation_from_vector([*numbers[:2], 0])
    centre = range_m * np.array([*np.multiply(numbers[2:], 0.4), 1])
    phases = np.arange(12) / 2

    def rim(centre, normal):
        axes = np.linalg.svd(normal[None])[2][1:]
        return CAMERA.project(
            centre + 0.4 * np.column_stack([np.cos(phases), np.sin(phases)]) @ axes
        )

    ellipse = fit_ellipse(rim(centre, R[:, 2]), method="unit_norm")
    poses = circle_poses(-3 * CAMERA.K.T @ ellipse.conic @ CAMERA.K, 0.4)
    assert min(np.abs([*(c - centre), *(n + R[:, 2])]).max() for c, n in poses) < 1e-4
    for pose in poses:
        assert np.abs(ellipse.distances(rim(*pose))).max() < 1e-6


def test_a_conic_with_no_real_points_has_no_pose():
    assert circle_poses(np.eye(3), 1.0) is None
    assert circle_poses(np.diag([1.0, -1.0, 0.0]), 1.0) is None

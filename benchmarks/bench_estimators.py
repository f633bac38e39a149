"""The robust estimators beside their peers and their published claims."""

import time
from functools import partial

import cv2
import numpy as np

from benchmarks import two_view_tables
from benchmarks.harness import data_folder, print_table
from robust_pose_ros import LOSSES, align_points, fit_ellipse, robust_scale
from robust_pose_ros.geometry import se3
from robust_pose_ros.solvers.conics import METHODS
from robust_pose_ros.solvers.rigid import least_squares_alignment

from support import estimator_scenes as scenes

ROBUST_FITS = ("m_estimator", "lmeds", "ransac")
OURS = {f"`{method}`": partial(fit_ellipse, method=method) for method in METHODS}
PEERS = {
    f"`cv2.{each.__name__}`": partial(scenes.opencv_ellipse, each) for each in scenes.OPENCV_FITS
}


def losses_table():
    """The location of 100 values, 300 times over."""
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(300, 100))
    samples = (clean, np.where(np.arange(100) < 20, clean + 10, clean))

    def location(values, loss):
        centre, scale = np.median(values, 1, keepdims=True), [[robust_scale(v)] for v in values]
        for _ in range(30):
            weights = loss.weight((values - centre) / scale)
            centre = np.sum(weights * values, 1, keepdims=True) / weights.sum(1, keepdims=True)
        return np.sqrt(np.mean(centre**2))

    print_table(
        "Losses: RMS error of the location of 100 unit Gaussian values (simulated, 300 runs)",
        ["loss", "constant", "convex", "clean", "20 % moved by 10 σ"],
        (
            [f"`{name}`", f"{loss.constant:g}", "yes" if loss.convex else "no"]
            + [f"{location(values, loss):.3f}" for values in samples]
            for name, loss in LOSSES.items()
        ),
    )


def consensus_table():
    settings = [(2, 5, 20_000), (2, 10, 20_000), (3, 5, 10_000), (3, 10, 20_000), (20, 1000, 400)]
    print_table(
        "RANSAC's failures with 30 % outliers among 1,000 data (simulated)",
        ["sample size", "trials", "runs", "theory", "measured"],
        (
            [
                size,
                trials,
                runs,
                f"{(1 - 0.7**size) ** trials:.2%}",
                f"{scenes.ransac_failure_share(size, trials, runs):.2%}",
            ]
            for size, trials, runs in settings
        ),
    )


def rigid_table():
    folder = data_folder() / "formats/matches/rigid_pose_example"
    a, b = np.hsplit(np.loadtxt(folder / "rigid_pose_example_points.txt"), 2)
    published = np.loadtxt(folder / "rigid_pose_example_gt.txt")
    poses = {
        "the published pose": published,
        "least squares": least_squares_alignment(a, b, np.ones(len(a))),
        "`align_points`, 5 cm": align_points(a, b, 0.05).T_b_a,
        "`align_points`, no threshold": align_points(a, b).T_b_a,
    }
    rows = []
    for name, T in poses.items():
        misses = np.linalg.norm(se3.transform_points(T, a) - b, axis=1)
        off_m, off_rad = np.linalg.norm(se3.pose_error(published, T).reshape(2, 3), axis=1)
        off = f"{100 * off_m:.1f} cm, {np.degrees(off_rad):.2f}°"
        rows.append([name, np.sum(misses < 0.05), f"{100 * np.median(misses):.1f}", off])
    print_table(
        f"Rigid alignment of {len(a):,} real matches",
        ["pose", "matches within 5 cm", "median miss, cm", "from the published pose"],
        rows,
    )


def short_arcs_table():
    settings, runs = [(360, 2.0), (180, 1.0), (120, 0.5), (90, 0.25)], 150
    rng = np.random.default_rng(0)
    samples = [[scenes.arc(rng, *setting, count=60) for _ in range(runs)] for setting in settings]

    def cell(fitter, arcs):
        fits = [fitter(points) for points in arcs]
        low, middle, high = np.percentile([fit.semi_axes[0] for fit in fits if fit], [16, 50, 84])
        error = np.sqrt(np.mean([scenes.shape_error_px(fit) ** 2 for fit in fits]))
        return f"**{error:.2f}** ({middle - 100:+.1f} ± {(high - low) / 2:.1f})"

    fitters = {name: fit for name, fit in OURS.items() if name.strip("`") not in ROBUST_FITS}
    print_table(
        f"Ellipse arcs: RMS error (bias ± spread of the major), px; {runs} simulated runs",
        ["fit", *(f"{degrees}°, σ {noise:g}" for degrees, noise in settings)],
        ([name, *(cell(fit, arcs) for arcs in samples)] for name, fit in (fitters | PEERS).items()),
    )


def outliers_table():
    settings, runs = [(360, 1.0, 0.2), (180, 0.5, 0.3), (240, 1.0, 0.6)], 20
    rng = np.random.default_rng(0)
    samples = [[scenes.arc(rng, *setting) for _ in range(runs)] for setting in settings]
    real = [
        (outline, scenes.opencv_ellipse(cv2.fitEllipseAMS, outline[rim]))
        for outline, rim in list(scenes.real_outlines())[::3]
    ]
    fitters = {f"`{name}`": OURS[f"`{name}`"] for name in ("orthogonal", *ROBUST_FITS)} | PEERS
    rows = []
    for name, fit in fitters.items():
        start = time.process_time()
        errors = [[scenes.shape_error_px(fit(points)) for points in arcs] for arcs in samples]
        each_ms = 1e3 * (time.process_time() - start) / (runs * len(settings))
        errors.append([scenes.shape_error_px(fit(outline), rim) for outline, rim in real] or np.nan)
        rows.append([name, *(f"{np.median(each):.2f}" for each in errors), f"{each_ms:.1f}"])
    header = [
        f"{degrees}°, σ {noise:g}, {share:.0%} outliers" for degrees, noise, share in settings
    ]
    print_table(
        f"Ellipses with outliers: median error, px ({runs} simulated runs, and real outlines)",
        ["fit", *header, f"{len(real)} real outlines", "CPU, ms"],
        rows,
    )


if __name__ == "__main__":
    losses_table()
    consensus_table()
    rigid_table()
    two_view_tables.paper_table()
    two_view_tables.fountain_table()
    short_arcs_table()
    outliers_table()

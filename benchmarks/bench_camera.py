"""The camera localizer beside ORB and SIFT pipelines, on real recordings."""

import time
from dataclasses import replace

import cv2
import numpy as np

from benchmarks import camera_cases as cases
from benchmarks.camera_peers import FeaturePipeline
from benchmarks.harness import cpu_seconds, data_folder, print_table
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.mapping.landmarks.build import build_from_keyframes

HONESTY = ("inside the 99 % ellipsoid", "median σ, cm")
FOLDS = 8
HOVER_FRAMES = 12_000


def localizer_of(keyframes):
    localizer = CameraLocalizer(build_from_keyframes(keyframes, np.zeros(3)).map)
    localizer.warm_up()
    return localizer


def timed_flight(localizer, samples):
    """The results, and the mean CPU seconds for each frame after the first."""
    first, start = localizer.localize(samples[0]), time.process_time()
    results = [first, *map(localizer.localize, samples[1:])]
    return results, (time.process_time() - start) / (len(samples) - 1)


def honesty(results, chi2):
    inside = np.mean(chi2 < cases.INSIDE_99_PERCENT)
    return [f"{inside:.0%}", f"{100 * cases.median_sigma_m(results):.2f}"]


def case_rows(name, views, ours):
    samples, truth = cases.flight_of(data_folder() / name)
    orb = cv2.ORB_create(1000)
    for kind in ("ours", "ORB", "SIFT"):
        localizer = ours if kind == "ours" else FeaturePipeline(kind, views)
        orb_s = cpu_seconds(lambda: [orb.detectAndCompute(s.image, None) for s in samples], 2)
        results, frame_s = timed_flight(localizer, samples)
        errors_m, chi2 = cases.position_errors(results, truth)
        accuracy = [f"{100 * cases.rms(errors_m):.2f}", f"{100 * errors_m.max():.1f}"]
        cost = [f"{1e3 * frame_s:.1f}", f"{frame_s / orb_s * len(samples):.2f}"]
        sigmas = honesty(results, chi2) if kind == "ours" else ["", ""]
        yield [f"`{name}`", kind, f"{len(errors_m)}/{len(samples)}", *accuracy, *cost, *sigmas]


def held_out_row(views, keyframes):
    results, truth = [], []
    for queries, apart in cases.held_out_folds(views, keyframes, FOLDS):
        results += cases.lone_results(localizer_of(apart), [each.image for each in queries])
        truth += [each.T_map_body for each in queries]
    errors_m, chi2 = cases.position_errors(results, truth)
    counts = [len(results), len(errors_m), np.count_nonzero(errors_m < 0.1)]
    return [
        *counts,
        f"{100 * cases.rms(errors_m):.2f}",
        f"{100 * errors_m.max():.1f}",
        *honesty(results, chi2),
    ]


def hover_row(localizer):
    """Five real frames, played to and fro with fresh noise."""
    samples, truth = cases.flight_of(data_folder() / "euroc_v1_01")
    noise = np.random.default_rng(0).normal(0, 2, (37, *samples[0].image.shape)).astype(np.int16)
    order = np.resize([0, 1, 2, 3, 4, 3, 2, 1], HOVER_FRAMES)
    localizer.reset()
    results = []
    for count, i in enumerate(order):
        image = np.clip(samples[i].image + noise[count % len(noise)], 0, 255).astype(np.uint8)
        result = localizer.localize(
            replace(samples[i], image=image, stamp_ns=(count + 1) * 50_000_000)
        )
        results.append(replace(result, matches=None))
    errors_m, _ = cases.position_errors(results, truth[order])
    return [
        f"{len(errors_m)}/{HOVER_FRAMES}",
        *(f"{100 * cases.rms(e):.2f}" for e in (errors_m[:1200], errors_m[-1200:])),
    ]


def main():
    surveys = {name: cases.survey_of(data_folder() / name) for name in cases.NAMES}
    keyframes = {name: cases.keyframes_of(views) for name, views in surveys.items()}
    localizers = {name: localizer_of(each) for name, each in keyframes.items()}
    print_table(
        "Flights (real)",
        ["case", "pipeline", "fixes", "RMSE, cm", "worst, cm", "CPU for a frame, ms",
         "over ORB's detection alone", *HONESTY],
        (row for name in surveys for row in case_rows(name, surveys[name], localizers[name])),
    )  # fmt: skip
    print_table(
        f"Lone survey views of euroc_v1_01, in {FOLDS} maps without the views within 5 s (real)",
        ["queries", "fixes", "within 10 cm", "RMSE, cm", "worst, cm", *HONESTY],
        [held_out_row(surveys["euroc_v1_01"], keyframes["euroc_v1_01"])],
    )  # fmt: skip
    print_table(
        "Ten minutes of hovering (real frames, replayed)",
        ["fixes", "RMSE in the first minute, cm", "in the last, cm"],
        [hover_row(localizers["euroc_v1_01"])],
    )


if __name__ == "__main__":
    main()

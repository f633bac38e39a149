from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks import camera_cases as cases
from robust_pose_ros.core.records import Fix
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.mapping.landmarks.build import build_from_keyframes
from robust_pose_ros.maps.file import load_map

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "worst_rmse_m"),
    [
        pytest.param("euroc_v1_01", 0.0125, marks=slow),
        pytest.param("kitchen", 0.0125, marks=slow),
        ("fountain", 0.003),
    ],
)
def test_every_frame_has_an_accurate_and_honest_fix(data, case_map, case, worst_rmse_m):
    samples, truth = cases.flight_of(data / case)
    results = list(map(CameraLocalizer(load_map(case_map(case)).landmarks).localize, samples))
    errors_m, chi2 = cases.position_errors(results, truth)
    assert len(errors_m) == len(samples)
    assert cases.rms(errors_m) <= worst_rmse_m
    assert np.mean(chi2 < cases.INSIDE_99_PERCENT) >= 0.9
    assert cases.median_sigma_m(results) < 3 * cases.rms(errors_m)


@slow
@pytest.mark.parametrize(
    ("case", "rolling"), [("euroc_v1_01", False), ("hall", False), ("kitchen", True)]
)
def test_a_rolling_shutter_is_told_from_a_global_one(data, case_map, case, rolling):
    localizer = CameraLocalizer(load_map(case_map(case)).landmarks)
    results = map(localizer.localize, cases.flight_of(data / case)[0][:90])
    readouts_ms = [each.details.get("readout_ms", 0) for each in results if isinstance(each, Fix)]
    assert len(readouts_ms) > 70
    assert 5 < readouts_ms[-1] < 33 if rolling else not any(readouts_ms)


@slow
@pytest.mark.parametrize("mapped", ["euroc_v1_01", "kitchen", "fountain"])
def test_other_places_and_mirrored_pictures_give_no_fix(data, case_map, mapped):
    localizer = CameraLocalizer(load_map(case_map(mapped)).landmarks)
    for flown in ("euroc_v1_01", "kitchen", "fountain"):
        samples, _ = cases.flight_of(data / flown)
        samples = samples[:: len(samples) // 4]
        if flown == mapped:
            samples = [replace(each, image=each.image[:, ::-1].copy()) for each in samples]
        assert not any(isinstance(each, Fix) for each in cases.lone_results(localizer, samples))


@slow
def test_survey_views_are_found_in_a_map_without_their_neighbours(data):
    views = cases.survey_of(data / "euroc_v1_01")
    folds, results, truth = cases.held_out_folds(views, cases.keyframes_of(views), 8), [], []
    for queries, keyframes in islice(folds, 0, None, 3):  # The benchmark runs all eight.
        localizer = CameraLocalizer(build_from_keyframes(keyframes, np.zeros(3)).map)
        results += cases.lone_results(localizer, [each.image for each in queries])
        truth += [each.T_map_body for each in queries]
    errors_m, _ = cases.position_errors(results, truth)
    assert len(results) >= 30
    assert np.count_nonzero(errors_m < 0.1) >= 0.9 * len(results)
    assert errors_m.max() < 0.3

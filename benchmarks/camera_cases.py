"""The real camera cases as plain records, for benchmarks and tests."""

import numpy as np

from robust_pose_ros.core.records import Fix
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.mapping.landmarks.keyframes import distinct_views, keyframe_of
from robust_pose_ros.mapping.pairing import survey_views
from robust_pose_ros.mapping.posing import PosedSurvey

NAMES = ("euroc_v1_01", "kitchen", "fountain")
INSIDE_99_PERCENT = 11.345  # χ² of three degrees of freedom.


def survey_of(case):
    sensors = Sensors(open_recording(case / "survey"))
    cameras, depths = sensors.choose(Kind.IMAGE), sensors.choose(Kind.DEPTH)
    posed = PosedSurvey(sensors, open_poses(case / "survey.tum"), cameras, depths)
    return [view.unpacked() for view in survey_views(posed, cameras, depths)]


def keyframes_of(views):
    return [keyframe_of(view, frame, np.zeros(3)) for view, frame in distinct_views(views)]


def flight_of(case):
    """The pictures, and the body's true pose at each."""
    sensors = Sensors(open_recording(case / "flight"))
    arrivals = sensors.stream(sensors.choose(Kind.IMAGE)[:1])
    samples = [sensors.sample(each.topic, each.message) for each in arrivals]
    return samples, open_poses(case / "truth.tum").at([each.stamp_ns for each in samples])


def position_errors(results, true_poses):
    """Of the fixes among `results`: each one's distance from the truth, and its χ²."""
    distances_m, chi2 = [], []
    for result, T in zip(results, true_poses, strict=True):
        if isinstance(result, Fix):
            error = result.T_map_body[:3, 3] - T[:3, 3]
            distances_m.append(np.linalg.norm(error))
            chi2.append(error @ np.linalg.solve(result.covariance[:3, :3], error))
    return np.array(distances_m), np.array(chi2)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def median_sigma_m(results):
    """Of the whole position, so that it compares with an RMSE."""
    fixes = [each for each in results if isinstance(each, Fix)]
    return float(np.median([np.trace(each.covariance[:3, :3]) ** 0.5 for each in fixes]))


def held_out_folds(views, keyframes, folds, block_s=6.0, gap_s=5.0):
    """The first camera's views in blocks, each fold with the keyframes well apart from it."""
    first = views[0].image
    queries = [each for each in views if (each.image.T_body_camera == first.T_body_camera).all()]
    times_s = np.array([(each.image.stamp_ns - first.stamp_ns) * 1e-9 for each in queries])
    for fold in range(folds):
        chosen = np.flatnonzero(times_s // block_s % folds == fold)
        apart = [
            each
            for each in keyframes
            if np.abs(times_s[chosen] - (each.stamp_ns - first.stamp_ns) * 1e-9).min() > gap_s
        ]
        yield [queries[i] for i in chosen], apart


def lone_results(localizer, samples):
    results = []
    for sample in samples:
        localizer.reset()
        results.append(localizer.localize(sample))
    return results

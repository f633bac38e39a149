"""Real and simulated scans with their true poses, shared by the cloud's tests and benchmarks."""

from dataclasses import replace
from functools import cache

import numpy as np

from robust_pose_ros.core.records import CloudSample, Fix
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.files.points import read_points
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.mapping.cloud import build_cloud
from robust_pose_ros.solvers.cloud.samples import as_cloud
from robust_pose_ros.tools.simulation import scenes
from robust_pose_ros.tools.simulation.mission import camera_mount, top_lidar
from robust_pose_ros.tools.simulation.sensors import SimulatedCamera, SimulatedLidar

SPINNING = top_lidar()
SIXTEEN_RINGS = SimulatedLidar(rings=16, columns=900, elevation_deg=(-15, 15))
SOLID_STATE = SimulatedLidar(rings=100, columns=100, elevation_deg=(-38, 38), azimuth_deg=(-35, 35))
DEPTH = SimulatedCamera(Camera([120, 0, 80, 0, 120, 60, 0, 0, 1]), (160, 120), camera_mount(0.2))
SENSORS = {
    "spinning": SPINNING.scan,
    "16 rings": SIXTEEN_RINGS.scan,
    "solid state": SOLID_STATE.scan,
    "depth": DEPTH.depth,
}
# Each scene, and the box within which a vehicle may be.
PLACES = {
    "room": (scenes.room, (-3, -2, 1.2), (3, 2, 2.5)),
    "street": (scenes.street, (-50, -2, 1.5), (50, 2, 5)),
    "corridor": (lambda seed: scenes.corridor(), (-15, -0.5, 1), (15, 0.5, 2)),
    "floor": (lambda seed: scenes.floor(80, 80), (-8, -8, 1), (8, 8, 2)),
}


def poses_in(place, count, seed=0):
    """Facing any way, and tilted as in flight."""
    rng, (_, low, high) = np.random.default_rng(seed), PLACES[place]
    angles = np.column_stack([rng.normal(0, 0.1, (count, 2)), rng.uniform(0, 2 * np.pi, count)])
    return [se3.rigid(se3.rotation_from_rpy(*rpy), rng.uniform(low, high)) for rpy in angles]


def shots(sense, scene, poses):
    """Each a minute after the last, and with no times: pairs of a sample and its pose."""
    taken = (sense(scene, T, (index + 1) * 60 * 10**9) for index, T in enumerate(poses))
    untimed = (
        replace(each, offsets_s=None) if isinstance(each, CloudSample) else each for each in taken
    )
    return list(zip(untimed, poses, strict=True))


@cache
def surveyed(place, seed=0):
    scene, count = PLACES[place][0](seed), 50 if place == "street" else 20
    return build_cloud(shots(SPINNING.scan, scene, poses_in(place, count, seed=99))).map


@cache
def real_scans(data, case, part="flight"):
    """Pairs of a sample and its pose, from `kitti` or `kitchen`."""
    sensors = Sensors(open_recording(data / case / part), "", ())
    tum = data / case / ("truth.tum" if part == "flight" else "survey.tum")
    poses = open_poses(tum, None, sensors.recording, sensors.rig.body_frame)
    topics = sensors.choose(Kind.POINTS, ()) or sensors.choose(Kind.DEPTH, ())
    samples = [sensors.sample(topic, message) for topic, _, message in sensors.stream(topics)]
    return list(zip(samples, poses.at([each.stamp_ns for each in samples]), strict=True))


@cache
def real_map(data, case):
    return build_cloud(real_scans(data, case, "survey")).map


def scan_pair(data):
    """The target's points, the source as a sample, and `T_target_source`."""
    folder = data / "formats/clouds/scan_pair"
    source = CloudSample(1, read_points(folder / "source.ply").astype(np.float32), np.eye(4))
    return read_points(folder / "target.ply"), source, np.loadtxt(folder / "T_target_source.txt")


def merged(scans):
    """Their points in the map's frame."""
    clouds = [(as_cloud(sample), T) for sample, T in scans]
    return np.vstack(
        [se3.transform_points(T @ each.T_body_sensor, each.points) for each, T in clouds]
    )


def cluttered(scans, share=0.3):
    """With flat things that the map lacks in the way of that share of the rays."""
    rng, result = np.random.default_rng(0), []
    for sample, T in scans:
        cloud = as_cloud(sample)
        points, ranges = cloud.points.copy(), np.linalg.norm(cloud.points, axis=1)
        rays, hidden = points / ranges[:, None], np.zeros(len(points), dtype=bool)
        while hidden.mean() < share:
            aim = rng.integers(len(points))
            distance, cosines = ranges[aim] * rng.uniform(0.4, 0.9), rays @ rays[aim]
            behind = (cosines > 0.985) & (ranges > distance) & ~hidden
            points[behind] = rays[behind] * (distance / cosines[behind, None])
            hidden |= behind
        result.append((replace(cloud, points=points), T))
    return result


def flown(cloud_map, scans, parameters=None, prior_for=lambda sample, T: None, lone=False):
    """Each scan's fix or refusal. `lone` forgets the flight before each."""
    localizer, results = CloudLocalizer(cloud_map, parameters), []
    for sample, T in scans:
        if lone:
            localizer.reset()
        results.append(localizer.localize(sample, prior_for(sample, T)))
    return results


def pose_errors(results, scans):
    """Each fix with its error."""
    pairs = zip(results, scans, strict=True)
    return [
        (fix, se3.pose_error(T, fix.T_map_body)) for fix, (_, T) in pairs if isinstance(fix, Fix)
    ]


def errors_m(results, scans):
    return np.array([np.linalg.norm(error[:3]) for _, error in pose_errors(results, scans)])


def mean_nees(results, scans):
    return np.mean(
        [e @ np.linalg.solve(fix.covariance, e) for fix, e in pose_errors(results, scans)]
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))

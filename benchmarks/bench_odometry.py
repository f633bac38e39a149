"""Flights that leave the map, and what the odometries cost."""

import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import data_folder, print_table
from benchmarks.off_map import (
    Errors,
    cut_cloud_map,
    samples_of,
    street_mission,
    write_street_mission,
)
from robust_pose_ros.core.records import CloudSample, DepthSample, Estimate, ImageSample, ImuSample
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.fusion.inputs.imu_history import ImuHistory
from robust_pose_ros.fusion.parameters import FuserParameters
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.results import ODOM, Result
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.tools.replay import Job, replay

LAPS = 6


def real_rows(scratch):
    case, map_path = data_folder() / "kitti", scratch / "map"
    for label, scans, range_m in (
        ("2 scans cut to 20 m", 2, 20.0),
        ("all cut to 12 m", None, 12.0),
    ):
        save_map(cut_cloud_map(case, scans, range_m), map_path)
        cloud = replay(Job(case / "flight", [map_path]), scratch / "result")["sources"]["cloud"]
        fused = Result(scratch / "result").trajectory("fused")
        errors = Errors(fused, open_poses(case / "truth.tum").at)
        yield [f"`kitti`, {label}", f"{cloud['fixes']}/{cloud['frames']}", *errors.cells()]


def simulated_rows(scratch):
    mission = street_mission()
    write_street_mission(mission, scratch)
    for label, without in (("camera and IMU", ["cloud"]), ("lidar and IMU", ["camera"])):
        summary = replay(
            Job(scratch / "flight", [scratch / "street.map"], without=without), scratch / "out"
        )
        result, flight = Result(scratch / "out"), mission.flight
        (name,) = summary["sources"]

        def truth_at(stamps_ns, flight=flight):
            return flight.poses((np.asarray(stamps_ns) - flight.start_ns) * 1e-9)

        fixes_ns = result.trajectory(name).stamps_ns
        gap = np.diff(fixes_ns).argmax()
        left_ns, back_ns = fixes_ns[gap : gap + 2]
        fused = result.trajectory("fused")
        off, after = (
            Errors(fused, truth_at, left_ns, back_ns),
            Errors(fused, truth_at, back_ns + 10**9),
        )
        way = truth_at(np.arange(left_ns, back_ns, 10**8))[:, :3, 3]
        path_m = np.linalg.norm(np.diff(way, axis=0), axis=1).sum()

        local = read_trajectory(scratch / "out" / ODOM)
        ours, true = (
            np.linalg.inv(T[:-1]) @ T[1:] for T in (local.poses, truth_at(local.stamps_ns))
        )
        steps_m = np.linalg.norm((ours - true)[:, :3, 3], axis=1)[local.stamps_ns[1:] > left_ns]
        yield [
            label,
            f"{(back_ns - left_ns) * 1e-9:.0f} s, {path_m:.0f} m",
            f"{100 * off.metres.max():.0f} cm, {off.metres.max() / path_m:.2%}",
            f"{off.inside:.0%}",
            f"{100 * after.metres.max():.1f} cm",
            summary["fuser"]["resets"],
            f"{1e3 * steps_m.max():.1f} mm",
        ]


class CameraRun:
    """Camera odometry over samples, with ORB called in turn on each picture."""

    def __init__(self):
        self.tracker, self.odometry = FeatureTracker(), CameraOdometry()
        self.tracker.warm_up()
        self.odometry.warm_up()
        self.imu, self.orb = ImuHistory(FuserParameters()), cv2.ORB_create(1000)
        self.cpu_s, self.frames, self.waiting, self.poses = np.zeros(3), 0, [], []

    def fly(self, samples, with_orb=True):
        depths, prior = [each for each in samples if isinstance(each, DepthSample)], None
        for sample in samples:
            if isinstance(sample, ImuSample):
                self.imu.add(sample.stamp_ns, self.imu.scaled(sample), sample.T_body_imu)
                self.imu.forget_before(sample.stamp_ns - 3 * 10**9)
                prior = Estimate(0, np.eye(4), np.eye(6), np.zeros(3), self.imu.rows[-1, :3])
            elif isinstance(sample, ImageSample):
                depth = min(
                    depths, key=lambda d, s=sample: abs(d.stamp_ns - s.stamp_ns), default=None
                )
                self._take(sample, prior, depth, with_orb)

    def _take(self, sample, prior, depth, with_orb):
        ticks = [time.process_time()]
        self.waiting.append(self.tracker.track(sample, prior, depth))
        ticks.append(time.process_time())
        found = []
        while self.waiting and not 0 < self.imu.newest_ns < self.waiting[0].stamp_ns:
            found.append(
                self.odometry.update(self.waiting.pop(0), prior and CalibratedImu(self.imu))
            )
        ticks.append(time.process_time())
        if with_orb:
            self.orb.detectAndCompute(sample.image, None)
            self.poses += filter(None, found)
        self.cpu_s += np.diff([*ticks, time.process_time()])
        self.frames += 1


def drift_cm(poses, case):
    """Worst, with the pose of two seconds in laid on the truth."""
    poses = [each for each in poses if each.stamp_ns > poses[0].stamp_ns + 2e9]
    truth = open_poses(case / "truth.tum").at([each.stamp_ns for each in poses])
    T_map_odom = truth[0] @ se3.inverse(poses[0].T_odom_body)
    placed = np.array([T_map_odom @ each.T_odom_body for each in poses])
    return f"{100 * np.nanmax(np.linalg.norm((placed - truth)[:, :3, 3], axis=1)):.0f}"


def camera_cost_row(name, label):
    run = CameraRun()
    run.fly(samples_of(data_folder() / name / "flight"))
    tracking, window, orb = 1e3 * run.cpu_s / run.frames
    cost = [f"{tracking:.1f} + {window:.1f}", f"{(tracking + window) / orb:.2f}"]
    return [f"`{name}`, {label}", *cost, drift_cm(run.poses, data_folder() / name)]


def memory_rows():
    """`hall` again and again, with time running on."""
    samples, run = samples_of(data_folder() / "hall/flight"), CameraRun()
    lap_ns = samples[-1].stamp_ns - samples[0].stamp_ns + 5_000_000
    tracemalloc.start()
    for lap in range(LAPS):
        run.fly([replace(s, stamp_ns=s.stamp_ns + lap * lap_ns) for s in samples], with_orb=False)
        if lap in (0, LAPS - 1):
            yield [run.frames, f"{tracemalloc.get_traced_memory()[0] / 1e6:.2f}"]
    tracemalloc.stop()


def lidar_rows():
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    case = data_folder() / "kitti"
    scans = [each for each in samples_of(case / "flight") if isinstance(each, CloudSample)]
    config = load_config(None)
    config.data.deskew, config.registration.max_num_threads = False, 1
    CloudOdometry().track(scans[0])
    ours, kiss, T_body_lidar = CloudOdometry(), KissICP(config), scans[0].T_body_sensor

    def by_kiss(scan):
        kiss.register_frame(scan.points.astype(float), np.array([]))
        return kiss.last_pose @ se3.inverse(T_body_lidar)

    methods = {"ours": lambda scan: ours.track(scan).T_odom_body, "KISS-ICP": by_kiss}
    poses, cpu_s = {name: [] for name in methods}, {name: [] for name in methods}
    for scan in scans:
        for name, method in methods.items():
            start = time.process_time()
            poses[name].append(method(scan))
            cpu_s[name].append(time.process_time() - start)
    truth = open_poses(case / "truth.tum").at([each.stamp_ns for each in scans])
    for name, found in poses.items():
        placed = truth[0] @ se3.inverse(found[0]) @ np.array(found)
        metres = np.linalg.norm((placed - truth)[:, :3, 3], axis=1)
        errors = (np.sqrt(np.mean(metres**2)), metres.max())
        yield [
            name,
            *(f"{100 * each:.1f}" for each in errors),
            f"{1e3 * np.mean(cpu_s[name][2:]):.0f}",
        ]


def main():
    cases = {
        "hall": "camera and IMU",
        "euroc_v1_01": "camera and IMU",
        "kitchen": "camera and depth",
    }
    print_table(
        "Camera odometry with no map, on real recordings",
        ["case", "tracking + window, ms", "over ORB's", "worst drift, cm"],
        (camera_cost_row(*each) for each in cases.items()),
    )
    print_table("Its memory", ["frames", "MB"], memory_rows())
    print_table(
        "Cloud odometry with no map, on `kitti`", ["", "RMSE, cm", "worst, cm", "ms"], lidar_rows()
    )
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "The fused pose on real recordings",
            ["case", "fixes", "longest gap, ms", "RMSE, cm", "worst, cm", "inside 99 %"],
            real_rows(Path(scratch)),
        )
        print_table(
            "Along a simulated street, and back",
            ["sensors", "off the map", "worst drift", "inside 99 %", "worst from 1 s after",
             "resets", "worst false step in `odom`"],
            simulated_rows(Path(scratch)),
        )  # fmt: skip


if __name__ == "__main__":
    main()

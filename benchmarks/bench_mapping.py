"""`map build` with no poses on real recordings, beside COLMAP and KISS-ICP."""

import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import data_folder, print_table
from benchmarks.off_map import samples_of
from benchmarks.surveys import Aligned, write_bag
from robust_pose_ros.core.records import DepthSample, ImageSample
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.io.results import Result
from robust_pose_ros.mapping.build import build_map
from robust_pose_ros.maps.file import save_map
from robust_pose_ros.tools.replay import Job, replay

# With the stride of the pictures that COLMAP is given, as it would take long over all of them.
BAGS = {"hall/flight": 5, "euroc_v1_01/survey": 1, "desk/survey": 2, "kitchen/flight": 1}
LIDAR = "kitti/flight"


def truth_of(bag):
    return open_poses(bag.parent / ("truth.tum" if bag.name == "flight" else "survey.tum"))


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def accuracy_row(name, scratch):
    bag = data_folder() / name
    built = build_map(bag)
    aligned, flown = Aligned(built.path, truth_of(bag)), ""
    if bag.name == "survey":
        save_map(built.map, scratch / "map")
        flight = bag.parent / "flight"
        for source, counts in replay(Job(flight, [scratch / "map"]), scratch / "out")[
            "sources"
        ].items():
            errors_m = aligned.errors_m(
                Result(scratch / "out").trajectory(source), truth_of(flight)
            )
            rmse_cm = 100 * np.sqrt(np.mean(errors_m**2))
            flown += f"{source} {counts['fixes']}/{counts['frames']}, {rmse_cm:.1f} cm. "
    placed = built.summary["survey"]["placed"]
    return [f"`{name}`", placed, f"{100 * aligned.rmse_m:.1f}", f"{aligned.tilt_deg:.1f}", flown]


def by_colmap(pictures, folder):
    """Sequential matching of 2,000 features, with the calibration given and held."""
    import pycolmap

    pycolmap.logging.minloglevel = 3
    camera, database = pictures[0].camera, folder / "colmap.db"
    reader, lens = pycolmap.ImageReaderOptions(camera_model="OPENCV"), camera.lens
    numbers = lens.fx, lens.fy, lens.cx + 0.5, lens.cy + 0.5, lens.k1, lens.k2, lens.p1, lens.p2
    reader.camera_params = ",".join(map(str, numbers))
    extraction = pycolmap.FeatureExtractionOptions(num_threads=1)
    extraction.sift.max_num_features = 2000
    pycolmap.extract_features(
        database, folder / "pictures", camera_mode=pycolmap.CameraMode.SINGLE,
        reader_options=reader, extraction_options=extraction,
    )  # fmt: skip
    pycolmap.match_sequential(database, pycolmap.FeatureMatchingOptions(num_threads=1))
    options = pycolmap.IncrementalPipelineOptions(
        num_threads=1, ba_refine_focal_length=False, ba_refine_extra_params=False
    )
    models = pycolmap.incremental_mapping(database, folder / "pictures", folder, options)
    model = max(models.values(), key=lambda each: each.num_reg_images())
    images = sorted((each for each in model.images.values() if each.has_pose), key=lambda i: i.name)
    stamps_ns = np.array([int(Path(each.name).stem) for each in images])
    return stamps_ns, np.array([each.projection_center() for each in images])


def colmap_row(name, stride, scratch):
    bag, folder = data_folder() / name, scratch / name.replace("/", "_")
    samples = samples_of(bag)
    pictures = [each for each in samples if isinstance(each, ImageSample)]
    mount = pictures[0].T_body_camera
    pictures = [each for each in pictures if np.array_equal(each.T_body_camera, mount)][::stride]
    (folder / "pictures").mkdir(parents=True)
    for each in pictures:
        cv2.imwrite(str(folder / f"pictures/{each.stamp_ns}.png"), each.image)
    truth = truth_of(bag)
    if stride > 1:
        depths = [each for each in samples if isinstance(each, DepthSample)][::stride]
        rest = [each for each in samples if not isinstance(each, ImageSample | DepthSample)]
        bag = write_bag(folder / "bag", sorted(pictures + depths + rest, key=lambda s: s.stamp_ns))

    built, ours_s = timed(build_map, bag)
    (stamps_ns, centres), theirs_s = timed(by_colmap, pictures, folder)
    true = (truth.at(stamps_ns) @ mount)[:, :3, 3]
    centres, true = centres - centres.mean(axis=0), true - true.mean(axis=0)
    centres = centres @ se3.nearest_rotation(true.T @ centres).T
    errors = centres * np.sum(centres * true) / np.sum(centres**2) - true
    return [
        f"`{name}`, {len(pictures)} pictures",
        f"{100 * Aligned(built.path, truth).rmse_m:.1f} cm, {ours_s:.0f} s",
        f"COLMAP: {100 * np.sqrt(np.mean(np.sum(errors**2, axis=1))):.1f} cm, {theirs_s:.0f} s",
        f"{ours_s / theirs_s:.2f}",
    ]


def by_kiss(bag):
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.data.deskew, config.registration.max_num_threads = False, 1
    kiss, scans, poses = KissICP(config), samples_of(bag), []
    for scan in scans:
        kiss.register_frame(scan.points.astype(float), np.array([]))
        poses.append(kiss.last_pose @ se3.inverse(scan.T_body_sensor))
    return Trajectory("KISS-ICP", np.array([each.stamp_ns for each in scans]), np.array(poses))


def kiss_row():
    bag = data_folder() / LIDAR
    (built, ours_s), (path, theirs_s) = timed(build_map, bag), timed(by_kiss, bag)
    ours_cm, theirs_cm = (100 * Aligned(each, truth_of(bag)).rmse_m for each in (built.path, path))
    ours, theirs = f"{ours_cm:.1f} cm, {ours_s:.1f} s", f"{theirs_cm:.1f} cm, {theirs_s:.1f} s"
    return [f"`{LIDAR}`", ours, f"KISS-ICP: {theirs}", f"{ours_s / theirs_s:.2f}"]


def peer_rows(scratch):
    yield kiss_row()
    for name, stride in BAGS.items():
        yield colmap_row(name, stride, scratch)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "Real surveys with no poses, after a rigid alignment",
            ["bag", "placed", "RMSE, cm", "tilt, °", "fixes of the case's flight on that map"],
            (accuracy_row(name, Path(scratch)) for name in (*BAGS, LIDAR)),
        )
        print_table(
            "RMSE and CPU of the whole build. COLMAP's scale is fitted to the truth",
            ["bag", "ours", "peer", "CPU ratio"],
            peer_rows(Path(scratch)),
        )


if __name__ == "__main__":
    main()

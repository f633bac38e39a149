import numpy as np
import pytest

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.tools.evaluation.choices import TruthAlignment
from robust_pose_ros.tools.evaluation.pairing import aligned

from support.command import printed_json

PAIRS = {
    "tum": ("freiburg1_xyz-rgbdslam.txt", "freiburg1_xyz-groundtruth.txt", "tum_trajectory_file"),
    "euroc": ("V102.txt", "V102_groundtruth.csv", "euroc_csv_trajectory"),
    "kitti": ("KITTI_00_ORB.txt", "KITTI_00_gt.txt", "kitti_poses_file"),
}


@pytest.mark.parametrize(("align", "delta"), [("none", "1f"), ("se3", "10f"), ("sim3", "1m")])
@pytest.mark.parametrize("pair", PAIRS)
def test_every_figure_agrees_with_evo(data, pair, align, delta):
    files, metrics, sync = (
        pytest.importorskip(f"evo.{name}")
        for name in ("tools.file_interface", "core.metrics", "core.sync")
    )
    ours, theirs = (data / "formats/trajectories" / name for name in PAIRS[pair][:2])
    flags = "--align", align, "--delta", delta, "--pairing", "nearest"
    (score,) = printed_json("evaluate", ours, "--truth", theirs, *flags).values()

    read = getattr(files, f"read_{PAIRS[pair][2]}")
    truth, estimate = (
        read(str(theirs)),
        (read if pair == "kitti" else files.read_tum_trajectory_file)(str(ours)),
    )
    if pair != "kitti":
        truth, estimate = sync.associate_trajectories(truth, estimate)
    if align != "none":
        estimate.align(truth, correct_scale=align == "sim3")
    step = int(delta[:-1]), metrics.Unit.frames if delta[-1] == "f" else metrics.Unit.meters
    relations = metrics.PoseRelation
    assert score["compared"] == estimate.num_poses
    for name, relation in (
        ("position_m", relations.translation_part),
        ("rotation_deg", relations.rotation_angle_deg),
    ):
        for key, metric in (
            (name, metrics.APE(relation)),
            (f"relative_{name}", metrics.RPE(relation, *step)),
        ):
            metric.process_data((truth, estimate))
            expected = metric.get_all_statistics()
            assert score[key] == pytest.approx(
                {each: expected[each] for each in score[key]}, abs=1e-6
            ), key


def test_yaw_alignment_undoes_a_turn_about_z_but_not_a_tilt():
    poses = np.array(
        [se3.rigid(None, each) for each in np.random.default_rng(0).normal(size=(50, 3))]
    )
    truth = Trajectory("", np.arange(50), poses)
    for roll_rad in (0.0, 0.1):
        moved = se3.rigid(se3.rotation_from_rpy(roll_rad, 0, 2.5), (4, 5, 6)) @ poses
        fitted, _ = aligned(Trajectory("", np.arange(50), moved), truth, TruthAlignment.YAW)
        assert np.arccos(fitted.poses[0, 2, 2]) == pytest.approx(roll_rad, abs=1e-6)
        assert np.allclose(fitted.poses, poses) == (roll_rad == 0)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.composing import pose_stamped, transforms
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.trajectories.sources import open_poses
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory

from support.bags import write_bag
from support.sensor_messages import odometry

START_NS, STEP_NS = 10**18, 10**8
T_MAP_ODOM = se3.rigid(se3.rotation_from_rpy(0, 0, 1), (5, 6, 0))
T_BODY_MARKER = se3.rigid(se3.rotation_from_rpy(0.3, 0, 0), (0, 0, 0.2))


def pose_at(steps):
    """Steady, so that interpolation is exact."""
    return se3.rigid(se3.rotation_from_vector(np.array([0.1, 0.2, 0.3]) * steps), (steps, 0, 1))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    arrivals = [("/tf_static", START_NS, transforms(0, "base_link", {"marker": T_BODY_MARKER}))]
    for step in range(10):
        stamp_ns, T = START_NS + step * STEP_NS, pose_at(step)
        messages = [
            ("/truth", pose_stamped(stamp_ns, "map", T)),
            ("/marker_odometry", odometry(T @ T_BODY_MARKER, stamp_ns, child="marker")),
            ("/tf", transforms(stamp_ns, "odom", {"base_link": se3.inverse(T_MAP_ODOM) @ T})),
            ("/tf", transforms(stamp_ns, "map", {"mocap_body": T})),
            *[("/tf", transforms(stamp_ns, "map", {"odom": T_MAP_ODOM}))] * (step % 5 == 1),
        ]
        arrivals += [(topic, stamp_ns + 5, message) for topic, message in messages]
    return write_bag(tmp_path_factory.mktemp("bags") / "at 12:30", arrivals)


@pytest.mark.parametrize(
    "inner",
    ["/truth", "truth", "/marker_odometry", "map", "base_link", "mocap_body", "map:base_link"],
)
def test_a_topic_or_a_frame_gives_the_bodys_poses(bag, inner):
    for poses in (open_poses(f"{bag}:{inner}"), open_poses(inner, recording=open_recording(bag))):
        assert poses.stamps_ns.tolist() == [START_NS + step * STEP_NS for step in range(10)]
        assert_allclose(poses.poses, [pose_at(step) for step in range(10)], atol=1e-9)


@pytest.mark.parametrize("inner", ["", ":/nothing"])
def test_an_unclear_choice_lists_what_there_is(bag, inner):
    with pytest.raises(
        InputError, match=r"topics: /marker_odometry, /truth. Frames: base_link, map"
    ):
        open_poses(f"{bag}{inner}")


def test_real_tf_and_odometry_tell_the_same_story(data):
    bag = data / "formats/bags/nav2_turtlebot.mcap"
    from_tf, from_topic = open_poses(f"{bag}:odom:base_link"), open_poses(f"{bag}:/odom")
    shared = from_topic.subset(np.isin(from_topic.stamps_ns, from_tf.stamps_ns))
    assert len(shared) > 2000
    assert_allclose(from_tf.at(shared.stamps_ns), shared.poses, atol=1e-6)


def test_poses_are_interpolated_but_not_across_a_dropout_or_past_the_ends():
    steps = np.array([0, 1, 2, 3, 4, 14, 15])
    poses = Trajectory("", START_NS + steps * STEP_NS, np.array([pose_at(each) for each in steps]))
    assert_allclose(poses.at([START_NS + STEP_NS * 5 // 4])[0], pose_at(1.25), atol=1e-12)
    asked_ns = START_NS + (np.array([-1, -0.1, 1.25, 4.1, 9, 15, 16]) * STEP_NS).astype(int)
    assert poses.covers(asked_ns, poses.usual_gap_ns).tolist() == [0, 1, 1, 1, 0, 1, 0]

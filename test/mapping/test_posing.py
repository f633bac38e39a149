"""What `build_map` hands to the builders, from surveys as different drivers record them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.sensors import Kind, Sensors
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.mapping.pairing import survey_views
from robust_pose_ros.mapping.posing import PosedSurvey

from support.bags import write_bag
from support.recorded import START_NS, cruising
from support.sensor_messages import raw_image

CAMERA = Camera([100, 0, 4, 0, 100, 3, 0, 0, 1])
MS = 10**6
RIGHT = se3.rigid(None, (0.1, 0, 0))


def camera(name, frame, times_ms, encoding="mono8", baseline_m=0.0, late_ms=0, image="image_raw"):
    """Each picture's pixels hold its time, in hundredths of a second."""
    for time_ms in times_ms:
        stamp_ns = START_NS + time_ms * MS
        info = composing.camera_info(stamp_ns, frame, CAMERA, 8, 6)
        pixels = np.full((6, 8), time_ms // 10, np.uint8 if encoding == "mono8" else np.uint16)
        log_ns = stamp_ns + late_ms * MS
        yield (
            f"/{name}/{image}",
            log_ns,
            raw_image(pixels, encoding, stamp_ns=stamp_ns, frame=frame),
        )
        yield (
            f"/{name}/camera_info",
            log_ns,
            replace(info, p=info.p - 100 * baseline_m * (np.arange(12) == 3)),
        )


def views_of(tmp_path, *cameras, pose_times_ms=range(0, 2001, 40)):
    mounts = composing.transforms(0, "uav1/base_link", {"left": np.eye(4), "right": RIGHT})
    arrivals = [each for one in cameras for each in one] + [
        ("/tf_static", START_NS + 9000 * MS, mounts)
    ]
    sensors = Sensors(open_recording(write_bag(tmp_path / "bag", arrivals)))
    stamps_ns = START_NS + np.array(pose_times_ms) * MS
    poses = Trajectory("poses", stamps_ns, np.array([cruising(each) for each in stamps_ns]))
    images, depths = sensors.choose(Kind.IMAGE), sensors.choose(Kind.DEPTH)
    survey = PosedSurvey(sensors, poses, images, depths)
    views = [view.unpacked() for view in survey_views(survey, images, depths)]
    return views, sensors.recording.warnings + survey.warnings()


def times_ms(views):
    return [round(1000 * view.T_map_body[0, 3]) for view in views]


@pytest.mark.parametrize("apart_ms", [0, 3, -4])
@pytest.mark.parametrize(
    ("frame", "baseline_m"), [("right", 0), ("right", 0.1), ("left", 0.1), ("", 0.1)]
)
def test_stereo_by_tf_or_by_baseline_with_stamps_apart_gives_the_same_views(
    tmp_path, frame, baseline_m, apart_ms
):
    second = camera("b", frame, [110 + apart_ms, 510 + apart_ms], baseline_m=baseline_m)
    views, warnings = views_of(tmp_path, camera("a", "left", [110, 510]), second)
    places = sorted((*times_ms([view]), *view.image.T_body_camera[:3, 3]) for view in views)
    assert_allclose(places, [(time, x, 0, 0) for time in (110, 510) for x in (0, 0.1)], atol=1e-12)
    assert warnings == []


def test_each_picture_gets_the_nearest_depth_with_that_depths_own_pose(tmp_path):
    depth = camera("depth", "right", [20, 130, 190, 290], "16UC1", late_ms=400)
    views, _ = views_of(tmp_path, camera("a", "left", [100, 200, 900]), depth)
    assert [view.depth.depth_m[0, 0] for view in views[:2]] == pytest.approx([0.013, 0.019])
    assert [view.T_map_body_at_depth[0, 3] for view in views[:2]] == pytest.approx([0.13, 0.19])
    assert views[2].depth is None


def test_one_cameras_raw_and_rectified_topics_are_one_camera(tmp_path):
    views, _ = views_of(
        tmp_path, camera("a", "left", [100]), camera("a", "left", [100], image="image_rect")
    )
    assert len(views) == 1


def test_a_debug_view_is_not_taken_for_the_camera(tmp_path):
    views, _ = views_of(
        tmp_path, camera("a", "left", [100]), camera("a", "left", [200], image="annotated")
    )
    assert times_ms(views) == [100]


def test_with_keyframe_poses_only_the_keyframes_are_used(tmp_path):
    views, warnings = views_of(
        tmp_path, camera("a", "left", range(0, 2001, 100)), pose_times_ms=[0, 1000, 2000]
    )
    assert times_ms(views) == [0, 1000, 2000]
    assert "18 of 21 messages have no pose" in warnings[0]


def test_sparse_poses_between_the_pictures_are_interpolated_with_a_warning(tmp_path):
    views, warnings = views_of(
        tmp_path, camera("a", "left", [500, 1500]), pose_times_ms=[0, 1000, 2000]
    )
    assert times_ms(views) == [500, 1500]
    assert "the poses are far apart" in warnings[0]

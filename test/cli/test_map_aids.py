"""`map build` with markers, a layout or an earlier map, and `map export`. All is simulated."""

import shutil

import numpy as np
import pytest

from benchmarks.surveys import truth_of, write_bag
from robust_pose_ros.core.records import Fix
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.files.points import read_points
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.cloud import CloudMap
from robust_pose_ros.maps.file import Map, load_map, save_map
from robust_pose_ros.maps.layout import Layout, Marker, layout_text, read_layout
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scene import Panel

from support.command import refusal, robust_pose
from support.markers import scene_of
from support.recorded import write_tum
from support.small_map import FOLDER, PLACE
from support.surveying import CAMERA, LIDAR, SWEEP, Surveyed, room, samples

pytestmark = pytest.mark.slow
SIZE_M, DICTIONARY = 0.4, "DICT_APRILTAG_36h11"


def facing_back(position, roll_rad, yaw_rad):
    upright = se3.rotation_from_rpy(np.pi / 2, 0, -np.pi / 2 + yaw_rad)
    return Marker(SIZE_M, se3.rigid(upright @ se3.rotation_from_rpy(0, 0, roll_rad), position))


LAYOUT = Layout(
    DICTIONARY,
    {
        3: facing_back((3.7, -0.9, 1.2), 0.3, -0.2),
        11: facing_back((3.8, 0.1, 1.7), -1.0, 0.1),
        40: facing_back((3.6, 1.2, 1.1), 2.5, 0.3),
    },
)


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """The bag of one camera, and nothing else, in a room with markers."""
    scene = room().plus(scene_of(LAYOUT).panels[1:])
    return write_bag(tmp_path_factory.mktemp("marked") / "bag", samples(scene, SWEEP, "camera", 6))


@pytest.fixture
def truth(tmp_path):
    poses = truth_of(SWEEP, SWEEP.stamps_ns(6))
    return write_tum(tmp_path / "truth", poses.stamps_ns, poses.poses)


def corner_errors_m(layout, T_truth_map):
    assert list(layout.markers) == list(LAYOUT.markers)
    ours = np.concatenate([each.corners for each in layout.markers.values()])
    true = np.concatenate([each.corners for each in LAYOUT.markers.values()])
    return np.linalg.norm(se3.transform_points(T_truth_map, ours) - true, axis=1)


def test_markers_give_one_camera_its_scale_and_are_surveyed(tmp_path, marked):
    made = Surveyed(tmp_path, marked, "--marker-size", SIZE_M)
    aligned = made.aligned(SWEEP)
    assert made.placed_share == 1
    assert aligned.rmse_m < 0.015
    T_truth_map = aligned.true[0] @ se3.inverse(aligned.ours[0])
    assert corner_errors_m(read_layout(tmp_path / "map.markers.yaml"), T_truth_map).max() < 0.03


def test_markers_are_surveyed_from_given_poses_too(tmp_path, marked, truth):
    Surveyed(tmp_path, marked, "--poses", truth, "--marker-size", SIZE_M)
    assert corner_errors_m(read_layout(tmp_path / "map.markers.yaml"), np.eye(4)).max() < 0.005


@pytest.mark.parametrize(
    ("flags", "cause"),
    [((0.5,), "measure 0.40"), ((SIZE_M, "--dictionary", "DICT_7X7_50"), "--dictionary")],
)
def test_a_wrong_size_or_kind_of_marker_is_named(tmp_path, marked, truth, flags, cause):
    arguments = marked, "--poses", truth, "-o", tmp_path / "map", "--marker-size", *flags
    assert cause in refusal("map", "build", *arguments)
    assert not (tmp_path / "map").exists()


def test_a_layout_fixes_the_frame_and_the_scale(tmp_path, marked):
    (tmp_path / "layout.yaml").write_text(layout_text(LAYOUT))
    made = Surveyed(tmp_path, marked, "--layout", tmp_path / "layout.yaml")
    assert made.said("origin") == "the layout's"
    assert made.errors_m(SWEEP).max() < 0.03


def test_a_map_of_version_1_is_extended_in_its_own_frame(tmp_path):
    earlier = shutil.copy(FOLDER / "version_1.map", tmp_path / "earlier.map")
    x, y, z = PLACE[:3, 3]
    flight = Flight([(x, y, z, 0.6), (x - 0.3, y + 0.3, z, 0.9), (x - 1.2, y, z + 0.2, 2.4)], 4.0)
    made = Surveyed(tmp_path, samples(room(), flight, "camera lidar"), "--extend", earlier)
    assert earlier.read_bytes() == (FOLDER / "version_1.map").read_bytes()
    assert made.errors_m(flight).max() < 0.05

    old, new = load_map(earlier), load_map(made.map)
    assert np.array_equal(new.landmarks.points[: len(old.landmarks)], old.landmarks.points)
    assert np.array_equal(new.cloud.points()[: len(old.cloud.points())], old.cloud.points())
    beyond = se3.rigid(se3.rotation_from_rpy(0, 0, 2.5), (x - 1.0, y + 0.1, z))
    assert not isinstance(
        CameraLocalizer(old.landmarks).localize(CAMERA.image(room(), beyond, 1)), Fix
    )
    for T in (PLACE, beyond):
        fix = CameraLocalizer(new.landmarks).localize(CAMERA.image(room(), T, 1))
        assert np.linalg.norm((fix.T_map_body - T)[:3, 3]) < 0.05


def test_a_cloud_at_utm_coordinates_grows_into_a_new_part(tmp_path):
    T_utm_room = se3.rigid(se3.rotation_from_rpy(0, 0, 1.0), (500_000, 5_400_000, 300))
    points = room().surface_points(0.06)
    part = se3.transform_points(T_utm_room, points[points[:, 0] > -4])
    save_map(Map(cloud=CloudMap.from_points(part, 0.1)), tmp_path / "earlier")
    made = Surveyed(tmp_path, samples(room(), SWEEP, "lidar"), "--extend", tmp_path / "earlier")
    truth = T_utm_room @ truth_of(SWEEP, made.path.stamps_ns).poses
    assert np.abs(made.path.poses - truth)[:, :3, 3].max() < 0.02

    cloud = load_map(made.map).cloud
    in_room = se3.transform_points(se3.inverse(T_utm_room), cloud.points())
    assert np.sum(np.abs(in_room[:, 0] + 6) < 0.03) > 300  # The wall that it lacked.
    fix = CloudLocalizer(cloud).localize(LIDAR.scan(room(), PLACE, 1))
    assert np.linalg.norm((fix.T_map_body - T_utm_room @ PLACE)[:3, 3]) < 0.02


def test_a_recording_of_another_place_extends_nothing(tmp_path):
    other = room(4).plus([Panel(np.eye(4), 1, 1)])
    flight = Flight([(0, 0, 1.5, 0), (0.3, 0.5, 1.6, 0.2)], 1.5)
    bag = write_bag(tmp_path / "bag", samples(other, flight, "camera depth", 4))
    arguments = bag, "--extend", FOLDER / "version_1.map", "-o", tmp_path / "map"
    assert "cannot be tied" in refusal("map", "build", *arguments)
    assert [each.name for each in tmp_path.iterdir()] == ["bag"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--extend", "map"), "named twice"),
        (("--save-poses", "map"), "named twice"),
        (("--save-poses", "mine.tum"), "left alone"),
        (("--refine",), "needs --poses"),
        (("--marker-size", "160"), "in metres"),
        (("--marker-size", "0.1", "--dictionary", "DICT_4X4_5"), "DICT_4X4_50"),
    ],
)
def test_a_mistake_in_the_flags_costs_no_file(tmp_path, monkeypatch, marked, flags, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FOLDER / "version_1.map", "map")
    (tmp_path / "mine.tum").write_text("1 0 0 0 0 0 0 1\n")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    assert cause in refusal("map", "build", marked, "-o", "map", *flags)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["points.ply", "points.PCD"])
@pytest.mark.parametrize("east_m", [0.0, 500_000.0])
def test_export_keeps_every_point_to_the_millimetre(tmp_path, name, east_m):
    small_gicp = pytest.importorskip("small_gicp")
    old = load_map(FOLDER / "version_1.map")
    cloud = CloudMap(old.cloud.origin + np.array([east_m, 0, 0]), old.cloud.surfels)
    save_map(Map(old.landmarks, cloud), tmp_path / "map")
    robust_pose("map", "export", tmp_path / "map", "-o", tmp_path / name)
    expected = np.vstack([cloud.points(), old.landmarks.points])
    assert np.abs(read_points(tmp_path / name) - expected).max() < 1e-3
    if name.endswith("ply") and not east_m:  # A reader that is not ours; it takes no doubles.
        theirs = small_gicp.read_ply(str(tmp_path / name)).points()[:, :3]
        assert np.abs(theirs - expected).max() < 1e-3
    robust_pose("map", "export", tmp_path / "map", "-o", tmp_path / name, "--only", "cloud")
    assert len(read_points(tmp_path / name)) == len(cloud.points())


def test_export_replaces_no_file_of_the_users(tmp_path):
    (scan := tmp_path / "scan.ply").write_text("ply\n")
    assert "left alone" in refusal("map", "export", FOLDER / "version_1.map", "-o", scan)
    assert ".ply or .pcd" in refusal(
        "map", "export", FOLDER / "version_1.map", "-o", tmp_path / "a.las"
    )

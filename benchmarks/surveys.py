"""Simulated buildings to survey, and the errors of a survey's own poses."""

from dataclasses import replace
from functools import cache

import numpy as np

from robust_pose_ros.geometry import se3
from robust_pose_ros.io.recordings.trajectories.trajectory import Trajectory
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.solvers.rigid import least_squares_alignment
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.scene import Panel, Scene, box
from robust_pose_ros.tools.simulation.textures import scattered_shapes

HEIGHT_M, DOOR_M = 3.2, 2.6
WAYS = [(1, 0), (-1, 0), (0, 1), (0, -1)]  # In the order of a box's faces.
_texture = cache(scattered_shapes)


def room_at(centre_xy, side_m, doors, style):
    """Rooms of one style are the same in every detail. `doors` are among `WAYS`."""
    rng, centre = np.random.default_rng(style), np.array([*centre_xy, HEIGHT_M / 2])
    shell = box(centre, (side_m - 0.2, side_m - 0.2, HEIGHT_M), hollow=True)
    panels = [replace(each, width_m=side_m, height_m=side_m) for each in shell[4:]]
    for way, wall in zip(WAYS, shell, strict=False):
        width_m = (wall.width_m - DOOR_M * (way in doors)) / 2
        for side in (-1, 1):
            aside = se3.rigid(None, (side * (wall.width_m - width_m) / 2, 0, 0))
            panels.append(Panel(wall.T_map_panel @ aside, width_m, HEIGHT_M))
    for corner in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        size = rng.uniform((0.6, 0.6, 0.8), (1.5, 1.5, 2.8))
        place = centre[:2] + corner * rng.uniform(0.3, 0.4, 2) * side_m
        panels += box((*place, size[2] / 2), size, rng.uniform(0, np.pi))
    return [
        replace(each, texture=_texture(each.width_m, each.height_m, (style, index)))
        for index, each in enumerate(panels)
    ]


def building(cells, side_m, styles):
    """A room in each cell of a grid, with a door to each neighbour."""
    panels = []
    for (x, y), style in zip(cells, styles, strict=True):
        doors = [way for way in WAYS if (x + way[0], y + way[1]) in cells]
        panels += room_at((x * side_m, y * side_m), side_m, doors, style)
    return Scene(panels)


def ring(across):
    """The cells round a square, in order."""
    edge, last = range(across - 1), across - 1
    sides = [(i, 0) for i in edge], [(last, i) for i in edge]
    return [*sides[0], *sides[1], *((last - x, last - y) for side in sides for x, y in side)]


def walk(cells, side_m, speed_m_s, steps_a_room=4):
    """From the middle of each room to the next, looking about and weaving."""
    rooms = np.arange((len(cells) - 1) * steps_a_room + 1) / steps_a_room
    xy = side_m * np.column_stack(
        [np.interp(rooms, range(len(cells)), c) for c in np.transpose(cells)]
    )
    ahead = np.gradient(xy, axis=0)
    beat = np.arange(len(rooms))
    yaw = np.unwrap(np.arctan2(ahead[:, 1], ahead[:, 0])) + 0.5 * np.sin(1.7 * beat)
    xy += 0.3 * np.column_stack([np.sin(2.3 * beat), np.sin(1.9 * beat + 1)])
    duration_s = (len(cells) - 1) * side_m / speed_m_s
    return Flight(np.column_stack([xy, 1.5 + 0.25 * np.sin(2.1 * beat), yaw]), duration_s)


def write_bag(path, samples):
    with BagWriter(path) as bag:
        for sample in samples:
            bag.add_sample(sample)
    return path


def truth_of(flight, stamps_ns):
    stamps_ns = np.asarray(stamps_ns)
    return Trajectory("truth", stamps_ns, flight.poses((stamps_ns - flight.start_ns) * 1e-9))


class Aligned:
    """A path against the truth, after a rigid alignment with no scale."""

    def __init__(self, path, truth):
        path = path.subset(truth.covers(path.stamps_ns, truth.usual_gap_ns))
        self.ours, self.true = path.poses, truth.at(path.stamps_ns)
        weights = np.ones(len(path))
        self.T_truth_ours = least_squares_alignment(path.positions, self.true[:, :3, 3], weights)
        self.metres = self.errors_m(path, truth)
        self.rmse_m = float(np.sqrt(np.mean(self.metres**2)))

    def errors_m(self, path, truth):
        """Of any path in the same map."""
        path = path.subset(truth.covers(path.stamps_ns, truth.usual_gap_ns))
        errors = self.T_truth_ours @ path.poses - truth.at(path.stamps_ns)
        return np.linalg.norm(errors[:, :3, 3], axis=1)

    @property
    def tilt_deg(self):
        """Of the map, with no alignment."""
        turn = se3.nearest_rotation(
            np.sum(self.true[:, :3, :3] @ self.ours[:, :3, :3].swapaxes(1, 2), 0)
        )
        return float(np.degrees(np.arccos(min(turn[2, 2], 1.0))))

    @property
    def closure_m(self):
        """The error of the last pose as seen from the start, once a lidar knows its motion."""
        ours, true = (se3.inverse(each[3]) @ each[-1] for each in (self.ours, self.true))
        return float(np.linalg.norm(ours[:3, 3] - true[:3, 3]))

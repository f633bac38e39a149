"""Ready-made scenes. The ground is at z = 0."""

import numpy as np

from robust_pose_ros.core.arrays import Bytes
from robust_pose_ros.tools.simulation.scene import Panel, Scene, box

ROOM_SIZE_M = (12.0, 9.0, 4.0)


def room(seed: int = 0) -> Scene:
    """A furnished hall about the origin; each seed furnishes and decorates it differently.

    Above 1 m there is nothing within 3.8 m of the origin along x and 2.4 m along y.
    """
    rng = np.random.default_rng(seed)
    half = np.array(ROOM_SIZE_M) / 2
    panels = box((0, 0, half[2]), ROOM_SIZE_M, hollow=True)
    for angle in (np.arange(12) + rng.uniform(-0.35, 0.35, 12)) * 2 * np.pi / 12:
        heading = np.array([np.cos(angle), np.sin(angle)])
        against_wall = heading / np.abs(heading).max() * (half[:2] - rng.uniform(0.4, 0.9))
        size = rng.uniform((0.5, 0.5, 0.8), (1.6, 1.6, 3.6))
        panels += box((*against_wall, size[2] / 2), size, rng.uniform(0, np.pi))
    for _ in range(4):
        size = rng.uniform((0.6, 0.6, 0.4), (1.6, 1.0, 0.9))
        panels += box((*rng.uniform((-3, -2), (3, 2)), size[2] / 2), size, rng.uniform(0, np.pi))
    return Scene(panels, seed)


def street(seed: int = 0, length_m: float = 160.0) -> Scene:
    """Houses, parked cars and poles along the x axis; the 3 m either side of it are clear."""
    rng = np.random.default_rng(seed)
    panels = [Panel(np.eye(4), length_m, 60.0)]
    for side in (-1, 1):
        x = -length_m / 2
        while x < length_m / 2 - 15:
            size = rng.uniform((6, 6, 4), (16, 12, 14))
            y = side * (rng.uniform(8, 13) + size[1] / 2)
            panels += box((x + size[0] / 2, y, size[2] / 2), size, rng.normal(0, 0.05))
            x += size[0] + rng.uniform(0, 6)
        for size_m, offset_m in (((4.2, 1.8, 1.5), 4.5), ((0.35, 0.35, 6.0), 6.5)):
            for x in rng.uniform(-length_m / 2, length_m / 2, round(length_m / 16)):
                centre = (x, side * (offset_m + rng.uniform(-0.4, 0.4)), size_m[2] / 2)
                panels += box(centre, size_m, rng.normal(0, 0.05))
    return Scene(panels, seed)


def corridor(length_m: float = 100.0, width_m: float = 3.0, height_m: float = 3.0) -> Scene:
    """Bare and open-ended, along the x axis."""
    return Scene(box((0, 0, height_m / 2), (length_m, width_m, height_m), hollow=True)[2:])


def floor(width_m: float = 20.0, height_m: float = 20.0, texture: Bytes | None = None) -> Scene:
    """One plane about the origin. A `texture` has its top row at +y and its first column at -x."""
    return Scene([Panel(np.eye(4), width_m, height_m, texture)])

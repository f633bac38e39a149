"""A world made of flat, textured rectangles."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Bytes, Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.tools.simulation.textures import Pyramids, pyramids_of, scattered_shapes


@dataclass(frozen=True, eq=False)
class Panel:
    """A rectangle, seen from its front only. Its frame is at its centre: x right, y up, z out.

    `texture` is a grey image stretched over it, top row at +y; without one it gets a made-up one.
    """

    T_map_panel: Floats
    width_m: float
    height_m: float
    texture: Bytes | None = None


def box(
    centre: ArrayLike, size_m: ArrayLike, yaw_rad: float = 0.0, *, hollow: bool = False
) -> list[Panel]:
    """The six faces of a box: +x, -x, +y, -y, +z and -z. A hollow box is seen from inside."""
    T_map_box = se3.rigid(se3.rotation_from_rpy(0.0, 0.0, yaw_rad), centre)
    size, axes = np.asarray(size_m, dtype=float), np.eye(3)
    faces = []
    for axis in range(3):
        for outward in (axes[axis], -axes[axis]):
            normal, up = -outward if hollow else outward, axes[1 if axis == 2 else 2]
            right = np.cross(up, normal)
            T_box_face = se3.rigid(np.column_stack([right, up, normal]), outward * size / 2)
            faces.append(Panel(T_map_box @ T_box_face, abs(right @ size), up @ size))
    return faces


class Scene:
    """Panels, and the seed of the textures made up for those that have none."""

    def __init__(self, panels: Iterable[Panel], seed: int = 0) -> None:
        self.panels = tuple(panels)
        self.seed = seed
        self.T_panel_map = np.array([se3.inverse(panel.T_map_panel) for panel in self.panels])
        self.sizes_m = np.array([(panel.width_m, panel.height_m) for panel in self.panels], float)

    def plus(self, panels: Iterable[Panel]) -> "Scene":
        """This scene, looking just the same, with more in it."""
        return Scene([*self.panels, *panels], self.seed)

    @cached_property
    def pyramids(self) -> Pyramids:
        return pyramids_of(
            [
                scattered_shapes(panel.width_m, panel.height_m, (self.seed, index))
                if panel.texture is None
                else panel.texture
                for index, panel in enumerate(self.panels)
            ]
        )

    def surface_points(self, spacing_m: float) -> Floats:
        """Random points over every panel, hidden ones too, about `spacing_m` apart."""
        rng = np.random.default_rng(self.seed)
        patches = []
        for panel, size in zip(self.panels, self.sizes_m, strict=True):
            flat = rng.uniform(-0.5, 0.5, (round(size.prod() / spacing_m**2), 3)) * (*size, 0.0)
            patches.append(se3.transform_points(panel.T_map_panel, flat))
        return np.concatenate(patches)

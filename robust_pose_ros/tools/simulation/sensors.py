"""A camera, a lidar and an IMU that give the same records as real ones."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask
from robust_pose_ros.core.records import (
    STANDARD_GRAVITY_M_S2,
    CloudSample,
    DepthSample,
    ImageSample,
    ImuSample,
)
from robust_pose_ros.geometry.camera import Camera
from robust_pose_ros.tools.simulation.flight import Flight
from robust_pose_ros.tools.simulation.raycast import cast, shade
from robust_pose_ros.tools.simulation.scene import Scene

_TILE_PX = 16
_LENS_BLUR_PX = 0.5


def _noise_source(stamp_ns: int, T_body_sensor: Floats) -> np.random.Generator:
    """Noise that is the same on every run, but differs between stamps and between sensors."""
    return np.random.default_rng([stamp_ns, *T_body_sensor[:3, 3].copy().view(np.uint64).tolist()])


@dataclass(frozen=True, eq=False)
class SimulatedCamera:
    """A global-shutter camera that also knows its depth."""

    camera: Camera
    size_px: tuple[int, int]  # Width and height.
    T_body_camera: Floats
    noise_grey: float = 1.5
    depth_noise_at_1_m: float = 0.001  # Grows with the square of the depth, as a stereo camera's.

    def image(
        self, scene: Scene, T_map_body: Floats, stamp_ns: int = 0, smear: Floats | None = None
    ) -> ImageSample:
        """A noisy picture from that pose. `smear` is the kernel of its motion blur."""
        T_panel_camera = scene.T_panel_map @ T_map_body @ self.T_body_camera
        _, panels = self._cast(scene, T_map_body)
        pixel_rad = 1 / self.camera.focal_px
        sharp = shade(T_panel_camera, scene.sizes_m, *scene.pyramids, self._rays, panels, pixel_rad)
        sharp = sharp if smear is None else np.asarray(cv2.filter2D(sharp, -1, smear), sharp.dtype)
        grey = cv2.GaussianBlur(sharp, (3, 3), _LENS_BLUR_PX) * self._seen
        noise = self.noise_grey * self._unit_noise(stamp_ns)
        image = np.clip(grey + noise + 0.5, 0, 255).astype(np.uint8)
        return ImageSample(stamp_ns, image, self.camera, self.T_body_camera)

    def image_in_flight(
        self, scene: Scene, flight: Flight, stamp_ns: int, exposure_s: float
    ) -> ImageSample:
        """A picture with the motion blur that the turn during the exposure gives its centre."""
        (rate,), _, _ = flight.motion(np.array([flight.time_s(stamp_ns)]), self.T_body_camera)
        shift_px = self.camera.focal_px * exposure_s * np.array([-rate[1], rate[0]])
        reach = int(np.abs(shift_px).max() / 2) + 1
        trail = np.linspace(-0.5, 0.5, 16)[:, None, None] * shift_px[:, None]
        along, down = np.maximum(1 - np.abs(np.arange(-reach, reach + 1) - trail), 0).swapaxes(0, 1)
        return self.image(scene, flight.pose(stamp_ns), stamp_ns, down.T @ along / len(trail))

    def depth(self, scene: Scene, T_map_body: Floats, stamp_ns: int = 0) -> DepthSample:
        ranges, _ = self._cast(scene, T_map_body)
        depth = (ranges * self._rays[..., 2])[1:-1, 1:-1]
        depth[~(self._seen & np.isfinite(depth) & (depth > 0))] = np.nan
        depth += self.depth_noise_at_1_m * depth**2 * self._unit_noise(stamp_ns)
        return DepthSample(stamp_ns, depth.astype(np.float32), self.camera, self.T_body_camera)

    def _unit_noise(self, stamp_ns: int) -> Floats:
        rng = _noise_source(stamp_ns, self.T_body_camera)
        return rng.standard_normal(self.size_px[::-1], dtype=np.float32)

    def _cast(self, scene: Scene, T_map_body: Floats) -> tuple[Floats, Ints]:
        tiles, places = self._tiles
        poses = np.tile(T_map_body @ self.T_body_camera, (len(tiles), 1, 1))
        ranges, panels = cast(scene.T_panel_map, scene.sizes_m, poses, tiles)
        return ranges.take(places), panels.take(places)

    @cached_property
    def _bearings(self) -> Floats:
        """The ray of every pixel, and of a border one pixel wide."""
        width, height = self.size_px
        pixels = np.dstack(np.meshgrid(np.arange(-1, width + 1), np.arange(-1, height + 1)))
        return self.camera.bearings(pixels.reshape(-1, 2)).reshape(height + 2, width + 2, 3)

    @cached_property
    def _rays(self) -> Floats:
        return np.where(np.isnan(self._bearings), (0.0, 0.0, 1.0), self._bearings)

    @cached_property
    def _seen(self) -> Mask:
        """Which pixels have a ray."""
        return np.isfinite(self._bearings[1:-1, 1:-1, 0])

    @cached_property
    def _tiles(self) -> tuple[Floats, Ints]:
        """The rays in square bundles, and where among them each pixel's is."""
        y, x = np.indices(self._rays.shape[:2])
        tile = y // _TILE_PX * (x.max() // _TILE_PX + 1) + x // _TILE_PX
        within = y % _TILE_PX * _TILE_PX + x % _TILE_PX
        tiles = np.empty((tile.max() + 1, _TILE_PX**2, 3))
        tiles[:] = self._rays[::_TILE_PX, ::_TILE_PX].reshape(-1, 1, 3)  # Pads those at the edge.
        tiles[tile, within] = self._rays
        return tiles, tile * _TILE_PX**2 + within


@dataclass(frozen=True, eq=False)
class SimulatedLidar:
    """A spinning lidar. A narrow `azimuth_deg` makes it see as a solid-state one does."""

    T_body_sensor: Floats = field(default_factory=lambda: np.eye(4))
    rings: int = 32
    columns: int = 512
    elevation_deg: tuple[float, float] = (-30.0, 30.0)
    azimuth_deg: tuple[float, float] = (-180.0, 180.0)
    period_s: float = 0.1
    max_range_m: float = 80.0
    noise_m: float = 0.015

    def scan(self, scene: Scene, T_map_body: Floats, stamp_ns: int = 0) -> CloudSample:
        """A scan taken standing still."""
        return self._sweep(scene, np.tile(T_map_body, (self.columns, 1, 1)), stamp_ns)

    def scan_in_flight(self, scene: Scene, flight: Flight, stamp_ns: int) -> CloudSample:
        """A scan that begins at the stamp, and is skewed by the motion since."""
        poses = flight.poses(flight.time_s(stamp_ns) + self._column_times_s)
        return self._sweep(scene, poses, stamp_ns)

    def _sweep(self, scene: Scene, T_map_body: Floats, stamp_ns: int) -> CloudSample:
        poses = T_map_body @ self.T_body_sensor
        ranges, _ = cast(scene.T_panel_map, scene.sizes_m, poses, self._rays)
        hit = ranges < self.max_range_m
        noise = _noise_source(stamp_ns, self.T_body_sensor).normal(0, self.noise_m, hit.sum())
        points = (self._rays[hit] * (ranges[hit] + noise)[:, None]).astype(np.float32)
        offsets_s = self._column_times_s[np.nonzero(hit)[0]].astype(np.float32)
        return CloudSample(stamp_ns, points, self.T_body_sensor, offsets_s)

    @property
    def _column_times_s(self) -> Floats:
        return np.linspace(0.0, self.period_s, self.columns, endpoint=False)

    @cached_property
    def _rays(self) -> Floats:
        azimuth = np.radians(np.linspace(*self.azimuth_deg, self.columns, endpoint=False))
        elevation = np.radians(np.linspace(*self.elevation_deg, self.rings))
        up, around = np.meshgrid(elevation, azimuth)
        return np.dstack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


@dataclass(frozen=True, eq=False)
class SimulatedImu:
    """A MEMS IMU on a vibrating frame: white noise, and biases that start off zero and wander."""

    T_body_imu: Floats = field(default_factory=lambda: np.eye(4))
    rate_hz: float = 200.0
    noise_densities: tuple[float, float] = (5e-4, 1e-2)  # Gyroscope, accelerometer; SI units.
    bias_walks: tuple[float, float] = (5e-5, 2e-3)
    first_biases: tuple[float, float] = (5e-3, 5e-2)  # As 1σ.

    def samples(self, flight: Flight, seed: int = 0) -> list[ImuSample]:
        stamps_ns = flight.stamps_ns(self.rate_hz)
        turn_rates, accelerations, R_map_imu = flight.motion(
            np.array([flight.time_s(stamp) for stamp in stamps_ns]), self.T_body_imu
        )
        forces = np.einsum(
            "nji,nj->ni", R_map_imu, accelerations + np.array([0, 0, STANDARD_GRAVITY_M_S2])
        )
        rng, shape = np.random.default_rng(seed), (len(stamps_ns), 6)
        noise = rng.normal(0, np.repeat(self.noise_densities, 3) * self.rate_hz**0.5, shape)
        walk = rng.normal(0, np.repeat(self.bias_walks, 3) / self.rate_hz**0.5, shape)
        biases = rng.normal(0, np.repeat(self.first_biases, 3)) + walk.cumsum(axis=0)
        readings = np.hstack([turn_rates, forces]) + biases + noise
        return [
            ImuSample(stamp, reading[:3], reading[3:], self.T_body_imu)
            for stamp, reading in zip(stamps_ns, readings, strict=True)
        ]

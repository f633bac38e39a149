"""An EuRoC `mav0` folder, shown as the bag that a recorder would have made of it."""

import heapq
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.files.text import read_lines
from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.calibration import read_calibration
from robust_pose_ros.io.recordings.recording import (
    IMAGE_TYPES,
    IMU_TYPE,
    Arrival,
    RecordedTopic,
    Recording,
)
from robust_pose_ros.io.recordings.trajectories.files import read_trajectory

_POSE_TYPE = "geometry_msgs/msg/PoseStamped"
_TRUTH_FOLDERS = ("state_groundtruth_estimate0", "mocap0")  # EuRoC's, and TUM-VI's.


def mav0_in(path: Path) -> Path | None:
    """The EuRoC `mav0` folder that `path` is or holds, or None."""
    for folder in (path, path / "mav0"):
        if any((folder / sensor / "data.csv").is_file() for sensor in ("cam0", "imu0")):
            return folder
    return None


class EurocFolder(Recording):
    """An EuRoC recording, with the topics /cam0/image_raw, /imu0, /ground_truth and so on."""

    def __init__(self, path: Path, mav0: Path) -> None:
        super().__init__(path)
        self._streams: dict[str, Callable[[], Iterator[Arrival]]] = {}
        described: list[Path] = []
        for table in sorted(mav0.glob("*/data.csv")):
            folder = table.parent
            if re.fullmatch(r"cam\d+", folder.name):
                self._add(f"/{folder.name}/image_raw", IMAGE_TYPES[1], table, self._image)
            elif folder.name == "imu0":
                self._add("/imu0", IMU_TYPE, table, self._imu)
            else:
                if folder.name in _TRUTH_FOLDERS:
                    self._add_truth(table)
                continue
            described += folder.glob("sensor.yaml")
        self.calibration = read_calibration(described)
        self.calibration.cameras = [
            replace(camera, topic=f"/{Path(camera.source).parent.name}/image_raw")
            for camera in self.calibration.cameras
        ]

    def messages(self, topics: Collection[str]) -> Iterator[Arrival]:
        # Of equal stamps the IMU's comes first, as it would in flight.
        streams = [self._streams[topic]() for topic in sorted(set(topics), reverse=True)]
        return heapq.merge(*streams, key=lambda arrival: arrival.log_ns)

    def _add(self, topic: str, type_name: str, table: Path, make: Callable[..., Any]) -> None:
        def stream() -> Iterator[Arrival]:
            for stamp_ns, cells in _rows(table):
                try:
                    yield Arrival(topic, stamp_ns, make(table.parent, stamp_ns, cells))
                except (OSError, ValueError):
                    self.warn(f"{table}: some rows, or the files they name, cannot be read")

        self._streams[topic] = stream
        opening = [arrival.message for arrival in islice(stream(), 1)]
        self.topics[topic] = RecordedTopic(topic, type_name, sum(1 for _ in _rows(table)), opening)

    def _add_truth(self, table: Path, topic: str = "/ground_truth") -> None:
        truth = read_trajectory(table).in_order()

        def stream() -> Iterator[Arrival]:
            for stamp_ns, T in zip(truth.stamps_ns.tolist(), truth.poses, strict=True):
                yield Arrival(topic, stamp_ns, composing.pose_stamped(stamp_ns, "map", T))

        self._streams[topic] = stream
        opening = [arrival.message for arrival in islice(stream(), 1)]
        self.topics[topic] = RecordedTopic(topic, _POSE_TYPE, len(truth), opening)

    @staticmethod
    def _image(folder: Path, stamp_ns: int, cells: list[str]) -> Any:
        (name,) = cells
        file = folder / "data" / Path(name).name
        limits.require_within(file.stat().st_size, limits.BAG_RECORD_BYTES, "bytes in an image")
        return composing.compressed_image(stamp_ns, folder.name, file.suffix[1:], file.read_bytes())

    @staticmethod
    def _imu(folder: Path, stamp_ns: int, cells: list[str]) -> Any:
        wx, wy, wz, ax, ay, az = (float(cell.replace(",", ".")) for cell in cells[:6])
        return composing.imu(stamp_ns, folder.name, (wx, wy, wz), (ax, ay, az))


def _rows(table: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's stamp, and its other cells."""
    with naming(table):
        for number, line in enumerate(read_lines(table), start=1):
            stamp, *cells = (cell.strip(' "\n') for cell in line.split(";" if ";" in line else ","))
            if re.fullmatch(r"[0-9]{1,19}", stamp):
                yield int(stamp), cells
            elif stamp[:1].isdigit():
                raise InputError(f"line {number}: {stamp[:40]!r} is not a stamp in nanoseconds")

"""Opens a recording by what the path holds."""

from pathlib import Path

from robust_pose_ros.io.files.naming import AnyPath, naming
from robust_pose_ros.io.recordings.bag import Bag
from robust_pose_ros.io.recordings.euroc import EurocFolder, mav0_in
from robust_pose_ros.io.recordings.recording import Recording
from robust_pose_ros.io.recordings.storage.folder import is_bag


def is_recording(path: Path) -> bool:
    with naming(path):
        return mav0_in(path) is not None or is_bag(path)


def open_recording(path: AnyPath) -> Recording:
    """Opens a bag's folder or file, or an EuRoC `mav0` folder or the one that holds it."""
    with naming(path):
        mav0 = mav0_in(Path(path))
        return Bag(Path(path)) if mav0 is None else EurocFolder(Path(path), mav0)

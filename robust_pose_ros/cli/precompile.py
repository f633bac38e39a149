"""`compile`, and the same from a second process while the first has other work to do."""

import gc
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from robust_pose_ros.cli import console
from robust_pose_ros.core.errors import InputError

_COMMAND = [sys.executable, "-m", __name__]


def compile_kernels() -> None:
    """Compile all that the nodes and `replay` need, so that their first start is quick."""
    from robust_pose_ros.core.compiled.storage import cache_folders

    console.say("Compiling. This takes a minute or two, and longer on a small computer.")
    start, helpers = time.monotonic(), [subprocess.Popen([*_COMMAND, each]) for each in _PARTS]
    try:
        failed = [helper.wait() for helper in helpers]
    finally:
        for helper in helpers:
            helper.terminate()
    filled = [str(each) for each in cache_folders() if any(each.glob("*-*"))]
    if any(failed):
        raise InputError("the kernels could not be compiled; the cause is above")
    if not filled:
        raise InputError(f"{cache_folders()[-1]}: cannot be written; set NUMBA_CACHE_DIR")
    console.say(f"done in {time.monotonic() - start:.0f} s: {' and '.join(filled)}")


@contextmanager
def compiling_meanwhile(*parts: str) -> Iterator[None]:
    """Compiles those parts in a second process during the block. The rest compiles on use."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*_COMMAND, *parts], stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.terminate()


def _cloud() -> None:
    from robust_pose_ros.localizers.cloud import CloudLocalizer
    from robust_pose_ros.localizers.cloud.warm_up import practice_map

    CloudLocalizer(practice_map()).warm_up()


def _camera() -> None:
    from robust_pose_ros.localizers.camera import CameraLocalizer
    from robust_pose_ros.maps.landmarks import practice_landmarks
    from robust_pose_ros.maps.layout import parse_layout
    from robust_pose_ros.odometry.camera.frontend import FeatureTracker

    marker = {"id": 0, "size": 0.1, "position": [0, 0, 0]}
    pad = {"radius": 1, "position": [5, 0, 0]}
    layout = parse_layout({"dictionary": "DICT_4X4_50", "markers": [marker], "pads": [pad]})
    CameraLocalizer(practice_landmarks(), layout).warm_up()
    FeatureTracker().warm_up()


def _fuser() -> None:
    from robust_pose_ros.fusion import Fuser
    from robust_pose_ros.odometry.camera.estimator import CameraOdometry

    Fuser().warm_up()
    CameraOdometry().warm_up()


_PARTS = {"cloud": _cloud, "camera": _camera, "fuser": _fuser}

if __name__ == "__main__":
    gc.set_threshold(100_000)  # Collecting would take a twentieth of the time.
    for name in sys.argv[1:]:
        _PARTS[name]()

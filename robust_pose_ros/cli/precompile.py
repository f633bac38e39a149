"""Fills numba's cache from a second process, while the first has other work to do."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """Whatever is not compiled by the end of the block is compiled when it is first needed."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-m", __name__], stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.terminate()


def _compile() -> None:
    from robust_pose_ros.fusion import Fuser
    from robust_pose_ros.localizers.camera.warm_up import warm_up_solvers
    from robust_pose_ros.localizers.cloud import CloudLocalizer
    from robust_pose_ros.localizers.cloud.warm_up import practice_map
    from robust_pose_ros.odometry.camera.estimator import CameraOdometry
    from robust_pose_ros.vision.frame import practice_frame

    CloudLocalizer(practice_map()).warm_up()  # First, as building the map needs some of it too.
    warm_up_solvers(practice_frame().camera)
    Fuser().warm_up()
    CameraOdometry().warm_up()


if __name__ == "__main__":
    _compile()

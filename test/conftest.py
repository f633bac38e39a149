import fcntl
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("ROBUST_POSE_DATA")
    if not folder:
        pytest.skip("set ROBUST_POSE_DATA to the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def turning_mission(tmp_path_factory):
    """The folder of `wall.map` and `flight`."""
    from support.off_map import write_turning_mission

    folder = tmp_path_factory.mktemp("turning")
    write_turning_mission(folder)
    return folder


@pytest.fixture(scope="session")
def case_map(data, tmp_path_factory):
    """Gives the map file of a real case, built once from its survey."""
    from robust_pose_ros.mapping.build import build_map
    from robust_pose_ros.maps.file import save_map

    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:  # The workers share their maps.
        folder = folder.parent

    def built(case):
        path = folder / f"{case}.map"
        with open(folder / f"{case}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                save_map(build_map(data / case / "survey", data / case / "survey.tum").map, path)
        return path

    return built

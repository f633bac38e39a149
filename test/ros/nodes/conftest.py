import pytest


@pytest.fixture
def graph(tmp_path):
    from support.ros import Graph

    with Graph(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def mission(tmp_path_factory):
    """The folder of `room.map` and `flight`."""
    from support.small_mission import write_small_mission

    folder = tmp_path_factory.mktemp("mission")
    write_small_mission(folder)
    return folder

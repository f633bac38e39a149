"""The package as users install it: from a wheel, from a git URL, and with colcon."""

import os
import re
import shutil
import subprocess
import sys
import venv
from importlib import metadata
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.slow, pytest.mark.xdist_group("install")]

ROOT = Path(__file__).parent.parent
# Nothing of this process's ROS or checkout may reach the installed copy. A NUMBA_CACHE_DIR may, as
# a kernel is taken from there only if its code is the very same.
INHERITED = ("PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_", "_ROS_WHEELS", "PYTEST_")
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith(INHERITED)}


def run(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=CLEAN | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they stand, committed or not."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    folder = tmp_path_factory.mktemp("workspace") / "src" / "robust_pose_ros"
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
        run("git", *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    """A fresh environment with nothing but the wheel and what it asks for."""
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder, with_pip=True)
    run(folder / "bin/pip", "wheel", "--no-deps", "-w", folder, f"git+file://{source}", cwd=folder)
    run(folder / "bin/pip", "install", *folder.glob("*.whl"), cwd=folder)
    return folder


def test_a_wheel_runs_the_demo_with_no_ros(installed, tmp_path):
    check = "import importlib.util as u; print(u.find_spec('rclpy'))"
    assert run(installed / "bin/python", "-c", check, cwd=tmp_path) == "None\n"
    run(installed / "bin/robust-pose", "demo", "--duration", "2", cwd=tmp_path)
    score = ["evaluate", "demo/result", "--truth", "demo/truth.tum", "--max-rmse", "0.05"]
    run(installed / "bin/robust-pose", *score, cwd=tmp_path)
    assert (tmp_path / "demo/report.html").stat().st_size > 10_000


def test_a_git_url_installs_the_same_files(installed, source):
    def files():
        listed = run(installed / "bin/pip", "show", "--files", "robust_pose_ros", cwd=installed)
        return {line.strip() for line in listed.splitlines() if line.startswith("  ")}

    from_wheel, url = files(), f"git+file://{source}"
    run(installed / "bin/pip", "install", "--force-reinstall", "--no-deps", url, cwd=installed)
    assert files() == from_wheel
    assert "replay" in run(installed / "bin/robust-pose", "--help", cwd=installed)


def test_colcon_builds_and_tests_it(source):
    pytest.importorskip("colcon_ros")
    workspace, colcon = source.parent.parent, [sys.executable, "-m", "colcon"]
    run(*colcon, "build", cwd=workspace)
    prefix = workspace / "install/robust_pose_ros"
    assert {each.name for each in (prefix / "lib/robust_pose_ros").iterdir()} == {
        "robust-pose", "camera_localizer", "cloud_localizer", "pose_fuser", "autopilot_bridge",
    }  # fmt: skip
    for folder in ("launch", "config"):
        assert set(os.listdir(prefix / "share/robust_pose_ros" / folder)) == set(
            os.listdir(source / folder)
        )
    quick = ["--pytest-args", "test/geometry/test_se3.py"]
    run(*colcon, "test", "--return-code-on-test-failure", *quick, cwd=workspace)
    summary = run(*colcon, "test-result", cwd=workspace)
    assert "0 errors, 0 failures" in summary
    assert "Summary: 0 tests" not in summary


def test_every_library_is_named_for_rosdep_and_for_the_vehicle():
    def names(lines):
        return {re.match(r"[\w-]+", line)[0].lower() for line in lines if line[:1].isalpha()}

    required = names(line for line in metadata.requires("robust_pose_ros") if "extra" not in line)
    assert names((ROOT / "scripts/vehicle.txt").read_text().splitlines()) == required
    keys = re.findall(
        r"<exec_depend>(?:python3?-|(?=mcap))(\w+)", (ROOT / "package.xml").read_text()
    )
    assert sorted(sum(key in name for key in keys) for name in required) == [1] * len(keys)

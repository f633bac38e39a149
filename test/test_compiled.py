"""The kernels' cache, and what a command loads. Each run is a process of its own."""

import os
import subprocess
import sys

import pytest

INNER = """
from robust_pose_ros.core.compiled import kernel
GAIN = {gain}
@kernel
def inner(x):
    return GAIN * x {sign} 1.0
"""
OUTER = """
from inner import inner
from robust_pose_ros.core.compiled import kernel
@kernel
def outer(x):
    return inner(x)
print(outer(1.0), "loaded" if outer.dispatcher.stats.cache_hits else "compiled")
"""


def python(code, folder, **environment):
    usual = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    ran = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=usual | environment, text=True,
        capture_output=True,
    )  # fmt: skip
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(gain=2.0, sign="+"))
    (tmp_path / "outer.py").write_text(OUTER)
    return tmp_path


@pytest.mark.slow
def test_a_change_in_another_file_compiles_its_callers_again(folder):
    def run():
        return python("import outer", folder, NUMBA_CACHE_DIR=str(folder / "cache"))

    assert run() == "3.0 compiled"
    (folder / "inner.py").write_text("# Moved down.\n" + INNER.format(gain=2.0, sign="+"))
    assert run() == "3.0 loaded"
    (folder / "inner.py").write_text(INNER.format(gain=5.0, sign="+"))
    assert run() == "6.0 compiled"
    (folder / "inner.py").write_text(INNER.format(gain=5.0, sign="-"))
    assert run() == "4.0 compiled"
    stored = list(folder.glob("cache/*/*"))
    assert len(stored) == 2  # The stale ones are gone.
    for each in stored:
        each.write_bytes(each.read_bytes()[:100])
    assert run() == "4.0 compiled"


@pytest.mark.slow
def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(folder):
    """A file stands where the install's cache would be, which stops even root."""
    (folder / "__pycache__").touch()
    code = (
        "import pathlib, robust_pose_ros.core.compiled.storage as storage;"
        "storage._PACKAGE = pathlib.Path.cwd(); import outer"
    )
    assert python(code, folder, XDG_CACHE_HOME=str(folder / "__pycache__")) == "3.0 compiled"
    said = [python(code, folder, XDG_CACHE_HOME=str(folder / "home")) for _ in range(2)]
    assert said == ["3.0 compiled", "3.0 loaded"]


@pytest.mark.slow
def test_the_draft_of_a_killed_compiler_is_cleared(folder):
    cache = str(folder / "cache")
    python(
        "import os; os.replace = lambda *_: os._exit(0); import outer",
        folder,
        NUMBA_CACHE_DIR=cache,
    )
    assert list(folder.glob("cache/*/.part-*"))
    assert python("import outer", folder, NUMBA_CACHE_DIR=cache) == "3.0 compiled"
    assert not list(folder.glob("cache/*/.part-*"))


def test_a_command_that_needs_no_kernel_loads_no_slow_library(tmp_path):
    (tmp_path / "a.tum").write_text("".join(f"{t} {t} 0 0 0 0 0 1\n" for t in range(1, 9)))
    code = (
        "import sys; from robust_pose_ros.cli.main import run;"
        "assert run(['evaluate', 'a.tum', '--truth', 'a.tum']) == 0;"
        "print('loaded:', *{'numba', 'scipy', 'matplotlib', 'cv2', 'rosbags'} & set(sys.modules))"
    )
    assert python(code, tmp_path).splitlines()[-1] == "loaded:"

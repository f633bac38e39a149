import errno
import fcntl
import json

import pytest

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.atomic import atomic_write, write_text
from robust_pose_ros.io.files.output_folder import is_intact, output_folder

from support.mutation import disk_that_fills


def contents(folder):
    files = (
        each for each in folder.rglob("*") if each.is_file() and each.name != ".robust-pose-files"
    )
    return {str(each.relative_to(folder)): each.read_text() for each in files}


def run(folder, files, interrupted=False):
    with output_folder(folder, ["a", "b", "bag"]) as draft:
        for name, text in files.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text)
        if interrupted:
            raise KeyboardInterrupt


def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    write_text(tmp_path / "map", "old")
    with pytest.raises(InputError, match="map: cannot be written"), disk_that_fills():
        write_text(tmp_path / "map", "new" * 1000)
    assert contents(tmp_path) == {"map": "old"}


def test_an_interruption_leaves_the_old_file_whole(tmp_path):
    def interrupted():
        with atomic_write(tmp_path / "map") as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    write_text(tmp_path / "map", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(tmp_path) == {"map": "old"}


def test_a_rerun_replaces_its_own_files_and_keeps_the_users(tmp_path):
    run(tmp_path, {"a": "1", "bag/0": "1"})
    (tmp_path / "notes").write_text("mine")
    run(tmp_path, {"a": "2", "b": "2"})
    assert contents(tmp_path) == {"a": "2", "b": "2", "notes": "mine"}
    assert is_intact(tmp_path)
    (tmp_path / "b").unlink()
    assert not is_intact(tmp_path)


@pytest.mark.parametrize("name", ["b", "bag/recording"])
def test_a_users_file_in_the_way_is_left_alone(tmp_path, name):
    run(tmp_path, {"a": "1", "bag/0": "1"})
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: was not written by this command"):
        run(tmp_path, {"a": "2", "b": "2"})
    assert contents(tmp_path) == {"a": "1", "bag/0": "1", name: "mine"}


def test_a_failed_run_leaves_the_last_one_whole(tmp_path):
    run(tmp_path, {"a": "1"})
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, {"a": "2"}, interrupted=True)
    with pytest.raises(InputError, match="cannot be written"), disk_that_fills():
        run(tmp_path, {"a": "2" * 2000})
    assert contents(tmp_path) == {"a": "1"}


def test_a_disk_with_no_locks_is_written_and_loses_no_draft(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with atomic_write(tmp_path / "map") as stream:
        stream.write(b"new")
        run(tmp_path, {"a": "1"})
    assert contents(tmp_path) == {"map": "new", "a": "1"}


def test_a_manifest_has_no_say_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out/.robust-pose-files").write_text(
        json.dumps(["../mine", str(tmp_path / "mine")])
    )
    run(tmp_path / "out", {"a": "1"})
    assert contents(tmp_path) == {"mine": "mine", "out/a": "1"}

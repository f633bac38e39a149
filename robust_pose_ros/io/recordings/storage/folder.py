"""Finds the files of one bag, and opens each by what it holds and not by its name."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.files.text import read_yaml
from robust_pose_ros.io.recordings.storage import mcap, ros1, sqlite
from robust_pose_ros.io.recordings.storage.blocks import Storage
from robust_pose_ros.io.recordings.storage.unpacking import ZSTD_MAGIC, unpack_file

_BAG_FILE = re.compile(r"[^.].*\.(mcap|db3|bag)(\.zstd|\.active)?$", re.IGNORECASE)
# What tells the parts of a split bag apart: ROS 1 puts a date before the number.
_PART = re.compile(r"(_?\d{4}(-\d\d){5})?_\d+\.[a-z3.]+$", re.IGNORECASE)


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return bool(_bag_files_in(path))
    return path.name == "metadata.yaml" or _magic_of(path).startswith(
        (mcap.MAGIC, ros1.MAGIC, sqlite.MAGIC, ZSTD_MAGIC)
    )


def files_of(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """The files of the bag at `path`, in order."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    present = _bag_files_in(folder)
    if not present:
        inner = [each.name for each in sorted(folder.iterdir()) if each.is_dir() and is_bag(each)]
        hint = f"; there are bags in {', '.join(inner[:5])}" if inner else ""
        raise InputError(f"is not a bag: it holds no .mcap, .db3 or .bag file{hint}")
    listed = _listed_in(folder / "metadata.yaml")
    if chosen := [present[name] for name in listed if name in present]:
        for name in sorted(set(listed) - set(present)):
            warn(f"{folder}: {name} is listed in metadata.yaml but is missing")
        return chosen
    if len({_PART.sub("", name) for name in present}) > 1:
        raise InputError(f"holds several bags ({', '.join(list(present)[:5])}); name one of them")
    return list(present.values())


def open_storage(path: Path, scratch: Callable[[], Path], warn: Callable[[str], None]) -> Storage:
    """A reader for one file. `scratch` gives an unused path, to unpack or recover it into."""
    with naming(path):
        readable = path
        if _magic_of(path).startswith(ZSTD_MAGIC) and not unpack_file(path, readable := scratch()):
            warn(f"{path}: is cut off or damaged; read as far as it unpacks")
        magic = _magic_of(readable)
        if magic.startswith(mcap.MAGIC):
            return mcap.McapStorage(readable)
        if magic.startswith(ros1.MAGIC):
            return ros1.Ros1Storage(readable)
        if not magic.startswith(sqlite.MAGIC):
            raise InputError("is not a ROS 1, sqlite3 or MCAP bag" if magic else "is empty")
        journal = Path(f"{path}-wal")
        if not journal.is_file() or journal.stat().st_size == 0:
            return sqlite.SqliteStorage(readable)
        warn(f"{path}: was not closed; its journal is read too")
        copy = shutil.copyfile(readable, scratch())
        shutil.copyfile(journal, f"{copy}-wal")
        return sqlite.SqliteStorage(copy, recover_journal=True)


def _magic_of(path: Path) -> bytes:
    with naming(path), path.open("rb") as stream:
        return stream.read(16)


def _bag_files_in(folder: Path) -> dict[str, Path]:
    """A folder's bag files by name, in order, without the unpacked twins that playing leaves."""
    files = [each for each in folder.iterdir() if _BAG_FILE.match(each.name) and each.is_file()]
    files.sort(key=lambda each: re.sub(r"\d+", lambda digits: digits[0].zfill(20), each.name))
    return {each.name.removesuffix(".zstd"): each for each in files}


def _listed_in(metadata: Path) -> list[str]:
    try:
        paths = read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(Path(each).name.removesuffix(".zstd") for each in paths))
    except (InputError, KeyError, TypeError):
        return []

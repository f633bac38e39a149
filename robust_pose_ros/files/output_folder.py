"""A folder of results that replaces only what an earlier run wrote there."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from robust_pose_ros.errors import InputError
from robust_pose_ros.files.atomic import write_text
from robust_pose_ros.files.naming import AnyPath, naming

_MANIFEST = ".robust-pose-files"


@contextmanager
def output_folder(path: AnyPath, names: Iterable[str]) -> Iterator[Path]:
    """An empty folder to write `names` in. They move to `path` if the block ends well."""
    folder = Path(path)
    with naming(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError("exists and is not a folder")
        earlier = _written_in(folder)
        for name in names:
            _refuse_foreign(folder, _files_under(folder, name), earlier)
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".part-", dir=folder))
    try:
        yield draft
        _move_in(draft, folder, earlier)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def is_intact(folder: Path) -> bool:
    """Whether all that the last run wrote there is still there."""
    written = _written_in(folder)
    return bool(written) and all((folder / name).exists() for name in written)


def _move_in(draft: Path, folder: Path, earlier: set[str]) -> None:
    written = _files_under(draft, "")
    with naming(folder):
        _refuse_foreign(
            folder, {each for each in written if os.path.lexists(folder / each)}, earlier
        )
    write_text(folder / _MANIFEST, json.dumps(sorted(written | earlier)))
    for name in earlier - written:
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # It holds something else.
                (folder / parent).rmdir()
    for name in sorted(written):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).replace(folder / name)
    write_text(folder / _MANIFEST, json.dumps(sorted(written)))


def _refuse_foreign(folder: Path, present: set[str], earlier: set[str]) -> None:
    if foreign := sorted(present - earlier):
        raise InputError(
            f"{folder / foreign[0]}: was not written by this command, so it is left alone; "
            "choose another folder"
        )


def _files_under(folder: Path, name: str) -> set[str]:
    """Relative to `folder`. A link counts as a file."""
    top = folder / name
    if top.is_symlink() or not top.is_dir():
        return {name} if os.path.lexists(top) else set()
    return {
        file for each in top.iterdir() for file in _files_under(folder, str(Path(name, each.name)))
    }


def _written_in(folder: Path) -> set[str]:
    """The files that the manifest lists and that really lie in the folder."""
    try:
        listed = {Path(name) for name in json.loads((folder / _MANIFEST).read_bytes())}
        inside = folder.resolve()
        return {
            str(each)
            for each in listed
            if (inside / each).resolve() == inside / each and not each.is_absolute()
        }
    except (OSError, ValueError, TypeError):
        return set()

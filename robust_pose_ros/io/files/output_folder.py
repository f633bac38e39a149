"""A folder of results that replaces only what an earlier run wrote there."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from robust_pose_ros.core.drafts import LOCK, draft_in, locked, remove_abandoned_drafts
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.atomic import exchanged, flush, replace_together, write_text
from robust_pose_ros.io.files.naming import AnyPath, naming

_MANIFEST = ".robust-pose-files"


@contextmanager
def output_folder(path: AnyPath, names: Iterable[str]) -> Iterator[Path]:
    """An empty folder to write `names` in. They move to `path` if the block ends well."""
    folder = Path(path)
    with locked_folder(folder), ExitStack() as stack:
        with naming(folder):
            earlier = _written_in(folder)
            for each in {folder.resolve().parent, *((folder / name).parent for name in earlier)}:
                remove_abandoned_drafts(each)
            for name in names:
                _refuse_foreign(folder, _files_under(folder, name), earlier)
            draft = stack.enter_context(draft_in(folder))
            draft.mkdir()
        try:
            yield draft
            _move_in(draft, folder, earlier)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Makes `folder` and keeps other commands out of it. A new one that stays empty is removed."""
    with ExitStack() as stack:
        with naming(folder):
            if os.path.lexists(folder) and not folder.is_dir():
                raise InputError("exists and is not a folder")
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                stack.callback(_remove_if_empty, folder)
            try:
                stack.enter_context(locked(folder / LOCK))
            except BlockingIOError:
                raise InputError(
                    "another robust-pose command is writing there; "
                    "wait for it to end, or choose another folder"
                ) from None
        yield


def is_intact(folder: Path) -> bool:
    """Whether all that the last run wrote there is still there."""
    written = _written_in(folder)
    return bool(written) and all((folder / name).exists() for name in written)


def _move_in(draft: Path, folder: Path, earlier: set[str]) -> None:
    written = _files_under(draft, "") - {_MANIFEST}
    with naming(folder):
        _refuse_foreign(
            folder, {each for each in written if os.path.lexists(folder / each)}, earlier
        )
    (draft / _MANIFEST).write_text(json.dumps(sorted(written)))
    if earlier and _swapped(draft, folder.resolve(), {*earlier, _MANIFEST}):
        return
    # A kill between these steps must not leave a file that no manifest owns.
    write_text(folder / _MANIFEST, json.dumps(sorted(written | earlier)))
    for name in written:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    stale: dict[Path, Path | None] = {folder / name: None for name in earlier - written}
    try:
        replace_together(stale | {folder / e: draft / e for e in (*sorted(written), _MANIFEST)})
    except BaseException:
        write_text(folder / _MANIFEST, json.dumps(sorted(earlier)))
        raise
    for parent in (each for name in earlier - written for each in Path(name).parents[:-1]):
        _remove_if_empty(folder / parent)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _swapped(draft: Path, folder: Path, earlier: set[str]) -> bool:
    """Swaps the draft in atomically, so that not even a kill mixes two runs; False if it cannot.

    The user's other files are hard-linked across.
    """
    tops = {Path(name).parts[0] for name in earlier}
    others = [each for each in folder.iterdir() if each.name not in (*tops, draft.name)]
    is_shared = any(_files_under(folder, top) - earlier for top in tops)
    if is_shared or any(each.is_dir() for each in others) or Path.cwd().is_relative_to(folder):
        return False
    try:
        with draft_in(folder.parent) as beside:
            shutil.copytree(draft, beside, copy_function=os.link)
            for name in _files_under(beside, ""):
                flush(beside / name)
            for each in others:  # Our locks are among them, and so stay held.
                os.link(each, beside / each.name, follow_symlinks=False)
            shutil.copystat(folder, beside)
            return exchanged(beside, folder)
    except OSError:  # It is a mount, or its parent is not ours to write in.
        return False


def _refuse_foreign(folder: Path, present: set[str], earlier: set[str]) -> None:
    if foreign := sorted(present - earlier):
        raise InputError(
            f"{folder / foreign[0]}: was not written by this command, so it is left alone; "
            "choose another folder"
        )


def _files_under(folder: Path, name: str) -> set[str]:
    """The files at or under `name`, relative to `folder`. A link counts as a file."""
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

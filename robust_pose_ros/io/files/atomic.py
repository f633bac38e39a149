"""Writes that an interruption or a full disk cannot leave half done."""

import ctypes
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from robust_pose_ros.core.drafts import draft_in
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import AnyPath, naming

_SIGNED_BYTES = 2**16
_AT_CWD, _RENAME_EXCHANGE = -100, 2  # Of Linux's renameat2.


def require_own(path: AnyPath, signature: str, kind: str) -> None:
    """Refuses a path that holds anything but a file with `signature` near its start or its end."""
    with naming(path):
        if not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path)):
            return
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                start = stream.read(_SIGNED_BYTES)
                stream.seek(max(stream.seek(0, os.SEEK_END) - _SIGNED_BYTES, 0))
                if signature.encode() in start + stream.read():
                    return
        raise InputError(f"exists and is not {kind}, so it is left alone; choose another name")


@contextmanager
def atomic_paths(*paths: AnyPath) -> Iterator[list[Path]]:
    """Temporary paths to write, whose files replace `paths` together if the block succeeds."""
    targets = [Path(os.path.realpath(path)) for path in paths]  # A link stays a link.
    for path, target in zip(paths, targets, strict=True):
        with naming(path):
            if target.exists() and not target.is_file():
                raise InputError("is not a plain file, so it cannot be replaced")
            target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with ExitStack() as stack:
            drafts = [stack.enter_context(draft_in(each.parent, each.suffix)) for each in targets]
            yield drafts
            replace_together(dict(zip(targets, drafts, strict=True)))
    except OSError as error:
        raise InputError(f"{paths[0]}: cannot be written: {error.strerror or error}") from None


@contextmanager
def atomic_write(path: AnyPath) -> Iterator[BinaryIO]:
    """A binary stream whose content replaces `path` if the block succeeds."""
    with atomic_paths(path) as (draft,), draft.open("xb") as stream:
        yield stream


def write_text(path: AnyPath, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))


def flush(path: Path) -> None:
    """Forces a file to the disk. A full disk may show only now."""
    with path.open("rb") as written:
        os.fsync(written.fileno())


def replace_together(drafts: Mapping[Path, Path | None]) -> None:
    """Renames each draft to its target, or removes a target with none. A failure undoes all."""
    for each in filter(None, drafts.values()):
        flush(each)
    with ExitStack() as stack:
        present = filter(os.path.lexists, drafts)
        earlier = {target: stack.enter_context(draft_in(target.parent)) for target in present}
        begun = []
        try:
            for target, draft in drafts.items():
                if target in earlier and len(drafts) > 1:
                    _keep(target, earlier[target])
                begun.append(target)
                if draft:
                    draft.replace(target)
                else:
                    target.unlink(missing_ok=True)
        except BaseException:
            for target in begun:
                if target not in earlier:
                    target.unlink(missing_ok=True)
                elif os.path.lexists(earlier[target]):
                    earlier[target].replace(target)
            raise


def _keep(path: Path, kept: Path) -> None:
    try:
        os.link(path, kept, follow_symlinks=False)
    except OSError:  # FAT, as on a memory card, has no links.
        shutil.copy2(path, kept, follow_symlinks=False)


def exchanged(first: Path, second: Path) -> bool:
    """Swaps two folders atomically, and returns whether this system and this disk could."""
    with suppress(AttributeError, OSError, TypeError):
        names = (_AT_CWD, os.fsencode(first), _AT_CWD, os.fsencode(second))
        return bool(ctypes.CDLL(None).renameat2(*names, _RENAME_EXCHANGE) == 0)
    return False

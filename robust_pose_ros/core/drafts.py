"""Temporary files and folders that the next run removes if their writer was killed.

A writer holds `flock` on a file beside its draft. The system frees that lock however the process
ends, so a lock that can be taken marks a dead writer.
"""

import fcntl
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = ".robust-pose-lock"
_DRAFT_LOCK = re.compile(r"(\.part-[0-9a-f]{12}(?:\.[^.]+)?)" + re.escape(LOCK))


@contextmanager
def draft_in(folder: Path, suffix: str = "") -> Iterator[Path]:
    """An unused, hidden path for a file or a folder. Whatever is there at the end is removed."""
    remove_abandoned_drafts(folder)
    draft = folder / f".part-{secrets.token_hex(6)}{suffix[:20]}"
    with locked(Path(f"{draft}{LOCK}"), wait=True):
        try:
            yield draft
        finally:
            _remove(draft)


def remove_abandoned_drafts(folder: Path) -> None:
    """Removes each draft in `folder` whose writer is dead, and nothing else."""
    try:
        names = os.listdir(folder)
    except OSError:
        return
    for match in filter(None, map(_DRAFT_LOCK.fullmatch, names)):
        with suppress(OSError), open(folder / match[0], "r+b", buffering=0) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _remove(folder / match[1])
            (folder / match[0]).unlink()


@contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[None]:
    """Holds the lock file `path`. Without `wait`, raises `BlockingIOError` if another holds it."""
    while True:
        with path.open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                raise
            except OSError:  # This file system has no locks. Writing there must still work.
                pass
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(lock.fileno()))):
                continue  # Its last holder removed it after we had opened it.
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

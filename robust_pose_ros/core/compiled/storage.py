"""Keeps compiled kernels on disk, in the place of numba's own cache.

That one misses a change to a kernel or constant in another file, does not read an install that it
cannot write to, and fails where it can write nowhere.
"""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from robust_pose_ros.core.compiled.fingerprint import digest, fingerprint, layout
from robust_pose_ros.core.drafts import draft_in

_PACKAGE = Path(__file__).parents[2]


def cache_folders() -> list[Path]:
    """The folders of compiled kernels. All are read, and the first writable one is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, _PACKAGE.name)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__" / "kernels", Path(users, _PACKAGE.name, digest(_PACKAGE))]


class KernelCache:
    """One kernel's disk cache, as numba's dispatcher calls it. Each signature is a file."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._name = kernel, f"{kernel.__module__}.{kernel.__name__}"
        self.cache_path = str(cache_folders()[0])

    def load_overload(self, types: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        for folder in cache_folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                payload = pickle.loads((folder / self._file(types, context.codegen())).read_bytes())
                rtsys.initialize(context)  # numba's own loads its whole compiler here.
                return CompileResult._rebuild(context, *payload)
        return None

    def save_overload(self, types: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:
            return
        name, data = self._file(types, compiled.codegen), dumps(compiled._reduce())
        for folder in cache_folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with draft_in(folder) as draft:
                    draft.write_bytes(data)
                    draft.replace(folder / name)
                for other in folder.glob(f"{self._name}-*"):
                    if fingerprint(self._kernel) not in other.name:
                        other.unlink()
                return

    def _file(self, types: Any, codegen: Any) -> str:
        import numba

        versions = sys.version, numba.__version__, vars(numba.config)["BOUNDSCHECK"]
        variant = digest([layout(each) for each in types], codegen.magic_tuple(), versions)
        return f"{self._name}-{fingerprint(self._kernel)}-{variant}"

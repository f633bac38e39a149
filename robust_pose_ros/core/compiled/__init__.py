"""Decorators that compile hot loops with numba. A function so compiled is called a kernel.

Kernels check no bounds, so their callers check shapes. Each new combination of argument types
compiles afresh, so callers pass C-contiguous, writable arrays of one dtype.
"""

import sys
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar, cast

import numpy as np

from robust_pose_ros.core.compiled.storage import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough of fast-math to vectorize sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
# A call that is not inlined may reach either of two copies of its callee, which round apart.
# Results would then depend on whether the kernels came from the cache.
_OPTIONS = {"nogil": True, "error_model": "numpy", "forceinline": True}
_OPTIONS["no_cfunc_wrapper"] = True  # Nothing calls it, and it would be one more copy to compile.
_dispatchers: list[Any] = []

# Wraps a constant that one kernel passes to another, which would else compile once for each value.
variable = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compiles `function`, which may then reorder its floating-point sums."""
    return cast(Function, _Kernel(function, _FAST_MATH))


def exact_kernel(function: Function) -> Function:
    """Compiles `function` with its arithmetic in the order written."""
    return cast(Function, _Kernel(function, False))


def compiled_signatures() -> set[str]:
    """Every kernel variant loaded so far. The set must not grow once a node has warmed up."""
    return {f"{each.__name__}{types}" for each in _dispatchers for types in each.signatures}


class _Kernel:
    """A numba function that imports numba only when first used, so that commands start quickly."""

    def __init__(self, function: Callable[..., Any], fastmath: set[str] | bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.options = function, {"fastmath": fastmath, **_OPTIONS}

    __call__ = property(attrgetter("dispatcher"))  # A method would add a frame to each call.

    @property
    def _numba_type_(self) -> Any:
        """Its type for numba, which another kernel needs in order to call it."""
        return self.dispatcher._numba_type_

    @cached_property
    def dispatcher(self) -> Any:
        dispatcher = _numba().njit(**self.options)(self.py_func)
        dispatcher._cache = KernelCache(self)
        _dispatchers.append(dispatcher)
        return dispatcher


@cache
def _numba() -> Any:
    """Imports numba with `coverage` hidden: one as old as Ubuntu 24.04's makes it fail."""
    loaded = sys.modules.get("coverage")
    sys.modules["coverage"] = cast(Any, None)
    try:
        return import_module("numba")
    finally:
        sys.modules.pop("coverage", None)
        sys.modules.update({"coverage": loaded} if loaded else {})

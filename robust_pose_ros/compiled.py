"""How hot loops are compiled.

Kernels check no bounds, so their callers check shapes. Each new combination of argument types
compiles afresh, so callers pass C-contiguous, writable arrays of one dtype.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np


def _numba_without_coverage() -> Any:
    """numba imports `coverage` if it can, and dies of one as old as Ubuntu 24.04's."""
    loaded = sys.modules.get("coverage")
    sys.modules["coverage"] = cast(Any, None)
    try:
        return import_module("numba")
    finally:
        del sys.modules["coverage"]
        sys.modules.update({"coverage": loaded} if loaded else {})


numba = _numba_without_coverage()
Function = TypeVar("Function", bound=Callable[..., Any])

# Enough of fast-math to vectorize sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_dispatchers: list[Any] = []

# Wraps a constant that one kernel passes to another, which would else compile once for each value.
variable = cast(Callable[[int], int], np.int64)


def _compile(function: Function, **options: Any) -> Function:
    # A call that is not inlined may reach either of two copies of its callee, which round apart.
    # Results would then depend on whether the kernels came from the cache.
    options |= {"cache": True, "nogil": True, "error_model": "numpy", "forceinline": True}
    dispatcher = numba.njit(**options)(function)
    _dispatchers.append(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compiles `function`, which may then reorder its floating-point sums."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """Compiles `function` with its arithmetic in the order written."""
    return _compile(function, fastmath=False)


def compiled_signatures() -> set[str]:
    """Every kernel variant loaded so far. The set must not grow once a node has warmed up."""
    return {f"{each.__name__}{types}" for each in _dispatchers for types in each.signatures}

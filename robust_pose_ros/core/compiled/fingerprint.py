"""Hashes all that goes into a kernel's machine code, from whichever file it comes."""

import hashlib
from functools import cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np


def digest(*values: object) -> str:
    """A short hash of the values' `repr`."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


@cache
def fingerprint(kernel: Any) -> str:
    """A hash of a kernel's bytecode and options, and of the constants and kernels that it names."""
    function = kernel.py_func
    names = sorted(_names(function.__code__))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for prefix, module in list(used.items()):
        if isinstance(module, ModuleType) and module is not np:
            used |= {f"{prefix}.{name}": vars(module).get(name) for name in names}
    parts = function.__code__, function.__defaults__, kernel.options, used
    return digest(_essence(parts))


def layout(numba_type: Any) -> object:
    """A numba type with its members' types and order, which a named tuple's name does not tell."""
    members = [layout(each) for each in getattr(numba_type, "types", ())]
    return str(numba_type), getattr(numba_type, "fields", ()), members


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _essence(value: Any) -> object:
    """The part of a value that is the same in every process and in every install."""
    if hasattr(value, "py_func"):
        return fingerprint(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _essence(value.co_consts)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, dict):
        return _essence(tuple(value.items()))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_essence(each) for each in value]
    return getattr(value, "__name__", value), getattr(value, "_fields", ())

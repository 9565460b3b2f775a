"""Compile annotated functions once a machine, and let them call one another.

Numba optimises a callee anew inside each of its callers, which takes minutes for a
deep program. Here each kernel is a C function, compiled once and called by name.
"""

import ctypes
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba
import numpy as np
from numba import types

from geomstats_covpath.numerics.compiled.views import ViewType, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMERICS = Path(__file__).parents[1]
# Fusing a multiplication with an addition is the only liberty taken with rounding.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_C_TYPES: dict[Any, Any] = {types.float64: ctypes.c_double, types.int64: ctypes.c_int64}


@cache
def _source_digest() -> str:
    """Identify the sources. Numba's cache notices changes in a kernel's file only."""
    files = sorted([*_NUMERICS.glob("**/*compiled/*.py"), _NUMERICS / "wls/options.py"])
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


@cache
def _begin_compiling(cached: bool) -> None:
    """Explain the wait, and drop what earlier sources left in the package's cache."""
    ending = "once" if cached else "set NUMBA_CACHE_DIR to a writable folder to keep it"
    if sys.stderr:
        notice = f"geomstats_covpath: compiling the WLS solver (about 10 s; {ending})"
        print(notice, file=sys.stderr, flush=True)
    for file in _NUMERICS.glob("**/*compiled/__pycache__/*.nb[ci]"):
        if _source_digest() not in file.name:
            with suppress(OSError):
                file.unlink()


class Kernel:
    """A compiled function, which other kernels and Python can call.

    From Python, a view is given as ``(array, n)``, or a flat vector as an array alone.
    Arrays must be C-contiguous and of 8-byte numbers.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        hints = get_type_hints(function)
        result = numba_type(hints.pop("return"))
        signature = result(*map(numba_type, hints.values()))
        function.__qualname__ = f"{function.__name__}_{_source_digest()}"
        try:
            self._code = numba.cfunc(signature, cache=True, **_OPTIONS)(function)
            cached = True
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            # No folder is writable, the disk is full, or a cached file is damaged.
            self._code, cached = numba.cfunc(signature, **_OPTIONS)(function), False
        if not self._code.cache_hits:
            _begin_compiling(cached)
        symbol = f"{function.__module__}.{function.__qualname__}"
        llvmlite.binding.add_symbol(symbol, self._code.address)
        self._numba_type_ = types.ExternalFunction(symbol, signature)
        arguments: list[Any] = []
        for kind in signature.args:
            is_view = isinstance(kind, ViewType)
            arguments += [ctypes.c_void_p, ctypes.c_int64] * is_view or [_C_TYPES[kind]]
        # This prototype keeps the interpreter lock, and raises what a kernel left set.
        prototype = ctypes.PYFUNCTYPE(_C_TYPES.get(result), *arguments)
        self._call = prototype(self._code.address)

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        for argument in arguments:
            if type(argument) is np.ndarray:
                words += argument.ctypes.data, argument.size
            elif type(argument) is tuple:
                words += argument[0].ctypes.data, argument[1]
            else:
                words.append(argument)
        return self._call(*words)


def kernel(function: Function) -> Function:
    """Compile a function whose annotations are float, int, bool, views or None."""
    return cast(Function, Kernel(function))

"""Compiled loops, and the threads that run them."""

import importlib
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Value = TypeVar("Value")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _load_without_blas() -> None:
    """numba imports scipy.linalg only to see if `np.correlate` can use BLAS. That takes a fifth of
    a short run, and no loop here needs it. Any later call for BLAS still finds it."""
    probed = "scipy.linalg.cython_blas"
    if "scipy.linalg" in sys.modules:
        return
    sys.modules[probed] = cast(Any, None)
    try:
        with suppress(ImportError):
            importlib.import_module("numba.np.arraymath")
    finally:
        del sys.modules[probed]


_load_without_blas()


def compiled(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL while it runs."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile a small helper into each compiled loop that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def in_threads(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`work` for each item, on every core, in order.

    Plain threads over compiled loops compile faster than numba's own parallel loops, survive a
    fork, and let Ctrl-C through between items.
    """
    pool = ThreadPoolExecutor(CORES)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)

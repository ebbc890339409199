"""Compiling the kernels, and the cache that keeps their machine code from one run to the next."""

from __future__ import annotations

import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from decomposition.clock import excuse

_Function = TypeVar("_Function", bound=Callable[..., Any])
_numba: Any = numba  # Its type stubs lack its settings and some options.
_lock = threading.Lock()


def step(function: _Function) -> _Function:
    """Mark a function that only compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, _numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Mark a function that Python calls. It is compiled or loaded on its first call, and lets other threads run."""
    loaded: list[Any] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _lock:
            if not loaded:
                loaded.append(_compiled(function, tuple(map(numba.typeof, arguments))))
        return loaded[0](*arguments)

    return cast(_Function, call)


def _compiled(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    folder = _cache_folder()
    usual = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = _numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, cache=folder is not None)(
            function
        )
    finally:
        _numba.config.CACHE_DIR = usual
    if folder is None or not any(folder.glob(f"*/*.{function.__name__}-*")):
        # This is no warning, which would enter the results, but a wait that needs its reason.
        print("Compiling the solver for this processor. That takes some seconds, once.", file=sys.stderr)
    started = time.monotonic()
    machine_code = dispatcher.compile(kinds)
    excuse(time.monotonic() - started)
    return machine_code


@cache
def _cache_folder() -> Path | None:
    """The first folder that can be written: the one that is set for numba, one beside the code, or the user's own.

    Its name is a digest of all kernels, since numba does not notice a change to a function that another file calls.
    """
    package = Path(__file__).parent
    sources = b"".join(file.read_bytes() for file in sorted(package.glob("*.py")))
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"
    for parent in (_numba.config.CACHE_DIR or package / "__pycache__", platformdirs.user_cache_dir("mohub")):
        folder = Path(parent, name)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None

"""Arrays with a row for each scenario that are too large to be held, or worked on, all at once.

They lie in memory-mapped temporary files, so that a Pareto front need not fit into memory. They are not left on the
workers, where the loss of one worker would cost every solution found so far.
"""

from __future__ import annotations

import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from decomposition.problem.arrays import Array

# An array of this size waits in a temporary file, which costs a write.
SPILL_BYTES = 32_000_000
# So many values stay in the processor's cache.
CHUNK_VALUES = 200_000


class _Pages(mmap.mmap):
    """A shared mapping of our own. Releasing a caller's private one would lose what was written to it."""


def chunks(table: Array) -> Iterator[slice]:
    """A table's rows in runs that fit into the processor's cache. A spilled table holds only one run in memory."""
    size = max(CHUNK_VALUES // max(math.prod(table.shape[1:]), 1), 1)
    for start in range(0, len(table), size):
        rows = slice(start, min(start + size, len(table)))
        yield rows
        release_pages([table[rows]])
    release_pages([table])  # The system maps some pages around each one that is read.


def spillable(shape: tuple[int, ...], copies: int = 40) -> Array:
    """An array of floats to be filled. A large one lies in a file, if the disk has room for so many copies of it."""
    size = math.prod(shape) * 8
    with suppress(OSError):
        if size >= SPILL_BYTES and shutil.disk_usage(tempfile.gettempdir()).free >= copies * size:
            with tempfile.TemporaryFile() as file:  # It has no name, and goes when the array does.
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):  # Writing to a mapping on a full disk would end the process.
                    os.posix_fallocate(file.fileno(), 0, size)
                return np.ndarray(shape, float, _Pages(file.fileno(), size))
    return np.empty(shape)


def spilled(table: Array) -> Array:
    """The same values, in a file if they are many."""
    if table.nbytes < SPILL_BYTES:
        return table
    copy = spillable(table.shape)
    copy[...] = table
    release_pages([copy])
    return copy


def release_pages(arrays: Iterable[Array]) -> None:
    """Give back the memory that spilled arrays, or parts of them, have taken by being used. Their values stay."""
    for array in arrays:
        pages = _pages_of(array)
        if pages is not None and array.size and hasattr(mmap, "MADV_DONTNEED"):
            origin = np.frombuffer(pages, np.uint8).ctypes.data
            low, high = np.lib.array_utils.byte_bounds(array)
            start = (low - origin) // mmap.PAGESIZE * mmap.PAGESIZE
            pages.madvise(mmap.MADV_DONTNEED, start, high - origin - start)


def _pages_of(array: Any) -> _Pages | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, _Pages) else None

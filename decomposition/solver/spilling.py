"""Large solutions are spilled to memory-mapped temporary files, so that a Pareto front need not fit into memory.

They are not left on the workers, where the loss of one worker would cost every solution found so far.
"""

from __future__ import annotations

import mmap
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from decomposition.solver.answers import Plan

# A plan of this size waits in a temporary file, which costs a write, if the disk has room for 40 more.
SPILL_BYTES = 32_000_000


class _Pages(mmap.mmap):
    """A shared mapping of our own. Releasing a caller's private one would lose what was written to it."""


def spilled_to_disk(plan: Plan) -> Plan:
    """The same plan, whose solution is read from a file as it is needed. Without ample room, it stays in memory."""
    solution = plan.solution
    if solution.nbytes < SPILL_BYTES:
        return plan
    with suppress(OSError):
        if shutil.disk_usage(tempfile.gettempdir()).free >= 40 * solution.nbytes:
            with tempfile.TemporaryFile() as file:  # It has no name, and goes when the plan does.
                file.write(np.ascontiguousarray(solution).data)
                file.flush()
                pages = _Pages(file.fileno(), 0)
            return replace(plan, solution=np.ndarray(solution.shape, solution.dtype, pages))
    return plan


def release_pages(plans: Iterable[Plan]) -> None:
    """Give back the memory that spilled plans have taken by being read."""
    for plan in plans:
        if isinstance(pages := plan.solution.base, _Pages) and hasattr(mmap, "MADV_DONTNEED"):
            pages.madvise(mmap.MADV_DONTNEED)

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

from decomposition import tuning
from decomposition.methods.answers import Plan


class _Pages(mmap.mmap):
    """A shared mapping of our own. Releasing a caller's private one would lose what was written to it."""


def spilled_to_disk(plan: Plan) -> Plan:
    """The same plan, whose solution is read from a file as it is needed. Without ample room, it stays in memory."""
    solution = plan.solution
    if solution.nbytes < tuning.SPILL_BYTES:
        return plan
    with suppress(OSError):
        if shutil.disk_usage(tempfile.gettempdir()).free >= tuning.SPILL_ROOM * solution.nbytes:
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

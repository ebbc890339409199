"""A lock that the operating system holds for a process, so that none outlives a kill."""

from __future__ import annotations

import errno
import sys
from typing import IO


def locked(stream: IO[bytes]) -> bool:
    """Lock a file until it is closed, unless another has. A file system without locks cannot say, and lets it pass."""
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(0)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True

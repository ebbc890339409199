"""Folders that mohub writes: never someone else's, and never half written."""

from __future__ import annotations

import json
import math
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import lock_descriptor

from mohub.errors import Fault, StudyError, WriteError

MARK = ".mohub"
# The folders that this process has locked, each with the thread that may write there.
_in_use: set[tuple[Path, int]] = set()


def check_ours(folder: Path) -> None:
    """A folder may be used if it is new or empty, or if mohub made it."""
    if folder.exists() and not folder.is_dir():
        raise StudyError(Fault("This is a file, so results cannot go there. Choose another --out.", (), str(folder)))
    if folder.exists() and not (folder / MARK).is_file() and any(folder.iterdir()):
        message = "This folder holds other files than mohub's results, so it is left alone. Choose a new or empty one."
        raise StudyError(Fault(message, (), str(folder)))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the operating system's refusal into a message that names the place."""
    try:
        yield
    except OSError as error:
        what = "folder" if path.is_dir() or not path.suffix else "file"
        raise WriteError(Fault(f"The {what} cannot be written: {error.strerror or error}.", (), str(path))) from None


@contextmanager
def using(folder: Path) -> Iterator[None]:
    """Have a folder to ourselves. If it was new and nothing is written into it, it is removed again."""
    own = folder.resolve(), threading.get_ident()
    if own in _in_use:
        yield
        return
    check_ours(folder)
    existed = folder.exists()
    marked = (folder / MARK).exists()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        mark = (folder / MARK).open("ab", buffering=0)
    with mark:  # The lock lasts until this file is closed or its process ends.
        with suppress(OSError):  # A file system without locks cannot tell, so the run goes on.
            if not lock_descriptor(mark.fileno(), blocking=False):
                message = "Another run is using this folder. Wait until it ends, or choose another --out."
                raise StudyError(Fault(message, (), str(folder)))
        _in_use.add(own)
        try:
            with suppress(OSError):
                mark.write(b"" if marked else b"mohub may replace the results in this folder.\n")
            for left in folder.glob(".writing-*/"):
                shutil.rmtree(left, ignore_errors=True)
            yield
        finally:
            _in_use.discard(own)
            with suppress(OSError):
                if not marked and [path.name for path in folder.iterdir()] == [MARK]:
                    (folder / MARK).unlink()
                    if not existed:
                        folder.rmdir()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written. Files of other names there are kept."""
    with using(folder), writing(folder):
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            yield scratch
            files = [path for path in scratch.rglob("*") if path.is_file()]
            files.sort(key=lambda path: path.name == "summary.json")  # It marks the results as whole, so it comes last.
            targets = [folder / path.relative_to(scratch) for path in files]
            for target in targets:  # New folders need room, so they come before any file is replaced.
                target.parent.mkdir(parents=True, exist_ok=True)
            for path, target in zip(files, targets):
                os.replace(path, target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is written."""
    scratch = path.with_name(f".writing-{os.getpid()}-{path.name}")
    try:
        with writing(path):
            yield scratch
            os.replace(scratch, path)
    finally:
        if scratch.exists():
            scratch.unlink()


def plain(value: Any) -> Any:
    """Data as JSON holds it. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, dict):
        return {str(name): plain(entry) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(data: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(data), indent=indent, allow_nan=False, default=str)

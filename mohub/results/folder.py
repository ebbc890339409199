"""Folders that mohub writes: never someone else's, and never half written."""

from __future__ import annotations

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mohub.errors import Fault, StudyError

MARK = ".mohub"


def check_ours(folder: Path) -> None:
    """A folder may be used if it is new or empty, or if mohub made it."""
    if folder.exists() and not folder.is_dir():
        raise StudyError(Fault("This is a file, so results cannot go there. Choose another --out.", (), str(folder)))
    if folder.exists() and not (folder / MARK).is_file() and any(folder.iterdir()):
        message = "This folder holds other files than mohub's results, so it is left alone. Choose a new or empty one."
        raise StudyError(Fault(message, (), str(folder)))


def claim(folder: Path) -> None:
    check_ours(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / MARK).write_text("mohub may replace the results in this folder.\n")
    except OSError as error:
        raise StudyError(Fault(f"The folder cannot be written: {error.strerror}.", (), str(folder))) from None


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all are written. Files of other names there are kept."""
    claim(folder)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        yield scratch
        for path in sorted(
            (path for path in scratch.rglob("*") if path.is_file()), key=lambda p: p.name == "summary.json"
        ):
            target = folder / path.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(path, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is written."""
    scratch = path.with_name(f".writing-{os.getpid()}-{path.name}")
    try:
        yield scratch
        os.replace(scratch, path)
    except OSError as error:
        raise StudyError(Fault(f"The file cannot be written: {error.strerror or error}.", (), str(path))) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def plain(value: Any) -> Any:
    """Data as JSON holds it. A number that is not finite becomes null."""
    if isinstance(value, dict):
        return {str(name): plain(entry) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(data: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(data), indent=indent, allow_nan=False, default=str)

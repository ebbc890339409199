"""Bytes from users' files, and text from those bytes in any common encoding."""

from __future__ import annotations

import codecs
from pathlib import Path

from mohub.errors import Fault, StudyError, closest, quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    try:
        if not path.exists():
            beside = path.parent.iterdir() if path.parent.is_dir() else []
            meant = closest(path.name, [entry.name for entry in beside])
            problem = "The file does not exist." + (f" Did you mean '{meant}'?" if meant else "")
            if not meant and Path(name).is_file():
                problem += " A study's paths start from the study's own folder."
        elif not path.is_file():
            problem = "This is not a file."
        elif (size := path.stat().st_size) > limit:
            problem = f"The file has {size / 1e6:.0f} MB, past the limit of {limit / 1e6:.0f} MB."
        else:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        problem = f"The file cannot be read: {getattr(error, 'strerror', error)}."
    raise StudyError(Fault(problem, (), name))


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    if encoding:
        try:
            return content.decode(encoding).lstrip("\ufeff")
        except (LookupError, ValueError):
            raise StudyError(Fault(f"The file cannot be read in the encoding {quoted(encoding)}.", (), name)) from None
    candidates = [codec for mark, codec in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not candidates and head.count(0) > len(head) / 3:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for candidate in candidates or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise StudyError(Fault("This is not a text file, or it is damaged.", (), name))

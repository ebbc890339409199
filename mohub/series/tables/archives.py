"""The tables in a zip or gzip file."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any

from mohub import limits
from mohub.errors import Fault, StudyError, quoted, suggestion

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MOST_TABLES = 100
# The first of these that any member's name fits. DWD and the publishers of EPW files pack notes beside the table.
_TABLE_NAMES = (
    r"produkt_.*",
    r".*\.epw",
    r"(?!readme|licen[cs]e).*\.(csv|tsv|txt|dat|tm2|json|xlsx|parquet|nc)",
    r".*",
)


def is_archive(content: bytes) -> bool:
    """A workbook is a zip file too, but is none."""
    if not content.startswith(ZIP):
        return content.startswith(GZIP)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def unpacked(content: bytes, name: str, wanted: str | None) -> dict[str, bytes]:
    """The content of each table, by what messages call it. `wanted` may name a member."""
    if content.startswith(GZIP):
        return {name: _at_most(gzip.GzipFile(fileobj=io.BytesIO(content)), limits.TABLE_BYTES, name)}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tables, room = {}, limits.TABLE_BYTES
        for member in _table_members(archive.namelist(), name, wanted):
            table = tables[f"{name} [{member}]"] = _at_most(archive.open(member), room, name)
            room -= len(table)
    return tables


def _table_members(members: list[str], name: str, wanted: str | None) -> list[str]:
    files = {member: PurePosixPath(member).name for member in members if not re.search(r"/$|(^|/)(\.|__MAC)", member)}
    if named := [member for member, short in files.items() if wanted in (member, short)]:
        return named[:1]
    fitting = ([m for m, short in files.items() if re.fullmatch(form, short.lower())] for form in _TABLE_NAMES)
    tables = next(filter(None, fitting), [])
    if wanted is not None and not any(member.lower().endswith(".xlsx") for member in tables):
        problem = f"The archive has no file {quoted(wanted)}. {suggestion(wanted, files)}"
    elif not 1 <= len(tables) <= _MOST_TABLES:
        problem = f"The archive has {len(tables)} tables." + " Set 'sheet' to the name of one." * bool(tables)
    else:
        return tables
    raise StudyError(Fault(problem, (), name))


def _at_most(stream: Any, room: int, name: str) -> bytes:
    """An archive may understate its size, so the bytes are counted as they come."""
    with stream:
        content = bytes(stream.read(room + 1))
    if len(content) > room:
        raise StudyError(Fault(f"Unpacked, the file passes the limit of {limits.TABLE_BYTES / 1e6:.0f} MB.", (), name))
    return content

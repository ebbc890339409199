"""The lines of an MPS-like file, with errors that say where."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from decomposition.formats.infinity import INFINITE
from decomposition.problem.two_stage import ProblemError

MOST_BYTES = 200_000_000
# Sections whose heading may have further words, none of which is a number.
_WITH_OPTIONS = ("OBJSENSE", "OBJNAME", "INDEP", "BLOCKS", "SCENARIOS")


@dataclass(frozen=True)
class MpsLine:
    """A line's fields (`words`), and its `text` as it is written."""

    file: str
    number: int
    words: list[str]
    text: str

    @property
    def indent(self) -> int:
        """How many blanks and tabs it begins with. The heading of a section usually has none."""
        return len(self.text) - len(self.text.lstrip(" \t"))

    def error(self, message: str) -> ProblemError:
        return ProblemError(f"{self.file}:{self.number}: {message}")

    def word(self, position: int) -> str:
        if position >= len(self.words):
            raise self.error("The line ends too early.")
        return self.words[position]

    def value(self, position: int, allow_infinite: bool = False) -> float:
        """The number at a position, which may have Fortran's exponent D. From 1e20 on, it stands for infinity."""
        word = self.word(position)
        try:
            value = float(word.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if allow_infinite and abs(value) >= INFINITE:
            return math.copysign(math.inf, value)
        if not abs(value) < 1e15:
            raise self.error(f"'{word[:40]}' is not a number of a usable size.")
        return value

    def pairs(self, start: int) -> list[tuple[str, float]]:
        """The names from this position on, each with the number after it, which may be infinite. One must be there."""
        self.word(start)
        return [(self.words[at], self.value(at + 1, allow_infinite=True)) for at in range(start, len(self.words), 2)]


def _fixed_fields(line: MpsLine, margin: int) -> MpsLine:
    """The line with its words taken from the columns of the six fields of the fixed format, beyond a margin."""
    text = line.text[margin:]
    fields = [text[start:end].strip() for start, end in ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))]
    if " ".join(fields).split() != text.split():
        raise line.error("The line does not keep to the columns of the fixed format.")
    return replace(line, words=list(filter(None, fields)))


def _read_lines(path: str | Path) -> list[MpsLine]:
    """Every line up to ENDATA, comments apart, with its fields divided by blanks."""
    try:
        if Path(path).stat().st_size > MOST_BYTES or not Path(path).is_file():
            raise ProblemError(f"{path}: This is not a file of at most {MOST_BYTES // 10**6} MB.")
        text = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise ProblemError(f"{path}: The file cannot be read: {error.strerror}.") from None
    lines: list[MpsLine] = []
    for number, raw in enumerate(text.splitlines(), 1):
        words = [word.decode("latin-1") for word in raw.split()]
        if "$" in words[2:]:
            words = words[: words.index("$", 2)]
        if words and not words[0].startswith("*"):
            if words[0].upper().rstrip("\x1a") in ("ENDATA", "ENDDATA"):
                return lines
            lines.append(MpsLine(str(path), number, words, raw.decode("latin-1")))
    raise ProblemError(f"{path}: The file has no ENDATA line. It may be cut short.")


def _is_heading(line: MpsLine, section: str) -> bool:
    """Whether a line that begins with a section's name is its heading, and not data on something of the same name."""
    word = line.words[0].upper()
    if word == section == "RHS":  # There, that word is the name of a set.
        return False
    if not line.indent or len(line.words) == 1 or not section:
        return True
    if word.startswith("PERIOD"):
        return section in ("TIME", "NAME")
    return word in _WITH_OPTIONS and not any(each[0] in "+-.0123456789" for each in line.words[1:])


def sections(path: str | Path, known: tuple[str, ...], fixed: bool) -> Iterator[tuple[str, MpsLine, MpsLine | None]]:
    """Each section's name in capitals and its heading: first on their own, and then with each of its lines."""
    section = ""
    heading = None
    lines = _read_lines(path)
    margin = min((line.indent for line in lines), default=0)
    for line in lines:
        word = line.words[0].upper()
        if word in known and _is_heading(line, section):
            section = word
            heading = line
            yield section, heading, None
        elif heading is None or (not line.indent and len(line.words) == 1 and section != "OBJSENSE"):
            raise line.error(f"Expected one of the sections {', '.join(known)}, not '{line.words[0][:40]}'.")
        elif fixed and line.indent > margin:
            yield section, heading, _fixed_fields(line, margin)
        else:
            yield section, heading, line

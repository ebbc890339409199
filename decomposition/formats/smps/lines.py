"""The lines of an MPS-like file, with errors that say where."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from decomposition.problem.two_stage import ProblemError

MOST_BYTES = 200_000_000


@dataclass(frozen=True)
class MpsLine:
    """A line's fields (`words`). A `heading` starts in the first column, as the name of a section does."""

    file: str
    number: int
    words: list[str]
    heading: bool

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
        if allow_infinite and abs(value) >= 1e20:
            return math.copysign(math.inf, value)
        if not abs(value) < 1e15:
            raise self.error(f"'{word[:40]}' is not a number of a usable size.")
        return value

    def pairs(self, start: int) -> list[tuple[str, float]]:
        """The names from this position on, each with the number after it, which may be infinite. One must be there."""
        self.word(start)
        return [(self.words[at], self.value(at + 1, allow_infinite=True)) for at in range(start, len(self.words), 2)]


def _fixed_fields(line: MpsLine, text: str) -> MpsLine:
    """The line with its words taken from the columns of the six fields of the fixed format."""
    fields = [text[start:end].strip() for start, end in ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))]
    if " ".join(fields).split() != text.split():
        raise line.error("The line does not keep to the columns of the fixed format.")
    return replace(line, words=list(filter(None, fields)))


def _read_lines(path: str | Path, fixed: bool) -> list[MpsLine]:
    """Every line up to ENDATA, comments apart. Blanks divide its fields, unless those have `fixed` columns."""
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
            line = MpsLine(str(path), number, words, heading=not raw[:1].isspace())
            lines.append(_fixed_fields(line, raw.decode("latin-1")) if fixed and not line.heading else line)
    raise ProblemError(f"{path}: The file has no ENDATA line. It may be cut short.")


def sections(path: str | Path, known: tuple[str, ...], fixed: bool) -> Iterator[tuple[str, MpsLine, MpsLine | None]]:
    """Each section's name in capitals and its heading: first on their own, and then with each of its lines."""
    section = ""
    heading = None
    for line in _read_lines(path, fixed):
        word = line.words[0].upper()
        is_alone = len(line.words) == 1
        # Within the section RHS, that word is the name of a set.
        if (line.heading or is_alone) and word in known and not word == section == "RHS":
            section = word
            heading = line
            yield section, heading, None
        elif heading is None or (line.heading and is_alone and section != "OBJSENSE"):
            raise line.error(f"Expected one of the sections {', '.join(known)}, not '{line.words[0][:40]}'.")
        else:
            yield section, heading, line

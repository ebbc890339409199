"""The lines of an MPS-like file, with errors that say where."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

from decomposition.problem.two_stage import ProblemError

MOST_BYTES = 200_000_000
# Where the six fields of the fixed format lie.
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


@dataclass(frozen=True)
class MpsLine:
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
        self.word(start)
        return [(self.words[at], self.value(at + 1)) for at in range(start, len(self.words), 2)]


def _fixed_fields(line: MpsLine, text: str) -> MpsLine:
    fields = [text[start:end].strip() for start, end in _FIELDS]
    if " ".join(fields).split() != text.split():
        raise line.error("The line does not keep to the columns of the fixed format.")
    return replace(line, words=list(filter(None, fields)))


def read_lines(path: str | Path, fixed: bool) -> list[MpsLine]:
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

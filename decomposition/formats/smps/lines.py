"""The lines of an MPS-like file, with errors that say where."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from decomposition.problem.two_stage import ProblemError

MOST_BYTES = 200_000_000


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


def read_lines(path: str | Path) -> list[MpsLine]:
    """Every line up to ENDATA, comments apart."""
    try:
        if not Path(path).is_file() or Path(path).stat().st_size > MOST_BYTES:
            raise ProblemError(f"{path}: This is not a file of at most {MOST_BYTES // 10**6} MB.")
        text = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise ProblemError(f"{path}: The file cannot be read: {error.strerror}.") from None
    lines: list[MpsLine] = []
    for number, raw in enumerate(text.splitlines(), 1):
        words = [word.decode("latin-1") for word in raw.split()]
        if words and not words[0].startswith("*"):
            heading = not raw[:1].isspace()
            if words[0].upper() == "ENDATA":
                return lines
            lines.append(MpsLine(str(path), number, words, heading))
    raise ProblemError(f"{path}: The file has no ENDATA line. It may be cut short.")

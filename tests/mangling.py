"""Random damage to a text."""

from hypothesis import strategies as st

PIECES = [
    "",
    "\n",
    " ",
    ",",
    ";",
    ":",
    '"',
    "-",
    "[",
    "]",
    "{",
    "}",
    "&a ",
    "*a",
    "nan",
    "1e999",
    "-1",
    "0",
    "99999999999",
    "x",
    "é",
    "\t",
    "%",
    ".",
    "null",
    "true",
    "\0",
]
EDITS = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=4)


def mangled(text, edits):
    for position, length, piece in edits:
        position %= len(text) + 1
        text = text[:position] + piece + text[position + length :]
    return text

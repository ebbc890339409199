"""The table of tuned constants."""

import ast
import re
from collections import Counter
from pathlib import Path

from decomposition import tuning


def test_each_constant_is_set_once_and_used():
    """A second value would silently replace the first, in a method that it was not meant for."""
    path = Path(tuning.__file__)
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    names = [(node.id, isinstance(node.ctx, ast.Store)) for node in nodes if isinstance(node, ast.Name)]
    counts = Counter(name for name, is_set in names if is_set)
    assert [name for name, count in counts.items() if count > 1] == []
    source = "".join(file.read_text("utf-8") for file in path.parent.rglob("*.py"))
    used = {*re.findall(r"tuning\.([A-Z_]+)", source), *(name for name, is_set in names if not is_set)}
    assert sorted(set(counts) - used) == []

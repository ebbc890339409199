"""The API reference lists names that exist and are explained, and among them all that the guides import."""

import ast
import re

import griffe
import pytest
from ruamel.yaml import YAML
from support import ROOT

PACKAGES = ("mohub", "decomposition", "uncertainty")
DIRECTIVE = re.compile(r"^::: (\S+)\n((?:    .*\n)*)", re.MULTILINE)
SNIPPET = re.compile(r"^```python.*?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def source():
    """The packages as mkdocstrings reads them."""
    loader = griffe.GriffeLoader(search_paths=[ROOT])
    for package in PACKAGES:
        loader.load(package)
    return loader.modules_collection


def listed_names():
    for page in ROOT.glob("docs/api/*.md"):
        for name, settings in DIRECTIVE.findall(page.read_text("utf-8")):
            yield name
            if settings:
                members = YAML(typ="safe").load(settings)["options"].get("members", [])
                yield from (f"{name}.{member}" for member in members)


def names_used_in(snippet):
    """What a snippet imports from the packages, or reaches by a dotted name such as `mohub.run`."""
    for node in ast.walk(ast.parse(snippet)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in PACKAGES:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and re.fullmatch(rf"({'|'.join(PACKAGES)})(\.\w+)+", ast.unparse(node)):
            yield ast.unparse(node)


def test_every_listed_name_exists_and_has_a_docstring(source):
    names = list(listed_names())
    assert "mohub.Results.front" in names
    assert [name for name in names if not source[name].docstring] == []


def test_every_name_that_a_guide_uses_is_listed():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    snippets = [snippet for page in pages for snippet in SNIPPET.findall(page.read_text("utf-8"))]
    used = {name for snippet in snippets for name in names_used_in(snippet)}
    assert {"mohub.Study.from_dict", "decomposition.make_solver"} <= used
    assert used - set(listed_names()) == set()

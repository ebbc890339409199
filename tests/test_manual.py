"""Every snippet of the manual runs, and so does every snippet of a released manual.

Those of one page share a folder, and its Python blocks one script.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from mohub.study.yaml_reader import read_yaml

BLOCK = re.compile(r"^```(sh|python|csv|yaml)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
RELEASED = sorted(ROOT.glob("tests/compatibility/*/manual/*.txt"))
# A released page whose snippets are still those of today's page runs once.
PAGES = {
    tuple(blocks): page.name
    for page in [*RELEASED, ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := BLOCK.findall(page.read_text("utf-8")))
}


@pytest.mark.parametrize("blocks", PAGES, ids=PAGES.get)
def test_snippets(blocks, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    commands, script = [], ""
    for kind, title, text in blocks:
        if kind == "sh":
            commands.append(text)
        elif title:
            commands.append(f"cat > {title} <<'END'\n{text}END\n")
        elif kind == "python":
            script += text
        else:
            assert isinstance(read_yaml(text)[0], dict)
    (tmp_path / "snippets.py").write_text(script, "utf-8")
    shell = "".join([*commands, "python snippets.py"])
    done = subprocess.run(
        ["bash", "-ec", shell], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-2000:]

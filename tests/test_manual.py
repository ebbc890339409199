"""Every snippet of the manual runs, and so does every snippet of a released manual.

Those of one page share a folder, and its Python blocks one script. A block with a title is a file. Other YAML is a
part of a study, and is checked within the one that `STUDIES` has for its page. `bash` marks commands that take long.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from series_files import YEAR, epw
from support import ROOT, shared

import mohub
from mohub.examples import copy_example
from mohub.study.plain_data import read_yaml

BLOCK = re.compile(r"^```(sh|bash|python|csv|yaml)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks_by_page(pattern):
    return {page.name: BLOCK.findall(page.read_text("utf-8")) for page in sorted(ROOT.glob(pattern))}


MANUAL = blocks_by_page("docs/*.md")
RELEASE_1_0 = blocks_by_page("tests/compatibility/format_1/manual/*.txt")
RELEASE_1_1 = blocks_by_page("tests/compatibility/release_1_1/manual/*.txt")


def commands_of(blocks, long=False):
    return tuple(block for block in blocks if (block[1] or block[0] != "yaml") and (long or block[0] != "bash"))


# A released page whose snippets are still those of today's page runs once. .ci/run tries the README's installation.
OTHERS = RELEASE_1_0 | blocks_by_page("README.md")
QUICK = {commands_of(blocks): name for name, blocks in (OTHERS | MANUAL).items() if commands_of(blocks)}
LONG = {commands_of(b, long=True): name for name, b in MANUAL.items() if any(kind == "bash" for kind, _, _ in b)}
LONG |= {commands_of(b): f"1.1 {name}" for name, b in RELEASE_1_1.items() if commands_of(b) not in [(), *QUICK]}


def run(blocks, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    commands = [
        f"cat > {title} <<'END'\n{text}END\n" if title else text for kind, title, text in blocks if kind != "python"
    ]
    (folder / "snippets.py").write_text("".join(text for kind, _, text in blocks if kind == "python"), "utf-8")
    shell = "".join([*commands, "python snippets.py"])
    done = subprocess.run(
        ["bash", "-ec", shell], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-2000:]


@pytest.mark.parametrize("blocks", QUICK, ids=QUICK.get)
def test_snippets(blocks, tmp_path):
    run(blocks, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", LONG, ids=LONG.get)
def test_long_commands(blocks, tmp_path):
    if any("../shared/data" in text for _, _, text in blocks):
        (tmp_path / "shared").symlink_to(shared("data").parent)
    (tmp_path / "checkout").mkdir()
    run(blocks, tmp_path / "checkout")


# For each page: the example, or the keys, that its YAML is merged into.
NETWORK = {"horizon": {"steps": 1}, "units": {"power": "MW"}, "carriers": ["electricity"], "series": {"pv": [0.1]}}
STUDIES = {
    "analyses.md": "starter",
    "investment.md": "hospital",
    "investment_tutorial.md": "hospital",
    "networks.md": NETWORK,
    "sessions.md": "bus_depot",
    "studies.md": "campus",
    "tariffs.md": "hospital",
    "time.md": {"carriers": ["gas"], "components": {"gas": {"type": "market", "carrier": "gas"}}},
    "tomorrow.md": "tomorrow",
    "weather.md": "starter",
}
FRAGMENTS = dict.fromkeys(
    (name.replace(".txt", ".md"), text)
    for name, blocks in (MANUAL | RELEASE_1_1).items()
    for kind, title, text in blocks
    if kind == "yaml" and not title
)


def merged(base, changes):
    is_both = isinstance(base, dict) and isinstance(changes, dict)
    return base | {key: merged(base.get(key), value) for key, value in changes.items()} if is_both else changes


@pytest.mark.parametrize(
    ("page", "text"), list(FRAGMENTS), ids=[f"{page} {text.partition(':')[0]}" for page, text in FRAGMENTS]
)
def test_parts_of_studies(page, text, tmp_path):
    base = STUDIES[page]
    if isinstance(base, str):
        copy_example(base, tmp_path)
        base = mohub.load(tmp_path).origin.data
        base = base | {
            "carriers": [*base["carriers"], *["cooling"] * ("chiller" in text)],
            "series": {"grid_co2": {"values": 0.3}} | base["series"],
            "uncertainty": None if "futures" in text else base.get("uncertainty"),
        }
    (tmp_path / "lines.csv").write_text("line,from,to,r_ohm,x_ohm\nfirst,1,2,0.5,0.3\n")
    (tmp_path / "site.epw").write_text(epw(YEAR[:24]))
    for key, value in read_yaml(text)[0].items():
        base = merged(base, {key: value} if key in mohub.Study.model_fields else {"components": {key: value}})
    assert mohub.check(mohub.Study.from_dict(base, tmp_path))["components"]


@pytest.mark.parametrize("page", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"])
def test_links_of_the_pages_outside_the_site(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / page).read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []

"""Time has one owner, and types are reached through their hooks."""

import ast
import re

from support import ROOT

# What would tell a component or a network which time mode it is in.
TELLS = {"periodic", "stepwise", "past", "history", "for_period", "sequence", "wraps", "keeps_steps", "has_periods"}
TELLS |= {"PlainHorizon", "LinkedPeriods", "RollingWindow", "period"}


def tells(source):
    nodes = list(ast.walk(ast.parse(source)))
    names = {getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", None) for node in nodes}
    return TELLS & (names | {node.value for node in nodes if isinstance(node, ast.Constant)})


def test_no_component_or_network_asks_which_time_mode_it_is_in():
    assert tells("x = 0 if model.periodic else model.past(self, 'level')") == {"periodic", "past"}
    shared = ROOT / "mohub/modelling/commitment.py"
    files = [*ROOT.glob("mohub/components/*.py"), *ROOT.glob("mohub/networks/*.py"), shared]
    assert not {file.name: found for file in files if (found := tells(file.read_text("utf-8")))}


def test_no_layer_goes_by_the_name_of_a_type():
    assert not [file.name for file in ROOT.glob("mohub/**/*.py") if re.search(r"\.type [=!]=", file.read_text("utf-8"))]

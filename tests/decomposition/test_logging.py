"""The libraries tell their story through `logging`, and are silent unless it is configured."""

import logging
import re
import subprocess
import sys

import pytest
from random_problems import random_problem

from decomposition import make_solver
from mohub.pareto import Search, trace
from mohub.workflows.workers import incidents


def messages(caplog, level):
    return [record.getMessage() for record in caplog.records if record.levelno == level]


@pytest.mark.parametrize("method", ["extensive", "benders", "hedging"])
def test_info_names_the_method_and_the_verdict_and_debug_the_iterations(method, caplog, capfd):
    caplog.set_level(logging.DEBUG, "decomposition")
    with incidents() as warnings, make_solver(random_problem(1, scenarios=12), method, workers=1) as solver:
        answer = solver.solve()
    chosen, *milestones, verdict = messages(caplog, logging.INFO)
    assert chosen.startswith(f"Method {method} (asked for: {method}) on 12 scenarios, 3 first-stage variables")
    assert bool(milestones) == (method != "extensive")
    figures = re.fullmatch(r".* as optimal .*: objective (.*), dual bound (.*), optimality gap (.*)%\.", verdict)
    assert [float(each) for each in figures.groups()] == pytest.approx(
        [answer.value, answer.bound, 100 * answer.gap], rel=1e-2
    )
    assert any(message.startswith("Iteration 1: incumbent") for message in messages(caplog, logging.DEBUG))
    assert (warnings, tuple(capfd.readouterr())) == ([], ("", ""))


def test_a_front_logs_its_payoff_table_and_its_verdict(caplog):
    caplog.set_level(logging.INFO, "mohub.pareto")
    with make_solver(random_problem(1), "extensive") as solver:
        front = trace(Search(solver, ["a", "b"], lanes=1))
    *_, payoff, verdict = messages(caplog, logging.INFO)
    assert payoff == "The payoff table has 2 of its 2 rows."
    assert verdict.startswith(f"The Pareto front ended as optimal with {len(front.points)} points")


def test_nothing_is_written_until_the_application_configures_logging():
    script = """
import importlib, logging
for package in ("decomposition", "uncertainty", "mohub.pareto", "mohub.pypsa"):
    importlib.import_module(package)
    logging.getLogger(f"{package}.module").warning("unheard")
logging.basicConfig(format="%(message)s")
logging.getLogger("decomposition.module").warning("heard")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("", "heard\n")

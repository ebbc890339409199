"""A run logs its stages, and the command line shows each logged warning once."""

import logging
import re
import subprocess
import sys

from support import demand, market, study

import mohub
from mohub.cli.console import showing_logged_warnings
from mohub.workflows.workers import incidents

HUB = {"grid": market("heat", [1, 2]), "load": demand("heat", 3)}


def stages(caplog):
    return [record.getMessage() for record in caplog.records if record.name.startswith("mohub.workflows")]


def test_a_run_logs_its_stages_at_info_and_none_becomes_a_warning(caplog, capfd, tmp_path):
    caplog.set_level(logging.INFO, "mohub")
    results = mohub.run(study(2, HUB), tmp_path / "out")
    assert [text.split()[0] for text in stages(caplog)] == [
        "Reading",
        "Building",
        "The",
        "Solving",
        "Auditing",
        "Writing",
    ]
    assert re.fullmatch(r"The model has .* of 2 variables \(0 integer\) and 2 constraints each\.", stages(caplog)[2])
    assert (results.summary["warnings"], tuple(capfd.readouterr())) == ([], ("", ""))


def test_a_rolling_run_logs_its_windows(caplog):
    caplog.set_level(logging.INFO, "mohub")
    mohub.run(study(2, HUB, rolling={"window": "1h"}))
    assert [text.split()[0] for text in stages(caplog)] == ["Reading", "Window", "Window", "Auditing"]


def test_the_package_is_silent_until_logging_is_configured():
    script = "import logging, mohub; logging.getLogger('mohub.module').warning('unheard')"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""


def test_commands_show_only_the_warnings_that_no_run_collects(capsys):
    with showing_logged_warnings():
        for library in ("mohub.pareto", "decomposition", "uncertainty"):
            logging.getLogger(f"{library}.module").warning("From %s.", library)
        with incidents() as collected:
            logging.getLogger("decomposition.module").warning("Collected.")
    assert collected == ["Collected."]
    assert (
        capsys.readouterr().err
        == "Warning: From mohub.pareto.\nWarning: From decomposition.\nWarning: From uncertainty.\n"
    )


def test_a_sweep_logs_the_warnings_of_its_worker_processes(caplog):
    def complain(model):
        logging.getLogger("mohub.module").warning("From a case.")

    mohub.sweep(study(2, HUB), {"load.profile": [1, 2, 4, 5]}, workers=2, extend=complain)
    assert {(record.name, record.getMessage()) for record in caplog.records} == {
        ("mohub.analysis.sweeps", "From a case.")
    }

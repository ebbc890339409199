"""Results from their folder."""

from __future__ import annotations

import json
from pathlib import Path

from mohub.errors import Fault, StudyError
from mohub.results.migrations import migrated
from mohub.results.netcdf import read_dataset
from mohub.results.results import Results
from mohub.study.loading import load
from mohub.study.study import FORMAT


def read_results(folder: str | Path) -> Results:
    """Open the results folder of an earlier run, without solving anything.

    Args:
        folder: A folder that `run` or `write_results` wrote, in this release or an earlier one.

    Returns:
        The results, with the study that was stored beside them.

    Raises:
        StudyError: The folder holds no results, damaged ones, or those of a later release.
    """
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        raise StudyError(Fault("This is no results folder: it has no summary.json.", (), str(folder)))
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        details = json.loads((folder / "details.json").read_text("utf-8"))
        if summary["format"] > FORMAT:
            message = "These results were written by a later release of mohub. Upgrade it."
            raise StudyError(Fault(message, (), str(folder)))
        dataset = read_dataset(folder / "results.nc")
    except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise StudyError(Fault(f"The results are damaged or incomplete: {error}", (), str(folder))) from None
    return migrated(Results(load(folder / "study.yaml"), summary, dataset, details))

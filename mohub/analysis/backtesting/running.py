"""Running a backtest, and going on with one that was stopped."""

from __future__ import annotations

import hashlib
import json
import logging
import pickle
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from decomposition import Clock, Workers
from mohub.analysis.backtesting.comparing import TITLES, Backtest, compared
from mohub.analysis.backtesting.knowledge import Day, expected_inputs
from mohub.analysis.backtesting.span import BacktestSpan, date_of, span_of
from mohub.analysis.backtesting.strategies import FORECAST_ONLY, PERFECT, REALISED, STEP_BY_STEP, Strategy, weights_of
from mohub.analysis.pages import write_backtest
from mohub.errors import Fault, NoPlanError, StudyError
from mohub.formulation.assembly import BuildContext, Extension
from mohub.inputs.inputs import Inputs
from mohub.progress import Listener, Tracker
from mohub.results.folder import replacing, to_json, using, writing
from mohub.schema.times import parse_duration
from mohub.study.study import Origin, Study
from mohub.workflows.workers import fingerprint, incidents, install_additions, pack_additions, workers_for

_log = logging.getLogger(__name__)

# From this many days on, the strategies without scenarios get a process of their own, which takes seconds to start.
_DAYS_FOR_A_PROCESS = 6
_TOO_EARLY = "The backtest was stopped before every strategy had done a day. The same call goes on from there."
_BESIDE = (FORECAST_ONLY, PERFECT)


@dataclass(frozen=True)
class _Job:
    """All that the days' results depend on, beside the study."""

    first: date
    last: date
    lead: float
    point: int | None


def backtest(
    study: Study,
    first: str | date,
    last: str | date,
    *,
    step_by_step: bool = False,
    lead: Any = "0h",
    point: int | None = None,
    out: str | Path | None = None,
    progress: Listener | None = None,
    extend: Extension | None = None,
) -> Backtest:
    """Plan each day on scenarios from the days before, and settle it on what happened.

    That is compared with planning on the forecast alone, and with perfect foresight of each day. Ctrl-C returns the
    days that are done. `solver.time_limit` holds for each day of each strategy.

    Args:
        study: Its series are what happened, and `uncertainty.history` says what was expected.
        first: The first day, on the study's clock, as a date or as text such as `2024-03-01`.
        last: The last day, which is included.
        step_by_step: Also carry the plans out without sight of the rest of the day.
        lead: How long before its start a day is planned, such as `12h`. Nothing later enters its scenarios.
        point: With several objectives, the point of the first day's Pareto front whose weights hold on all days. By
            default it is the compromise.
        out: A folder for the report, and for the days that are done. The same call goes on with those after a stop.
        progress: Called with an `Update` whenever the work moves on. By default nothing is reported.
        extend: If given, it is called with each `HubModel` that is built, to add constraints or costs to it.

    Returns:
        Each strategy's realised cost and emissions, by day and in total, and what it carried out.

    Raises:
        StudyError: The input is bad, or the records do not cover the days.
        InfeasibleError: A day is unbounded, or a unit's own rules contradict each other.
        NoPlanError: A day had no plan within the time limit, or the backtest was stopped on its first day.
    """
    days = date_of(first, "first"), date_of(last, "last")
    try:
        job = _Job(*days, parse_duration(lead), point)
    except ValueError as error:
        raise StudyError(f"The lead {error}") from None
    tracker = Tracker(Clock(study.solver.time_limit * 3600), progress)
    names = [REALISED, *[STEP_BY_STEP] * step_by_step, *_BESIDE]
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(using(Path(out)))
            if (Path(out) / "results.nc").exists():
                raise StudyError(Fault("This folder holds the results of a run. Choose another --out.", (), str(out)))
        warnings = stack.enter_context(incidents())
        workers = stack.enter_context(workers_for(study))
        tracker.begin("reading the data")
        span = span_of(study, job.first, job.last)
        first_day = Day(span, expected_inputs(span), 0, job.lead)
        stack.enter_context(tracker.clock.catching_interrupts())
        folder = None
        if out is not None:  # The days of other backtests stay, so that a slip in a call loses nothing.
            folder = Path(out, f"days-{_digest(span, first_day.forecasts, job, extend)}")
            with writing(Path(out)):
                folder.mkdir(exist_ok=True)
        weights = _weights(first_day, job, folder, extend, tracker)
        pays_to_share = len(span.dates) >= _DAYS_FOR_A_PROCESS and workers.cores > 1 and not workers.is_remote
        packed = pack_additions(extend) if pays_to_share else None
        if packed and folder is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mohub-")))
        strategies = {name: Strategy(name, span, weights, BuildContext(extend), folder) for name in names}
        _run_all(strategies, first_day, job, packed, tracker)
        tracker.begin("auditing what was carried out")
        found = compared(span, strategies, tracker.clock.elapsed)
        found.summary["warnings"] += warnings
        if out is not None and folder is not None:
            write_backtest(study, found, Path(out))
            if found.summary["status"] == "finished":
                shutil.rmtree(folder, ignore_errors=True)
    return found


def _digest(span: BacktestSpan, forecasts: Inputs, job: _Job, extend: Extension | None) -> str:
    """Changes with the study, its data and the user's own code, but not with the time and the workers allowed."""
    study, history = span.study, span.study.uncertainty.history
    keys = study.origin.data | {"solver": study.solver.model_dump(exclude={"time_limit", "workers", "scheduler"})}
    arrays = list(span.happened.series.values())
    if history:
        happened = [study.series[name] for name in history.names]
        for spec in [*happened, *history.errors.values(), *history.forecasts.values()]:
            if spec.file or spec.data is not None:
                record = forecasts.reader.record(spec, forecasts.timeline)
                arrays += [side for side in (record.starts, record.values) if side is not None]
    parts = [repr((keys, job)).encode(), fingerprint(study, extend), pickle.dumps(span.happened.tables)]
    return hashlib.sha256(b"".join([*parts, *(array.tobytes() for array in arrays)])).hexdigest()[:24]


def _weights(day: Day, job: _Job, folder: Path | None, extend: Extension | None, tracker: Tracker) -> dict[str, float]:
    if folder and (folder / "weights.json").is_file():
        return dict(json.loads((folder / "weights.json").read_text("utf-8")))
    weights = weights_of(day, job.point, BuildContext(extend), tracker)
    if tracker.clock.stop.is_set():
        raise NoPlanError(_TOO_EARLY)
    if folder and len(day.span.study.objectives) > 1:
        with replacing(folder / "weights.json") as scratch:
            scratch.write_text(to_json(weights), "utf-8")
    return weights


def _run_all(strategies: Mapping[str, Strategy], first: Day, job: _Job, packed: bytes | None, tracker: Tracker) -> None:
    """Whatever another process leaves undone is done here, which also raises any error that stopped it."""
    stop, beside = tracker.clock.stop, [strategies[name] for name in _BESIDE]
    try:
        if packed:
            like = beside[0]
            with Workers.of() as workers, workers.jobs(most=1) as submit:
                other = submit(_run_beside, packed, like.span.study.origin, job, like.weights, like.folder)
                _run([own for name, own in strategies.items() if name not in _BESIDE], first, tracker, beside)
                tracker.begin(" and ".join(TITLES[name] for name in _BESIDE))
                while not (other.done() or stop.is_set()):
                    time.sleep(0.05 * (not any([strategy.load() for strategy in beside])))  # noqa: C419
                for warning in other.result() if other.done() and not other.exception() else ():
                    _log.warning(warning)
        _run(list(strategies.values()), first, tracker)
    except NoPlanError:
        if not stop.is_set():
            raise
    for strategy in strategies.values():
        while strategy.load():
            pass
    if not all(strategy.facts for strategy in strategies.values()):
        raise NoPlanError(_TOO_EARLY)


def _run(strategies: Sequence[Strategy], first: Day, tracker: Tracker, watched: Sequence[Strategy] = ()) -> None:
    span = first.span
    for number in range(min(len(strategy.facts) for strategy in strategies), len(span.dates)):
        day = replace(first, number=number)
        for strategy in (strategy for strategy in strategies if len(strategy.facts) == number and not strategy.load()):
            if tracker.clock.stop.is_set():
                return
            tracker.begin(f"{span.dates[number]}, day {number + 1} of {len(span.dates)}: {TITLES[strategy.name]}")
            strategy.advance(day, tracker)
        for strategy in watched:
            strategy.load()


def _run_beside(packed: bytes, origin: Origin, job: _Job, weights: Mapping[str, float], folder: Path) -> list[str]:
    """Returns the warnings that were logged, which no handler would hear in a worker process."""
    with incidents() as warnings, suppress(Exception):
        context = BuildContext(install_additions(packed))
        span = span_of(Study.from_origin(origin), job.first, job.last)
        strategies = [Strategy(name, span, weights, context, folder) for name in _BESIDE]
        _run(strategies, Day(span, expected_inputs(span), 0, job.lead), Tracker(Clock(), None))
    return warnings

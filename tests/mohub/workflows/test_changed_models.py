"""Checkpoints and stored plans tell changed data from a changed model."""

import os
import shutil
import signal

import pytest
from support import ROOT, demand, market, study

import mohub

HUB = {
    "ahead": market("gas", 1, day_ahead=True, emissions={"co2": 1}),
    "clean": market("gas", 3, emissions={"co2": 0}),
    "load": demand("gas", "load"),
}


def with_a_cap(model):
    """Another model: at most 8 are bought ahead, and there is a new decision."""
    cap = model.variable(model.owner("ahead"), "cap", upper=8, stage="design")
    model.require(model.owner("ahead"), "cap", model["ahead.import"] - cap <= 0)


def interrupted(folder, words, **keys):
    (folder / "load.csv").write_text("load\n10\n10\n")

    def stop(update):
        if words in update.task and update.progress is None:
            os.kill(os.getpid(), signal.SIGINT)

    hub = study(2, HUB, series={"load": {"file": str(folder / "load.csv")}}, solver={"workers": 1}, **keys)
    try:
        assert mohub.run(hub, folder / "r", progress=stop).status == "interrupted"
    except mohub.NoPlanError:
        assert "rolling" in keys
    return folder / "r"


FRONT = {"objectives": ["cost", "emissions"], "front": {"points": 3}}


def test_changed_model_keeps_the_plans_that_still_fit(tmp_path):
    """The cheapest plan now buys 2 × 2 clean: 16 + 12. The cleanest is as before."""
    results = mohub.resume(interrupted(tmp_path, "≤", **FRONT), extend=with_a_cap)
    assert results.front["cost"].tolist() == pytest.approx([28, 44, 60], abs=0.01)
    [warning] = [text for text in results.summary["warnings"] if "model has changed" in text]
    assert " 0 of" not in warning


@pytest.mark.parametrize(("words", "keys"), [("≤", FRONT), ("window 2", {"rolling": {"window": "1h"}})])
def test_changed_data_is_refused_and_nothing_is_lost(tmp_path, words, keys):
    folder = interrupted(tmp_path, words, **keys)
    (folder / "checkpoint/data/load.csv").write_text("load\n10\n11\n")
    before = sorted(folder.rglob("*"))
    with pytest.raises(mohub.StudyError, match="data has changed"):
        mohub.resume(folder)
    assert sorted(folder.rglob("*")) == before


def test_changed_data_in_a_checkpoint_of_format_1_is_refused(tmp_path):
    folder = shutil.copytree(ROOT / "tests/compatibility/format_1/chp_interrupted", tmp_path / "r")
    file = folder / "checkpoint/study.yaml"
    file.write_text(file.read_text().replace("price: 0.05", "price: 0.06"))
    with pytest.raises(mohub.StudyError, match="data has changed"):
        mohub.resume(folder)


@pytest.mark.slow
def test_killed_run_of_format_1_resumes_without_its_results(tmp_path):
    stored = ROOT / "tests/compatibility/format_1"
    shutil.copytree(stored / "periods_interrupted/checkpoint", tmp_path / "r/checkpoint")
    shutil.copy(stored / "periods_interrupted/.mohub", tmp_path / "r")
    results = mohub.resume(tmp_path / "r")
    assert results.status == "optimal" and "model has changed" in " ".join(results.summary["warnings"])


def test_decisions_that_a_stored_plan_lacks_are_solved_again():
    keys = {"series": {"load": [6, 6]}}
    found = mohub.evaluate(mohub.run(study(2, HUB, **keys)), samples=1, extend=with_a_cap).summary
    assert found["objectives"]["cost"]["mean"] == pytest.approx(12) and "ahead.cap" in found["warnings"][0]
    with pytest.raises(mohub.InfeasibleError, match="Run the study again"):
        mohub.evaluate(mohub.run(study(2, HUB, series={"load": [9, 9]})), samples=1, extend=with_a_cap)


def test_evaluation_on_own_scenarios_notices_another_value():
    """A fee of 1 on the 20 kWh bought ahead doubles the stored cost."""

    def with_a_fee(model):
        model.pay(model.owner("ahead"), "fee", 1.0, model["ahead.import"])

    results = mohub.run(study(2, HUB, series={"load": [10, 10]}))
    assert not mohub.evaluate(results, own_scenarios=True).summary["warnings"]
    warnings = mohub.evaluate(results, own_scenarios=True, extend=with_a_fee).summary["warnings"]
    assert "is 40, where its results have 20" in warnings[0]

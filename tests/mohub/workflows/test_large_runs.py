"""What only large runs do, on a small one: chunks on the workers, and plans in temporary files."""

import mmap
import pickle

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from constants import set_constants

import mohub
from decomposition import Workers
from decomposition.solver.checkpoint import fingerprint
from mohub.formulation import case_model
from mohub.formulation.formulation import formulate
from mohub.results import dataset, files, netcdf
from mohub.workflows import collecting
from mohub.workflows.checking import checked

SMALL = {"uncertainty.reduce": None, "uncertainty.samples": 7, "solver.gap": 0.05, "front.points": 3}


def campus(**changes):
    return mohub.example("campus").with_values(SMALL | changes)


def in_chunks_of_three(monkeypatch):
    monkeypatch.setattr(case_model, "_CHUNK_STEPS", 3 * 24)
    monkeypatch.setattr(case_model, "_CHUNK_ENTRIES", 1)


def built(study):
    inputs, _, scenarios = checked(study)
    return fingerprint(formulate(inputs, scenarios).problem)


def test_results_do_not_depend_on_chunks_threads_or_temporary_files(tmp_path, monkeypatch):
    in_chunks_of_three(monkeypatch)
    study = campus(**{"solver.workers": 2, "solver.method": "benders"})
    usual = mohub.run(study, tmp_path / "usual")
    set_constants(monkeypatch.setattr, SPILL_BYTES=1, CHUNK_VALUES=2000)
    monkeypatch.setattr(dataset, "_MOST_VALUES_IN_MEMORY", 0)
    monkeypatch.setattr(collecting, "_SMALLEST_ON_THREADS", 0)
    monkeypatch.setattr(files, "_CELLS_IN_A_PART", 1000)
    monkeypatch.setattr(netcdf, "_LARGE_VALUES", 100)
    large = mohub.run(study, tmp_path / "large")

    memory = large.dataset["grid.import"].values
    while isinstance(memory, np.ndarray):
        memory = memory.base
    assert isinstance(memory, mmap.mmap)
    assert large.summary["audit"]["passed"]
    xr.testing.assert_allclose(large.dataset, usual.dataset, atol=1e-6)
    xr.testing.assert_identical(mohub.read_results(tmp_path / "large").dataset, large.dataset)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(large.dataset)), large.dataset)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "large" / "schedule.csv"), large.schedule())


def test_threads_and_a_cluster_build_the_problem_that_one_core_does(monkeypatch):
    distributed = pytest.importorskip("distributed")
    in_chunks_of_three(monkeypatch)
    with Workers(1):
        expected = built(campus())
    with Workers(3):
        assert built(campus()) == expected
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Workers(scheduler=client),
    ):
        built_here = []
        build = case_model.build_model
        monkeypatch.setattr(case_model, "build_model", lambda *given: built_here.append(1) or build(*given))
        assert built(campus(**{"solver.scheduler": client})) == expected
        assert len(built_here) == 1


@pytest.mark.parametrize("shape", [(101,), (3, 37), (2, 11, 5), (5, 3, 2, 4)])
def test_the_netcdf_library_reads_chunks_that_were_compressed_here(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LARGE_VALUES", 100)
    monkeypatch.setattr(netcdf, "_CHUNK_VALUES", 20)
    values = np.random.default_rng(0).normal(size=shape[::-1]).T
    values[values > 1] = np.nan
    dims = list("abcd"[: len(shape)])
    names = ["small", "plain.flow", "with/slash", "cafe\u0301.heat"]
    written = xr.Dataset(
        {"small": 1.0} | {name: (dims, values + n, {"units": "kW"}) for n, name in enumerate(names[1:])}
    )
    netcdf.write_dataset(written, tmp_path / "results.nc")
    read = netcdf.read_dataset(tmp_path / "results.nc")
    for own, known in zip(read.data_vars.values(), written.data_vars.values(), strict=True):
        assert own.variable.identical(known.variable)
    with netCDF4.Dataset(tmp_path / "results.nc") as file:
        assert file["plain.flow"].filters()["zlib"]

"""The short cuts for large surveys against the plain fit; clusters; checkpoints; Ctrl-C."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import xarray as xr

import pytrace as pt
from pytrace.analysis import blockwise
from pytrace.cli import main
from pytrace.engine.ep import pattern_sets
from pytrace.engine.estimation import subsets
from tests.surveys import advice_from, small, small_fit


def assert_agree(found, expected, most):
    assert found.diagnostics.converged
    assert (
        abs((found.coefficients.estimate - expected.coefficients.estimate) / expected.coefficients.sd).max()
        < most
    )
    assert found.discover(50).estimate.values[-1] == pytest.approx(
        expected.discover(50).estimate.values[-1], rel=0.02
    )


def test_a_subset_of_species_finds_the_same_fit(monkeypatch):
    survey = pt.simulate(100, covariates=2, gamma=300, delta=0.2, sample_variance=0.1, seed=1).survey
    expected = pt.fit(survey, "~ .", seed=1)
    monkeypatch.setattr(pattern_sets, "SITE_MEMORY", 1e6)
    monkeypatch.setattr(subsets, "MIN_SUBSET", 400)
    found = pt.fit(survey, "~ .", seed=1)
    assert not found.coefficients.equals(expected.coefficients)
    assert_agree(found, expected, 0.05)


def test_a_subset_of_first_sightings_finds_the_same_fit(monkeypatch):
    survey = pt.simulate(1000, covariates=2, gamma=4, delta=2.0, sample_variance=0.1, seed=3).survey
    found = pt.fit(survey, "~ .", seed=1)
    monkeypatch.setattr(subsets, "MIN_SAVING", 10**6)
    expected = pt.fit(survey, "~ .", seed=1)
    assert not found.coefficients.equals(expected.coefficients)
    assert_agree(found, expected, 0.1)


def test_thinned_absences_find_the_same_fit(monkeypatch):
    survey = pt.simulate(1400, covariates=2, gamma=8, delta=0.2, sample_variance=0.1, seed=2).survey
    found = pt.fit(survey, "~ .", seed=1)
    monkeypatch.setattr(pattern_sets, "THINNED_ROWS", 10**6)
    expected = pt.fit(survey, "~ .", seed=1)
    assert not found.coefficients.equals(expected.coefficients)
    assert_agree(found, expected, 0.1)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_answer_even_if_a_worker_dies(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **settings) as cluster,
        Client(cluster) as client,
    ):
        options = {"formula": "~ site + depth", "draws": 200, "seed": 5}
        xr.testing.assert_identical(
            pt.fit(small(), client=client, **options).posterior, small_fit().posterior
        )
        xr.testing.assert_identical(small_fit().associations(client=client), small_fit().associations())
        xr.testing.assert_identical(*(pt.cross_validate(small(), seed=1, client=c) for c in (client, None)))
        small().to_netcdf(tmp_path / "survey.nc")
        assert (
            main(
                [
                    "fit",
                    str(tmp_path / "survey.nc"),
                    "-o",
                    str(tmp_path / "fit.nc"),
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )

        victims = [next(iter(client.run(os.getpid).values()))]
        submit = client.submit
        count = iter(range(10**6))

        def deadly(*arguments, **keywords):
            if next(count) == 25:
                os.kill(victims.pop(), signal.SIGKILL)
            return submit(*arguments, **keywords)

        monkeypatch.setattr(client, "submit", deadly)
        xr.testing.assert_identical(
            pt.fit(small(), client=client, **options).posterior, small_fit().posterior
        )
        assert not victims


def test_a_checkpoint_carries_on(tmp_path):
    options = {"formula": "~ site + depth", "seed": 5, "checkpoint": tmp_path / "progress.nc"}
    advice_from(pt.fit, small(), iterations=5, **options)
    resumed = pt.fit(small(), **options)
    assert resumed.diagnostics.iterations < small_fit().diagnostics.iterations
    assert_agree(resumed, small_fit(), 0.05)
    with pytest.raises(pt.InputError, match="not a checkpoint of this survey, model"):
        pt.fit(small(), "~ depth", checkpoint=options["checkpoint"])


def test_ctrl_c_leaves_no_broken_file(tmp_path):
    pt.simulate(500, covariates=3, gamma=300, delta=0.2, seed=1).survey.to_netcdf(tmp_path / "survey.nc")
    command = [
        sys.executable,
        "-m",
        "pytrace",
        "fit",
        "survey.nc",
        "--formula",
        "~ .",
        "--checkpoint",
        "progress.nc",
        "-o",
        "fit.nc",
    ]
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        while not (tmp_path / "progress.nc").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].endswith("pytrace: interrupted\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["progress.nc", "survey.nc"]


def test_lazy_predictions_stream_to_a_file(tmp_path, monkeypatch):
    small_fit().to_netcdf(tmp_path / "fit.nc")
    expected = small_fit().predict(draws=30)
    monkeypatch.setattr(blockwise, "memory_budget", lambda: 100)
    assert main(["predict", str(tmp_path / "fit.nc"), "--draws", "30", "-o", str(tmp_path / "out.nc")]) == 0
    np.testing.assert_allclose(xr.load_dataarray(tmp_path / "out.nc"), expected, rtol=1e-12)

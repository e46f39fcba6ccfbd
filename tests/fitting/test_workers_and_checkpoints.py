"""Each kind of term gives the same answer on any number of threads, on Dask workers, and after a stop."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import pytrace as pt
from pytrace.fitting.checkpoint import Checkpoint
from tests.related import ladder
from tests.surveys import advice_from

MODELS = {
    "level": {"formula": "~ depth + (1 | plot)"},
    "smooth": {"formula": "~ s(depth)"},
    "space": {"formula": "~ depth + spatial(x, y, factors = 1)"},
    "time": {"formula": "~ depth + temporal(year)"},
    "tree": {"formula": "~ depth", "phylogeny": True},
    "factors": {"formula": "~ depth", "factors": 2},
}
each_model = pytest.mark.parametrize("model", MODELS)


@cache
def survey():
    """Species respond to depth, plots, a pattern in space, one in time, and two hidden gradients."""
    rng = np.random.default_rng(1)
    n_samples = 72
    n_species = 200
    samples = pd.DataFrame(rng.uniform(-2, 2, (n_samples, 3)), columns=["depth", "x", "y"])
    samples["plot"] = np.arange(n_samples) % 9
    samples["year"] = 2000 + np.arange(n_samples) // 6
    gradients = [
        samples["depth"],
        np.cos(2 * samples["depth"]),
        rng.normal(size=9)[samples["plot"]],
        np.sin(samples["x"] + samples["y"]),
        np.sin(samples["year"] / 2),
        *rng.normal(size=(2, n_samples)),
    ]
    responses = rng.normal(0, 0.4, (len(gradients), n_species))
    chance = ndtr(rng.normal(-1.5, 0.9, n_species) + np.column_stack(gradients) @ responses)
    present = pd.DataFrame(rng.random(chance.shape) < chance).add_prefix("sp")
    return advice_from(pt.Survey, present, samples, tree=ladder(list(present.columns)))[0]


def fit_of(model, **options):
    return advice_from(pt.fit, survey(), draws=200, seed=1, **MODELS[model], **options)[0]


@cache
def on_one_thread(model):
    return fit_of(model, threads=1)


def assert_identical(found, expected):
    assert expected.diagnostics.converged
    xr.testing.assert_identical(found.posterior, expected.posterior)
    xr.testing.assert_identical(found.coefficients, expected.coefficients)
    xr.testing.assert_identical(found.predict(), expected.predict())
    xr.testing.assert_identical(*(advice_from(fit.discover, 5)[0] for fit in (found, expected)))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from distributed import Client, LocalCluster

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    folder = tmp_path_factory.mktemp("dask")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


@each_model
@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_an_identical_fit(model, threads):
    assert_identical(fit_of(model, threads=threads), on_one_thread(model))


@each_model
@pytest.mark.filterwarnings("ignore")
def test_workers_give_an_identical_fit(model, client):
    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    assert_identical(fit_of(model, client=client), on_one_thread(model))
    assert tasks_done() > before


def stop_after(steps, model, path):
    """As Ctrl-C does."""
    save = Checkpoint.save
    saved = []

    def save_then_stop(self, position):
        save(self, position)
        saved.append(position)
        if len(saved) == steps:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_then_stop)
        with pytest.raises(KeyboardInterrupt):
            fit_of(model, checkpoint=path)


@each_model
def test_keeping_a_checkpoint_changes_nothing(model, tmp_path):
    assert_identical(fit_of(model, checkpoint=tmp_path / "progress.nc"), on_one_thread(model))


def assert_close(found, expected):
    """Each fit stops within a small part of a standard error of the mode, so they are not identical."""
    assert found.diagnostics.converged
    gap = abs(found.coefficients["estimate"] - expected.coefficients["estimate"])
    assert (gap / expected.coefficients["sd"]).max() < 0.2
    assert abs(found.predict() - expected.predict()).mean() < 0.002
    forecast, expected_forecast = (
        advice_from(fit.discover, 50)[0].isel(effort=-1) for fit in (found, expected)
    )
    width = expected_forecast["upper"] - expected_forecast["lower"]
    assert abs(forecast["estimate"] - expected_forecast["estimate"]) < 0.05 * width


@each_model
def test_a_fit_that_is_stopped_carries_on_to_the_same_answer(model, tmp_path):
    unbroken = on_one_thread(model)
    last = unbroken.diagnostics.iterations
    for steps in sorted({1, (last + 1) // 2, last}):
        path = tmp_path / f"{steps}.nc"
        stop_after(steps, model, path)
        resumed = fit_of(model, checkpoint=path)
        assert_close(resumed, unbroken)
    assert resumed.diagnostics.iterations < last, "it started afresh"


@pytest.mark.parametrize(
    ("model", "other"),
    [
        ("level", {"formula": "~ depth + (1 | year)"}),
        ("smooth", {"formula": "~ s(x)"}),
        ("space", {"formula": "~ depth + spatial(x, y, factors = 2)"}),
        ("factors", {"formula": "~ depth", "factors": 3}),
    ],
)
def test_another_models_checkpoint_is_refused(model, other, tmp_path):
    stop_after(1, model, tmp_path / "progress.nc")
    with pytest.raises(pt.InputError, match="not a checkpoint of this"):
        advice_from(pt.fit, survey(), checkpoint=tmp_path / "progress.nc", **other)

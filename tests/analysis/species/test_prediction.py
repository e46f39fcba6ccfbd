from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import pytrace as pt
from pytrace.analysis import blockwise
from pytrace.results.fit import record_of
from tests.surveys import small, small_fit, without_site

NEW = pd.DataFrame({"site": ["south", "north", "Öland"], "depth": [0.3, -1.0, 2.0]}, index=["a", "b", "c"])


@without_site
def test_probabilities_follow_from_the_posterior_draws():
    fit = pt.fit(small(), "~ depth", draws=4000, seed=1)
    draws = fit.posterior
    depth = xr.DataArray(small().samples["depth"])
    by_hand = ndtr(draws.alpha + draws.beta.sel(covariate="depth") * depth + draws.sample_effect).mean(
        ["chain", "draw"]
    )
    np.testing.assert_allclose(fit.predict(), by_hand.T, atol=0.012)
    sd = draws.beta.std(["chain", "draw"])
    np.testing.assert_allclose(fit.coefficients.sd.sel(covariate=["depth"]), sd, rtol=0.06)


@pytest.mark.parametrize("newdata", [None, NEW])
@pytest.mark.parametrize(("kind", "tolerance"), [("probability", 0.025), ("presence", 0.05)])
def test_draws_average_to_the_prediction(newdata, kind, tolerance):
    drawn = small_fit().predict(newdata, draws=3000, kind=kind)
    assert drawn.dims == ("sample", "species", "draw")
    np.testing.assert_allclose(drawn.mean("draw"), small_fit().predict(newdata), atol=tolerance)


def test_simulated_species_share_their_sample_effect():
    communities = small_fit().predict(NEW, draws=2000, kind="presence").sel(sample="a")
    assert set(np.unique(communities)) == {0, 1}
    assert communities.sum("species").var() > 2 * communities.var("draw").sum()


def test_a_row_does_not_depend_on_the_other_rows():
    fit = pt.fit(small(), "~ site + poly(depth, 2)", seed=1)
    for method in (fit.predict, fit.richness, lambda rows: fit.predict(rows, draws=5)):
        xr.testing.assert_allclose(method(NEW).sel(sample=["c"]), method(NEW.loc[["c"]]), rtol=1e-4)


def test_richness_is_seen_plus_unseen():
    richness = small_fit().richness(NEW)
    xr.testing.assert_allclose(richness.estimate - richness.unseen, small_fit().predict(NEW).sum("species"))


def test_unseen_richness_is_the_first_forecast_where_rates_are_not_shrunk():
    fit = pt.fit(small(), "~ site + depth", tail="trace", seed=1)
    richness = fit.richness(NEW)
    assert richness.unseen.values[0] == pytest.approx(fit.discover(NEW).estimate.values[0], rel=1e-3)


@pytest.mark.parametrize("newdata", [None, NEW])
def test_richness_intervals_match_the_draws(newdata):
    # Draws hold seen species only, so empty the pool of unseen ones.
    record = record_of(small_fit())
    model = replace(record.model, intensity=replace(record.model.intensity, log_scale=-60.0))
    fit = pt.Fit(replace(record, draws=replace(record.draws, model=model)))
    richness = fit.richness(newdata)
    drawn = fit.predict(newdata, draws=3000).sum("species")
    np.testing.assert_allclose(richness.sd, drawn.std("draw"), rtol=0.08)
    np.testing.assert_allclose(
        [richness.lower, richness.upper], drawn.quantile([0.05, 0.95], "draw"), rtol=0.06
    )


def test_results_beyond_memory_are_lazy_and_the_same(monkeypatch):
    eager = small_fit().predict(NEW, draws=20)
    monkeypatch.setattr(blockwise, "memory_budget", lambda: 100)
    lazy = small_fit().predict(NEW, draws=20)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-12)


@pytest.mark.parametrize(
    ("newdata", "message"),
    [
        (NEW.assign(site="east"), "level 'east'"),
        (NEW.drop(columns="depth"), "'depth', which is not in the new data"),
        (NEW.assign(depth=[1, np.nan, 2]), "'depth' is missing for 1 sample.*'b'"),
        (NEW.iloc[:0], "no rows"),
        (np.ones((3, 2)), "must be a DataFrame"),
    ],
)
def test_bad_newdata(newdata, message):
    with pytest.raises(pt.InputError, match=message):
        small_fit().predict(newdata)

"""Random levels, latent factors, traits and taxonomy, against simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from tests.surveys import advice_from, small

COUNT = 160
SPECIES = 700


def community(extra, seed=0):
    """A survey whose species have the latent values alpha + extra + noise."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(-2, 1, SPECIES) + extra + rng.normal(size=(COUNT, SPECIES)) > 0).rename(
        columns=str
    )


def log_loss(predicted, table):
    observed = table[predicted["species"].values].to_numpy()
    return -np.log(np.where(observed, predicted, 1 - predicted)).mean()


@cache
def with_levels():
    rng = np.random.default_rng(1)
    samples = pd.DataFrame({"trap": np.arange(COUNT) % 20, "day": np.arange(COUNT) // 20})
    table = community(
        rng.normal(0, 0.4**0.5, (20, SPECIES))[samples["trap"]]
        + rng.normal(0, 0.1**0.5, (8, SPECIES))[samples["day"]]
    )
    held = (samples["trap"] + samples["day"]) % 5 == 0
    return table[held], samples[held], pt.Survey(table[~held], samples[~held])


def test_crossed_levels_are_recovered_and_predict(tmp_path):
    table, samples, survey = with_levels()
    fit = pt.fit(survey, "~ (1 | trap) + (1 | day)", seed=1)
    assert fit.diagnostics.converged
    assert fit.posterior["level_variance"].mean(["chain", "draw"]).to_series().to_dict() == pytest.approx(
        {"trap": 0.4, "day": 0.1}, rel=0.2
    )
    known = fit.predict(samples)
    new = fit.predict(samples.assign(trap="another", day=None))
    assert log_loss(known, table) < 0.95 * log_loss(new, table)
    np.testing.assert_allclose(new[0], new[1])
    for rows, expected in ((samples[:3], known[:3]), (samples[:3].assign(trap=99, day=99), new[:3])):
        for kind in ("probability", "presence"):
            np.testing.assert_allclose(
                fit.predict(rows, draws=3000, kind=kind).mean("draw"), expected, atol=0.05
            )
    repeats = samples.iloc[[0] * 20]
    totals = [
        fit.discover(repeats.assign(trap=trap)).estimate.values[-1]
        for trap in (repeats["trap"], -1, -np.arange(1, 21))
    ]
    assert totals[0] < totals[1] < totals[2]
    shares = pt.variance_partition(fit).mean("species")
    assert shares.sel(component="(1 | trap)").item() == pytest.approx(0.8, abs=0.07)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pt.open_fit(tmp_path / "fit.nc").predict(samples), known)


def test_nested_levels_and_factors_of_a_level():
    rng = np.random.default_rng(2)
    samples = pd.DataFrame({"site": np.arange(COUNT) // 20, "plot": np.arange(COUNT) // 4 % 5})
    scores = rng.normal(size=40)[np.arange(COUNT) // 4]
    survey = pt.Survey(community(np.outer(scores, rng.normal(0, 0.5, SPECIES))), samples)
    fit = pt.fit(survey, "~ (1 | site/plot)", factors={"site:plot": 1}, seed=1)
    assert list(fit.posterior["level"]) == ["site", "site:plot"]
    assert fit.posterior["level_variance"].mean() < 0.03
    assert abs(np.corrcoef(fit.ordination()["scores"][:, 0], scores)[0, 1]) > 0.97


def test_factors_are_recovered_and_inform_conditional_predictions():
    rng = np.random.default_rng(3)
    loadings = rng.normal(size=(SPECIES, 2)) * [0.7, 0.4]
    table = community(rng.normal(size=(COUNT, 2)) @ loadings.T)
    fit = pt.fit(pt.Survey(table[:130]), factors=2, seed=1)
    assert fit.diagnostics.converged
    common = table[:130].mean().between(0.1, 0.9).to_numpy()
    found = fit.associations(species=common)
    unit = (loadings / np.sqrt(1 + np.sum(loadings**2, axis=1, keepdims=True)))[common]
    above = np.triu_indices(common.sum(), 1)
    true = unit @ unit.T
    assert np.corrcoef(found.estimate.values[above], true[above])[0, 1] > 0.9
    assert np.polyfit(found.estimate.values[above], true[above], 1)[0] == pytest.approx(1, abs=0.15)
    assert 0.8 < ((found.lower < true) & (true < found.upper)).values[above].mean() < 0.97
    assert np.linalg.eigvalsh(found.estimate).min() > 0

    held = table[130:]
    new = pd.DataFrame(index=table.index[130:])
    given = held[fit.coefficients["species"].values[::2]]
    plain = fit.predict(new)[:, 1::2]
    informed = fit.predict(new, given=given[::-1])
    assert log_loss(informed[:, 1::2], held) < 0.9 * log_loss(plain, held)
    np.testing.assert_array_equal(informed[:, ::2], given)
    xr.testing.assert_allclose(fit.predict(new, given=given * np.nan)[:, 1::2], plain)
    drawn = fit.predict(new[:1], draws=3000, kind="presence").sel(species=found["species"].values)[0]
    assert np.corrcoef(np.corrcoef(drawn)[above], true[above])[0, 1] > 0.8


def test_needless_factors_do_no_harm():
    table = community(0)
    losses = [
        log_loss(
            pt.fit(pt.Survey(table[:120]), factors=count).predict(pd.DataFrame(index=range(40))), table[120:]
        )
        for count in (0, 2)
    ]
    assert losses[1] < 1.01 * losses[0]


def test_traits_and_taxonomy_are_recovered():
    rng = np.random.default_rng(4)
    family = np.arange(SPECIES) % 35
    x = rng.normal(size=(COUNT, 2))
    size = rng.normal(10, 2, SPECIES)
    beta = (
        np.outer(size - 10, [0.15, 0])
        + rng.normal(0, 0.3, (35, 2))[family]
        + rng.normal(0, 0.2, (SPECIES, 2))
    )
    table = community(x @ beta.T)
    taxonomy = pd.DataFrame(
        {"order": family % 5, "family": np.where(rng.random(SPECIES) < 0.1, "unk", family.astype(str))},
        table.columns,
    )
    traits = pd.DataFrame({"size": np.where(rng.random(SPECIES) < 0.1, np.nan, size)}, table.columns)
    survey = pt.Survey(table, pd.DataFrame(x, columns=["a", "b"]), taxonomy, traits)
    fit, advice = advice_from(
        pt.fit, survey, "~ a + b", trait_formula="~ size", ranks=["family", "order"], seed=1
    )
    assert "count as average" in advice
    effects = fit.posterior["trait_effect"].sel(trait="size").values[0]
    assert (np.abs(effects.mean(axis=0) - [0.15, 0]) < 3 * effects.std(axis=0)).all()
    assert effects.std(axis=0).max() < 0.015
    assert fit.diagnostics.rank_shares["family"] == pytest.approx(0.09 / 0.13, abs=0.15)

    plain = pt.fit(survey, "~ a + b", seed=1)
    seen = table.any().to_numpy()
    rare = table.sum()[seen].to_numpy() <= 5
    errors = [
        np.mean((model.coefficients.estimate.values[rare, 1:] - beta[seen][rare]) ** 2)
        for model in (fit, plain)
    ]
    assert errors[0] < 0.7 * errors[1]
    found = fit.coefficients.isel(covariate=[1, 2])
    assert 0.85 < ((found.lower < beta[seen]) & (beta[seen] < found.upper)).mean() < 0.95
    split = fit.discover(20, by="order")
    np.testing.assert_allclose(split.estimate.sum("taxon"), plain.discover(20).estimate)
    assert ((split.lower <= split.estimate) & (split.estimate <= split.upper))[-1].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ (depth | site)"}, "cannot be fitted"),
        ({"formula": "~ (1 | plot)"}, "'plot' is not in the sample table"),
        ({"formula": "~ (1 | depth)"}, "more than one sample"),
        ({"formula": "~ (1 | site)", "method": "laplace"}, "need method='ep'"),
        ({"factors": {"site": 1}}, "factors names 'site'"),
        ({"ranks": ["order"]}, "no taxonomy"),
        ({"trait_formula": "~ size"}, "needs traits"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.fit(small(), **options)

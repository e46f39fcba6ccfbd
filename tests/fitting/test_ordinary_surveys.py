"""Awkward but ordinary surveys must fit, and impossible requests must say why."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytrace as pt
from tests.outside import shared
from tests.surveys import advice_from, small

STUDIES = [
    "bci",
    "biowide_fungi",
    "fungi",
    "gllvm_fungi",
    "hawaii_endophytes",
    "hja_malaise",
    "iba_sweden_lepidoptera",
    "midas_sludge",
]


def checked_fit(survey, formula="~ 1", **options):
    """The fit and its advice, once its main results have proved finite."""

    def work():
        fit = pt.fit(survey, formula, draws=50, seed=1, **options)
        assert fit.diagnostics.converged
        some = survey.samples.iloc[:5]
        for result in (
            fit.coefficients,
            fit.posterior,
            fit.discover(5),
            fit.discover(some),
            fit.richness(some),
        ):
            assert all(np.isfinite(values).all() for values in result.values())
        assert np.isfinite(fit.predict(some)).all()
        assert "nan" not in fit.summary()
        return fit

    return advice_from(work)


@pytest.mark.parametrize("study", STUDIES)
def test_real_surveys(study):
    folder = shared(f"studies/{study}")
    formula = re.search(r"Formula: `(.*?)`", (folder / "SOURCE.md").read_text())[1]
    survey = advice_from(pt.read_survey, folder / "occurrences.csv.gz", folder / "samples.csv")[0]
    fit, advice = checked_fit(survey, formula)
    assert ("filtered" in advice) == (study == "gllvm_fungi")
    assert fit.richness().estimate.sum() == pytest.approx(survey.n_presences, rel=0.03)


@pytest.mark.parametrize("tail", ["flexible", "trace"])
def test_empty_samples_and_extreme_species(tail):
    table = small().presence.to_pandas()
    samples = small().samples
    table = table.assign(everywhere=1, northern=(samples["site"] == "north").astype(int))
    fit, _ = checked_fit(pt.Survey(table, samples), "~ site", tail=tail)
    assert fit.predict().sel(species="everywhere").min() > 0.75
    assert fit.coefficients.support.sel(species="northern", covariate="sitesouth") < 0.05
    table.iloc[:6] = 0
    fit, _ = checked_fit(pt.Survey(table, samples), "~ site", tail=tail)
    assert fit.richness().estimate[:6].max() < 3


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.integers(2, 9),
    st.integers(1, 25),
    st.sampled_from([0.05, 0.4, 1.0]),
    st.sampled_from(["flexible", "trace"]),
)
def test_any_tiny_survey(seed, count, species, density, tail):
    rng = np.random.default_rng(seed)
    table = np.where(rng.random((count, species)) < 0.1, np.nan, rng.random((count, species)) < density)
    table[0, 0] = 1
    samples = pd.DataFrame({"x": rng.normal(size=count), "group": rng.choice(["a", "b"], count)})
    fit, _ = checked_fit(
        pt.Survey(table, samples, missing="unassessed"), ["~ 1", "~ x", "~ x * group"][seed % 3], tail=tail
    )
    assert ((fit.predict() >= 0) & (fit.predict() <= 1)).all()


@pytest.mark.parametrize("columns", [8, 30])
def test_more_columns_than_samples(columns):
    _, advice = checked_fit(pt.simulate(5, covariates=columns, beta_variance=0.01, seed=1).survey, "~ .")
    assert f"{columns + 1} design columns for 5 samples" in advice


def test_a_level_with_no_samples_rests_on_the_prior():
    survey = small().select()
    survey.samples["site"] = pd.Categorical(survey.samples["site"], ["north", "south", "Öland", "west"])
    fit, advice = checked_fit(survey, "~ site")
    assert "'west'" in advice
    sd = fit.coefficients.sd.median("species")
    assert sd.sel(covariate="sitewest") > 2 * sd.sel(covariate="sitesouth")
    assert np.isfinite(fit.predict({"site": "west"})).all()


def test_collinear_and_constant_columns_are_named():
    survey = small().select()
    survey.samples[["feet", "year"]] = np.column_stack([survey.samples["depth"] * 3.28, np.full(40, 2020)])
    fit, advice = checked_fit(survey, "~ site + depth + feet + year")
    assert "'depth', 'feet' are collinear" in advice
    assert "'year' is constant" in advice
    assert len(fit.diagnostics["advice"]) == 2


def test_fixed_hyperparameters():
    fit, _ = checked_fit(
        small(), "~ depth", priors=pt.Priors(gamma=12, beta_variance=1e-6), sample_effects=False
    )
    assert (fit.posterior["gamma"] == 12).all()
    assert "nu" not in fit.posterior
    assert "rho" not in fit.posterior
    assert abs(fit.coefficients.estimate.sel(covariate="depth")).max() < 1e-3


def test_stopping_early_is_reported():
    with pytest.warns(pt.TraceWarning, match="did not converge.*iterations=1"):
        fit = pt.fit(small(), "~ site + depth", iterations=1)
    assert not fit.diagnostics.converged
    assert "DID NOT CONVERGE" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ depth - 1"}, "intercept"),
        ({"formula": "~ Depth"}, "Did you mean 'depth'"),
        ({"tail": "long"}, "tail must be"),
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"priors": {"gamma": 1}}, "must be a Priors"),
        ({"survey": np.eye(3)}, "needs a Survey"),
        ({"survey": pt.Survey(np.zeros((3, 2)))}, "nothing to fit"),
        ({"survey": pt.Survey(np.ones((1, 2)))}, "at least two"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.fit(**{"survey": small()} | options)

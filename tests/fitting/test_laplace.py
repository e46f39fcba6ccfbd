"""The paper's recipe against the authors' results, exact quadrature and simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import log_ndtr, logsumexp, ndtr
from scipy.stats import norm

import pytrace as pt
from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.paper.laplace import Columns
from pytrace.results.fit import record_of
from pytrace.survey import occurrences_of
from tests.outside import shared
from tests.surveys import FUNGI_FORMULA, advice_from, fungi, small

PRIOR_MEAN = np.array([pt.theory.mu_p(70, 1221), 0, 0, 0, 0])
PRIOR_SD = np.array([pt.theory.tau_p(1221), *np.full(4, np.sqrt(10))])


@cache
def reference_fit():
    priors = pt.Priors(gamma=70, beta_variance=10, omega=0.2)
    return pt.fit(
        fungi(), FUNGI_FORMULA, method="laplace", truncation=1221, standardize=False, priors=priors, seed=1
    )


def test_first_stage_matches_the_authors():
    expected = pd.read_csv(shared("reference/fungi_laplace.csv"), index_col=0)
    fit = reference_fit()
    found = fit.coefficients.sel(species=list(expected.index[:-1]))
    np.testing.assert_allclose(np.hstack([found.estimate, found.sd]), expected[:-1], atol=1e-5)
    patterns = Patterns.merge(occurrences_of(fungi()).present, occurrences_of(fungi()).missing)
    columns = Columns(patterns, 200, record_of(fit).model.predictor.x, np.zeros(134))
    laplace = columns.approximate(PRIOR_MEAN, np.diag(PRIOR_SD**2), columns.start(), 1e-9)
    np.testing.assert_allclose(
        [*laplace.modes[-1], *np.sqrt(np.diag(laplace.covariances[-1]))], expected.loc["unseen"], atol=1e-5
    )


def test_pairs_match_the_reference():
    expected = pd.read_csv(shared("reference/fungi_pairs.csv"))
    found = reference_fit().associations(species=sorted({*expected["species"], *expected["partner"]}))
    found = found.sel({side: xr.DataArray(list(expected[side])) for side in ("species", "partner")})
    np.testing.assert_allclose(
        np.column_stack([found.estimate, found.sd]), expected[["mean", "sd"]], atol=1e-4
    )


@pytest.mark.parametrize("future", ["planned", "similar"])
def test_forecast_matches_simulated_spare_columns(future):
    fit = reference_fit()
    rng = np.random.default_rng(0)
    samples = fungi().samples
    x = np.column_stack([np.ones(134), *(samples["site"] == f"Site{k}" for k in (1, 3, 4)), samples["week"]])
    absent = ndtr(-x @ rng.normal(PRIOR_MEAN, PRIOR_SD, (200_000, 5)).T)
    never = absent.prod(axis=0) if future == "planned" else absent.mean(axis=0) ** 134
    with pytest.warns(pt.TraceWarning, match="lean on the truncation"):
        last = fit.discover(samples if future == "planned" else 134).isel(effort=-1)
    chance = 1 - np.average(never, weights=absent.prod(axis=0))
    assert last.estimate.item() == pytest.approx(200 * chance, rel=0.06)
    assert last.sd.item() == pytest.approx(np.sqrt(200 * chance * (1 - chance)), rel=0.1)


def test_gamma_matches_its_exact_posterior():
    survey = pt.simulate(100, gamma=10, truncation=500, seed=1).survey
    p = 500
    fit = pt.fit(survey, method="laplace", truncation=p, iterations=2000, seed=1)
    counts = survey.presence.sum("sample").values[:, None]
    alpha = np.arange(-35, 12, 0.02)
    gammas = np.arange(2, 25, 0.1)
    likelihood = counts * log_ndtr(alpha) + (100 - counts) * log_ndtr(-alpha)
    logs = [
        logsumexp(likelihood + norm.logpdf(alpha, pt.theory.mu_p(g, p), pt.theory.tau_p(p)), axis=1).sum()
        for g in gammas
    ]
    logs = logs - gammas / (survey.n_presences / 100)
    mass = np.exp(logs - logsumexp(logs))
    assert fit.diagnostics.converged
    assert fit.posterior.gamma.values.mean() == pytest.approx(mass @ gammas, rel=0.03)
    assert fit.posterior.gamma.values.std() == pytest.approx(
        np.sqrt(np.cov(gammas, aweights=mass, ddof=0)), rel=0.1
    )


def test_hierarchical_prior_is_recovered():
    truth = {"nu": [0.5, -0.3], "beta_variance": [0.5, 0.15]}
    survey = pt.simulate(150, covariates=2, gamma=100, truncation=700, seed=2, **truth).survey
    fit = advice_from(pt.fit, survey, "~ .", method="laplace", truncation=700, standardize=False, seed=1)[0]
    draws = fit.posterior
    assert draws.sizes["chain"] == 4
    assert set(fit.diagnostics.r_hat) == {"gamma", "nu", "beta_sd", "omega"}
    for name, value in (("gamma", 100), ("nu", truth["nu"]), ("beta_sd", np.sqrt(truth["beta_variance"]))):
        assert (
            abs(draws[name].mean(["chain", "draw"]) - value) < 3 * draws[name].std(["chain", "draw"])
        ).all()
        assert (draws[name].std(["chain", "draw"]) < 0.25 * np.abs(value)).all()


def test_short_chains_are_reported_and_the_fit_is_whole(tmp_path):
    fits = [
        advice_from(pt.fit, small(), "~ site + depth", method="laplace", iterations=20, seed=1, threads=t)
        for t in (1, 3)
    ]
    (fit, advice), (other, _) = fits
    assert "have not converged" in advice
    xr.testing.assert_identical(fit.posterior, other.posterior)
    fit.to_netcdf(tmp_path / "fit.nc")
    reopened = pt.open_fit(tmp_path / "fit.nc")
    with pytest.warns(pt.TraceWarning, match="overstates rare species"):
        xr.testing.assert_identical(reopened.richness(), fit.richness())
    assert reopened.summary() == fit.summary()
    assert "lean on the truncation" in fit.summary()


def test_no_spare_columns():
    priors = pt.Priors(gamma=15, omega=0.1)
    fit = pt.fit(small(), method="laplace", truncation=small().n_species, priors=priors)
    with pytest.warns(pt.TraceWarning, match="no spare column"):
        assert fit.discover(5).upper.max() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "laplace", "truncation": 5}, "at least the .* species seen"),
        ({"method": "laplace", "truncation": 10**9}, "too large"),
        ({"method": "laplace", "sample_effects": True}, "no sample effects"),
        ({"truncation": 500}, "belong to method='laplace'"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.fit(small(), **options)

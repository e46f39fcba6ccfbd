"""Groups that respond alike: found where they were planted, and nowhere else."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, ndtr
from scipy.stats import multivariate_normal

import pytrace as pt
from pytrace.analysis.responses.likelihoods import likelihoods_of
from pytrace.analysis.responses.mixture import best_mixture, fit_mixture
from pytrace.analysis.responses.modes import separate_groups
from pytrace.engine.relatives.messages import Normals
from tests.surveys import advice_from, small, small_fit, survey_of

pytestmark = pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")

N = 100
CENTRES = np.array([[1.6, 0], [-1.2, 1.3], [-1.2, -1.6]])
GROUP = np.repeat([0, 1, 2], [180, 120, 60])
X = np.random.default_rng(0).normal(size=(N, 2))


def presences(slopes):
    rng = np.random.default_rng(1)
    chance = expit(rng.normal(-3, 1.5, len(slopes)) + X @ slopes.T)
    return rng.random(chance.shape) < chance


@cache
def planted():
    return presences(CENTRES[GROUP] + np.random.default_rng(2).normal(0, 0.15, (len(GROUP), 2)))


@cache
def fit_of(formula="~ a + b", **options):
    plot = np.repeat(np.arange(20), N // 20)
    survey = survey_of(planted(), a=X[:, 0], b=100 + 10 * X[:, 1], plot=plot.astype(str), year=plot)
    return pt.fit(survey, formula, seed=1, draws=20, **options)


def check_recovery(result):
    seen = result["species"].values.astype(int)
    is_common = planted().sum(axis=0)[seen] >= 8
    assert result["community"].values.tolist() == [1, 2, 3]
    assert np.mean((result["membership"].values.argmax(axis=1) == GROUP[seen])[is_common]) > 0.95


def estimates_of(truth, rng, error=0.2):
    """In the units of the mixture, with errors that differ between species."""
    truth = (truth - truth.mean(axis=0)) / truth.std(axis=0)
    errors = error * rng.lognormal(0, 0.5, (len(truth), 1))
    return Normals(
        truth + errors * rng.normal(size=truth.shape), errors[..., None] ** 2 * np.eye(truth.shape[1])
    )


def counts_of(estimates):
    """Of components and of groups."""
    mixture = best_mixture(estimates, 10, np.random.default_rng(0))
    return len(mixture), len(separate_groups(mixture, estimates, lambda points: np.ones(len(points))))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_likelihood_times_the_prior_is_the_posterior(seed, size):
    rng = np.random.default_rng(seed)
    roots = rng.uniform(-0.1, 0.1, (40, size, size))
    posteriors = Normals(rng.normal(3, 2, (40, size)), roots @ roots.transpose(0, 2, 1) + 0.05 * np.eye(size))
    estimates = likelihoods_of(posteriors, posteriors.pooled())
    points = rng.normal(3, 1, (5, size))
    prior = multivariate_normal(*(part[0] for part in posteriors.pooled())).logpdf(points)
    likelihood = multivariate_normal(estimates.mean[0], estimates.covariance[0]).logpdf(points)
    posterior = multivariate_normal(posteriors.mean[0], posteriors.covariance[0]).logpdf(points)
    assert np.ptp(likelihood + prior - posterior) < 1e-8


def test_the_mixture_takes_the_errors_out_of_the_spread():
    rng = np.random.default_rng(3)
    truth = np.repeat([-0.95, 0.95], 1000)[:, None] + rng.normal(0, 0.31, (2000, 1))
    mixture = fit_mixture(estimates_of(truth, rng, error=0.5), 2, rng).mixture
    assert np.sort(mixture.means[:, 0]) == pytest.approx([-0.95, 0.95], abs=0.07)
    assert np.sqrt(mixture.covariance[0, 0]) == pytest.approx(0.31, abs=0.07)


@pytest.mark.parametrize(("law", "arguments"), [("uniform", ()), ("exponential", ()), ("standard_t", (3,))])
def test_a_cloud_that_bic_splits_is_still_one_group(law, arguments):
    rng = np.random.default_rng(4)
    components, groups = counts_of(estimates_of(getattr(rng, law)(*arguments, size=(800, 2)), rng))
    assert components > 1
    assert groups == 1


def test_a_tight_group_is_told_from_a_wide_flat_one():
    rng = np.random.default_rng(5)
    truth = np.append(rng.uniform(0, 4, 600), rng.normal(6.5, 0.1, 150))[:, None]
    components, groups = counts_of(estimates_of(truth, rng, error=0.1))
    assert components > 2
    assert groups == 2


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ a + b", {}),
        ("~ s(a) + b + (1 | plot)", {}),
        ("~ a + b + temporal(year, factors = 1)", {}),
        ("~ a + b", {"method": "laplace", "iterations": 40}),
    ],
)
def test_planted_groups_are_found_from_the_largest(formula, options):
    check_recovery(fit_of(formula, **options).communities())


def test_responses_are_in_the_users_units_and_rare_species_are_less_sure():
    result = fit_of().communities()
    assert result["response"].dims == ("community", "covariate")
    assert result["covariate"].values.tolist() == ["a", "b"]
    # A logit is 1.7 to 2.2 probits, at the chances that these species have.
    assert (2 * result["response"].values * [1, 10]) == pytest.approx(CENTRES, abs=0.3)
    assert result["membership"].sum("community").values == pytest.approx(1)
    sureness = result["membership"].max("community").values
    prevalence = planted().sum(axis=0)[result["species"].values.astype(int)]
    assert sureness[prevalence == 1].mean() < 0.95 < sureness[prevalence >= 8].mean()


def test_groups_that_differ_only_in_their_bends():
    rng = np.random.default_rng(6)
    chance = expit(
        rng.normal(-1.5, 0.7, 120) + np.outer(np.cos(2 * X[:, 0]), np.repeat([1.5, -1.5], [70, 50]))
    )
    fit = pt.fit(survey_of(rng.random(chance.shape) < chance, a=X[:, 0]), "~ s(a)", seed=1, draws=20)
    assert fit.communities()["membership"].sum("species").values == pytest.approx([70, 50], abs=5)


def test_one_communitys_response_is_the_mean_coefficient():
    result = small_fit().communities(1)
    expected = small_fit().coefficients["estimate"].mean("species").values[1:]
    assert result["response"].values[0] == pytest.approx(expected, abs=0.03)


def test_common_and_rare_species_that_respond_alike_are_one_group():
    rng = np.random.default_rng(7)
    chance = ndtr(np.repeat([0, -1.7], 200) + 0.5 * X[:, :1])
    fit = pt.fit(survey_of(rng.random(chance.shape) < chance, a=X[:, 0]), "~ a", seed=1, draws=20)
    assert fit.communities().sizes["community"] == 1


def test_species_that_are_seen_for_their_strong_responses_make_no_groups():
    """The slopes of those that are often found do have two modes."""
    rng = np.random.default_rng(8)
    chance = ndtr(rng.normal(-3.3, 0.9, 5000) + X[:, :1] * rng.uniform(-1.5, 1.5, 5000))
    fit = pt.fit(survey_of(rng.random(chance.shape) < chance, a=X[:, 0]), "~ a", seed=1, draws=20)
    assert fit.communities().sizes["community"] == 1


def test_shrinkage_towards_relatives_leaves_the_groups_as_they_were():
    present = pd.DataFrame(planted().astype(int)).rename(columns=str)
    taxonomy = pd.DataFrame({"genus": GROUP.astype(str)}, index=present.columns)
    survey = pt.Survey(present, pd.DataFrame(X, columns=["a", "b"]), taxonomy=taxonomy)
    plain, borrowing = (
        pt.fit(survey, "~ a + b", seed=1, draws=20, ranks=ranks) for ranks in (None, ["genus"])
    )
    assert not np.allclose(plain.coefficients["estimate"], borrowing.coefficients["estimate"], atol=0.1)
    xr.testing.assert_allclose(plain.communities(), borrowing.communities())


def test_missing_cells():
    present = pd.DataFrame(
        np.where(np.random.default_rng(9).random(planted().shape) < 0.1, np.nan, planted())
    )
    survey = pt.Survey(present.rename(columns=str), pd.DataFrame(X, columns=["a", "b"]), missing="unassessed")
    check_recovery(pt.fit(survey, "~ a + b", seed=1, draws=20).communities())


@pytest.mark.parametrize("k", [1, 2, 3, 7])
def test_a_given_number_is_honoured(k):
    result, advice = advice_from(fit_of().communities, k)
    assert result.sizes["community"] == k
    assert result.attrs["separate_groups"] == 3
    assert (np.diff(result["membership"].sum("species")) <= 0).all()
    assert ("3 separate groups" in advice) == (k > 3)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(3, 8))
def test_tiny_surveys_give_memberships_that_add_up(seed, species, samples):
    rng = np.random.default_rng(seed)
    present = rng.random((samples, species)) < 0.4
    present[0] = True
    fit = pt.fit(survey_of(present, a=rng.normal(size=samples)), "~ a", seed=1, draws=10)
    assert fit.communities().sizes["community"] == 1
    result = fit.communities(species)
    assert result["membership"].sum("community").values == pytest.approx(1)
    assert np.isfinite(result["response"]).all()


def test_a_reopened_fit_gives_the_same_and_another_seed_nearly_so(tmp_path):
    fit_of().to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pt.open_fit(tmp_path / "fit.nc").communities(), fit_of().communities())
    xr.testing.assert_allclose(fit_of().communities(seed=9), fit_of().communities(), atol=0.03)


@pytest.mark.parametrize("k", [0, 2.5, 21, "three", True])
def test_a_bad_number(k):
    with pytest.raises(pt.InputError, match="k must be a whole number from 1 to 20"):
        small_fit().communities(k)


def test_a_formula_without_covariates():
    with pytest.raises(pt.InputError, match="formula has none"):
        pt.fit(small(), "~ 1", seed=1, draws=10).communities()


def test_the_plot_shows_responses_per_standard_deviation():
    result = fit_of().communities()
    _, first, *_ = pt.plot.communities(result).lines
    assert first.get_xdata() == pytest.approx(result["response"].values[0] * X.std(axis=0) * [1, 10])
    with pytest.raises(pt.InputError, match=r"fit\.communities"):
        pt.plot.communities(fit_of())

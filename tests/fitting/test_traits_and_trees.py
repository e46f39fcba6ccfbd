"""Traits, a phylogeny and taxonomy in a fit, against simulated truth and a dense calculation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.special import logsumexp, ndtr

import pytrace as pt
from tests.related import commonness_fit, ladder, phylogeny_fit, ranks_fit, related_survey
from tests.surveys import advice_from, small_fit
from verification.trees import simulated_tree

NEW = pd.DataFrame({"x": [-1.0, 1.0]})


def surveyed(rng, latent, x, **parts):
    """Species that were never found stay in the tree, and leave the tables."""
    table = pd.DataFrame(rng.random(latent.shape) < ndtr(latent)).rename(columns=str)
    return advice_from(pt.Survey, table.loc[:, table.any()], pd.DataFrame({"x": x}), **parts)[0]


def traits_of(**columns):
    return pd.DataFrame(columns).rename(index=str)


def is_within(draws, truth, errors=3):
    return abs(float(draws.mean()) - truth) < errors * float(draws.std())


@pytest.mark.parametrize("centre", [0, 1])
def test_a_trait_of_commonness_is_not_taken_for_one_of_the_response(centre):
    """Away from the gradient's zero, commonness and the response are correlated. Half of the species are unseen."""
    rng = np.random.default_rng(centre)
    x = rng.normal(centre, 1, 40)
    size, shape = rng.normal(size=(2, 3000))
    latent = -2.5 + size + rng.normal(0, 0.5, 3000) + np.outer(x, rng.normal(0.15 * shape, 0.4))
    survey = surveyed(rng, latent, x, traits=traits_of(size=10 * size, shape=shape))
    posterior = pt.fit(survey, "~ x", trait_formula="~ size + shape", seed=1).posterior
    effects = posterior["trait_effect"].sel(covariate="x")
    assert is_within(effects.sel(trait="size"), 0)
    assert is_within(effects.sel(trait="shape"), 0.15)
    assert float(effects.sel(trait="shape").std()) < 0.03
    assert is_within(posterior["trait_commonness"].sel(trait="size"), 0.1)
    assert is_within(posterior["trait_commonness"].sel(trait="shape"), 0.15 * x.mean())
    assert is_within(posterior["trait_share"], 0.15**2 / (0.15**2 + 0.4**2))


def test_a_small_tree_agrees_with_a_dense_calculation():
    """Every species is common, so its probit regression gives a normal likelihood."""
    rng = np.random.default_rng(2)
    tree = simulated_tree(rng, 60)
    x = rng.normal(size=500)
    size = tree.evolved(rng)[:, 0]
    latent = rng.normal(0, 0.3, 60) + np.outer(x, 0.2 * size + 0.4 * tree.evolved(rng, 0.7)[:, 0])
    survey = surveyed(rng, latent, x, traits=traits_of(size=size), tree=tree.newick())
    posterior = pt.fit(survey, "~ x", trait_formula="~ size", phylogeny=True, draws=4000, seed=1).posterior

    probits = [sm.Probit(y, sm.add_constant(x)).fit(disp=0) for y in survey.presence.values.T]
    slopes, errors = np.array([(probit.params[1], probit.bse[1]) for probit in probits]).T
    design = sm.add_constant(size)
    correlation = tree.correlation()
    cases = []
    for signal in np.linspace(0.01, 0.99, 50):
        for scale in np.geomspace(0.03, 1, 40):
            weights = np.linalg.inv(
                scale * (signal * correlation + (1 - signal) * np.eye(60)) + np.diag(errors**2)
            )
            covariance = np.linalg.inv(design.T @ weights @ design)
            gamma = covariance @ design.T @ weights @ slopes
            residuals = slopes - design @ gamma
            log_volume = np.linalg.slogdet(weights)[1] + np.linalg.slogdet(covariance)[1]
            cases.append(
                [(log_volume - residuals @ weights @ residuals) / 2, signal, gamma[1], covariance[1, 1]]
            )
    log_mass, signals, gammas, variances = np.transpose(cases)
    mass = np.exp(log_mass - logsumexp(log_mass))

    # The priors of the scale differ, and the fit also regresses on commonness: a third of a standard error covers both.
    for name, values, extra in [
        ("phylogenetic_signal", signals, 0),
        ("trait_effect", gammas, mass @ variances),
    ]:
        sd = np.sqrt(mass @ values**2 - (mass @ values) ** 2 + extra)
        assert float(posterior[name].mean()) == pytest.approx(mass @ values, abs=sd / 3)
        assert float(posterior[name].std()) == pytest.approx(sd, rel=1 / 3)


@cache
def evolved(signal):
    """A survey of 600 tips and their true responses. Commonness follows the tree closely, whatever the signal."""
    rng = np.random.default_rng(1)
    tree = simulated_tree(rng, 600)
    x = rng.normal(size=60)
    alpha = -2.3 + 0.8 * tree.evolved(rng, 0.9)[:, 0]
    beta = 0.5 * tree.evolved(rng, signal)[:, 0]
    survey = surveyed(rng, alpha + np.outer(x, beta), x, tree=tree.newick())
    return pt.fit(survey, "~ x", phylogeny=True, seed=1), alpha, beta


@pytest.mark.parametrize("signal", [0, 0.8])
def test_the_signal_is_that_of_the_responses(signal):
    draws = evolved(signal)[0].posterior["phylogenetic_signal"]
    assert is_within(draws, signal)
    assert float(draws.std()) < 0.1


def test_relatives_improve_the_responses_and_leave_the_forecast():
    fit, _, beta = evolved(0.8)
    plain = pt.fit(fit.survey, "~ x", seed=1)
    truth = beta[fit.coefficients["species"].values.astype(int)]
    found, without = (each.coefficients.sel(covariate="x") for each in (fit, plain))
    assert np.mean((found["estimate"] - truth) ** 2) < 0.8 * np.mean((without["estimate"] - truth) ** 2)
    assert 0.84 < np.mean((found["lower"] < truth) & (truth < found["upper"])) < 0.96
    xr.testing.assert_allclose(fit.discover(20), plain.discover(20))


def test_a_taxonomy_is_the_tree_of_its_ranks():
    """Each family has several species, so both forms give the same correlations."""
    rng = np.random.default_rng(3)
    family = np.arange(300) % 20
    x = rng.normal(size=60)
    latent = rng.normal(-1.3, 0.5, 300) + np.outer(
        x, rng.normal(0, 0.3, 20)[family] + rng.normal(0, 0.3, 300)
    )
    clades = (",".join(f"{j}:0" for j in np.flatnonzero(family == k)) for k in range(20))
    tree = "(" + ",".join(f"({clade}):1" for clade in clades) + ");"
    survey = surveyed(rng, latent, x, taxonomy=traits_of(family=family, order="all"), tree=tree)
    by_ranks = pt.fit(survey, "~ x", ranks=["family", "order"], seed=1)
    xr.testing.assert_allclose(
        by_ranks.predict(NEW), pt.fit(survey, "~ x", phylogeny=True, seed=1).predict(NEW)
    )
    assert by_ranks.diagnostics.rank_shares["order"] == 0


def test_tips_that_were_never_seen_are_predicted():
    fit, alpha, beta = evolved(0.8)
    missed = np.setdiff1d(np.arange(600), fit.coefficients["species"].values.astype(int))
    predicted = fit.predict(NEW, species=missed.astype(str)).values
    truth = ndtr(alpha[missed] + np.outer(NEW["x"], beta[missed]))
    assert np.corrcoef(np.log(predicted[1] / predicted[0]), beta[missed])[0, 1] > 3 / np.sqrt(len(missed))
    assert 0.5 < predicted.sum() / truth.sum() < 2  # as uncertain as the number of unseen species


@pytest.mark.parametrize("draws", [None, 3])
def test_a_prediction_does_not_depend_on_the_other_species_asked_for(draws):
    fit, _, _ = evolved(0.8)
    seen = list(fit.coefficients["species"].values[-2:])
    missed = [tip for tip in fit.survey.tree.tips if tip not in fit.coefficients["species"]]
    together = fit.predict(NEW, species=[*missed, *seen], draws=draws)
    xr.testing.assert_allclose(together.sel(species=seen), fit.predict(NEW, draws=draws).sel(species=seen))
    if draws is None:
        xr.testing.assert_allclose(together.sel(species=missed[5:6]), fit.predict(NEW, species=missed[5:6]))


def test_a_species_that_was_not_looked_for_is_not_taken_for_absent():
    survey = related_survey()
    table = survey.presence.to_pandas().assign(absent=0, unsought=np.nan)
    traits = survey.traits.reindex(table.columns)
    fit = advice_from(
        pt.fit,
        pt.Survey(table, survey.samples, traits=traits, missing="unassessed"),
        "~ depth",
        trait_formula="~ .",
    )[0]
    predicted, advice = advice_from(fit.predict, species=["absent", "unsought"])
    absent, unsought = predicted.mean("sample").values
    assert "2 species lack a trait" in advice
    assert absent < 3 / survey.n_samples  # the rule of three
    assert unsought == pytest.approx(float(survey.presence.mean()), abs=0.1)


def test_a_new_row_of_traits_responds_as_its_traits_say():
    fit = phylogeny_fit()
    table = fit.survey.traits.iloc[[0, 0]].set_axis(["light", "heavy"])
    table.iloc[:, 0] = [-1500, 1500]
    predicted, advice = advice_from(fit.predict, {"depth": [-50, 50], "heat": [0, 0]}, traits=table)
    assert "no tip" in advice
    assert list(predicted.idxmax("sample").values) == [0, 1]


@pytest.mark.parametrize("made", [phylogeny_fit, ranks_fit, commonness_fit])
def test_the_archive_keeps_all_of_it(made, tmp_path):
    fit = made()
    table = fit.survey.traits.join(fit.survey.taxonomy).iloc[:2].set_axis(["new", "newer"])
    fit.to_netcdf(tmp_path / "fit.nc")
    opened = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(opened.posterior, fit.posterior)
    xr.testing.assert_allclose(*(advice_from(each.predict, traits=table)[0] for each in (fit, opened)))


def test_order_threads_and_extra_tips_change_nothing():
    fit, _, _ = evolved(0.8)
    survey = fit.survey.select(species=fit.coefficients["species"].values[::-1])
    wider = f"({str(survey.tree).rpartition(')')[0]}):3,outgroup:4);"
    survey = advice_from(pt.Survey, survey.presence, survey.samples, tree=wider)[0]
    other = pt.fit(survey, "~ x", phylogeny=True, seed=1, threads=1)
    xr.testing.assert_allclose(other.predict(NEW)[:, ::-1], fit.predict(NEW), rtol=1e-3)
    xr.testing.assert_allclose(*(each.posterior["phylogenetic_signal"] for each in (fit, other)), rtol=1e-3)


def test_a_tree_thousands_of_levels_deep():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    latent = rng.normal(-1.5, 0.5, 4000) + np.outer(x, rng.normal(0, 0.3, 4000))
    fit = pt.fit(surveyed(rng, latent, x, tree=ladder(list(range(4000)))), "~ x", phylogeny=True, seed=1)
    assert is_within(fit.posterior["phylogenetic_signal"], 0)


def test_cross_validation_uses_the_tree():
    fit, _, _ = evolved(0.8)
    plain = pt.cross_validate(fit.survey, "~ x", folds=2, seed=1)
    assert pt.cross_validate(fit, folds=2)["log_loss"] < plain["log_loss"]


def test_a_star_tree_says_nothing_of_the_signal():
    survey = related_survey()
    star = pt.Survey(
        survey.presence, survey.samples, tree="(" + ",".join(f"sp{j}:1" for j in range(40)) + ");"
    )
    fit, advice = advice_from(pt.fit, star, "~ depth", phylogeny=True, seed=1)
    assert "nearly the prior's" in advice
    assert float(fit.posterior["phylogenetic_signal"].std()) == pytest.approx(np.sqrt(1 / 12), rel=0.1)


def test_a_constant_trait_has_no_effect_to_report():
    survey = related_survey()
    survey = pt.Survey(survey.presence, survey.samples, traits=survey.traits.assign(legs=6))
    fit, advice = advice_from(pt.fit, survey, "~ depth", trait_formula="~ legs + guild")
    assert "'legs' is constant" in advice
    assert len(fit.tables()["trait_effects"]["trait"].unique()) == fit.posterior.sizes["trait"] == 1


def test_doubtful_rows_of_new_species_get_advice():
    taxa = pd.DataFrame({"family": ["F1", "F1"], "genus": ["G1", "g1"]}, ["right", "slip"])
    assert "'F1 > g1', so 1 species" in advice_from(ranks_fit().predict, traits=taxa)[1]
    table = related_survey().traits.iloc[:1].set_axis(["new"])
    assert "extrapolations" not in advice_from(phylogeny_fit().predict, traits=table)[1]
    with pytest.raises(pt.InputError, match="'filter', which the seen species lack"):
        advice_from(phylogeny_fit().predict, traits=table.assign(guild="filter"))
    table.iloc[0, 0] = 1e6
    assert "extrapolations" in advice_from(phylogeny_fit().predict, traits=table)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phylogeny": True, "ranks": ["genus"]}, "Give one of them"),
        ({"phylogeny": True, "formula": "~ 1"}, "needs a covariate"),
        ({"phylogeny": True, "method": "laplace"}, "need method='ep'"),
        ({"phylogeny": "tree.nwk"}, "phylogeny must be"),
    ],
)
def test_bad_fits(options, message):
    with pytest.raises(pt.InputError, match=message):
        advice_from(pt.fit, related_survey(), **{"formula": "~ depth"} | options)


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        (phylogeny_fit, {"species": ["stranger"]}, "needs a tip, or a row in traits"),
        (phylogeny_fit, {"traits": pd.DataFrame({"guild": ["hunter"]}, ["new"])}, "has no column"),
        (phylogeny_fit, {"traits": pd.DataFrame({"guild": ["hunter"]})}, "no species names"),
        (ranks_fit, {"traits": pd.DataFrame({"genus": ["G1"]}, ["new"])}, "has no column 'family'"),
        (small_fit, {"traits": pd.DataFrame({"size": [1]}, ["new"])}, "has neither"),
    ],
)
def test_bad_predictions(made, options, message):
    with pytest.raises(pt.InputError, match=message):
        advice_from(made().predict, **options)

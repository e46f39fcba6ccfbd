import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.surveys import advice_from, small, small_fit, without_site


def test_richness_effects_follow_theorem_2():
    survey = pt.simulate(200, covariates=1, gamma=150, nu=0.3, beta_variance=0.2, seed=1).survey
    row = (
        pt.fit(survey, "~ x1", tail="trace", sample_effects=False, seed=1)
        .richness_effects(level=0.99)
        .iloc[0]
    )
    low, high = pt.theory.expected_richness(1, [[float(row["from"])], [float(row["to"])]], 0.3, 0.2)
    assert row["estimate"] == pytest.approx(high / low, rel=0.15)
    counts = survey.presence.sum("species").values
    x = survey.samples["x1"]
    observed = np.exp(
        np.diff(np.polyval(np.polyfit(x, np.log(counts), 2), [float(row["from"]), float(row["to"])]))
    )[0]
    assert row["lower"] < observed < row["upper"]


@pytest.mark.parametrize("formula", ["~ depth", "~ site * poly(depth, 2)"])
@without_site
def test_a_gradient_can_be_predicted(formula):
    fit = pt.fit(small(), formula, draws=1)
    table = fit.gradient("depth", points=7)
    np.testing.assert_allclose(
        table["depth"], np.linspace(small().samples["depth"].min(), small().samples["depth"].max(), 7)
    )
    predicted, advice = advice_from(fit.predict, table)
    assert predicted.sizes["sample"] == 7
    assert bool(advice) == ("site" in formula)  # the typical site was not sampled at one end of the gradient


def test_the_other_covariates():
    survey = small().select()
    depth = survey.samples["depth"]
    survey.samples["heat"] = 3 * depth + np.cos(np.arange(40))
    survey.samples["site"] = np.where(depth > depth.quantile(0.4), "deep", "shallow")
    fit = pt.fit(survey, "~ site + depth + heat", draws=1)
    assert fit.gradient("depth")[["site", "heat"]].drop_duplicates().values.tolist() == [
        ["deep", survey.samples["heat"].median()]
    ]
    following = fit.gradient("depth", points=5, others="regression")
    np.testing.assert_allclose(
        following["heat"][1:4],
        np.polyval(np.polyfit(depth, survey.samples["heat"], 1), following["depth"][1:4]),
    )
    assert list(following["site"][[0, 4]]) == ["shallow", "deep"]
    by_site = fit.gradient("site", others={"depth": "regression", "heat": 2.5}).set_index("site")
    pd.testing.assert_series_equal(
        by_site["depth"], depth.groupby(survey.samples["site"]).mean(), check_index_type=False
    )
    assert (by_site["heat"] == 2.5).all()
    with pytest.raises(pt.InputError, match="no covariate 'ph'"):
        fit.gradient("ph")


def test_the_rarest_species():
    table = small_fit().rarest(5)
    predicted = small_fit().predict().to_pandas()
    present = small().presence.to_pandas()
    for species, row in table.iterrows():
        assert list(present.index[present[species] > 0]) == [row["found_in"]]
        assert row["best_sample"] == predicted[species].drop(row["found_in"]).idxmax()

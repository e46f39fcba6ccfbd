"""What must not change a result."""

import numpy as np
import pytest
import xarray as xr

import pytrace as pt
from tests.surveys import FUNGI_FORMULA, fungi, fungi_fit, small, without_site


@pytest.mark.parametrize("formula", ["~ site + depth", "~ site * depth + I(depth^2)"])
@pytest.mark.parametrize(("origin", "unit"), [(6.5e6, 1000.0), (0.0, 1e-6), (273.0, -1.8)])
def test_units_and_origin(formula, origin, unit):
    moved = small().select()
    moved.samples["depth"] = origin + unit * moved.samples["depth"]
    before, after = (pt.fit(survey, formula, seed=1) for survey in (small(), moved))
    xr.testing.assert_allclose(before.predict(small().samples), after.predict(moved.samples), rtol=2e-3)
    if "*" not in formula:
        slopes = [fit.coefficients.estimate.sel(covariate="depth") for fit in (before, after)]
        xr.testing.assert_allclose(slopes[0], slopes[1] * unit, atol=1e-4)


def test_order_of_samples_and_species():
    rng = np.random.default_rng(0)
    survey = fungi()
    shuffled = survey.select(
        samples=rng.permutation(survey.samples.index), species=rng.permutation(survey.taxonomy.index)
    )
    fit = pt.fit(shuffled, FUNGI_FORMULA)
    expected = fungi_fit().predict()
    xr.testing.assert_allclose(fit.predict().reindex_like(expected), expected, rtol=1e-6)
    np.testing.assert_allclose(fit.discover(134).estimate, fungi_fit().discover(134).estimate, rtol=1e-6)


def test_number_of_threads():
    one, many = (pt.fit(small(), "~ site + depth", seed=7, threads=threads) for threads in (1, 5))
    xr.testing.assert_identical(one.posterior, many.posterior)
    xr.testing.assert_identical(one.discover(20), many.discover(20))
    assert not one.posterior.equals(pt.fit(small(), "~ site + depth", seed=8).posterior)


@without_site
def test_species_never_found_count_as_unseen():
    table = small().presence.to_pandas()
    padded = pt.Survey(table.assign(ghost=0, phantom=0), small().samples)
    fits = [pt.fit(survey, "~ depth", seed=1) for survey in (small(), padded)]
    xr.testing.assert_identical(fits[0].coefficients, fits[1].coefficients)
    assert "2 more species are listed" in " ".join(fits[1].summary().split())


@without_site
def test_later_changes_to_the_survey_do_not_reach_the_fit():
    survey = small().select()
    fit = pt.fit(survey, "~ depth", seed=1)
    survey.samples["depth"] = 0.0
    assert fit.survey.samples["depth"].equals(small().samples["depth"])

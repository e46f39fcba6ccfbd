import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import binom

import pytrace as pt
from tests.surveys import advice_from, fungi_fit, small_fit


def test_coverage_is_near_inexts():
    coverage = fungi_fit().coverage(50)
    assert coverage.estimate.values[0] == pytest.approx(0.9628, abs=0.003)
    assert (coverage.estimate.diff("effort") > 0).all()
    assert ((coverage.lower < coverage.estimate) & (coverage.estimate < coverage.upper)).all()


def test_effort_needed_inverts_the_curves():
    fit = small_fit()
    needed = fit.effort_needed(new_species=fit.discover(30).estimate.values[-1] - 1e-6)
    assert needed.lower < needed.estimate == 30 < needed.upper
    assert fit.effort_needed(coverage=fit.coverage(55).estimate.values[-1] - 1e-9).estimate == 55
    assert fit.effort_needed(coverage=0.1).upper == 0
    needed, advice = advice_from(fit.effort_needed, new_species=1e6)
    assert np.isinf(needed.estimate)
    assert "not expected to be reached" in advice


def test_a_finite_pool_is_recovered():
    rng = np.random.default_rng(1)
    pool = pt.fit(pt.Survey(rng.random((100, 2000)) < ndtr(rng.normal(-2, 0.7, 2000))), seed=1).pool(
        level=0.99
    )
    assert pool.bounded
    assert pool.lower < 2000 < pool.upper
    assert pool.estimate.item() == pytest.approx(2000, rel=0.1)


def test_an_endless_pool_is_called_unbounded():
    survey = pt.simulate(60, gamma=30, seed=1).survey
    pool = pt.fit(survey, seed=1).pool()
    assert not pool.bounded
    assert np.isnan(pool.estimate)
    assert survey.n_species < pool.lower < pool.upper == np.inf
    assert "do not bound" in pool.statement


def test_expected_frequencies_match_quadrature():
    survey = pt.simulate(80, gamma=200, seed=2).survey
    found = pt.fit(survey, tail="trace", sample_effects=False, priors=pt.Priors(gamma=200)).frequencies()
    exact = [
        quad(lambda a, k=k: 200 * np.exp(-0.5 - a) * binom.pmf(k, 80, ndtr(a)), -9, 3)[0]
        for k in range(1, 11)
    ]
    np.testing.assert_allclose(found.estimate, exact, rtol=0.05)
    assert found.observed.values[0] == (survey.presence.sum("sample") == 1).sum()
    assert ((found.lower <= found.observed) & (found.observed <= found.upper)).sum() >= 7

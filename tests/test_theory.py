"""The closed forms against numerical integration and against the simulated Poisson process."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, ndtr, ndtri
from scipy.stats import beta, multivariate_normal, norm

import pytrace as pt
from pytrace import theory


@pytest.mark.parametrize("p", [10, 1221, 10**6])
def test_the_intercepts_prior_expects_gamma_species(p):
    mean = theory.mu_p(7, p)
    sd = theory.tau_p(p)
    assert quad(lambda a: ndtr(a) * norm.pdf(a, mean, sd), -15, 25)[0] == pytest.approx(7 / (7 + p), rel=1e-4)
    assert np.exp(sd**2 / 2) == pytest.approx(p)


def test_richness_with_covariates_matches_simulation():
    nu = [0.3, -0.5]
    psi = [[0.3, 0.1], [0.1, 0.2]]
    simulation = pt.simulate(12, covariates=2, gamma=4000, nu=nu, beta_variance=psi, seed=0)
    rows = theory.expected_richness(4000, simulation.survey.samples, nu, psi)
    assert np.abs((simulation.survey.presence.sum("species") - rows) / np.sqrt(rows)).max() < 3.5


@pytest.mark.parametrize("rho", [0.0, 0.3, 0.6])
def test_variance_matches_integration_over_the_common_factor(rho):
    def given(factor):
        return quad(
            lambda a: 5 * np.exp(-0.5 - a) * ndtr((a + np.sqrt(rho) * factor) / np.sqrt(1 - rho)), -25, 40
        )[0]

    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    means = np.array([given(node) for node in nodes])
    weights = weights / weights.sum()
    assert theory.richness_variance(5, rho) == pytest.approx(
        weights @ (means + means**2) - (weights @ means) ** 2, rel=1e-4
    )


def test_common_species():
    probability = pt.simulate(400, gamma=300, seed=1).truth["probability"][0]
    for threshold in (0.05, 0.3, 0.8):
        expected = theory.expected_common_species(300, threshold)
        assert abs((probability > threshold).sum() - expected) < 3.5 * np.sqrt(expected)
        by_beta = 1e8 * beta.sf(threshold, 300 / 1e8, 1)
        assert theory.expected_common_species(300, threshold, model="ibp") == pytest.approx(by_beta, rel=1e-4)


def test_total_richness():
    logits = np.linspace(-90, 30, 20_000)  # of t, the occurrence probability
    t = expit(logits)
    as_proved = np.trapezoid(
        -np.expm1(9 * np.log1p(-t)) * np.exp(-ndtri(t) + ndtri(t) ** 2 / 2) * t * (1 - t), logits
    )
    assert theory.c_n(9) == pytest.approx(as_proved, rel=1e-3)
    expected = theory.expected_total_richness(500, 60)
    assert abs(pt.simulate(60, gamma=500, seed=2).survey.n_species - expected) < 3.5 * np.sqrt(expected)
    assert theory.expected_total_richness(6, [1, 3], model="ibp") == pytest.approx([6, 11])


@pytest.mark.parametrize("scenario", ["independent", "factor", "t", "common"])
def test_the_papers_scenarios_follow_their_truth(scenario):
    simulation = pt.simulate(20_000, gamma=30, truncation=40, scenario=scenario, seed=3)
    presence = simulation.survey.presence.values
    truth = simulation.truth
    probability = truth["probability"].values[0]
    np.testing.assert_allclose(presence.mean(axis=0), probability, atol=0.013)
    np.testing.assert_allclose(np.diag(truth["correlation"]), 1)
    if scenario != "t":
        pair = np.argsort(np.abs(probability - 0.5))[:2]
        both = multivariate_normal.cdf(
            ndtri(probability[pair]), cov=truth["correlation"].values[np.ix_(pair, pair)]
        )
        assert presence[:, pair].all(axis=1).mean() == pytest.approx(both, abs=0.012)

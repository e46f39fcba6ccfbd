"""Pair posteriors against brute force: Owen's exact bivariate normal probabilities on a fine grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, owens_t
from scipy.stats import beta

from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.engine.paper import pairs
from pytrace.engine.paper.margins import fitted_margins
from pytrace.numerics.workers import Workers

ZETA = np.linspace(-3, 3, 3001)[:-1] + 0.001
PRIORS = {
    "narrow": (pairs.PairPrior.normal(0.05), -((ZETA / 0.05) ** 2) / 2),
    "tiny": (pairs.PairPrior.normal(0.01), -((ZETA / 0.01) ** 2) / 2),
    "wide": (pairs.PairPrior.normal(1.5), -((ZETA / 1.5) ** 2) / 2),
    "lkj": (
        pairs.PairPrior.lkj(6),
        beta.logpdf((np.tanh(ZETA) + 1) / 2, 3, 3) + np.log1p(-(np.tanh(ZETA) ** 2)),
    ),
}


def bivariate(a, b, r):
    wedges = sum(owens_t(u, (v - r * u) / (u * np.sqrt(1 - r * r))) for u, v in ((a, b), (b, a)))
    return (ndtr(a) + ndtr(b)) / 2 - wedges - 0.5 * (a * b < 0)


@pytest.mark.parametrize(("count", "level"), [(60, -1.3), (400, 0.1), (400, -1.8)])
@pytest.mark.parametrize("sigma", [-0.9, 0.0, 0.4, 0.9])
def test_posterior_matches_brute_force(sigma, count, level):
    rng = np.random.default_rng(count)
    rows = Rows(np.column_stack([np.ones(count), rng.normal(size=count)]), np.zeros(count), np.ones(count))
    mean = np.array([[level, 0.5], [level / 2, -0.3]])
    latent = rows.x @ mean.T + rng.multivariate_normal([0, 0], [[1, sigma], [sigma, 1]], count)
    signs = (np.sign(latent) * (rng.random((count, 1)) > 0.05)).astype(np.int8)
    margins = fitted_margins(
        signs, rows, Posteriors.without_units(mean, np.array([np.eye(2), np.eye(2)]) / count)
    )

    m, _, reach = margins[signs[:, 0] != 0].astype(float).transpose(1, 2, 0)
    exact = np.log(np.maximum(bivariate(*m, np.outer(np.tanh(ZETA), reach.prod(axis=0))), 1e-14)).sum(axis=1)
    for prior, log_density in PRIORS.values():
        mass = np.exp(exact + log_density - (exact + log_density).max())
        mass = mass / mass.sum()
        values = np.tanh(ZETA)
        ends = np.interp([0.05, 0.95], np.cumsum(mass) - mass / 2, values)
        expected = [mass @ values, np.sqrt(np.cov(values, aweights=mass, ddof=0)), *ends]
        (logs,) = pairs.tiles(margins, rows, prior, lambda tile: tile.log_likelihood[:, [2]], Workers())
        found = pairs.summarise(logs, prior, count, 0.9)[:, 0]
        np.testing.assert_allclose(found[:4], expected, atol=0.002)
        assert found[4] == pytest.approx(mass @ (ZETA > 0), abs=0.004)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    count=st.integers(1, 150), kinds=st.integers(1, 12), species=st.integers(2, 70), seed=st.integers(0, 99)
)
def test_replicates_give_the_likelihood_of_their_separate_samples(count, kinds, species, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(count), rng.choice(rng.normal(size=kinds), count)])
    rows = Rows(x, rng.choice([0, 0.3], count), np.ones(count))
    signs = rng.choice([-1, 0, 1], (count, species), p=[0.6, 0.1, 0.3]).astype(np.int8)
    posteriors = Posteriors.without_units(
        rng.normal(0, 0.5, (species, 2)), np.tile(np.eye(2) / 9, (species, 1, 1))
    )
    margins = fitted_margins(signs, rows, posteriors)
    flat = pairs.PairPrior(np.zeros_like, 0)

    def summaries(samples):
        return np.hstack(
            list(
                pairs.tiles(
                    margins,
                    samples,
                    flat,
                    lambda tile: pairs.summarise(tile.log_likelihood, flat, count, 0.9),
                    Workers(),
                )
            )
        )

    told_apart = Rows(x, rows.offset, rows.noise, unit=np.arange(count))
    np.testing.assert_allclose(summaries(rows), summaries(told_apart), atol=5e-4)

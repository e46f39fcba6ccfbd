"""The law of a response among the species that are seen, against quadrature."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

import pytrace as pt
from pytrace.engine.relatives.detection import chances
from pytrace.engine.relatives.messages import Normals
from pytrace.engine.relatives.species import Standardisation
from pytrace.results.fit import record_of
from tests.surveys import survey_of


@pytest.mark.parametrize("seen", [True, False])
def test_chances(seen):
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    present = rng.random((30, 400)) < ndtr(rng.normal(-2, 0.8, 400) + np.outer(x, rng.normal(0.3, 0.3, 400)))
    model = record_of(pt.fit(survey_of(present, x=x), "~ x", seed=1)).model
    alphas = np.array([-3.5, -2.8, -2.2])
    found = chances(model, alphas, np.ones(30), seen=seen)
    law = Normals.standard(3, 1).times(found.likelihoods)

    units = Standardisation.of(model)
    w = np.linspace(-8, 8, 801)
    rows = model.rows
    latent = alphas[:, None, None] + rows.offset[:, None] + rows.x[:, 1:] * (units.centre + units.root[0] * w)
    missed = np.exp(log_ndtr(-latent / np.sqrt(rows.noise)[:, None]).sum(axis=1))
    weights = (1 - missed if seen else missed) * np.exp(-(w**2) / 2) / np.exp(-(w**2) / 2).sum()
    chance = weights.sum(axis=1)
    mean = weights @ w / chance
    # 1,024 evenly spread points leave out the last 0.1% of the law, where the chance is up to 20 times its mean.
    np.testing.assert_allclose(np.exp(found.log_chance), chance, rtol=0.02)
    np.testing.assert_allclose(law.mean[:, 0], mean, atol=0.03)
    np.testing.assert_allclose(law.covariance[:, 0, 0], weights @ w**2 / chance - mean**2, atol=0.05)

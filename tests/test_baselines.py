import numpy as np
import pytest
from scipy.special import ndtr

import pytrace as pt
from pytrace import baselines
from tests.surveys import advice_from, fungi, small


def buffet(count, gamma, c, sigma, seed):
    """The three-parameter Indian buffet process, customer by customer."""
    rng = np.random.default_rng(seed)
    table = np.zeros((count, 0), bool)
    arrivals = gamma
    for n in range(count):
        table[n] = rng.random(table.shape[1]) < (table.sum(axis=0) - sigma) / (n + c)
        new_dishes = np.zeros((count, rng.poisson(arrivals)), bool)
        new_dishes[n] = True
        table = np.hstack([table, new_dishes])
        arrivals *= (n + c + sigma) / (n + 1 + c)
    return table


def test_chao2_matches_inext_and_vegan():
    model = baselines.chao2(fungi())
    richness = 1021 + model.discover(402).estimate.sel(effort=[20, 134, 402])
    np.testing.assert_allclose(richness, [1069.523572, 1248.885845, 1376.731102], atol=1e-5)
    assert model.parameters["richness"] == pytest.approx(1401.163639)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (baselines.ibp, {"gamma": 400}),
        (baselines.three_parameter_ibp, {"gamma": 400, "concentration": 3, "exponent": 0.4}),
    ],
)
def test_buffet_processes_are_recovered(model, truth):
    table = buffet(150, 400, truth.get("concentration", 1), truth.get("exponent", 0), seed=0)
    fitted = model(pt.Survey(table[:60]))
    assert fitted.parameters == pytest.approx(truth, rel=0.15)
    last = fitted.discover(90, seed=1).isel(effort=-1)
    seen = table[:60].any(axis=0)
    assert abs(last.estimate - (~seen).sum()) < 3 * last.sd
    assert fitted.predict().values[0].sum() == pytest.approx(table[60:, seen].sum() / 90, rel=0.05)


def test_species_probit_gives_each_group_its_prevalence():
    survey = small().select(species=small().presence.sum("sample") > 8)
    expected = survey.presence.to_pandas().groupby(survey.samples["site"]).transform("mean")
    np.testing.assert_allclose(baselines.species_probit(survey, "~ site").predict(), expected, atol=1e-4)


def test_multivariate_probit_learns_a_normal_law_of_intercepts():
    rng = np.random.default_rng(0)
    survey = pt.Survey(rng.random((80, 400)) < ndtr(rng.normal(-2, 0.7, 400)))
    fit = baselines.multivariate_probit(survey, truncation=400, seed=1)
    assert fit.posterior["alpha_mean"].values.mean() == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize(
    "name", ["ibp", "three_parameter_ibp", "chao2", "species_probit", "multivariate_probit"]
)
def test_one_interface(name):
    new = small().samples.iloc[:4]

    def use():
        model = getattr(baselines, name)(small())
        return model.discover(new, seed=1), model.discover(4, seed=1), model.predict(new)

    (planned, counted, predicted), _ = advice_from(use)
    assert set(planned) == set(counted) == {"estimate", "sd", "lower", "upper", "draws"}
    np.testing.assert_allclose(planned.estimate, counted.estimate)
    assert predicted.sizes == {"sample": 4, "species": small().n_species}

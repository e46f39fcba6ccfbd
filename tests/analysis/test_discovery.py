import numpy as np
import pytest

import pytrace as pt
from pytrace import theory
from tests.surveys import fungi_fit, small, small_fit


def test_the_papers_limit_follows_theorem_3():
    survey = pt.simulate(100, gamma=50, seed=4).survey
    forecast = (
        pt.fit(survey, tail="trace", sample_effects=False).discover(300).estimate.sel(effort=[1, 50, 300])
    )
    totals = theory.expected_total_richness(1, [100, 101, 150, 400])
    # EP's evidence for a singleton is a little low, which leaves forecasts 2 to 3% under the exact figure.
    np.testing.assert_allclose(forecast, survey.n_species * (totals[1:] / totals[0] - 1), rtol=0.03)


def test_fungi_forecast_is_near_the_peers():
    last = fungi_fit().discover(134).sel(effort=134)
    assert 200 < last.estimate < 320
    assert last.lower < last.estimate < last.upper


@pytest.mark.parametrize("future", [30, small().samples.iloc[:30]])
def test_shape_and_draws(future):
    forecast = small_fit().discover(future, draws=4000, level=0.5)
    assert forecast.effort.values.tolist() == list(range(1, 31))
    assert forecast["draws"].dims == ("effort", "draw")
    assert (forecast["draws"].diff("effort") >= 0).all()
    np.testing.assert_allclose(forecast["draws"].mean("draw"), forecast.estimate, rtol=0.06)
    last = forecast.isel(effort=-1)
    assert ((last.lower <= last["draws"]) & (last["draws"] <= last.upper)).mean() == pytest.approx(
        0.52, abs=0.04
    )


def test_a_longer_forecast_extends_a_shorter_one():
    np.testing.assert_allclose(small_fit().discover(500).estimate[:17], small_fit().discover(17).estimate)


def test_the_total_does_not_depend_on_the_order_of_planned_samples():
    planned = small().samples.sort_values("depth")
    forwards, backwards = (small_fit().discover(rows).estimate.values for rows in (planned, planned[::-1]))
    assert forwards[-1] == pytest.approx(backwards[-1], rel=0.01)
    assert forwards[9] != pytest.approx(backwards[9], rel=0.1)


@pytest.mark.parametrize("effort", [0, -3, 2.5, True, 10**9])
def test_bad_effort(effort):
    with pytest.raises(pt.InputError, match="whole number"):
        small_fit().discover(effort)

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.analysis.species import associations
from pytrace.engine.paper import omega as omega_module
from pytrace.engine.paper import pairs
from tests.surveys import advice_from, small, small_fit

METHODS = [{}, {"method": "laplace", "truncation": 500, "iterations": 100}]


def simulated(options, **settings):
    simulation = pt.simulate(300, gamma=60, seed=1, **settings)
    return simulation.truth, advice_from(pt.fit, simulation.survey, seed=1, **options)[0]


@pytest.mark.parametrize("options", METHODS)
def test_omega_and_the_pairs_are_recovered(options):
    truth, fit = simulated(options, scenario="factor")
    found = fit.associations()
    above = np.triu_indices(fit.coefficients.sizes["species"], 1)
    true = truth["correlation"].sel(species=found.species, partner=found.partner).values[above]
    assert found.attrs["omega"] == pytest.approx(np.arctanh(true).std(), rel=0.15)
    assert 0.85 < np.mean((found.lower.values[above] < true) & (true < found.upper.values[above])) < 0.95
    assert np.polyfit(found.estimate.values[above], true, 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("rho", [0.15, 0.6])
def test_a_common_correlation_is_recovered(options, rho):
    found = simulated(options, rho=rho)[1].associations("common").isel(species=0, partner=1)
    assert abs(found.estimate - rho) < 3 * found.sd < 0.1


@pytest.mark.parametrize("options", METHODS)
def test_independent_species_are_seldom_flagged(options):
    found = simulated(options, scenario="independent")[1].associations()
    assert len(pt.associated_pairs(found)) < 0.001 * found.estimate.size / 2


def test_omega_from_a_subset_agrees(monkeypatch):
    whole = simulated({}, scenario="factor")[1].associations().attrs["omega"]
    monkeypatch.setattr(omega_module, "MAX_CELLS", 1)
    part = simulated({}, scenario="factor")[1].associations().attrs["omega"]
    assert part != whole
    assert part == pytest.approx(whole, rel=0.1)


@pytest.mark.parametrize("error", [0.3, 0.85, 1, 2, 4])
def test_omega_does_not_depend_on_its_first_guess(monkeypatch, error):
    monkeypatch.setattr(omega_module, "MIN_SPECIES", 10**6)  # too many for a guess to be made
    expected = simulated({}, scenario="factor")[1].associations().attrs["omega"]
    guesses = [error * expected]
    monkeypatch.setattr(omega_module, "MIN_SPECIES", 20)
    monkeypatch.setattr(omega_module, "_first_guess", lambda *arguments: guesses.pop())
    found = simulated({}, scenario="factor")[1].associations().attrs["omega"]
    assert not guesses
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("prior", ["hierarchical", "lkj"])
def test_a_pair_does_not_depend_on_the_others_asked_for(prior):
    whole = small_fit().associations(prior)
    chosen = ["sp70", "sp2", "sp31"]
    np.testing.assert_array_equal(whole.estimate, whole.estimate.T)
    assert (np.diag(whole.estimate) == 1).all()
    xr.testing.assert_allclose(
        small_fit().associations(prior, species=chosen), whole.sel(species=chosen, partner=chosen), atol=1e-3
    )


def test_tables():
    table = small().presence.to_pandas()
    common = abs(table.mean() - 0.5).idxmin()
    table = table.assign(twin=table[common], foe=1 - table[common])
    found = pt.fit(pt.Survey(table), seed=1).associations(
        species=[common, "twin", "foe", table.columns[-3]], omega=0.5
    )
    listed = pt.associated_pairs(found).set_index(["species", "partner"])["estimate"]
    assert dict(np.sign(listed)) == {(common, "twin"): 1, (common, "foe"): -1, ("twin", "foe"): -1}
    shares = pt.association_shares(found, pd.Series(["b", "b", "a", "a"], found.species.values))
    assert shares.to_numpy().tolist() == [["b", "b", 1, 1, 0], ["a", "b", 4, 0, 0.5], ["a", "a", 1, 0, 0]]


def test_associations_stay_in_the_archive(tmp_path, monkeypatch):
    found = small_fit().associations()
    small_fit().to_netcdf(tmp_path / "fit.nc", associations=found)
    pt.open_fit(tmp_path / "fit.nc").to_netcdf(tmp_path / "again.nc")
    reopened = pt.open_fit(tmp_path / "again.nc")
    assert reopened.associations(omega=0.4).sd.mean() > found.sd.mean()
    monkeypatch.delattr(pairs, "tiles")
    xr.testing.assert_identical(reopened.associations(), found)


def test_too_many_species_are_refused(monkeypatch):
    monkeypatch.setattr(associations, "memory_budget", lambda: 1e5)
    with pytest.raises(pt.InputError, match=r"Choose at most 35 with `species`"):
        small_fit().associations()

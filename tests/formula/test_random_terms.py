"""A new kind of random term needs only a basis, a reader and a declared variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.formula.random_terms import READERS
from pytrace.numerics.basis import Basis
from pytrace.record.variables import POSTERIOR


@dataclass(frozen=True)
class Wave:
    family = "wave"
    name: str

    @property
    def label(self):
        return f"wave({self.name})"

    @property
    def columns(self):
        return (self.name,)

    def basis(self, fitted, table):
        return Basis.dense(np.column_stack([np.cos(table[self.name]), np.sin(table[self.name])]))


def test_a_new_term_is_fitted_predicts_and_is_archived(monkeypatch, tmp_path):
    monkeypatch.setitem(READERS, "wave", lambda call, evaluator: [Wave(call.arguments[0].name)])
    monkeypatch.setitem(POSTERIOR, "wave_variance", (("wave",), "variance of the weights of a wave"))
    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"angle": rng.uniform(0, 2 * np.pi, 120)})
    columns = Wave("angle").basis(samples, samples).known.toarray()
    latent = rng.normal(-1.5, 1, 600) + columns @ rng.normal(0, 0.5, (2, 600))
    fit = pt.fit(pt.Survey(latent > rng.normal(size=latent.shape), samples), "~ wave(angle)", seed=1)

    # About 800 informative weights give the variance a relative error of 0.05.
    assert fit.posterior["wave_variance"].sel(wave="angle").mean() == pytest.approx(0.25, rel=0.2)
    assert pt.variance_partition(fit).sel(component="wave(angle)").mean() > 0.9
    assert fit.discover(samples[:5])["estimate"][-1] > 0
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pt.open_fit(tmp_path / "fit.nc").predict(samples), fit.predict(samples))

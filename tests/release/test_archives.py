"""Files that a release saved open whole, and give the answers that they gave."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pytrace as pt
from tests.release.archives import NEW, answers

HERE = Path(__file__).parent
ARCHIVES = [path.relative_to(HERE).with_suffix("") for path in sorted(HERE.glob("format_*/*.npz"))]

pytestmark = pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")


def assert_same_answers(fit, archive):
    found = answers(fit)
    with np.load(HERE / f"{archive}.npz") as expected:
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("archive", ARCHIVES, ids=str)
def test_answers_are_unchanged_even_after_saving_again(archive, tmp_path):
    fit = pt.open_fit(HERE / f"{archive}.nc")
    assert_same_answers(fit, archive)
    fit.to_netcdf(tmp_path / "again.nc")
    assert_same_answers(pt.open_fit(tmp_path / "again.nc"), archive)


@pytest.mark.parametrize("archive", ARCHIVES, ids=str)
def test_other_questions_can_be_asked(archive):
    fit = pt.open_fit(HERE / f"{archive}.nc")
    assert "New species to expect" in fit.summary()
    assert fit.discover(NEW)["estimate"][-1] > 0
    assert np.isfinite(fit.richness_effects()["estimate"]).all()
    np.testing.assert_allclose(pt.variance_partition(fit).sum("component"), 1)


def test_a_saved_survey_and_a_fit_to_it():
    folder = HERE / "format_1"
    fit = pt.open_fit(folder / "fit-1.nc")
    expected = json.loads((folder / "fit-1.json").read_text())
    new = fit.survey.samples.iloc[:2]
    np.testing.assert_allclose(fit.predict(new).sum("species"), expected["richness"], rtol=1e-8)
    np.testing.assert_allclose(fit.posterior["beta"].mean(), expected["beta"], rtol=1e-12)
    np.testing.assert_allclose(fit.coefficients.sd.mean(), expected["sd"], rtol=1e-8)
    assert fit.discover(5).estimate.values[-1] > 0
    xr.testing.assert_identical(pt.read_survey(folder / "survey-1.nc").presence, fit.survey.presence)


def test_a_format_1_fit_learns_the_law_of_commonness_and_says_so():
    fit = pt.open_fit(HERE / "format_1" / "plain.nc")
    with pytest.warns(pt.TraceWarning, match="estimated anew"):
        fit.discover(5)
    assert "law_advice" not in pt.open_fit(HERE / "format_1" / "fixed.nc").diagnostics

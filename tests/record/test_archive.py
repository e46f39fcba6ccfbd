import json
import shutil
import subprocess
import sys
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.record import archive
from tests.surveys import small, small_fit


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "fit.nc"
    small_fit().to_netcdf(path)
    return path


def test_a_new_process_predicts_identically(saved, tmp_path):
    script = (
        "import sys, numpy, pytrace; fit = pytrace.open_fit(sys.argv[1]); new = fit.survey.samples;"
        "numpy.savez(sys.argv[2], fit.predict(), fit.predict(new, draws=3), fit.discover(new)['draws'])"
    )
    subprocess.run([sys.executable, "-c", script, saved, tmp_path / "out.npz"], check=True)
    fit = small_fit()
    new = small().samples
    with np.load(tmp_path / "out.npz") as there:
        for theirs, ours in zip(
            there.values(),
            [fit.predict(), fit.predict(new, draws=3), fit.discover(new)["draws"]],
            strict=True,
        ):
            np.testing.assert_array_equal(theirs, ours)


@pytest.mark.parametrize("most", [0, 10**9])
def test_everything_comes_back(most, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_STORED_DRAWS", most)
    small_fit().to_netcdf(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert ("beta" in tree["posterior"]) == (most > 0)
    reopened = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(reopened.to_datatree(), small_fit().to_datatree())
    assert reopened.summary() == small_fit().summary()
    reopened.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pt.open_fit(tmp_path / "fit.nc").posterior, small_fit().posterior)


def test_awkward_tables_come_back(tmp_path):
    count = small().n_samples
    samples = small().samples.assign(
        **{
            "mg/l": np.arange(count),
            "wet?": np.arange(count) % 2 == 0,
            "grade": pd.Categorical(["low", "high"] * 20, ["low", "mid", "high"], ordered=True),
            "day": pd.date_range("2020-02-27 06:30", periods=count, unit="us"),
            "note": ["", "NA", np.nan, "=1+1 \N{MUSHROOM}"] * 10,
            "gaps": pd.array([1, None] * 20, dtype="Int64"),
        }
    )
    table = small().presence.to_pandas().astype(float).rename(columns={"sp1": "Å/b <i>", "sp2": "007"})
    table.iloc[3, 5] = np.nan
    survey = pt.Survey(
        table, samples, taxonomy=pd.DataFrame({"genus": "Aus"}, index=table.columns), missing="unassessed"
    )
    fit = pt.fit(survey, "~ `mg/l` + `wet?`", draws=5, seed=2**70)
    fit.to_netcdf(tmp_path / "fit ö.nc")
    reopened = pt.open_fit(tmp_path / "fit ö.nc")
    pd.testing.assert_frame_equal(reopened.survey.samples, survey.samples)
    pd.testing.assert_frame_equal(reopened.survey.taxonomy, survey.taxonomy)
    xr.testing.assert_identical(reopened.survey.presence, survey.presence)
    assert reopened.seed == 2**70


def test_xarray_and_arviz_open_it(saved):
    with xr.open_datatree(saved) as tree:
        assert tree.attrs["format_version"] == 2
        assert json.loads(tree.attrs["call"])["formula"] == "~ site + depth"
        assert not tree.coords
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        table = arviz.summary(arviz.from_netcdf(saved), var_names=["gamma"], kind="stats")
    assert float(table.loc["gamma", "mean"]) == pytest.approx(
        small_fit().posterior.gamma.values.mean(), rel=0.05
    )


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(saved, tmp_path, share):
    data = saved.read_bytes()
    (tmp_path / "cut.nc").write_bytes(data[: int(share * len(data))])
    with pytest.raises(pt.InputError, match=r"cut short|not a NetCDF-4 file"):
        pt.open_fit(tmp_path / "cut.nc")


def test_a_flipped_bit_among_the_draws(saved, tmp_path):
    data = bytearray(saved.read_bytes())
    data[data.index(small_fit().posterior.alpha.values[0, 7, 3].tobytes())] ^= 1
    (tmp_path / "bad.nc").write_bytes(data)
    with pytest.raises(pt.InputError, match="damaged"):
        pt.open_fit(tmp_path / "bad.nc")


def test_foreign_and_newer_files(saved, tmp_path):
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="netcdf4")
    with pytest.raises(pt.InputError, match="not a pytrace fit"):
        pt.open_fit(tmp_path / "other.nc")
    with pytest.raises(pt.InputError, match="does not exist"):
        pt.open_fit(tmp_path / "absent.nc")
    with netCDF4.Dataset(shutil.copy(saved, tmp_path / "newer.nc"), "a") as file:
        file.format_version = 99
    with pytest.raises(pt.InputError, match="upgrade"):
        pt.open_fit(tmp_path / "newer.nc")


def test_a_formula_in_a_file_runs_no_code(saved, tmp_path):
    with netCDF4.Dataset(shutil.copy(saved, tmp_path / "sent.nc"), "a") as file:
        file.call = json.dumps(json.loads(file.call) | {"formula": f"~ I(open('{tmp_path / 'ran'}', 'w'))"})
    with pytest.raises(pt.InputError, match="cannot use open"):
        pt.open_fit(tmp_path / "sent.nc")
    assert not (tmp_path / "ran").exists()


def test_a_failed_write_leaves_the_old_file(saved, tmp_path):
    """The write really fails part-way, as on a full disk."""
    pytest.importorskip("resource")
    (tmp_path / "fit.nc").write_bytes(b"earlier results")
    script = (
        "import resource, sys, pytrace; fit = pytrace.open_fit(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)); fit.to_netcdf(sys.argv[2])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, saved, tmp_path / "fit.nc"], capture_output=True, text=True
    )
    assert "Cannot write" in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"fit.nc": b"earlier results"}

"""Files from R, and NetCDF."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from tests.outside import rscript
from tests.surveys import small


def test_files_that_r_writes(tmp_path):
    script = r"""
    Y <- matrix(c(2L, 0L, NA, 1L, 0L, 5L), 3, dimnames = list(as.character(1:3), c("otu1", "otu2")))
    env <- data.frame(soil = factor(c("z", "\u00e9?", "z"), c("z", "\u00e9?")), n = 1:3, row.names = 1:3)
    helper <- compiler::cmpfun(function(x) { for (i in x) if (i) writeLines("ran", "ran"); quote(f(x)) })
    saveRDS(Y, "plain"); saveRDS(t(Y), "xz", compress = "xz"); saveRDS(Y, "old", version = 2, compress = FALSE)
    saveRDS(Y, "ascii", ascii = TRUE); writeBin(serialize(Y, NULL, xdr = FALSE), "native")
    saveRDS(Matrix::Matrix(Y, sparse = TRUE), "sparse"); saveRDS(as.data.frame(Y), "frame")
    saveRDS(as.data.frame(as.table(Y)) |> setNames(c("sample", "species", "count")), "long")
    saveRDS(structure(Y, helper = helper, e = new.env(), z = 1i, r = raw(2)), "extras")
    save(helper, Y, env, file = "all.RData"); save(helper, env, file = "ascii.RData", ascii = TRUE)
    """
    subprocess.run([rscript(), "-"], input=script, text=True, cwd=tmp_path, check=True)
    for name in ("plain", "xz", "old", "ascii", "native", "sparse", "frame", "long", "extras", "all.RData#Y"):
        survey = pt.read_survey(tmp_path / name, tmp_path / "ascii.RData", missing="unassessed")
        np.testing.assert_array_equal(survey.presence, [[1, 1], [0, 0], [np.nan, 1]], name)
        assert list(survey.samples["soil"].cat.categories) == ["z", "é?"]
    with pytest.raises(pt.InputError, match="Choose among 'Y', 'env'"):
        pt.read_survey(tmp_path / "all.RData")
    assert not (tmp_path / "ran").exists()


def test_netcdf(tmp_path):
    small().to_netcdf(tmp_path / "survey.nc")
    own = xr.Dataset({"reads": 3 * small().presence.T, **small().samples.to_xarray()})
    own.to_netcdf(tmp_path / "own.nc", engine="netcdf4")
    for name in ("survey.nc", "own.nc"):
        survey = pt.read_survey(tmp_path / name)
        xr.testing.assert_identical(survey.presence, small().presence)
        pd.testing.assert_frame_equal(survey.samples, small().samples)


def test_an_object_whose_sample_table_is_too_short(tmp_path):
    script = """
    otus <- structure(diag(2), dimnames = list(c("a", "b"), c("x", "y")), taxa_are_rows = FALSE)
    parts <- structure(list(otu_table = otus, sam_data = data.frame(ph = 5)), class = "phyloseq")
    saveRDS(parts, "short")
    """
    subprocess.run([rscript(), "-"], input=script, text=True, cwd=tmp_path, check=True)
    with pytest.raises(pt.InputError, match="has 1 rows and no ids"):
        pt.read_survey(tmp_path / "short")

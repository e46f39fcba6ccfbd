"""R objects from Python, and R against Python. The R package's own tests are in r-wrapper/tests."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace._bridge.incoming import from_r
from tests.outside import rscript, shared, unavailable
from tests.surveys import advice_from, fungi_fit, small_fit


@pytest.fixture(scope="module")
def r():
    rscript()
    if importlib.util.find_spec("rpy2") is None:
        unavailable("rpy2 is not installed")
    before = os.environ.get("LD_LIBRARY_PATH", "")
    robjects, _ = advice_from(pt.r._interface)
    os.environ["LD_LIBRARY_PATH"] = (
        before  # with R's, later tests' processes would load the system's libpython
    )
    return robjects.r


@pytest.fixture(scope="module")
def run_with_package(tmp_path_factory):
    """Runs R code in a folder, in a new process that has the R package."""
    library = tmp_path_factory.mktemp("library")
    program = Path(rscript()).with_name("R")
    package = Path(__file__).parents[1] / "r-wrapper"
    installed = subprocess.run(
        [program, "CMD", "INSTALL", "--no-docs", "-l", library, package], capture_output=True, text=True
    )
    if "not available for package" in installed.stderr:
        unavailable("the R package's dependencies are not installed")
    assert installed.returncode == 0, installed.stderr

    def run(code, folder):
        (folder / "script.R").write_text(f"library(pytrace)\n{code}", encoding="utf-8")
        environment = os.environ | {"R_LIBS": str(library), "RETICULATE_PYTHON": sys.executable}
        done = subprocess.run(
            [rscript(), "script.R"], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr

    return run


def test_r_and_python_agree_on_fungi(run_with_package, tmp_path):
    (tmp_path / "fungi").symlink_to(shared("studies/fungi"))
    fungi_fit().to_netcdf(tmp_path / "python.nc")
    code = """
    survey <- read_survey("fungi/occurrences.csv.gz", "fungi/samples.csv")
    XData <- read.csv("fungi/samples.csv", row.names = 1, stringsAsFactors = TRUE)
    fit <- trace_fit(as.matrix(survey$Y), ~ relevel(site, ref = "Site2") + week, XData, seed = 1)
    write_trace(fit, "r.nc")
    write.csv(discover(fit, 134), "forecast.csv")
    stopifnot(identical(coef(read_trace("python.nc")), coef(fit)))
    """
    run_with_package(code, tmp_path)
    xr.testing.assert_identical(pt.open_fit(tmp_path / "r.nc").posterior, fungi_fit().posterior)
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "forecast.csv")[columns],
        fungi_fit().discover(134)[columns].to_pandas(),
        rtol=1e-12,
    )


def test_results_become_the_wrappers_own_objects(r, run_with_package, tmp_path):
    fit = small_fit()
    fit.to_netcdf(tmp_path / "fit.nc")
    results = {
        "fit": fit,
        "forecast": fit.discover(5),
        "predicted": fit.predict(),
        "pairs": fit.associations(),
    }
    for name, result in results.items():
        r["saveRDS"](pt.r.to_r(result), str(tmp_path / name))
    code = """
    own <- read_trace("fit.nc")
    made <- readRDS("fit")
    stopifnot(
      identical(class(made), class(own)), identical(made[names(own) != "archive"], own[names(own) != "archive"]),
      identical(readRDS("forecast"), discover(own, 5)), identical(readRDS("predicted"), predict(made)),
      identical(readRDS("pairs"), associations(own))
    )
    """
    run_with_package(code, tmp_path)


def test_matrix_and_data_frame(r):
    counts = r('matrix(c(1L, NA, 0L, 4L), 2, dimnames = list(c("a", "b"), c("\\u00e9", "z")))')
    samples = r(
        'data.frame(f = factor(c("y", "x"), c("y", "x", "w")), ok = c(NA, TRUE), row.names = c("b", "a"))'
    )
    with pytest.warns(pt.TraceWarning, match="taken as not assessed"):
        survey = pt.r.to_survey(counts, samples)
    np.testing.assert_array_equal(survey.presence.sel(species=["é", "z"]), [[1, 0], [np.nan, 1]])
    assert list(survey.samples["f"]) == ["x", "y"]
    assert list(survey.samples["f"].cat.categories) == ["y", "x", "w"]
    assert list(survey.samples["ok"].isna()) == [False, True]


def test_phyloseq(r):
    soil = r("suppressMessages(library(phyloseq)); data(soilrep); soilrep")
    survey = pt.r.to_survey(soil)
    assert (survey.n_samples, survey.n_species) == (56, 16825)
    assert survey.n_presences == r("sum(otu_table(soilrep) > 0)")[0]
    assert list(survey.samples["warmed"]) == list(r("as.character(sample_data(soilrep)$warmed)"))


def test_missing_cells_mean_what_the_user_says(r):
    Y = r("matrix(c(1, NA, 0, 2), 2)")
    assert "not assessed" in pt.r.to_survey(Y, missing="unassessed").summary()
    assert pt.r.to_survey(Y, missing="absent").presence.to_pandas().to_numpy().tolist() == [[1, 0], [0, 1]]
    with pytest.raises(pt.InputError, match="missing"):
        pt.r.to_survey(Y, missing="none")


def test_a_bare_posixlt_is_a_time(r):
    time = from_r(pt.r._parsed(r('as.POSIXlt("2020-05-01 00:30", "Pacific/Auckland")')), "when")
    assert time == pd.Timestamp("2020-04-30 12:30", tz="UTC")


def test_hmsc_model(r):
    """Debian has no Hmsc, so this is a list with the fields that its constructor documents."""
    model = r(
        """structure(class = "Hmsc", list(
            Y = matrix(c(1, 0, 1, 0, 0, 1), 3, dimnames = list(c("p", "q", "r"), c("sp1", "sp2"))),
            XData = data.frame(ph = c(4, 5, 6), tree = c("a", "b", "a"), row.names = 3:1), XFormula = ~ .,
            studyDesign = data.frame(plot = factor(c(1, 1, 2))), TrData = data.frame(size = c(2, 9)),
            postList = list(function(x) x)))"""
    )
    survey, formula = pt.r.from_hmsc(model)
    assert formula == "~ph + tree"
    assert survey.samples.loc["r"].to_dict() == {"ph": 6, "tree": "a", "plot": "2"}
    assert survey.traits.loc["sp2", "size"] == 9


def test_trees_from_r_objects(r):
    r("""
    tree <- ape::read.tree(text = "((a:1,b:2):3,c:4);")
    Y <- matrix(1, 2, 3, dimnames = list(c("p", "q"), c("c", "b", "a")))
    model <- function(...) structure(list(Y = Y, XData = data.frame(x = 1:2), XFormula = ~x, ...), class = "Hmsc")
    """)
    newick = "((a:1,b:2):3,c:4);"
    assert str(pt.r.to_survey(r("Y"), tree=r("tree")).tree) == newick
    with pytest.warns(pt.TraceWarning, match="'~x', phylogeny=True"):
        assert str(pt.r.from_hmsc(r("model(phyloTree = tree)"))[0].tree) == newick
    with pytest.warns(pt.TraceWarning, match="phylogeny=True"):
        assert str(pt.r.to_survey(r("model(phyloTree = tree)"), tree="(a,b,c);").tree) == "(a,b,c);"
    survey, advice = advice_from(pt.r.to_survey, r("model(C = diag(3))"))
    assert survey.tree is None
    assert "only the correlation matrix C" in str(advice)


def test_an_old_r_names_the_rpy2_to_install(tmp_path, monkeypatch):
    (tmp_path / "R").write_text("#!/bin/sh\necho 'R version 4.2.2 (2022-10-31)'\n")
    (tmp_path / "R").chmod(0o755)
    (tmp_path / "rpy2.py").write_text("raise OSError('undefined symbol: R_getVar')")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "rpy2", raising=False)
    with pytest.raises(ImportError, match=r"R_getVar.*R 4\.2 is too old.*rpy2==3\.5\.17"):
        pt.r._interface.__wrapped__()


def test_the_r_vignette_and_the_manuals_r_code(run_with_package, tmp_path):
    root = Path(__file__).parents[1]
    pages = "".join(page.read_text() for page in (root / "README.md", root / "docs" / "r.md"))
    blocks = "\n".join(re.findall(r"```r\n(.*?)```", pages, re.DOTALL))
    run_with_package((root / "vignettes" / "hmsc_style.R").read_text() + blocks, tmp_path)
    assert pt.open_fit(tmp_path / "mites.nc").ordination().sizes == {"sample": 70, "factor": 2, "species": 35}
    assert pt.open_fit(tmp_path / "bci.nc").survey.n_species == 225


def test_the_r_code_of_the_pages_on_questions(run_with_package, tmp_path):
    root = Path(__file__).parents[1]
    (tmp_path / "demo").symlink_to(root / "data" / "demo")
    code = """
    survey <- read_survey("demo/occurrences.csv", "demo/samples.csv")
    Y <- survey$Y
    XData <- survey$XData
    fit <- trace_fit(Y, ~ site + week, XData, seed = 1)
    """
    for page in ("effects", "diversity", "comparison", "export", "responses"):
        code += "".join(re.findall(r"```r\n(.*?)```", (root / "docs" / f"{page}.md").read_text(), re.DOTALL))
    run_with_package(code, tmp_path)
    assert (tmp_path / "results.xlsx").is_file()

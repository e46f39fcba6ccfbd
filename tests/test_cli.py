import io
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from tests.surveys import small, small_fit


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small().presence.to_pandas().to_csv("counts.csv")
    small().samples.to_csv("samples.csv")
    (tmp_path / "new.csv").write_text("plot,site,depth\n=cmd(),north,0.5\n007,Öland,-1\n", encoding="utf-8")
    small_fit().to_netcdf("fit.nc")
    return tmp_path


@pytest.mark.usefixtures("folder")
def test_fit_and_summary(capsys):
    inputs = ["counts.csv", "--samples", "samples.csv"]
    options = ["--formula", "~ site + depth", "--seed", "5", "-o", "new.nc", "--progress"]
    assert main(["fit", *inputs, *options]) == 0
    assert "Fitting" in capsys.readouterr().err
    xr.testing.assert_allclose(pt.open_fit("new.nc").predict(), small_fit().predict())
    assert main(["summary", "new.nc"]) == 0
    assert capsys.readouterr().out.strip() == small_fit().summary()


@pytest.mark.usefixtures("folder")
def test_discover(capsys):
    assert main(["discover", "fit.nc", "--effort", "7"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table.columns[:4]) == ["effort", "estimate", "lower", "upper"]
    assert list(table["estimate"]) == pytest.approx(small_fit().discover(7).estimate.values)
    assert main(["discover", "fit.nc", "--newdata", "new.csv", "-o", "out.csv"]) == 0
    assert list(pd.read_csv("out.csv", dtype=str)["sample"]) == ["'=cmd()", "007"]


@pytest.mark.usefixtures("folder")
def test_predict():
    assert main(["predict", "fit.nc", "--newdata", "new.csv", "-o", "out.nc", "--draws", "4"]) == 0
    new = pd.DataFrame({"site": ["north", "Öland"], "depth": [0.5, -1]}, index=["=cmd()", "007"])
    xr.testing.assert_equal(xr.load_dataarray("out.nc"), small_fit().predict(new, draws=4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv -o fit.nc", "absent.csv does not exist"),
        ("fit counts.csv --samples samples.csv --formula ~week -o fit.nc", "'week'"),
        ("fit counts.csv -o counts.csv", "one of the inputs"),
        ("fit counts.csv -o nowhere/fit.nc", "does not exist"),
        ("summary counts.csv", "not a pytrace fit"),
        ("discover fit.nc --effort 0 -o new.csv", "whole number"),
        ("predict fit.nc --draws 5", "FILE.nc"),
        ("validate fit.nc --by plot", "no column 'plot'"),
        ("validate fit.nc --by site --folds 4", "from 2 to 3"),
    ],
)
def test_bad_input_is_one_message_and_touches_nothing(folder, capsys, arguments, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(arguments.split()) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.count("\n") == 1
    assert message in output.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_importing_compiles_nothing():
    script = "import pytrace; pytrace.fit; from pytrace.engine.ep.kernel import propagate; print(propagate.signatures)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.usefixtures("folder")
def test_plan_and_species_new_to_a_site(capsys):
    assert main(["plan", "fit.nc", "--candidates", "samples.csv", "--budget", "4"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table["sample"]) == list(small_fit().plan(small().samples, 4).index)
    assert main(["discover", "fit.nc", "--effort", "3", "--relative-to", "site=north"]) == 0
    expected = small_fit().discover(3, relative_to=small().samples["site"] == "north").estimate.values
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"]) == pytest.approx(expected)


@pytest.mark.usefixtures("folder")
def test_validate_prints_what_the_functions_give(capsys):
    assert main(["validate", "fit.nc", "--by", "site", "--splits", "1"]) == 0
    output = " ".join(capsys.readouterr().out.split())
    fit = small_fit()
    loss = pt.cross_validate(fit, folds=3, by="site")["log_loss"].item()
    scores = pt.backtest(small(), fit.formula, by="site", splits=1, seed=fit.seed, draws=200).scores
    assert f"The log loss is {loss:.4f}, in 3 random folds" in output
    assert f"pytrace {scores.loc['pytrace', 'error']:.0f} {scores.loc['pytrace', 'bias']:+.0f} " in output
    assert f"depth {pt.anova(fit).loc['depth', 'share']:.1%}" in output
    checks = pt.check_fit(fit).index
    assert all(name in output for name in checks)
    assert "The p-values are not adjusted" in output
    assert f"the smallest p fails if it is below 0.05 / {len(checks)} = {0.05 / len(checks):.2g}," in output
    assert "Not run" not in output


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
@pytest.mark.usefixtures("folder")
def test_validate_goes_on_past_a_part_that_cannot_run(capsys):
    pt.fit(small().select(samples=small().samples.index[:2]), seed=1).to_netcdf("two.nc")
    assert main(["validate", "two.nc"]) == 0
    *_, terms, held_out, backtest = capsys.readouterr().out.strip().split("\n\n")
    assert "no terms" in terms
    assert "Not run on this fit. Splitting the survey leaves 1 sample" in held_out
    assert "Not run on this fit. At least two samples" in backtest

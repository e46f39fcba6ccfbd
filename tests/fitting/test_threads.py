"""`threads` limits all the work that follows from a fit."""

import inspect
from functools import cache

import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import pytrace as pt
from pytrace._bridge import operations
from pytrace._bridge.outgoing import to_r
from pytrace.analysis.species import ordination
from pytrace.cli import main
from pytrace.numerics import workers
from pytrace.survey.r_objects.r_values import RValue
from tests.surveys import advice_from, small, small_fit


@cache
def limited_fit():
    return pt.fit(small(), "~ site + depth", draws=200, seed=5, threads=2)


@pytest.fixture
def teams(monkeypatch):
    """The sizes of the teams that are started, on a machine with five processors."""
    small_fit()
    limited_fit()
    sizes = set()
    executor = workers.ThreadPoolExecutor

    def counted(size, **options):
        sizes.add(size)
        return executor(size, **options)

    monkeypatch.setattr(workers, "ThreadPoolExecutor", counted)
    monkeypatch.setattr(workers, "processors", lambda: 5)
    monkeypatch.delenv("PYTRACE_THREADS", raising=False)
    return sizes


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.discover(3),
        lambda fit: fit.dissimilarity(small().samples[:3]),
        pt.waic,
        lambda fit: pt.cross_validate(fit, folds=2),
    ],
)
def test_later_questions_keep_to_the_limit_and_give_the_same_answer(ask, teams):
    limited, _ = advice_from(ask, limited_fit())
    assert teams == {2}
    free, _ = advice_from(ask, small_fit())
    assert teams == {2, 5}
    xr.testing.assert_identical(limited, free)


def test_a_backtest_keeps_to_its_argument(teams):
    advice_from(pt.backtest, small(), splits=1, seed=1, draws=50, threads=3)
    assert teams == {3}


def test_blas_has_one_thread_in_a_question_and_gets_its_own_back(monkeypatch):
    def blas():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    monkeypatch.setattr(ordination, "ordination", lambda record: blas())
    fit = limited_fit()
    with threadpool_limits(2, "blas"):
        assert fit.ordination() == {1}
        assert blas() == {2}


def test_every_public_function_of_a_fit_is_limited():
    functions = [member for name, member in vars(pt.Fit).items() if not name.startswith("_")]
    for member in [getattr(module, name) for module in (pt, pt.plot) for name in module.__all__]:
        if inspect.isfunction(member) and "Fit" in str(inspect.signature(member)).partition("->")[0]:
            functions.append(member)
    assert [each for each in functions if inspect.isfunction(each) and not hasattr(each, "__wrapped__")] == []


def test_a_reopened_fit_obeys_the_flag_and_the_variable(teams, tmp_path, monkeypatch, capsys):
    limited_fit().to_netcdf(tmp_path / "fit.nc")
    teams.clear()
    command = ["discover", str(tmp_path / "fit.nc"), "--effort", "2"]
    monkeypatch.setenv("PYTRACE_THREADS", "4")
    assert main([*command, "--threads", "3"]) == 0
    assert teams == {3}
    assert main(command) == 0
    assert teams == {3, 4}
    assert main([*command, "--threads", "0"]) == 2
    monkeypatch.setenv("PYTRACE_THREADS", "all")
    assert main(command) == 2
    assert "PYTRACE_THREADS must be a whole number" in capsys.readouterr().err


def test_a_fit_in_r_keeps_its_limit_when_it_is_opened_again(teams, monkeypatch):
    monkeypatch.setattr(operations, "_open_fits", {})
    monkeypatch.setattr(operations, "_threads", {})
    archive = dict(operations._fit(small(), "~ site + depth", draws=50, seed=1, threads=3).items())["archive"]
    operations._open_fits.clear()
    teams.clear()
    request = {"operation": RValue("character", ["waic"]), "arguments": to_r({"fit": archive})}
    advice_from(operations.perform, request)
    assert teams == {3}

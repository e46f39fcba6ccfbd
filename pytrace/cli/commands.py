"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import pytrace as pt
from pytrace.cli.check import describe
from pytrace.errors import InputError, listing
from pytrace.formula.values import as_text
from pytrace.support.csv import csv_text
from pytrace.support.files import check_writable, replacing
from pytrace.support.netcdf import write_tree
from pytrace.survey.reading import read_with_notes
from pytrace.survey.tables.source import Source

_READING = (
    "samples",
    "taxonomy",
    "traits",
    "layout",
    "species_in",
    "species_columns",
    "min_count",
    "sheet",
    "label",
    "encoding",
)
_FITTING = (
    "method",
    "truncation",
    "factors",
    "trait_formula",
    "ranks",
    "tail",
    "sample_effects",
    "standardize",
    "draws",
    "chains",
    "iterations",
    "threads",
    "checkpoint",
    "seed",
    "progress",
)
_INPUTS = ("counts", "samples", "taxonomy", "traits", "fit", "newdata", "candidates")


def _check_output(options: Namespace) -> None:
    """Refuse an output that cannot be written, or would destroy an input, before any work is done."""
    if options.output is None:
        return
    target = check_writable(options.output)
    for given in filter(None, (getattr(options, name, None) for name in _INPUTS)):
        if target.exists() and target.samefile(Source.of(given).path):
            raise InputError(f"{options.output} is one of the inputs. Choose another name for the output.")


def _is_netcdf(output: str | None) -> bool:
    return output is not None and Path(output).suffix.lower() in (".nc", ".nc4", ".netcdf")


def _write(output: str | None, result: xr.Dataset, table: Callable[[], pd.DataFrame]) -> None:
    if output is None:
        sys.stdout.write(csv_text(table()))
    elif _is_netcdf(output):
        write_tree(xr.DataTree(result), output)
    else:
        with replacing(output) as scratch:
            scratch.write_text(csv_text(table()), encoding="utf-8")


def _read(options: Namespace) -> tuple[pt.Survey, list[str]]:
    return read_with_notes(options.counts, **{name: getattr(options, name) for name in _READING})


def check(options: Namespace) -> None:
    print(describe(*_read(options)))


def _cluster(scheduler: str | None) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra pytrace-jsdm[dask].") from None
    connect: Any = distributed.Client
    try:
        client: AbstractContextManager[Any] = (
            connect(scheduler_file=scheduler) if Path(scheduler).is_file() else connect(scheduler, timeout=15)
        )
    except (OSError, ValueError) as problem:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {problem}") from None
    return client


def fit(options: Namespace) -> None:
    _check_output(options)
    priors, survey = pt.Priors(gamma=options.gamma, beta_variance=options.beta_variance), _read(options)[0]
    with _cluster(options.scheduler) as client:
        settings = {name: getattr(options, name) for name in _FITTING}
        result = pt.fit(survey, options.formula, priors=priors, client=client, **settings)
    result.to_netcdf(options.output)
    print(f"{result.summary()}\n\nSaved to {options.output}")


def summary(options: Namespace) -> None:
    print(pt.open_fit(options.fit).summary())


def _forecast_table(forecast: xr.Dataset) -> pd.DataFrame:
    table = forecast[["estimate", "lower", "upper", "sd"]].to_dataframe()
    return table[sorted(table.columns, key=lambda name: name != "sample")]


def _samples_where(result: pt.Fit, condition: str | None) -> list[str] | None:
    if condition is None:
        return None
    (name, _, value), table = condition.partition("="), result.survey.samples
    if name not in table.columns or not (matches := as_text(table[name]).data == value).any():
        raise InputError(f"No fitted sample has {condition}. The columns are {listing(table.columns, 12)}.")
    return list(table.index[matches])


def discover(options: Namespace) -> None:
    _check_output(options)
    result = pt.open_fit(options.fit)
    settings = {name: getattr(options, name) for name in ("effort", "newdata", "level", "seed", "progress")}
    forecast = result.discover(relative_to=_samples_where(result, options.relative_to), **settings)
    _write(options.output, forecast, lambda: _forecast_table(forecast))


def plan(options: Namespace) -> None:
    _check_output(options)
    if _is_netcdf(options.output):
        raise InputError("A plan is a table. Write it with -o FILE.csv.")
    chosen = pt.open_fit(options.fit).plan(options.candidates, options.budget, costs=options.costs)
    _write(options.output, xr.Dataset(), lambda: chosen)


def predict(options: Namespace) -> None:
    _check_output(options)
    if options.draws is not None and not _is_netcdf(options.output):
        raise InputError("Draws have three dimensions, which CSV cannot hold. Write them with -o FILE.nc.")
    result = pt.open_fit(options.fit).predict(
        options.newdata, draws=options.draws, kind=options.kind, seed=options.seed, progress=options.progress
    )
    _write(options.output, result.to_dataset(), lambda: pd.DataFrame(result.to_pandas()))


def report(options: Namespace) -> None:
    _check_output(options)
    pt.report(pt.open_fit(options.fit), options.output, by=options.by)


def demo(options: Namespace) -> None:
    folder = Path(options.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        raise InputError(f"Cannot make the folder {folder}: {problem.strerror}.") from None
    print("Fitting a simulated survey of airborne fungi.\n", flush=True)
    pt.fit(pt.datasets.demo(), "~ site + week", seed=1).to_netcdf(folder / "fit.nc")
    result = pt.open_fit(folder / "fit.nc")
    forecast = result.discover(50)
    _write(str(folder / "forecast.csv"), forecast, lambda: _forecast_table(forecast))
    print(f"{result.summary()}\n\nThe fit and the forecast are in {folder}.")
    if find_spec("matplotlib") is None:
        print("For a report with pictures, install the extra pytrace-jsdm[plot].")
    else:
        pt.report(result, folder / "report.html", title="A simulated survey of airborne fungi")
        print(f"Open the report: {folder / 'report.html'}")

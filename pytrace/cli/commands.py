"""What each command does. `main` calls the function of the command's name, with the parsed arguments."""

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
from pytrace.cli.columns import columns_by_role
from pytrace.errors import InputError, listing
from pytrace.formula.values import as_text
from pytrace.results.fit import record_of
from pytrace.support.csv import csv_text
from pytrace.support.files import check_writable, replacing
from pytrace.support.netcdf import write_tree
from pytrace.support.text import paragraph
from pytrace.survey.tables.source import Source

# The arguments that go on under their own names, to `read_survey` and to `fit`.
_READING_OPTIONS = (
    "samples",
    "taxonomy",
    "traits",
    "tree",
    "layout",
    "species_in",
    "species_columns",
    "min_count",
    "sheet",
    "label",
    "encoding",
    "missing",
    "annotations",
)
_FITTING_OPTIONS = (
    "method",
    "truncation",
    "factors",
    "trait_formula",
    "ranks",
    "phylogeny",
    "tail",
    "min_prevalence",
    "drop_incomplete",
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
_INPUT_FILES = ("counts", "samples", "taxonomy", "traits", "tree", "fit", "newdata", "candidates", "grid")
_SCHEDULER_TIMEOUT_SECONDS = 15
"""Longer suits a cluster that is still starting, and shorter reports a mistyped address sooner."""


def _check_output(options: Namespace) -> None:
    """Refuse an output that cannot be written, or would destroy an input, before any work is done."""
    if options.output is None:
        return
    target = check_writable(options.output)
    for name in _INPUT_FILES:
        given = getattr(options, name, None)
        if given and target.exists() and target.samefile(Source.of(given).path):
            raise InputError(f"{options.output} is one of the inputs. Choose another name for the output.")


def _is_netcdf(output: str | None) -> bool:
    return output is not None and Path(output).suffix.lower() in (".nc", ".nc4", ".netcdf")


def _write(output: str | None, result: xr.Dataset, as_table: Callable[[], pd.DataFrame]) -> None:
    """NetCDF or CSV, by the name of the output. `as_table` is called only for CSV, as not every result has one."""
    if output is not None and _is_netcdf(output):
        write_tree(xr.DataTree(result), output)
    else:
        _write_csv(output, as_table())


def _write_csv(output: str | None, table: pd.DataFrame) -> None:
    if output is None:
        sys.stdout.write(csv_text(table))
    else:
        with replacing(output) as scratch:
            scratch.write_text(csv_text(table), encoding="utf-8")


def _read(options: Namespace) -> pt.Survey:
    settings = {name: getattr(options, name) for name in _READING_OPTIONS}
    return pt.read_survey(options.counts, columns=columns_by_role(options.columns), **settings)


def check(options: Namespace) -> None:
    print(_read(options).summary())


def _dask_client(scheduler: str | None) -> AbstractContextManager[Any]:
    """A context that gives a client of the scheduler at this address or in this file, or else None."""
    if scheduler is None:
        return nullcontext()
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra pytrace-jsdm[dask].") from None
    connect: Callable[..., AbstractContextManager[Any]] = distributed.Client
    try:
        if Path(scheduler).is_file():
            return connect(scheduler_file=scheduler)
        return connect(scheduler, timeout=_SCHEDULER_TIMEOUT_SECONDS)
    except (OSError, ValueError) as problem:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {problem}") from None


def fit(options: Namespace) -> None:
    _check_output(options)
    priors = pt.Priors(gamma=options.gamma, beta_variance=options.beta_variance)
    survey = _read(options)
    if options.phylogeny and survey.tree is None:
        raise InputError(
            f"--phylogeny needs a tree: give one with --tree. If {options.counts} holds one, "
            "pytrace check says why it was not used."
        )
    settings = {name: getattr(options, name) for name in _FITTING_OPTIONS}
    with _dask_client(options.scheduler) as client:
        result = pt.fit(survey, options.formula, priors=priors, client=client, **settings)
    result.to_netcdf(options.output)
    print(f"{result.summary()}\n\nSaved to {options.output}")


def summary(options: Namespace) -> None:
    print(pt.open_fit(options.fit).summary())


def _forecast_table(forecast: xr.Dataset) -> pd.DataFrame:
    table = forecast[["estimate", "lower", "upper", "sd"]].to_dataframe()
    sample_first = sorted(table.columns, key=lambda name: name != "sample")
    return table[sample_first]


def _samples_where(result: pt.Fit, condition: str | None) -> list[str] | None:
    """The ids of the fitted samples that meet a condition of the form COLUMN=VALUE."""
    if condition is None:
        return None
    name, _, value = condition.partition("=")
    samples = result.survey.samples
    if name in samples.columns:
        matches = as_text(samples[name]).data == value
        if matches.any():
            return list(samples.index[matches])
    raise InputError(f"No fitted sample has {condition}. The columns are {listing(samples.columns, 12)}.")


def discover(options: Namespace) -> None:
    _check_output(options)
    result = pt.open_fit(options.fit)
    forecast = result.discover(
        options.effort,
        newdata=options.newdata,
        relative_to=_samples_where(result, options.relative_to),
        level=options.level,
        seed=options.seed,
        progress=options.progress,
    )
    _write(options.output, forecast, lambda: _forecast_table(forecast))


def plan(options: Namespace) -> None:
    _check_output(options)
    if _is_netcdf(options.output):
        raise InputError("A plan is a table. Write it with -o FILE.csv.")
    chosen = pt.open_fit(options.fit).plan(options.candidates, options.budget, costs=options.costs)
    _write_csv(options.output, chosen)


def predict(options: Namespace) -> None:
    from pytrace.cli.traits import read_new_traits

    _check_output(options)
    if options.draws is not None and not _is_netcdf(options.output):
        raise InputError("Draws have three dimensions, which CSV cannot hold. Write them with -o FILE.nc.")
    fitted = pt.open_fit(options.fit)
    settings = {name: getattr(options, name) for name in ("draws", "kind", "species", "seed", "progress")}
    traits = None if options.traits is None else read_new_traits(options.traits, record_of(fitted))
    result = fitted.predict(options.newdata, traits=traits, **settings)
    _write(options.output, result.to_dataset(), lambda: pd.DataFrame(result.to_pandas()))


def map(options: Namespace) -> None:
    from pytrace.cli.maps import write_map

    _check_output(options)
    write_map(options)


def report(options: Namespace) -> None:
    _check_output(options)
    pt.report(pt.open_fit(options.fit), options.output, by=options.by)


def export(options: Namespace) -> None:
    from pytrace.analysis.tables.export import export as export_tables
    from pytrace.analysis.tables.export import is_workbook

    if is_workbook(options.output):
        _check_output(options)
    record = record_of(pt.open_fit(options.fit))
    names = export_tables(record, options.output, options.level, options.progress)
    print(paragraph(f"Wrote {len(names)} tables to {options.output}: {', '.join(names)}.", indent=""))


def validate(options: Namespace) -> None:
    from pytrace.cli.validate import sections

    for section in sections(pt.open_fit(options.fit), options):
        print(section, end="\n\n", flush=True)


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
    _write_csv(str(folder / "forecast.csv"), _forecast_table(forecast))
    print(f"{result.summary()}\n\nThe fit and the forecast are in {folder}.")
    if find_spec("matplotlib") is None:
        print("For a report with pictures, install the extra pytrace-jsdm[plot].")
    else:
        pt.report(result, folder / "report.html", title="A simulated survey of airborne fungi")
        print(f"Open the report: {folder / 'report.html'}")

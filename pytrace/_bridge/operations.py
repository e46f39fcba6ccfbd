"""What R may ask for."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import pandas as pd
import xarray as xr

import pytrace as pt
from pytrace._bridge import comparison, pictures
from pytrace._bridge.incoming import (
    associations_from_r,
    fit_from_r,
    from_r,
    new_traits_from_r,
    survey_from_r,
    tree_from_r,
)
from pytrace._bridge.maps import map_rows
from pytrace._bridge.outgoing import to_r
from pytrace._bridge.row_names import advise_on_side_table, side_table_from_r
from pytrace._bridge.spelling import in_r
from pytrace.analysis.maps.mapping import advice_on_cells
from pytrace.errors import InputError, listing
from pytrace.results.fit import record_of, thread_limited
from pytrace.survey.r_objects.r_tables import cells, is_table
from pytrace.survey.r_objects.r_values import RValue

_SIDE_TABLES = ("samples", "taxonomy", "traits")
MAX_OPEN_FITS = 3
"""R sends a fit's whole archive with every call. Keeping a few open spends memory to save reading them again."""
_open_fits: dict[bytes, pt.Fit] = {}
"""By the hash of their archives, with the most recently used last."""
_threads: dict[bytes, int | None] = {}
"""By the same hash, the limit that each fit of this session was given. An archive does not hold it."""


def _reopened(archive: bytes) -> pt.Fit:
    threads = _threads.get(hashlib.sha256(archive).digest())
    return pt.Fit(replace(record_of(fit_from_r(archive)), threads=threads))


def _cached_fit(archive: bytes, fit: pt.Fit | None = None) -> pt.Fit:
    """The fit that these bytes hold. A caller that has it already passes it, to save opening them."""
    key = hashlib.sha256(archive).digest()
    kept = _open_fits.pop(key, None)
    if fit is None:
        fit = kept or _reopened(archive)
    _threads[key] = record_of(fit).threads
    _open_fits[key] = fit
    for stale in list(_open_fits)[:-MAX_OPEN_FITS]:
        del _open_fits[stale]
    return fit


def _call_checked(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call the function, but answer an unknown option with a list of the known ones."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    unknown = [name for name in options if name not in parameters]
    if unknown and not takes_any:
        supplied_by_wrapper = ("self", "survey", "formula")
        known = [name for name in parameters if name not in supplied_by_wrapper]
        raise InputError(f"There is no argument {listing(unknown)}. The options are {listing(known, 20)}.")
    needed = [
        name
        for name, parameter in list(parameters.items())[len(arguments) :]
        if parameter.default is parameter.empty and parameter.kind == parameter.POSITIONAL_OR_KEYWORD
    ]
    if lacking := [name for name in needed if name not in options]:
        raise InputError(f"The argument {listing(lacking)} is needed, and cannot be NULL.")
    return function(*arguments, **options)


def _fit(survey: pt.Survey, formula: str, **options: Any) -> RValue:
    if "tree" in options:
        raise InputError("There is no argument 'tree'. In R it has Hmsc's name, phyloTree.")
    fit = _call_checked(pt.fit, survey, formula, **options)
    result = to_r(fit)
    parts = dict(result.items())
    _cached_fit(parts["archive"].data, fit)  # R's next call is likely to be about this fit
    return result


def _priors(given: Any) -> pt.Priors:
    if not isinstance(given, dict) or None in given:
        raise InputError("priors must be named numbers, as in list(gamma = 60).")
    priors: pt.Priors = _call_checked(pt.Priors, **given)
    return priors


def _read_survey(**arguments: Any) -> pt.Survey:
    survey: pt.Survey = _call_checked(pt.read_survey, **arguments)
    for name in _SIDE_TABLES:
        advise_on_side_table(arguments.get(name), getattr(survey, name), name)
    return survey


def _survey_summary(survey: pt.Survey) -> str:
    return in_r(survey.summary())


def _draws(fit: pt.Fit, variables: str | list[str]) -> dict[str, Any]:
    names = [str(name) for name in (variables if isinstance(variables, list) else [variables])]
    unknown = [name for name in names if name not in fit.posterior]
    if unknown:
        raise InputError(f"This fit has no draws of {listing(unknown)}. It has {listing(fit.posterior, 20)}.")
    return {name: fit.posterior[name].transpose("draw", "chain", ...) for name in names}


def _krona(fit: pt.Fit, path: str, by: str | None = None) -> list[str]:
    return [str(file) for file in pt.krona(fit, path, by=by)]


def _shares(associations: Any, groups: pd.DataFrame) -> pd.DataFrame:
    """`groups` comes as a table of one column, because a vector would lose its names on the way."""
    return pt.association_shares(associations, groups.iloc[:, 0])


def _evaluate(
    by: str,
    fit: pt.Fit | None = None,
    survey: pt.Survey | None = None,
    fold: list[int] | None = None,
    **tables: pd.DataFrame,
) -> xr.Dataset:
    """Score a fit, or the `predicted` and `observed` tables of a cross-validation."""
    arrays = {name: xr.DataArray(table, dims=("sample", "species")) for name, table in tables.items()}
    if fold is not None:
        arrays["fold"] = xr.DataArray(fold, dims="sample")
    scored = xr.Dataset(arrays) if fit is None else fit
    return pt.evaluate(scored, survey, by=cast(Any, by))


def _backtest(**arguments: Any) -> dict[str, pd.DataFrame]:
    result = pt.backtest(**arguments)
    return {"scores": result.scores, "forecasts": result.forecasts}


def _public_methods(kind: type) -> dict[str, Callable[..., Any]]:
    public = {name: member for name, member in vars(kind).items() if not name.startswith("_")}
    return {name: member for name, member in public.items() if inspect.isfunction(member)}


_OPERATIONS: dict[str, Callable[..., Any]] = {
    # Adapted to what R sends or expects
    "fit": _fit,
    "read_survey": _read_survey,
    "survey_summary": _survey_summary,
    "draws": _draws,
    "krona": _krona,
    "evaluate": _evaluate,
    "backtest": _backtest,
    "association_shares": _shares,
    "map_rows": map_rows,
    "map_advice": advice_on_cells,
    # Called as they are. A method gets its fit as the argument `self`
    **_public_methods(pt.Fit),
    "associated_pairs": pt.associated_pairs,
    "check_fit": pt.check_fit,
    "cross_validate": pt.cross_validate,
    "report": pt.report,
    "residuals": pt.residuals,
    "variance_partition": pt.variance_partition,
    "waic": pt.waic,
    "anova": pt.anova,
    **comparison.OPERATIONS,
    **pictures.OPERATIONS,
}


def _argument(operation: str, name: str, value: RValue) -> Any:
    """An argument's name decides what Python object it becomes."""
    if name in ("self", "fit"):
        return _cached_fit(value.data)
    if name == "fits":
        return {label: _reopened(archive) for label, archive in from_r(value, name).items()}
    if name == "survey":
        return survey_from_r(**dict(value.items()))
    if name == "priors":
        return _priors(from_r(value, name))
    if name == "associations":
        return associations_from_r(value)
    if name == "tree":
        return tree_from_r(value, name)
    if name == "traits" and operation == "predict":
        return new_traits_from_r(value)
    if name in _SIDE_TABLES and operation == "read_survey" and is_table(value):
        return side_table_from_r(value, name)
    if name == "given":
        return cells(value, name)
    return from_r(value, name)


def perform(request: dict[str, RValue]) -> Any:
    """NULL arguments are left out, so that Python's defaults are R's too."""
    given = {name: value for name, value in request["arguments"].items() if value.kind != "NULL"}
    operation = request["operation"].data[0]
    arguments = {name: _argument(operation, name, value) for name, value in given.items()}
    return _call_checked(thread_limited(_OPERATIONS[operation]), **arguments)

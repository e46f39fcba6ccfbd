"""What R may ask for."""

import hashlib
import inspect
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

import pytrace as pt
from pytrace._bridge.incoming import associations_from_r, from_r, survey_from_r
from pytrace._bridge.outgoing import to_r
from pytrace.errors import InputError, listing
from pytrace.survey.r_objects.r_tables import cells
from pytrace.survey.r_objects.r_values import RValue

_KEPT = 3
_open_fits: dict[bytes, pt.Fit] = {}


def _remember(archive: bytes, fit: pt.Fit | None = None) -> pt.Fit:
    """The fit that these bytes hold. The last few stay open, so that a call does not wait for NetCDF."""
    key = hashlib.sha256(archive).digest()
    fit = _open_fits.pop(key, fit)
    if fit is None:
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "fit.nc").write_bytes(archive)
            fit = pt.open_fit(Path(folder) / "fit.nc")
    _open_fits[key] = fit
    for stale in list(_open_fits)[:-_KEPT]:
        del _open_fits[stale]
    return fit


def _fit(survey: pt.Survey, formula: str, **options: Any) -> RValue:
    fit = _checked(pt.fit, survey, formula, **options)
    result = to_r(fit)
    _remember(dict(result.items())["archive"].data, fit)
    return result


def _draws(fit: pt.Fit, variables: str | list[str]) -> dict[str, Any]:
    names = [variables] if isinstance(variables, str) else variables
    if unknown := [name for name in names if name not in fit.posterior]:
        raise InputError(f"This fit has no draws of {listing(unknown)}. It has {listing(fit.posterior, 20)}.")
    return {name: fit.posterior[name].transpose("draw", "chain", ...) for name in names}


def _shares(associations: Any, groups: pd.DataFrame) -> pd.DataFrame:
    return pt.association_shares(associations, groups.iloc[:, 0])


def _evaluate(
    by: str, fit: pt.Fit | None = None, survey: pt.Survey | None = None, **tables: pd.DataFrame
) -> xr.Dataset:
    given = xr.Dataset(
        {name: xr.DataArray(table, dims=("sample", "species")) for name, table in tables.items()}
    )
    return pt.evaluate(fit or given, survey, by=cast(Any, by))


def _backtest(**arguments: Any) -> dict[str, pd.DataFrame]:
    result = pt.backtest(**arguments)
    return {"scores": result.scores, "forecasts": result.forecasts}


_METHODS = [
    name for name, member in vars(pt.Fit).items() if inspect.isfunction(member) and not name.startswith("_")
]
_FUNCTIONS = (
    "associated_pairs",
    "cross_validate",
    "read_survey",
    "report",
    "residuals",
    "variance_partition",
    "waic",
)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "draws": _draws,
    "krona": lambda fit, path, by=None: [str(file) for file in pt.krona(fit, path, by=by)],
    "evaluate": _evaluate,
    "backtest": _backtest,
    "association_shares": _shares,
    **{name: getattr(pt.Fit, name) for name in _METHODS},
    **{name: getattr(pt, name) for name in _FUNCTIONS},
}
_READERS: dict[str, Callable[[RValue], Any]] = {
    "self": lambda value: _remember(value.data),
    "fit": lambda value: _remember(value.data),
    "survey": lambda value: survey_from_r(**dict(value.items())),
    "priors": lambda value: _checked(pt.Priors, **from_r(value, "priors")),
    "associations": associations_from_r,
    "given": lambda value: cells(value, "given"),
}


def _checked(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    if unknown := [name for name in options if name not in parameters and not takes_any]:
        known = [name for name in parameters if name not in ("self", "survey", "formula")]
        raise InputError(f"There is no argument {listing(unknown)}. The options are {listing(known, 20)}.")
    return function(*arguments, **options)


def perform(request: dict[str, RValue]) -> Any:
    """NULL arguments are left out, so that Python's defaults are R's too."""
    given = {name: value for name, value in request["arguments"].items() if value.kind != "NULL"}
    arguments = {
        name: _READERS[name](value) if name in _READERS else from_r(value, name)
        for name, value in given.items()
    }
    return _checked(_OPERATIONS[request["operation"].data[0]], **arguments)

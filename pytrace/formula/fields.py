"""Fields over space and time: spatial(x, y) and temporal(t). This file reads them, and finds each sample's point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.formula.evaluation import Evaluator, Learned
from pytrace.formula.syntax import Call, Node, deparse, names_in
from pytrace.numerics.arrays import Flags, Floats
from pytrace.numerics.basis import Basis
from pytrace.numerics.geometry import distinct_places, on_sphere, place_numbers

FAMILIES = ("spatial", "temporal")
ANY = "any"
"""In new data, the coordinate of a sample that may be at any of the survey's places, or times."""
MIN_PLACES = 4
"""A range and a variance, beside a mean."""
MAX_FACTORS = 20
"""On each level or field. Ordinations use two or three, and time grows with the square."""

_USAGE = {
    "spatial": "spatial(x, y), spatial(lon, lat, lonlat = TRUE) or spatial(x, y, factors = 3)",
    "temporal": "temporal(year), temporal(date) or temporal(date, factors = 3)",
}
_LONGITUDE = re.compile(r"(decimal|.*[_. ])?(lon|long|lng|longitude)([_. ].*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(decimal|.*[_. ])?(lat|latitude)([_. ].*)?", re.IGNORECASE)
ISO_DATE = r"\d{4}-\d\d-\d\d([T ].*)?"


def is_date(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column, skipna=True) in ("date", "datetime", "datetime64")


def _typed(column: pd.Series) -> pd.Series:
    """Text that is all dates as ISO 8601 writes them, or all numbers, as such."""
    if column.dtype.kind != "O" or is_date(column):
        return column
    cells = column.astype(object)
    try:
        if cells.dropna().astype(str).str.fullmatch(ISO_DATE).all() and cells.notna().any():
            return pd.to_datetime(cells, format="ISO8601", utc=True)
        return pd.to_numeric(cells)
    except (TypeError, ValueError):
        return column


@dataclass(frozen=True)
class Field:
    family: str
    """"spatial" or "temporal"."""
    variables: tuple[Node, ...]
    is_lonlat: bool
    factors: int | None
    """None leaves their number to the data."""
    dates: frozenset[str]
    """The columns that hold dates."""
    learned: Learned
    """Its own, since coordinates are no covariates."""

    @property
    def name(self) -> str:
        return deparse(Call(self.family, self.variables))

    @property
    def label(self) -> str:
        return self.name

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.learned.covariates)

    @property
    def unit(self) -> str:
        """Of the range."""
        if self.is_lonlat:
            return "km"
        return "days" if self.dates else f"units of {deparse(self.variables[0])}"

    def _is_anywhere(self, table: pd.DataFrame) -> Flags:
        if self.label in table.columns:  # for coordinates that are covariates too, and so need their values
            return table[self.label].astype(object).isin([ANY]).to_numpy()
        lacking = [name for name in self.columns if name not in table.columns]
        if lacking:
            where = "place" if self.family == "spatial" else "time"
            raise InputError(
                f"{self.label} needs {listing(lacking)} in the new data. For a sample at any {where} of the "
                f"survey, give the value {ANY!r}."
            )
        return table[list(self.columns)].astype(object).isin([ANY]).to_numpy().any(axis=1).ravel()

    def coordinates(self, table: pd.DataFrame) -> Floats:
        """(sample, variable), as the user gave them. Dates count days."""
        typed = pd.DataFrame({name: _typed(table[name]) for name in self.columns}, table.index)
        for name in self.columns:
            if typed[name].notna().any() and is_date(typed[name]) != (name in self.dates):
                kind = "dates" if name in self.dates else "numbers"
                raise InputError(f"{name!r} held {kind} in the fitted samples, but does not in the new data.")
        evaluator = Evaluator(typed, self.learned, learning=False)
        return np.column_stack([evaluator.checked(variable).data for variable in self.variables])

    def points(self, table: pd.DataFrame) -> Floats:
        """(sample, axis): distances between them are in the range's unit. NaN stands for anywhere."""
        is_anywhere = self._is_anywhere(table)
        coordinates = np.full((len(table), len(self.variables)), np.nan)
        if not is_anywhere.all():
            coordinates[~is_anywhere] = self.coordinates(table[~is_anywhere])
        if not self.is_lonlat:
            return coordinates
        longitude, latitude = coordinates.T
        is_off_globe = (np.abs(longitude) > 360) | (np.abs(latitude) > 90)
        if is_off_globe.any():
            raise InputError(
                f"With lonlat = TRUE, {self.label} takes longitude and then latitude, in degrees, but "
                f"{listing(table.index[is_off_globe])} would be off the globe. For metres, leave lonlat out."
            )
        return on_sphere(longitude, latitude)

    def basis(self, fitted: pd.DataFrame, table: pd.DataFrame) -> Basis:
        """An indicator for each place, with the samples' points."""
        points = self.points(table)
        numbers, places = place_numbers(self.points(fitted), points)
        return Basis.indicators(numbers, len(places), points)


def looks_like_degrees(names: Sequence[str], values: Floats) -> bool:
    """Of two columns, by their names or their values. A plot's own coordinates start near zero, or are whole."""
    sizes = np.sort(np.abs(values).max(axis=0))
    if len(sizes) != 2 or sizes[0] > 90 or sizes[1] > 360:
        return False
    if any(map(_LONGITUDE.fullmatch, names)) and any(map(_LATITUDE.fullmatch, names)):
        return True
    gaps_to_zero = np.abs(np.clip(0, values.min(axis=0), values.max(axis=0)))
    is_away_from_origin = gaps_to_zero.max() > np.ptp(values, axis=0).max() / 2
    is_worldwide = values[:, 0].min() < -90 and values[:, 0].max() > 90
    return bool((values % 1 != 0).any() and (is_away_from_origin or is_worldwide))


def _options(call: Call, evaluator: Evaluator) -> tuple[tuple[Node, ...], dict[str, float]]:
    """The coordinates, and the options by name."""
    keywords = dict(call.keywords)
    variables = tuple(node for place, node in enumerate(call.arguments) if place not in keywords)
    allowed = {"factors", "lonlat"} if call.function == "spatial" else {"factors"}
    counts = (1, 2, 3) if call.function == "spatial" else (1,)
    options = {name: evaluator.fixed_number(call.arguments[place]) for place, name in keywords.items()}
    if len(variables) not in counts or not options.keys() <= allowed or len(options) < len(keywords):
        raise InputError(f"{deparse(call)} cannot be fitted. Write it as {_USAGE[call.function]}.")
    if options.get("factors", 0) not in range(MAX_FACTORS + 1):
        raise InputError(f"In {deparse(call)}, factors must be a whole number from 0 to {MAX_FACTORS}.")
    if options.get("lonlat", 0) not in (0, 1) or (options.get("lonlat") and len(variables) != 2):
        raise InputError(f"In {deparse(call)}, lonlat must be TRUE or FALSE, with longitude and latitude.")
    return variables, {name: value for name, value in options.items() if value is not None}


def _check_degrees(field: Field, coordinates: Floats, *, is_stated: bool) -> None:
    names = [deparse(variable) for variable in field.variables]
    is_swapped = len(names) == 2 and _LATITUDE.fullmatch(names[0]) and _LONGITUDE.fullmatch(names[1])
    in_degrees = f"spatial({', '.join(names[::-1] if is_swapped else names)}, lonlat = TRUE)"
    if field.is_lonlat and is_swapped:
        raise InputError(f"Longitude comes before latitude: write {in_degrees}.")
    if not is_stated and looks_like_degrees(names, coordinates):
        advise(
            f"The coordinates of {field.label} look like degrees, but are taken to lie on a plane. If they are "
            f"longitude and latitude, write {in_degrees}. If not, lonlat = FALSE says so."
        )


def read_field(call: Call, samples: pd.DataFrame) -> Field:
    used = [name for name in names_in(call) if name in samples.columns]
    table = samples.assign(**{name: _typed(samples[name]) for name in used})
    variables, options = _options(call, Evaluator(table, Learned(), learning=True))
    evaluator = Evaluator(table, Learned(), learning=True)
    for variable in variables:
        value = evaluator.checked(variable)
        if value.kind != "number" or value.data.ndim > 1:
            raise InputError(
                f"In {deparse(call)}, {deparse(variable)} must be one number for each sample, or a date such as "
                f"2024-06-30. It has {listing(dict.fromkeys(value.data.ravel()), 3)}."
            )
    field = Field(
        family=call.function,
        variables=variables,
        is_lonlat=bool(options.get("lonlat")),
        factors=int(options["factors"]) if "factors" in options else None,
        dates=frozenset(name for name in used if is_date(table[name])),
        learned=evaluator.learned,
    )
    _check_degrees(field, field.coordinates(table), is_stated="lonlat" in options)
    if len(distinct_places(field.points(table))) < MIN_PLACES:
        what = "places" if field.family == "spatial" else "times"
        raise InputError(
            f"{field.label} needs at least {MIN_PLACES} different {what}. For fewer, use a factor."
        )
    return field

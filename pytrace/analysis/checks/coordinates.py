"""Where and when the samples were taken: from the formula's terms, or from columns with the usual names."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.formula import Design
from pytrace.formula.fields import ISO_DATE, Field, is_date, looks_like_degrees
from pytrace.formula.syntax import Name, deparse
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Floats
from pytrace.numerics.geometry import on_sphere

MIN_POINTS = 8
"""Different places or times. With fewer, even residuals in perfect order could be chance."""

_DEGREES = {"longitude": "latitude", "long": "lat", "lon": "lat", "lng": "lat"}
_PLANE = {"easting": "northing", "east": "north", "ew": "ns", "x": "y"}
"""Each word for the first coordinate, with that for the second."""
_PLANE_IN_UTM = {"e": "n"}
"""Too short to trust without the word utm beside them."""
_QUALIFIERS = {"utm", "coord", "coords", "coordinate", "pos", "position", "grid", "proj", "m", "km"}
_QUALIFIERS |= {"site", "plot", "point", "centroid", "decimal", "dd", "deg", "wgs84"}
"""Words that may stand beside a coordinate's own. Any other, as in wing_x, makes the column something else."""
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?i:(?<=utm)|(?<=decimal)|(?=utm)|(?=coord))")
_TIMES = ("year", "yr", "time", "dayofyear", "doy", "yday", "julianday", "julian", "day", "week", "month")
"""In order of preference, after dates."""
_TIME_QUALIFIERS = {"sample", "sampling", "survey", "collection", "event"}


class Coordinates(NamedTuple):
    family: str
    """As of a field: "spatial" or "temporal"."""
    columns: tuple[str, ...]
    points: Floats
    """(sample, axis). NaN where a sample has none."""
    unit: str
    """Of the distances between points."""
    is_lonlat: bool = False
    field: Field | None = None
    """None if the formula lacks the term."""

    def term(self, factors: int | None = None) -> str:
        """As it is written in a formula."""
        variables = self.field.variables if self.field else [Name(name) for name in self.columns]
        arguments = [deparse(variable) for variable in variables]
        if self.is_lonlat:
            arguments.append("lonlat = TRUE")
        if factors is not None:
            arguments.append(f"factors = {factors}")
        return f"{self.family}({', '.join(arguments)})"


def _dates_from_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    if column.dtype.kind == "O" and column.dropna().astype(str).str.fullmatch(ISO_DATE).all():
        dates = pd.to_datetime(column.astype(object), format="ISO8601", utc=True, errors="coerce")
        if dates.count() == column.count():
            return dates
    return column


def numbers_in(column: "pd.Series[Any]") -> Floats | None:
    """None if it holds neither numbers nor dates. Dates count days, and may be text such as 2024-06-30."""
    values = from_column(_dates_from_text(column))
    return values.data if values.kind == "number" else None


def _words(name: str) -> list[str]:
    """In lower case.

    >>> _words("decimalLongitude"), _words("UTM.EW"), _words("xcoord")
    (['decimal', 'longitude'], ['utm', 'ew'], ['x', 'coord'])
    """
    return [word.lower() for word in _WORD_BREAK.split(name) if word]


def _pairs(names: Iterable[str], partners: dict[str, str]) -> Iterator[tuple[str, str]]:
    """The columns whose names differ only in a word and its partner."""
    by_words = {tuple(_words(name)): name for name in names}
    for first, second in partners.items():
        for words, name in by_words.items():
            partner = by_words.get(tuple(second if word == first else word for word in words))
            if partner is not None and set(words) - _QUALIFIERS == {first}:
                yield name, partner


def named_as_degrees(names: Iterable[str]) -> tuple[str, str] | None:
    """The longitude and the latitude among these columns."""
    return next(_pairs(names, _DEGREES), None)


def is_on_globe(longitude: Floats, latitude: Floats) -> bool:
    return not (np.any(np.abs(longitude) > 360) or np.any(np.abs(latitude) > 90))


def _complete_rows(points: Floats) -> Floats:
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _has_enough(points: Floats) -> bool:
    return len(np.unique(_complete_rows(points), axis=0)) >= MIN_POINTS


def _places(table: pd.DataFrame) -> Iterator[Coordinates]:
    """The best first: a projection's metres are what its surveyors measured in."""
    names = [name for name, column in table.items() if isinstance(name, str) and column.dtype.kind in "fiu"]
    in_utm = [name for name in names if "utm" in _words(name)]
    for pair in (*_pairs(in_utm, _PLANE | _PLANE_IN_UTM), *_pairs(names, _DEGREES), *_pairs(names, _PLANE)):
        values = table[list(pair)].to_numpy(float, na_value=np.nan)
        values = np.where(np.isfinite(values), values, np.nan)
        if not _has_enough(values):
            continue
        if is_on_globe(*values.T) and looks_like_degrees(pair, _complete_rows(values)):
            yield Coordinates("spatial", pair, on_sphere(*values.T), "km", is_lonlat=True)
        else:
            yield Coordinates("spatial", pair, values, f"units of {pair[0]}")


def _times(table: pd.DataFrame) -> Iterator[Coordinates]:
    """The best first."""
    dates = [name for name in table.columns if is_date(_dates_from_text(table[name]))]
    plain = {
        name: "".join(word for word in _words(name) if word not in _TIME_QUALIFIERS) for name in table.columns
    }
    dates.sort(key=lambda name: plain[name] != "date")
    numbers = [name for usual in ("date", *_TIMES) for name in table.columns if plain[name] == usual]
    for name in (*dates, *numbers):
        values = numbers_in(table[name])
        if values is not None and _has_enough(values[:, None]):
            unit = "days" if name in dates else f"units of {name}"
            yield Coordinates("temporal", (name,), values[:, None], unit)


def coordinates_of(design: Design, table: pd.DataFrame) -> list[Coordinates]:
    """Those of the formula's fields. For space or time without one, the best that the table's names point to."""
    table = table.rename(columns=str)
    found = []
    for family, recognise in (("spatial", _places), ("temporal", _times)):
        in_formula = [
            Coordinates(family, field.columns, field.points(table), field.unit, field.is_lonlat, field)
            for field in design.fields
            if field.family == family
        ]
        found += in_formula or list(islice(recognise(table), 1))
    return found

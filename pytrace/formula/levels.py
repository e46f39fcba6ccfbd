"""Random levels, such as (1 | site/plot): which unit of each a sample belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.formula.values import as_text
from pytrace.numerics.arrays import Ints


@dataclass(frozen=True)
class Level:
    """Its units are the combinations of its columns' values."""

    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def keys(self, table: pd.DataFrame) -> list[tuple[str | None, ...]]:
        blank = [None] * len(table)
        return list(
            zip(*(as_text(table[c]).data if c in table.columns else blank for c in self.columns), strict=True)
        )

    def check(self, samples: pd.DataFrame) -> None:
        for column in self.columns:
            if column not in samples.columns:
                raise InputError(
                    f"The random level {column!r} is not in the sample table: {listing(samples.columns, 12)}."
                )
            if samples[column].hasnans:
                raise InputError(
                    f"The random level {column!r} is missing for {listing(samples.index[samples[column].isna()])}."
                )
        if not 1 < len(set(self.keys(samples))) < len(samples):
            raise InputError(
                f"(1 | {self.name}) needs at least two units, and some unit with more than one sample."
            )

    def units(self, fitted: pd.DataFrame, table: pd.DataFrame) -> Ints:
        """Known units are numbered from 0, and new ones after them. A blank is a new unit of its own."""
        numbers: dict[object, int] = {key: k for k, key in enumerate(sorted(set(self.keys(fitted))))}
        keys = (row if None in key else key for row, key in enumerate(self.keys(table)))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def units_of(levels: tuple[Level, ...], fitted: pd.DataFrame, table: pd.DataFrame) -> Ints:
    """(sample, level)."""
    columns = [level.units(fitted, table.rename(columns=str)) for level in levels]
    return np.array(columns, np.intp).reshape(len(levels), len(table)).T

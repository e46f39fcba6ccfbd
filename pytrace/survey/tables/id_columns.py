"""Which column of a table holds the ids. Where ids are numbers, a covariate can match them by chance."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from pytrace.errors import advise
from pytrace.survey import names
from pytrace.survey.labels import likely_cause
from pytrace.survey.tables.cells import readings
from pytrace.survey.tables.table import Table

MIN_DISTINCT_SHARE = 0.9
"""Of the cells of a column that may hold ids. Below 1, so that a few repeated ids do not hide the column."""

_ID_ENDING = re.compile(r"(?i:(^|[\W_])(id|no|nr))$|[a-z]I[Dd]$")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def is_named_as_ids(header: str, usual_names: Sequence[str]) -> bool:
    return names.key(header) in usual_names or _ID_ENDING.search(header) is not None


def is_mostly_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) >= MIN_DISTINCT_SHARE * len(cells)


def are_numbers_of_rows(cells: Collection[str]) -> bool:
    """Whether these are 1, 2, 3, ... as R numbers rows, or 0, 1, 2, ... as pandas does, in any order."""
    numbers = [str(k) for k in range(len(cells) + 1)]
    return set(cells) in (set(numbers[:-1]), set(numbers[1:]))


def _is_measurement(cell: str) -> bool:
    return cell in ("", "NA") or readings(cell) != (None, None) or _DATE.match(cell) is not None


class IdColumns:
    """The evidence on each column of a table, given the ids that it should hold."""

    def __init__(
        self, table: Table, columns: Sequence[Sequence[str]], usual_names: Sequence[str], ids: Collection[str]
    ) -> None:
        self._table = table
        self._columns = columns
        self._usual_names = usual_names
        self._ids = list(ids)
        wanted = set(ids)
        self._matches = [len(wanted.intersection(cells)) for cells in columns]
        self._ids_are_numbers = all(id_.isdigit() for id_ in wanted)

    def _is_named(self, column: int) -> bool:
        header = self._table.header[column]
        return is_named_as_ids(header, self._usual_names) and is_mostly_distinct(self._columns[column])

    def _holds_most_ids(self, column: int) -> bool:
        return self._matches[column] > min(len(self._ids), len(self._columns[column])) / 2

    def _merit(self, column: int) -> tuple[bool, int, int]:
        key = self._table.key(column)
        is_named = self._is_named(column)
        rank_of_name = 0
        if is_named:
            rank_of_name = 1 + (self._usual_names[::-1].index(key) + 1 if key in self._usual_names else 0)
        # Row numbers match ids from 1 to n perfectly, and must not hide a slip in the real ids.
        comes_first = self._ids_are_numbers and is_named and self._holds_most_ids(column)
        return comes_first, self._matches[column], rank_of_name

    def best(self) -> int:
        """The column that holds the most ids; failing that, one with a usual name, or the first."""
        return max(range(len(self._columns)), key=self._merit)

    def _resembles_ids(self, column: int) -> bool:
        """Whether a column is meant as ids, even if it is not the right ones."""
        cells = self._columns[column]
        if self._is_named(column) or self._table.key(column) in names.ID:
            return True
        if self._matches[column] and not self._ids_are_numbers:
            return True
        if not is_mostly_distinct(cells):
            return False
        if self._holds_most_ids(column) or not all(map(_is_measurement, cells)):
            return True
        if column == 0 and not self._table.header[0]:
            return not are_numbers_of_rows(cells)
        if self._ids_are_numbers and self._matches[column]:
            return False
        digits = {re.sub(r"\D", "", id_).lstrip("0") for id_ in self._ids}
        if len(digits.intersection(cells)) > len(cells) / 2:
            return True
        return likely_cause(pd.Index(self._ids), pd.Index(cells)) is not None and column == 0

    def best_if_any(self) -> int | None:
        """None if every column is a covariate."""
        by_merit = sorted(range(len(self._columns)), key=self._merit, reverse=True)
        return next(filter(self._resembles_ids, by_merit), None)

    def title(self, column: int) -> str:
        header = self._table.header[column]
        return f"column {header!r}" if header else f"nameless column {column + 1}"

    def advise_on_chance(self, chosen: int) -> None:
        """Say so if the ids are numbers, and the match may be a coincidence that changes the rows' order."""
        if not self._ids_are_numbers or self._matches[chosen] == 0 or self._is_named(chosen):
            return
        cells = list(self._columns[chosen])
        rivals = [
            column
            for column, other in enumerate(self._columns)
            if list(other) != cells and self._matches[column] >= self._matches[chosen]
        ]
        if rivals:
            doubt = f"its {self.title(rivals[0])} holds the same numbers in another order"
        elif are_numbers_of_rows(cells) and cells != self._ids and set(cells) == set(self._ids):
            doubt = "these may only be row numbers, and the counts have them in another order"
        else:
            named = [column for column in range(len(self._columns)) if self._is_named(column)]
            if not named or not are_numbers_of_rows(cells):
                return
            doubt = f"these may only be row numbers, and its {self.title(named[0])} holds other ids"
        advise(
            f"{self._table.name} was matched by its {self.title(chosen)}, but {doubt}. Check the match, and name "
            f"the column that holds the ids {'sample' if 'sample' in self._usual_names else 'species'!r}."
        )

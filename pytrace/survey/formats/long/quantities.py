"""How much of its species each record of a long table holds."""

import re
from typing import NamedTuple

import numpy as np

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.cells import Kind, Meanings, is_count
from pytrace.survey.tables.coded import CodedColumn

_NONE = re.compile(
    r"none|nil|zero|no .*|not (found|seen|observed|present|recorded)|0+ [a-z ]+", re.IGNORECASE
)
_AMOUNT = re.compile(
    r"([<>~\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]=?|ca?\.?|about|over|under|(more|less) than)? ?"
    r"(?=[\d.,]*[1-9])\d[\d.,]* ?(\+|(-|\N{EN DASH}|to) ?\d[\d.,]*)? ?%?( [a-z. ]+)?"
    r"|0 ?(-|\N{EN DASH}) ?\d[\d.,]* ?%"  # the lowest class of cover
    r"|(very |a |locally )?(one|single|few|several|some|many|numerous|lots|dozens|hundreds|thousands|trace"
    r"|rare|scarce|sparse|scattered|occasional|uncommon|frequent|common|abundant|superabundant|dominant)"
    r"|[sacdfor]|[12][mab]|\++",  # the scales SACFOR, DAFOR and Braun-Blanquet
    re.IGNORECASE,
)
"""Darwin Core's organismQuantity is free text. These are the texts that surely mean a presence."""


class Quantities(NamedTuple):
    """An entry for each record."""

    counts: Floats
    """1 where the species was present but not counted."""
    is_uncounted: Flags


def _numbers(sheet: Sheet, column: CodedColumn, position: int, min_count: float | None) -> Floats:
    def place(record: int) -> str:
        return sheet.table.place(sheet.records.row_numbers[record], position)

    return Meanings.of(column.texts).counts(column.codes, place, min_count)


def _classes(column: CodedColumn, uncounted: tuple[str, ...]) -> dict[str, str]:
    """For each quantity that is a class or a word, "1" or "0". Nothing, if all are counts."""
    if all(map(is_count, column.texts)):
        return {}
    kinds = Meanings.of(column.texts).kinds
    words = [text for text, kind in zip(column.texts, kinds, strict=True) if kind != Kind.NUMBER]
    absences = {text: "0" for text in words if _NONE.fullmatch(text)}
    return absences | {text: "1" for text in words if text not in uncounted and _AMOUNT.fullmatch(text)}


def _read_column(sheet: Sheet, roles: Roles, position: int) -> tuple[Floats, Flags, list[str]]:
    """Each record's count, whether it was present but not counted, and the classes that stand for counts."""
    column = sheet[position]
    is_blank = Meanings.of(column.texts).kinds[column.codes] == Kind.BLANK
    is_uncounted = is_blank | column.is_any(*roles.uncounted)
    classes = _classes(column, roles.uncounted) if roles.allows_classes else {}
    replaced = classes | dict.fromkeys(roles.uncounted, "")
    if not replaced.keys().isdisjoint(column.texts):
        column = column.renamed(lambda text: replaced.get(text, text))
    return _numbers(sheet, column, position, sheet.request.min_count), is_uncounted, list(classes)


def _report_uncounted(sheet: Sheet, roles: Roles, is_uncounted: Flags) -> None:
    has_threshold = (sheet.request.min_count or 1) > 1
    sentence = f"{is_uncounted.sum():,} record(s) with no count were read as present"
    sentence += ", whatever min_count." if has_threshold else "."
    if not is_uncounted.all():
        sentence += " Each adds 1 to total_count."
    sheet.notes.append(sentence)
    if roles.status is None or has_threshold:
        advise(f"{sheet.table.place(sheet.records.first_row(is_uncounted), roles.counts[0])}: {sentence}")


def _as_presences(sheet: Sheet, roles: Roles, values: Floats, classes: list[str]) -> Floats:
    """Classes cannot be added up, or compared with a count."""
    if (sheet.request.min_count or 1) > 1:
        raise InputError(
            f"{sheet.table.name} gives quantities such as {listing(classes, 3)}, which have no size to compare "
            "with min_count."
        )
    sheet.tell(
        f"{sheet.listed(roles.counts)} holds quantities such as {listing(classes, 3)}, so it was read as "
        "presence or absence, and there is no total_count."
    )
    return np.asarray(np.sign(values))


def _is_stacked_matrix(sheet: Sheet, roles: Roles) -> bool:
    """Whether there is one row for every pair of a sample and a species, of at least two of each."""
    samples = sheet.sample_ids(roles.sample)
    species = sheet[roles.species]
    n_pairs = len(samples.texts) * len(species.texts)
    if min(len(samples.texts), len(species.texts)) < 2 or n_pairs != len(samples.codes):
        return False
    return len(CodedColumn.joined([samples, species], "").texts) == n_pairs


def _blank_in_matrix(sheet: Sheet, values: Floats, n_blank: int) -> float:
    """As in a wide table. Were blanks presences, the rows would say that every species was everywhere."""
    missing = sheet.request.missing or ("unassessed" if (values == 0).any() else "absent")
    meaning = "absences" if missing == "absent" else "not assessed"
    sheet.tell(
        f"Every sample has a row for every species, so {n_blank:,} blank count(s) were read as {meaning}."
    )
    return 0.0 if missing == "absent" else np.nan


def _counts(sheet: Sheet, roles: Roles, matters: Flags) -> Quantities:
    values = np.ones(len(matters))
    if not roles.counts:
        if (sheet.request.min_count or 1) > 1:
            raise InputError(f"{sheet.table.name} has no column of counts to compare with min_count.")
        return Quantities(values, np.zeros(len(matters), bool))
    is_uncounted = np.ones(len(matters), bool)
    classes = []
    for position in roles.counts:
        counts, lacks_count, words = _read_column(sheet, roles, position)
        values = np.where(is_uncounted, counts, values)
        if (is_uncounted & ~lacks_count).any():
            classes += words
        is_uncounted &= lacks_count
    if roles.may_list_absences and is_uncounted.any() and _is_stacked_matrix(sheet, roles):
        is_blank = is_uncounted & ~sheet[roles.counts[0]].is_any("X", "x")
        if is_blank.any() and not is_blank.all():
            values[is_blank] = _blank_in_matrix(sheet, values, int(is_blank.sum()))
            is_uncounted &= ~is_blank
    values[is_uncounted] = 1  # the record still says that the species was there
    if classes:
        return Quantities(_as_presences(sheet, roles, values, classes), is_uncounted)
    if (is_uncounted & matters).any():
        _report_uncounted(sheet, roles, is_uncounted & matters)
    return Quantities(values, is_uncounted)


def record_quantities(sheet: Sheet, roles: Roles) -> Quantities:
    """The count of each record: 1 if the table has none, and 0 if its status is absent."""
    is_named = ~sheet[roles.species].is_unfilled
    if roles.status is None:
        return _counts(sheet, roles, is_named)
    status = _numbers(sheet, sheet[roles.status], roles.status, min_count=None)
    values, is_uncounted = _counts(sheet, roles, is_named & (status != 0))
    is_contradicted = is_named & (status > 0) & (values == 0)
    if is_contradicted.any():
        sheet.tell(
            f"{is_contradicted.sum():,} record(s) are marked present but have a count of 0, the first in row "
            f"{sheet.records.first_row(is_contradicted)}. They were read as absences."
        )
    values[np.isnan(values)] = 1
    values[status == 0] = 0
    return Quantities(values, is_uncounted & (status != 0))

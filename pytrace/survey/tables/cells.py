"""What the text in a cell of counts means."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrace.errors import InputError, advise
from pytrace.numerics.arrays import Flags, Floats

MISSING = frozenset({"na", "n/a", "#n/a", "<na>", "nan", "null", "?"})
_BLANK = frozenset({"", "-", ".", "\N{EN DASH}", "\N{EM DASH}"})
_WORDS = {
    **dict.fromkeys(["true", "yes", "present", "detected", "+", "\N{CHECK MARK}"], 1.0),
    **dict.fromkeys(["false", "no", "absent", "not detected", "notdetected"], 0.0),
}
_LETTERS = {
    **dict.fromkeys(["x", "y", "t", "\N{MULTIPLICATION SIGN}"], 1.0),
    **dict.fromkeys(["n", "f"], 0.0),
}
_COVER_CODES = frozenset(
    {"r", "r+", "+r", "(+)", "(r)", "1a", "1b", "1m", "2a", "2b", "2m", "3a", "3b", "4a", "4b", "5a", "5b"}
)
"""Those of Braun-Blanquet's scale and its refinements that are no numbers, beside "+"."""
MAX_COVER_CLASS = 5
MAX_PERCENT = 100
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED_NUMBER = re.compile(
    r"[-+]?[1-9]\d{0,2}"
    r"(?P<thousands_mark>[,. '\u2019\xa0\u202f])\d{3}((?P=thousands_mark)\d{3})*"
    r"(?P<fraction>[.,]\d+)?"
)


class Kind(IntEnum):
    NUMBER = 0
    WORD = 1
    """Such as "yes" or "absent"."""
    LETTER = 2
    """Such as "x". Unlike a word, it is taken for a typing error if it stands among counts."""
    BLANK = 3
    MISSING = 4
    TEXT = 5
    """Anything that cannot be a count."""
    COVER = 6
    """Such as "2a". It is taken for a typing error in a table that is not one of cover."""


class Readings(NamedTuple):
    """A text's value if its decimal mark is a point, and if it is a comma. None where it is then no number."""

    point: float | None
    comma: float | None


def readings(text: str) -> Readings:
    """Read a number both ways, since only the rest of its table can tell which is meant.

    >>> readings("1,5"), readings("1,500")
    (Readings(point=None, comma=1.5), Readings(point=1500.0, comma=1.5))
    >>> readings("1 500"), readings("1.500,25")
    (Readings(point=1500.0, comma=1500.0), Readings(point=None, comma=1500.25))
    """
    text = text.replace("\N{MINUS SIGN}", "-")
    plain = _PLAIN_NUMBER.fullmatch(text)
    grouped = _GROUPED_NUMBER.fullmatch(text)

    def read(decimal_mark: str, other_mark: str) -> float | None:
        if plain and other_mark not in text:
            return float(text.replace(decimal_mark, "."))
        if not grouped:
            return None
        thousands_mark = grouped["thousands_mark"]
        fraction = grouped["fraction"] or ""
        if thousands_mark == decimal_mark or other_mark in fraction:
            return None
        return float(text.replace(thousands_mark, "").replace(decimal_mark, "."))

    return Readings(read(".", ","), read(",", "."))


def _interpret(text: str) -> tuple[Kind, float | None, float | None]:
    """A cell's kind and its two readings. This runs for every distinct text, so the tuple is a plain one."""
    if text.isascii() and text.isdigit():
        return Kind.NUMBER, float(text), float(text)
    text = text.strip().casefold()
    if text in _WORDS:
        return Kind.WORD, _WORDS[text], _WORDS[text]
    if text in _LETTERS:
        return Kind.LETTER, _LETTERS[text], _LETTERS[text]
    if text in _COVER_CODES:
        return Kind.COVER, 1.0, 1.0
    if text in _BLANK:
        return Kind.BLANK, None, None
    if text in MISSING:
        return Kind.MISSING, None, None
    point, comma = readings(text.removesuffix("%").rstrip())
    if point is None and comma is None:
        return Kind.TEXT, None, None
    return Kind.NUMBER, point, comma


def is_count(text: str) -> bool:
    """Whether this could stand in a table of counts, as a blank or NA also can."""
    kind, _, _ = _interpret(text)
    return kind != Kind.TEXT


class Vocabulary(dict[str, int]):
    """Gives each distinct text a code, so that a large table is held as small integers and read once a text."""

    def __missing__(self, text: str) -> int:
        self[text] = len(self)
        return self[text]


@dataclass(frozen=True)
class Meanings:
    """The kind and the two readings of each text in a vocabulary, indexed by its code. NaN is no reading."""

    texts: list[str]
    kinds: NDArray[np.int8]
    point: Floats
    comma: Floats

    @classmethod
    def of(cls, vocabulary: Collection[str]) -> "Meanings":
        kinds, point, comma = zip(*map(_interpret, vocabulary), strict=True)
        return cls(list(vocabulary), np.array(kinds, np.int8), np.array(point, float), np.array(comma, float))

    def decimal_mark(self, is_used: Flags) -> str | None:
        """The one mark with which all these texts are numbers. None if both fit, or neither."""
        is_number = is_used & (self.kinds == Kind.NUMBER)
        needs_comma = np.isnan(self.point[is_number]).any()
        needs_point = np.isnan(self.comma[is_number]).any()
        if needs_comma == needs_point:
            return None
        return "," if needs_comma else "."

    def _is_cover(self, codes: NDArray[Any], values: Floats) -> bool:
        """Whether the numbers beside a code of cover are classes, or are percentages beside several codes."""
        is_plus = np.array([text.strip() == "+" for text in self.texts])
        n_codes = ((self.kinds == Kind.COVER) | is_plus)[codes].sum()
        largest = values[codes][self.kinds[codes] == Kind.NUMBER].max(initial=0)
        return bool(1 < largest <= MAX_COVER_CLASS or (n_codes > 1 and largest <= MAX_PERCENT))

    def _likely_mark(self, codes: NDArray[Any], is_ambiguous: Flags, place: Callable[[int], str]) -> str:
        """Where every number that has a mark is like "1.200": it groups thousands if whole numbers stand beside it."""
        cell = int(np.argmax(is_ambiguous[codes]))
        code = codes[cell]
        is_small_count = (self.kinds == Kind.NUMBER) & (self.point == self.comma) & (self.point > 0)
        is_among_counts = (
            is_small_count[codes].any() and self.point[codes][is_small_count[codes]].max() < 1000
        )
        has_point = "." in self.texts[code]
        mark = "," if has_point and is_among_counts else "."
        if has_point == is_among_counts:
            value = self.comma[code] if mark == "," else self.point[code]
            advise(
                f"{place(cell)}: {self.texts[code].strip()!r} was read as {value:g}. Only total_count depends on it."
            )
        return mark

    def counts(
        self,
        codes: NDArray[Any],
        place: Callable[[int], str],
        min_count: float | None,
        decimal_mark: str | None = None,
    ) -> Floats:
        """The count in each of these cells, NaN if blank or missing. Classes of cover are no counts, and give 0 or 1.

        `place` locates a cell, for errors. `decimal_mark` is that of the table's other columns.
        """
        is_used = np.bincount(codes, minlength=len(self.texts)) > 0

        def refuse(is_bad: Flags, problem: str) -> None:
            if (is_bad & is_used).any():
                cell = int(np.argmax(is_bad[codes]))
                text = self.texts[codes[cell]].strip()
                raise InputError(f"{place(cell)}: {text!r} {problem}")

        decimal_mark = self.decimal_mark(is_used) or decimal_mark
        is_ambiguous = is_used & ~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma)
        if decimal_mark is None and is_ambiguous.any():
            if min_count is not None:
                refuse(
                    is_ambiguous & ((self.point >= min_count) != (self.comma >= min_count)),
                    "could be a decimal or a count in thousands, and min_count makes it matter.",
                )
            decimal_mark = self._likely_mark(codes, is_ambiguous, place)
        first, second = (self.comma, self.point) if decimal_mark == "," else (self.point, self.comma)
        values = np.where(np.isnan(first), second, first)

        is_code = self.kinds == Kind.COVER
        is_cover = (is_code & is_used).any() and self._is_cover(codes, values)
        has_positive_numbers = (values[is_used & (self.kinds == Kind.NUMBER)] > 0).any()
        is_stray = (is_code | ((self.kinds == Kind.LETTER) & has_positive_numbers)) & (not is_cover)
        if is_cover:
            is_stray = (self.kinds == Kind.LETTER) & (values == 0)  # "x" and "t" are marks of a trace
        refuse(
            (self.kinds == Kind.TEXT) | is_stray, "is not a count. Correct it, or write NA if it is unknown."
        )
        refuse((values < 0) | np.isinf(values), "is not a count: counts are finite and not negative.")

        if min_count is not None and min_count > 1:
            has_no_size = (self.kinds == Kind.WORD) | (self.kinds == Kind.LETTER) | is_code
            refuse(has_no_size & (values > 0), "has no size to compare with min_count.")
        return np.asarray((np.sign(values) if is_cover else values)[codes])

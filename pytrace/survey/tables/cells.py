"""What the text in a cell of counts means."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrace.errors import InputError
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

    def counts(self, codes: NDArray[Any], place: Callable[[int], str], min_count: float | None) -> Floats:
        """The count in each of these cells, NaN if blank or missing. `place` locates a cell, for errors."""
        is_used = np.bincount(codes, minlength=len(self.texts)) > 0
        is_number = is_used & (self.kinds == Kind.NUMBER)

        def refuse(is_bad: Flags, problem: str) -> None:
            if (is_bad & is_used).any():
                cell = int(np.argmax(is_bad[codes]))
                text = self.texts[codes[cell]].strip()
                raise InputError(f"{place(cell)}: {text!r} {problem}")

        needs_comma = np.isnan(self.point[is_number]).any()
        needs_point = np.isnan(self.comma[is_number]).any()
        if needs_comma and not needs_point:
            values = np.where(np.isnan(self.comma), self.point, self.comma)
        else:
            values = np.where(np.isnan(self.point), self.comma, self.point)

        is_text = self.kinds == Kind.TEXT
        has_positive_numbers = (values[is_number] > 0).any()
        is_stray_letter = (self.kinds == Kind.LETTER) & has_positive_numbers
        refuse(is_text | is_stray_letter, "is not a count. Correct it, or write NA if it is unknown.")
        refuse((values < 0) | np.isinf(values), "is not a count: counts are finite and not negative.")

        if min_count is not None and min_count > 1:
            is_yes_or_no = (self.kinds == Kind.WORD) | (self.kinds == Kind.LETTER)
            refuse(is_yes_or_no & (values > 0), "has no size to compare with min_count.")
        decimal_mark_is_known = needs_comma != needs_point
        if min_count is not None and not decimal_mark_is_known:
            has_both_readings = ~np.isnan(self.point) & ~np.isnan(self.comma)
            readings_disagree = (self.point >= min_count) != (self.comma >= min_count)
            refuse(
                has_both_readings & readings_disagree,
                "could be a decimal or a count in thousands, and min_count makes it matter.",
            )
        return np.asarray(values[codes])

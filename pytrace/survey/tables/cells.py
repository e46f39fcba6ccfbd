"""What the text in a cell of counts means."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrace.errors import InputError

MISSING = frozenset({"na", "n/a", "#n/a", "<na>", "nan", "null", "?"})
_BLANK = frozenset({"", "-", ".", "\N{EN DASH}", "\N{EM DASH}"})
_WORDS = dict.fromkeys(["true", "yes", "present", "detected", "+", "\N{CHECK MARK}"], 1.0) | dict.fromkeys(
    ["false", "no", "absent", "not detected", "notdetected"], 0.0
)
_LETTERS = dict.fromkeys("xyt\N{MULTIPLICATION SIGN}", 1.0) | dict.fromkeys("nf", 0.0)
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,. '\u2019\xa0\u202f])\d{3}((?P=mark)\d{3})*([.,]\d+)?")


class Kind(IntEnum):
    NUMBER, WORD, LETTER, BLANK, MISSING, TEXT = range(6)


def readings(text: str) -> tuple[float | None, float | None]:
    """A number as written with a decimal point, and as written with a decimal comma. None if it is not.

    >>> readings("1,5"), readings("1,500"), readings("1 500"), readings("1.500,25")
    ((None, 1.5), (1500.0, 1.5), (1500.0, 1500.0), (None, 1500.25))
    """
    text = text.replace("\N{MINUS SIGN}", "-")
    plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)

    def read(mark: str, other: str) -> float | None:
        if plain and other not in text:
            return float(text.replace(mark, "."))
        if grouped and grouped["mark"] != mark and other not in (grouped[3] or ""):
            return float(text.replace(grouped["mark"], "").replace(mark, "."))
        return None

    return read(".", ","), read(",", ".")


def _interpret(text: str) -> tuple[Kind, float | None, float | None]:
    if text.isascii() and text.isdigit():
        return Kind.NUMBER, float(text), float(text)
    text = text.strip().casefold()
    for kind, meanings in ((Kind.WORD, _WORDS), (Kind.LETTER, _LETTERS)):
        if text in meanings:
            return kind, meanings[text], meanings[text]
    if text in _BLANK or text in MISSING:
        return Kind.BLANK if text in _BLANK else Kind.MISSING, None, None
    point, comma = readings(text.removesuffix("%").rstrip())
    return Kind.TEXT if point is None and comma is None else Kind.NUMBER, point, comma


def is_count(text: str) -> bool:
    return _interpret(text)[0] != Kind.TEXT


class Vocabulary(dict[str, int]):
    """Numbers each distinct text, so that a large table is held as small integers and read once a text."""

    def __missing__(self, text: str) -> int:
        self[text] = len(self)
        return self[text]


@dataclass(frozen=True)
class Meanings:
    """By a vocabulary's codes."""

    texts: list[str]
    kinds: NDArray[np.int8]
    point: NDArray[np.float64]
    comma: NDArray[np.float64]

    @classmethod
    def of(cls, vocabulary: Vocabulary) -> "Meanings":
        kinds, point, comma = zip(*map(_interpret, vocabulary), strict=True)
        return cls(list(vocabulary), np.array(kinds, np.int8), np.array(point, float), np.array(comma, float))

    def counts(
        self, codes: NDArray[Any], place: Callable[[int], str], threshold: float | None
    ) -> NDArray[Any]:
        """The count in each of these cells, NaN if blank or missing. `place` locates a cell, for errors."""
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        numbers = used & (self.kinds == Kind.NUMBER)

        def refuse(bad: NDArray[np.bool_], problem: str) -> None:
            for cell in np.flatnonzero(bad[codes])[:1] if (bad & used).any() else ():
                raise InputError(f"{place(cell)}: {self.texts[codes[cell]].strip()!r} {problem}")

        needs_comma, needs_point = (np.isnan(reading[numbers]).any() for reading in (self.point, self.comma))
        first, second = (
            (self.comma, self.point) if needs_comma and not needs_point else (self.point, self.comma)
        )
        values = np.where(np.isnan(first), second, first)
        stray = (self.kinds == Kind.LETTER) & (values[numbers] > 0).any()
        refuse(stray | (self.kinds == Kind.TEXT), "is not a count. Correct it, or write NA if it is unknown.")
        refuse((values < 0) | np.isinf(values), "is not a count: counts are finite and not negative.")
        if threshold is not None:
            if threshold > 1:
                refuse(
                    (self.kinds <= Kind.LETTER) & ~numbers & (values > 0),
                    "has no size to compare with min_count.",
                )
            if needs_comma == needs_point:
                unsure = ((self.point >= threshold) != (self.comma >= threshold)) & ~np.isnan(first + second)
                refuse(unsure, "could be a decimal or a count in thousands, and min_count makes it matter.")
        return np.asarray(values[codes])

"""Small damage to valid input, which gets further into a parser than noise does."""

from collections.abc import Sequence
from typing import AnyStr

from hypothesis import strategies as st

ODD_TEXT = (
    *("", " ", "\t", "\n", "\r", "\0", "\\", '"', "'", "#", "\ufeff", "\xa0", "\u2028", "\x1c", "\x85"),
    *(
        "é",
        "ß",
        "İ",
        "²",
        "٣",
        "½",
        "\N{MUSHROOM}",
        "\u0301",
        "NA",
        "nan",
        "-1",
        "1e999",
        "9" * 30,
        "9" * 5000,
    ),
)
"""Among them are what Python takes for a line break, a digit or a number, and other programs do not."""
ODD_BYTES = (
    b"\0",
    b"\1",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xfe",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\x7f\xff\xff\xff",
)

_REPEATS = (2, 3, 60, 2000)


def rarely(one_in: int) -> st.SearchStrategy[bool]:
    """It shrinks to False."""
    return st.sampled_from([False] * (one_in - 1) + [True])


def mostly(usual: Sequence[object], odd: Sequence[object], one_in: int = 6) -> st.SearchStrategy:
    """An input made of many choices is refused at the first odd one, so those must be few."""
    return rarely(one_in).flatmap(lambda is_odd: st.sampled_from(odd if is_odd else usual))


def mutated(draw: st.DrawFn, valid: AnyStr, pieces: Sequence[AnyStr]) -> AnyStr:
    """With up to three stretches replaced by one of the pieces, dropped or repeated, or with its end cut off."""
    data = valid
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        stop = start + draw(st.integers(0, 6))
        change = draw(
            st.sampled_from(["overwrite", "overwrite", "insert", "insert", "drop", "repeat", "cut"])
        )
        piece = draw(st.sampled_from(pieces))
        if change == "overwrite":
            data = data[:start] + piece + data[start + len(piece) :]
        elif change == "insert":
            data = data[:start] + piece + data[start:]
        elif change == "drop":
            data = data[:start] + data[stop:]
        elif change == "repeat":
            data = data[:start] + data[start:stop] * draw(st.sampled_from(_REPEATS)) + data[stop:]
        else:
            data = data[:start]
    return data

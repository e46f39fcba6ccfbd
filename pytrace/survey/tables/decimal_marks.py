"""Numbers such as 1.910, which only the rest of their table can tell from a thousand times as much."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from pytrace.errors import advise
from pytrace.survey.tables.cells import MISSING, Readings, readings


def _marks_that_fit(both_ways: Sequence[Readings]) -> set[str]:
    marks = set()
    if all(reading.point is not None for reading in both_ways):
        marks.add(".")
    if all(reading.comma is not None for reading in both_ways):
        marks.add(",")
    return marks


def _is_written_as_thousands(texts: Sequence[str]) -> bool:
    """Whoever writes 870 without decimals would not write 1.910 with a needless zero."""
    has_needless_zero = any("." in text and text.endswith("0") for text in texts)
    return has_needless_zero and any(text.isdigit() and text != "0" for text in texts)


class DecimalMarks:
    """What a table shows of its decimal mark."""

    def __init__(
        self, columns: Iterable[Sequence[str]], *, comma_is_possible: bool, comma_is_usual: bool = False
    ) -> None:
        """The two flags say what the separator of the cells suggests."""
        self._columns = columns
        self._comma_is_possible = comma_is_possible
        self._comma_is_usual = comma_is_usual

    @cached_property
    def _needed(self) -> set[str]:
        """The marks without which some column would not be numbers. Few tables are ever asked."""
        needed = set()
        for cells in self._columns:
            texts = [text for text in set(cells) if text and text.casefold() not in MISSING]
            marks = _marks_that_fit([readings(text) for text in texts])
            if len(marks) == 1:
                needed |= marks
        return needed

    def _settle(self, texts: Sequence[str], example: str, where: str) -> str:
        """The decimal mark of a column that either mark fits, with different values."""
        written = "," if "," in example else "."
        if self._needed == {written}:
            return written
        if len(self._needed) == 1:
            (mark,) = self._needed
            reason = f"because other columns have {mark!r} as their decimal mark"
        else:
            is_in_doubt = self._comma_is_usual or bool(self._needed) or _is_written_as_thousands(texts)
            if written == "." and not is_in_doubt:
                return "."
            mark = "," if written == "," and self._comma_is_possible else "."
            reason = "though the table does not show which is its decimal mark"
        point, comma = readings(example)
        value, other = (point, comma) if mark == "." else (comma, point)
        advise(
            f"{where}: {example!r} was read as {value:g}, {reason}. If it is {other:g}, save the table without "
            "marks for thousands and with one decimal mark."
        )
        return mark

    def numbers(self, texts: Sequence[str], where: str) -> list[float] | None:
        """The texts of one column as numbers, if one decimal mark fits them all."""
        if texts and readings(texts[0]) == (None, None):  # which spares reading a whole column of words
            return None
        both_ways = [readings(text) for text in texts]
        marks = _marks_that_fit(both_ways)
        if not marks:
            return None
        mark = max(marks)
        if len(marks) == 2:
            ambiguous = [text for text, (a, b) in zip(texts, both_ways, strict=True) if a != b]
            if ambiguous:
                mark = self._settle(texts, ambiguous[0], where)
        values = (reading.point if mark == "." else reading.comma for reading in both_ways)
        return [value or 0.0 for value in values]  # "-0" becomes a plain zero

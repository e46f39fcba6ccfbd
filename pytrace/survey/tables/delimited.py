"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from pytrace.errors import InputError, advise
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row, Table, find_table

MOST_LINE = 2**28
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


def _undecodable(source: Source, encoding: str) -> bytes | None:
    """The first stretch of the file that is not in this encoding."""
    decoder, unbroken = codecs.getincrementaldecoder(encoding)(), 0
    with source.open() as stream:
        try:
            while chunk := stream.read(2**20):
                text = decoder.decode(chunk)
                unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(text)
                if "\0" in text or unbroken > MOST_LINE:
                    raise InputError(
                        f"{source.name} is not a table in text, nor in any format that pytrace reads."
                    )
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as problem:
            return bytes(problem.object[max(problem.start - 12, 0) : problem.end + 12])
        except UnicodeError:
            return source.head[:24]
    return None


def _is_mostly_utf8(source: Source) -> bool:
    with source.open() as stream:
        text = stream.read(2**24).decode("utf-8", "replace")
    return len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * text.count("\ufffd") > 0


def _encoding(source: Source, given: str | None) -> str:
    marked = next((encoding for mark, encoding in _MARKS.items() if source.head.startswith(mark)), None)
    even, odd = source.head[0::2].count(0), source.head[1::2].count(0)
    if marked is None and max(even, odd) > len(source.head) / 4 > 4 * min(even, odd):
        marked = "utf-16-le" if odd > even else "utf-16-be"
    if marked is None and _undecodable(source, "utf-8") is None:
        return "utf-8-sig"  # other encodings are all but never valid UTF-8, so `given` is for another file
    try:
        "".encode(given or "utf-8")
    except LookupError:
        raise InputError(f"There is no text encoding named {given!r}. Try 'cp1252' or 'latin-1'.") from None
    # Valid UTF-8 beyond ASCII shows that the file is UTF-8 with a damaged byte, and not in a code page.
    encoding = marked or given or ("utf-8" if _is_mostly_utf8(source) else "cp1252")
    if (bad := _undecodable(source, encoding)) is not None:
        raise InputError(
            f"{source.name} is not valid {encoding} near {bad!r}. Save it as UTF-8, or give its `encoding`."
        )
    if marked is None and given is None:
        example = (_undecodable(source, "utf-8") or b"").decode(encoding)
        advise(
            f"{source.name} is not UTF-8, so it was read as Western European (cp1252): {example!r}. "
            "If that looks wrong, give its `encoding`."
        )
    return encoding


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    def agreement(separator: str) -> float:
        try:
            rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row]
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if separator == "\t":  # tabs are rare inside cells, so ragged rows count for them too
            return widths.total() if 2 * widths.total() >= len(rows) else 0
        return max(widths.values(), default=0)

    best = max("\t;,|", key=agreement)
    return " " if agreement(best) <= len(lines) / 2 and agreement(" ") >= max(len(lines) - 1, 2) else best


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what looks like a whole row."""
    later = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(separator) >= max(len(cells) - 1, 1) for line in later)


def delimited_rows(
    source: Source, encoding: str | None, separator: str | None = None, *, quoted: bool = True
) -> tuple[Callable[[], Iterator[Row]], str, str]:
    """A function that reads the rows afresh at each call; the separator; and a note on both it and the encoding."""
    encoding = _encoding(source, encoding)
    with source.open() as stream:
        lines = list(islice((line for line in io.TextIOWrapper(stream, encoding) if line.strip()), 40))
    separator = separator or _separator(lines)

    def rows() -> Iterator[Row]:
        with source.open() as stream:
            text = io.TextIOWrapper(stream, encoding, newline="")
            reader, done = (
                csv.reader(
                    text, delimiter=separator, skipinitialspace=True, quotechar='"' if quoted else None
                ),
                0,
            )
            try:
                for cells in reader:
                    if reader.line_num > done + 1 and _swallowed_rows(cells, separator):
                        raise csv.Error("a cell runs on over the rows below")
                    yield done + 1, cells
                    done = reader.line_num
            except csv.Error as problem:
                raise InputError(
                    f"{source.name}, row {done + 1}: {problem}. Is a quotation mark left open?"
                ) from None

    kind = _SEPARATORS.get(separator, repr(separator))
    return rows, separator, f"Text in {encoding.removesuffix('-sig')}, separated by {kind}."


def text_table(name: str, rows: Callable[[], Iterator[Row]], separator: str, note: str) -> Table:
    table = find_table(name, rows, decimal_comma=separator != ",")
    table.notes.insert(0, note)
    table.may_be_trimmed = separator == "\t"
    return table

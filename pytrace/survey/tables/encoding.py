"""Finding the encoding of a text file."""

import codecs
import re

from pytrace.errors import InputError, advise
from pytrace.survey.tables.source import Source

MAX_LINE_LENGTH = 2**28
"""In characters. A line is held whole, so this bounds memory, yet leaves room for a million sequences as names."""
_NOT_FOR_FILES = ("unicode-escape", "raw-unicode-escape", "idna", "punycode", "undefined")
"""Python's codecs for its own literals and for domain names."""
_CHUNK_BYTES = 2**20
"""A file is checked a piece at a time, so that it is never held whole."""
_SAMPLE_BYTES = 2**24
"""How much is read to tell damaged UTF-8 from a code page. Accents may be rare, so `head` is too little."""
_CONTEXT_BYTES = 12
"""How much a message shows on either side of a bad byte: enough to search the file for."""

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _undecodable(source: Source, encoding: str) -> bytes | None:
    """The first stretch of the file that is not in this encoding."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line_length = 0
    with source.open() as stream:
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                text = decoder.decode(chunk)
                if "\n" in text or "\r" in text:
                    line_length = 0
                else:
                    line_length += len(text)
                if "\0" in text or line_length > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{source.name} is not a table in text, nor in any format that pytrace reads."
                    )
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as problem:
            start = max(problem.start - _CONTEXT_BYTES, 0)
            return bytes(problem.object[start : problem.end + _CONTEXT_BYTES])
        except UnicodeError:
            return source.head[: 2 * _CONTEXT_BYTES]
    return None


def _is_damaged_utf8(source: Source) -> bool:
    """Whether at least half of what is beyond ASCII is valid UTF-8, which text in a code page would not be."""
    with source.open() as stream:
        text = stream.read(_SAMPLE_BYTES).decode("utf-8", "replace")
    n_beyond_ascii = len(re.findall(r"[^\x00-\x7f]", text))
    n_invalid = text.count("\N{REPLACEMENT CHARACTER}")
    return 0 < n_invalid <= n_beyond_ascii / 2


def utf16_or_utf32(head: bytes) -> str | None:
    """Which of these encodings the start of a file shows, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero byte in each ASCII character, always on the same side.
    # Most characters must have it there, and few (under an eighth) on the other side.
    n_characters = len(head) / 2
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if odd_zeros > n_characters / 2 and even_zeros < n_characters / 8:
        return "utf-16-le"
    if even_zeros > n_characters / 2 and odd_zeros < n_characters / 8:
        return "utf-16-be"
    return None


def _check_name(encoding: str) -> None:
    try:
        if codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError
        "".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"There is no text encoding named {encoding!r}. Try 'cp1252' or 'latin-1'."
        ) from None


def find_encoding(source: Source, given: str | None) -> str:
    """An encoding in which the whole file is valid. What the file itself shows outranks what was given."""
    shown = utf16_or_utf32(source.head)
    if shown is None and _undecodable(source, "utf-8") is None:
        return "utf-8-sig"  # other encodings are all but never valid UTF-8, so `given` is for another file
    if given:
        _check_name(given)
    encoding = shown or given
    if not encoding:
        encoding = "utf-8" if _is_damaged_utf8(source) else "cp1252"
    bad = _undecodable(source, encoding)
    if bad is not None:
        raise InputError(
            f"{source.name} is not valid {encoding} near {bad!r}. Save it as UTF-8, or give its `encoding`."
        )
    if shown is None and given is None:
        not_utf8 = _undecodable(source, "utf-8") or b""
        example = not_utf8.decode(encoding)
        advise(
            f"{source.name} is not UTF-8, so it was read as Western European (cp1252): {example!r}. "
            "If that looks wrong, give its `encoding`."
        )
    return encoding

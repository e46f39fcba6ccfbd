"""Writing R's serialisation format, which `unserialize` reads.

The format is described in the manual R Internals, under "Serialization Formats". All numbers are big-endian.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from pytrace.survey.r_objects.r_values import (
    HAS_ATTRIBUTES,
    HAS_TAG,
    NA_INTEGER,
    NULL,
    PAIR,
    SYMBOL,
    TEXT,
    VECTORS,
    RValue,
)

_TYPE_CODES = {name: code for code, name in VECTORS.items()}
_IS_OBJECT = 1 << 8
"""The flag of a value that has a class."""
_IS_UTF8 = 8 << 12
"""R's UTF8_MASK, among the general-purpose flags that start at bit 12."""
_NA_DOUBLE = 0x7FF00000000007A2
"""R's NA is the NaN whose lower word is 1954."""
_NA_TEXT_LENGTH = -1

_BIG_ENDIAN_MARK = b"X\n"
_FORMAT_VERSION = 2
# An R version takes one byte for each of its three numbers.
_WRITER_VERSION = 0x04_00_00
_MIN_READER_VERSION = 0x02_03_00


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _text(text: str | None) -> bytes:
    if text is None:
        return _integers(TEXT, _NA_TEXT_LENGTH)
    data = text.replace("\0", "").encode("utf-8", "replace")  # R's strings cannot hold a zero byte
    return _integers(TEXT | _IS_UTF8, len(data)) + data


def _double_vector(data: Any) -> bytes:
    numbers = np.array(data, ">f8")
    bits = numbers.view(">u8")
    bits[np.isnan(numbers)] = _NA_DOUBLE
    return numbers.tobytes()


def _integer_vector(data: Any) -> bytes:
    """Integers or logicals. They come as floats if some may be missing."""
    numbers = np.asarray(data)
    if numbers.dtype.kind == "f":
        numbers = np.nan_to_num(numbers, nan=NA_INTEGER)
    return numbers.astype(">i4").tobytes()


def _flags(value: RValue) -> int:
    flags = _TYPE_CODES[value.kind]
    if value.attributes:
        flags |= HAS_ATTRIBUTES
    if "class" in value.attributes:
        flags |= _IS_OBJECT
    return flags


def _attribute_pieces(attributes: dict[str, RValue]) -> Iterator[bytes]:
    """A pairlist, which tags each value with a symbol and ends in NULL."""
    for name, attribute in attributes.items():
        yield _integers(PAIR | HAS_TAG, SYMBOL) + _text(name)
        yield from _pieces(attribute)
    yield _integers(NULL)


def _pieces(value: RValue) -> Iterator[bytes]:
    """One value: its flags, its length, its content and then its attributes."""
    if value.kind == "NULL":
        yield _integers(NULL)
        return
    yield _integers(_flags(value), len(value.data))
    if value.kind == "list":
        for entry in value.data:
            yield from _pieces(entry)
    elif value.kind == "character":
        yield b"".join(map(_text, value.data))
    elif value.kind == "raw":
        yield bytes(value.data)
    elif value.kind == "double":
        yield _double_vector(value.data)
    else:
        yield _integer_vector(value.data)
    if value.attributes:
        yield from _attribute_pieces(value.attributes)


def serialise(value: RValue) -> bytearray:
    """The bytes from which R's unserialize() makes this value."""
    data = bytearray(_BIG_ENDIAN_MARK)
    data += _integers(_FORMAT_VERSION, _WRITER_VERSION, _MIN_READER_VERSION)
    for piece in _pieces(value):
        data += piece
    return data

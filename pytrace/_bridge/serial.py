"""Writing R's serialisation format, which `unserialize` reads."""

import struct
from collections.abc import Iterator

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

_TYPES = {name: code for code, name in VECTORS.items()}
_IS_OBJECT, _UTF8, _NA_DOUBLE = 1 << 8, 8 << 12, 0x7FF00000000007A2


def _text(text: str | None) -> bytes:
    if text is None:
        return struct.pack(">ii", TEXT, -1)
    data = text.replace("\0", "").encode("utf-8", "replace")
    return struct.pack(">ii", TEXT | _UTF8, len(data)) + data


def _pieces(value: RValue) -> Iterator[bytes]:
    if value.kind == "NULL":
        yield struct.pack(">i", NULL)
        return
    flags = (
        _TYPES[value.kind]
        | HAS_ATTRIBUTES * bool(value.attributes)
        | _IS_OBJECT * ("class" in value.attributes)
    )
    yield struct.pack(">ii", flags, len(value.data))
    if value.kind == "list":
        for entry in value.data:
            yield from _pieces(entry)
    elif value.kind == "character":
        yield b"".join(map(_text, value.data))
    elif value.kind == "raw":
        yield bytes(value.data)
    elif value.kind == "double":
        numbers = np.array(value.data, ">f8")
        numbers.view(">u8")[np.isnan(numbers)] = _NA_DOUBLE
        yield numbers.tobytes()
    else:
        numbers = np.asarray(value.data)
        yield (
            (np.nan_to_num(numbers, nan=NA_INTEGER) if numbers.dtype.kind == "f" else numbers)
            .astype(">i4")
            .tobytes()
        )
    for name, attribute in value.attributes.items():
        yield struct.pack(">ii", PAIR | HAS_TAG, SYMBOL) + _text(name)
        yield from _pieces(attribute)
    if value.attributes:
        yield struct.pack(">i", NULL)


def serialise(value: RValue) -> bytearray:
    data = bytearray(b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300))
    for piece in _pieces(value):
        data += piece
    return data

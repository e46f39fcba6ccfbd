"""Writing R's serialisation format, which `unserialize` reads. rdata's writer has no raw vectors or attributes."""

import struct
from collections.abc import Iterator

import numpy as np

from pytrace.survey.formats.r_values import RValue

_TYPES = {"logical": 10, "integer": 13, "double": 14, "character": 16, "list": 19, "raw": 24}
_NULL, _SYMBOL, _PAIR, _TEXT = 254, 1, 2, 9
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 8 << 12
_NA_INTEGER, _NA_DOUBLE = -(2**31), 0x7FF00000000007A2


def _text(text: str | None) -> bytes:
    if text is None:
        return struct.pack(">ii", _TEXT, -1)
    data = text.replace("\0", "").encode("utf-8", "replace")
    return struct.pack(">ii", _TEXT | _UTF8, len(data)) + data


def _pieces(value: RValue) -> Iterator[bytes]:
    if value.kind == "NULL":
        yield struct.pack(">i", _NULL)
        return
    flags = (
        _TYPES[value.kind]
        | _HAS_ATTRIBUTES * bool(value.attributes)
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
            (np.nan_to_num(numbers, nan=_NA_INTEGER) if numbers.dtype.kind == "f" else numbers)
            .astype(">i4")
            .tobytes()
        )
    for name, attribute in value.attributes.items():
        yield struct.pack(">ii", _PAIR | _HAS_TAG, _SYMBOL) + _text(name)
        yield from _pieces(attribute)
    if value.attributes:
        yield struct.pack(">i", _NULL)


def serialise(value: RValue) -> bytearray:
    data = bytearray(b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300))
    for piece in _pieces(value):
        data += piece
    return data

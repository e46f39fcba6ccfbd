"""R's values as Python literals, and the bytes that R's serialize() would make of them.

A value is (type, data, attributes). NA is None, and an infinite number is the text "inf" or "-inf". pytrace's own
writer knows only the types that it sends to R.
"""

import struct
from typing import Any

Value = tuple[str, Any, dict[str, Any]]

NULL: Value = ("NULL", None, {})

# From R's Rinternals.h and serialize.c.
_CODES = {"logical": 10, "integer": 13, "double": 14, "complex": 15, "character": 16, "list": 19, "raw": 24}
_CODES |= {"symbol": 1, "pairlist": 2, "call": 6, "S4": 25, "sequence": 238, "environment": 253, "NULL": 254}
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_UTF8_TEXT = 9 | 8 << 12
_NA_INTEGER = -(2**31)
_NA_DOUBLE = bytes.fromhex("7ff00000000007a2")
_HEADER = b"X\n" + bytes.fromhex("00000002 00040000 00020300")


def vector(kind: str, *data: Any, **attributes: Value) -> Value:
    return kind, list(data), {name.removesuffix("_"): value for name, value in attributes.items()}


def texts(*data: str | None) -> Value:
    return vector("character", *data)


def named(entries: dict[str, Value], **attributes: Value) -> Value:
    return vector("list", *entries.values(), names=texts(*entries), **attributes)


def _integer(number: int | None) -> bytes:
    return struct.pack(">i", _NA_INTEGER if number is None else number)


def _double(number: float | str | None) -> bytes:
    return _NA_DOUBLE if number is None else struct.pack(">d", float(number))


def _text(text: str | None) -> bytes:
    data = (text or "").encode()
    return _integer(_UTF8_TEXT) + _integer(-1 if text is None else len(data)) + data


def _pairs(entries: list[tuple[str | None, Value]], first: str = "pairlist") -> bytes:
    written = b""
    for tag, value in entries:
        code = _CODES["pairlist" if written else first]
        written += _integer(code) if tag is None else _integer(code | _HAS_TAG) + _item(("symbol", tag, {}))
        written += _item(value)
    return written + _item(NULL)


def _item(value: Value) -> bytes:
    kind, data, attributes = value
    code = _integer(_CODES[kind])
    if kind in ("NULL", "environment"):
        return code
    if kind == "symbol":
        return code + _text(data)
    if kind in ("pairlist", "call"):
        return _pairs(data, kind)
    if kind == "sequence":  # 1:data, in R's compact form
        maker = [
            ("symbol", "compact_intseq", {}),
            ("symbol", "base", {}),
            vector("integer", _CODES["integer"]),
        ]
        state = vector("double", data, 1, 1)
        return (
            code + _pairs([(None, part) for part in maker]) + _item(state) + _pairs(list(attributes.items()))
        )
    written = _integer(_CODES[kind] | _HAS_ATTRIBUTES * bool(attributes))
    if kind != "S4":
        entry = {"double": _double, "complex": lambda x: 2 * _double(x), "character": _text, "list": _item}
        content = bytes(data) if kind == "raw" else b"".join(map(entry.get(kind, _integer), data))
        written += _integer(len(data)) + content
    return written + _pairs(list(attributes.items())) if attributes else written


def serialised(value: Value, *, is_workspace: bool = False) -> bytes:
    """As saveRDS() writes it without compression, or save() under the name x."""
    return b"RDX2\n" + _HEADER + _pairs([("x", value)]) if is_workspace else _HEADER + _item(value)

"""R's serialised objects as plain data. Functions and environments are passed over, never evaluated.

The rdata package stops at raw vectors and at some byte code, and a phyloseq object with sequences has both.
"""

import codecs
import io
import re
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pytrace.errors import InputError
from pytrace.formula.syntax import number_text
from pytrace.survey.tables.source import check_size

MAGIC = re.compile(rb"(RD[XAB][23]\r?\n)?(?=X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0)")
NA_INTEGER = -(2**31)
HAS_ATTRIBUTES, HAS_TAG, _LATIN1 = 1 << 9, 1 << 10, 4 << 12
SYMBOL, PAIR, TEXT, NULL = 1, 2, 9, 254
VECTORS = {10: "logical", 13: "integer", 14: "double", 16: "character", 19: "list", 24: "raw"}
_ENVIRONMENT, _COMPLEX, _EXPRESSION, _BYTE_CODE, _POINTER, _WEAK, _S4, _ALTREP, _REFERENCE = (
    4,
    15,
    20,
    21,
    22,
    23,
    25,
    238,
    255,
)
_CHAINS, _PRIMITIVES, _NAMED_PLACES, _MARKERS = (
    (PAIR, 3, 5, 6, 17),
    (7, 8),
    (247, 248, 249),
    (241, 242, 250, 251, 252, 253),
)
_CODE_PLAIN, _CODE_WITH_ATTRIBUTES, _CODE_REPEAT, _CODE_DEFINITION = (PAIR, 6), (239, 240), 243, 244


@dataclass
class RValue:
    """`kind` is R's typeof. Numbers and logicals are float arrays with NaN for NA; text has None for NA."""

    kind: str
    data: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return list(found.data) if found is not None and found.kind == "character" else []

    def inherits(self, *classes: str) -> bool:
        return any(name in classes for name in self.texts("class"))

    def items(self) -> list[tuple[str, "RValue"]]:
        """The named entries of a list."""
        return list(zip(self.texts("names"), self.data, strict=False)) if self.kind == "list" else []

    def part(self, name: str) -> "RValue | None":
        """A list's entry or an S4 object's slot, unless it is NULL."""
        found = dict(self.items()).get(name) or self.attributes.get(name)
        return None if found is None or found.kind in ("NULL", "symbol") else found


class _Stream:
    """Numbers and text, in any of R's three encodings of them."""

    def __init__(self, data: bytes, name: str) -> None:
        self._file, self.name = io.BytesIO(data), name
        self._form = self._file.readline().strip()
        self._order = ">" if self._form == b"X" else "<"

    def _take(self, size: int) -> bytes:
        if len(data := self._file.read(max(size, 0))) != size:
            raise ValueError("it ends too soon")
        return data

    def integer(self) -> int:
        if self._form == b"A":
            return int(self._file.readline())
        return int(struct.unpack(f"{self._order}i", self._take(4))[0])

    def numbers(self, count: int, code: str) -> Any:
        if self._form == b"A":
            words = (self._file.readline().strip().decode() for _ in range(count))
            return np.array(
                [np.nan if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words]
            )
        values = np.frombuffer(self._take(count * int(code[1])), self._order + code)
        return values.astype(float) if code == "f8" else np.where(values == NA_INTEGER, np.nan, values)

    def text(self, size: int) -> bytes:
        if self._form == b"A":
            return codecs.decode(
                self._file.readline().rstrip(b"\r\n").replace(b"\\?", b"?"), "unicode_escape"
            ).encode("latin-1")
        return self._take(size)

    def raw(self, size: int) -> bytes:
        return (
            bytes(int(self._file.readline(), 16) for _ in range(size))
            if self._form == b"A"
            else self._take(size)
        )


class _Reader:
    def __init__(self, stream: _Stream) -> None:
        self._stream, self._references = stream, list[RValue]()
        version, _, _ = (stream.integer() for _ in range(3))
        if version == 3:
            stream.text(stream.integer())  # the writer's native encoding

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _remember(self, value: RValue) -> RValue:
        self._references.append(value)
        return value

    def _attributes(self) -> dict[str, RValue]:
        return dict(self.item().data or ())

    def _chain(self, flags: int) -> RValue:
        """A pairlist, a call or a function, as a list of (tag, value)."""
        entries = []
        while flags & 0xFF in _CHAINS:
            self._skip(bool(flags & HAS_ATTRIBUTES))
            entries.append((self.item().data if flags & HAS_TAG else None, self.item()))
            flags = self._stream.integer()
        self.item(flags)
        return RValue("pairlist", entries)

    def _skip_call(self, kind: int) -> None:
        while kind in (*_CODE_PLAIN, *_CODE_WITH_ATTRIBUTES, _CODE_DEFINITION):
            if kind == _CODE_DEFINITION:
                _, kind = self._stream.integer(), self._stream.integer()
            self._skip(1 + (kind in _CODE_WITH_ATTRIBUTES))
            self._skip_call(self._stream.integer())
            kind = self._stream.integer()
        if kind == _CODE_REPEAT:
            self._stream.integer()
        else:
            self._skip(1)

    def _skip_byte_code(self) -> None:
        self._skip(1)
        for _ in range(self._stream.integer()):
            if (kind := self._stream.integer()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_call(kind)

    def _compact(self) -> RValue:
        """A sequence such as 1:n, numbers waiting to become text, or a wrapper around a vector."""
        form, state, attributes = self.item().data[0][1].data, self.item(), self._attributes()
        if form in ("compact_intseq", "compact_realseq"):
            count, start, step = state.data
            check_size(8 * count, self._stream.name)
            return RValue(
                "integer" if "int" in form else "double", start + step * np.arange(count), attributes
            )
        inner: RValue = state.data[0][1] if state.kind == "pairlist" else state.data[0]
        if form == "deferred_string":
            return RValue(
                "character",
                [
                    None if np.isnan(v) else number_text(v) if inner.kind == "double" else str(int(v))
                    for v in inner.data
                ],
                attributes,
            )
        if not form.startswith("wrap_"):
            raise ValueError(f"it holds a vector of the special class {form}")
        return RValue(inner.kind, inner.data, attributes)

    def _text(self, flags: int) -> str | None:
        if (size := self._stream.integer()) == -1:
            return None
        data = self._stream.text(size)
        try:
            return data.decode("cp1252" if flags & _LATIN1 else "utf-8")
        except UnicodeDecodeError:  # unmarked text from R on Windows
            return data.decode("latin-1")

    def _body(self, kind: int, flags: int) -> RValue:
        stream = self._stream
        if kind == TEXT:
            return RValue("text", self._text(flags))
        if kind in VECTORS or kind in (_COMPLEX, _EXPRESSION):
            count, name = stream.integer(), VECTORS.get(kind, "other")
            if name == "character":
                return RValue(name, [self._text(stream.integer()) for _ in range(count)])
            if name == "list" or kind == _EXPRESSION:
                return RValue(name, [self.item() for _ in range(count)])
            if name == "raw":
                return RValue(name, stream.raw(count))
            return RValue(name, stream.numbers(count * (1 + (kind == _COMPLEX)), "i4" if kind < 14 else "f8"))
        if kind in (_POINTER, _WEAK):
            self._remember(RValue("other"))
            self._skip(2 * (kind == _POINTER))
        elif kind in _PRIMITIVES:
            stream.text(stream.integer())
        elif kind == _BYTE_CODE:
            stream.integer()
            self._skip_byte_code()
        elif kind != _S4:
            raise ValueError(f"it holds an object of the unknown type {kind}")
        return RValue("S4" if kind == _S4 else "other")

    def item(self, flags: int | None = None) -> RValue:
        flags = self._stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == NULL or kind in _MARKERS:
            return RValue("NULL" if kind == NULL else "other")
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._stream.integer()) - 1]
        if kind == SYMBOL:
            return self._remember(RValue("symbol", self.item().data))
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == _ALTREP:
            return self._compact()
        if kind == _ENVIRONMENT or kind in _NAMED_PLACES:
            place, _ = self._remember(RValue("other")), self._stream.integer()
            self._skip(4 if kind == _ENVIRONMENT else self._stream.integer())
            return place
        value = self._body(kind, flags)
        value.attributes = self._attributes() if flags & HAS_ATTRIBUTES else {}
        return value


def parse(data: bytes, name: str) -> dict[str, RValue]:
    """The objects in an .RData file by name, or the one object of an .rds file under the name ""."""
    if (start := MAGIC.match(data)) is None:
        raise InputError(f"{name} is not a file of R objects.")
    try:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            root = _Reader(_Stream(data[start.end() :], name)).item()
        return dict(root.data or ()) if start[1] else {"": root}
    except InputError:
        raise
    except (ValueError, IndexError, TypeError, RecursionError) as problem:
        raise InputError(f"{name} is damaged, or cannot be read: {problem}.") from None

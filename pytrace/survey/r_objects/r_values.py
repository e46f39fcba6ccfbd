"""R's serialised objects as plain data. Functions and environments are passed over, never evaluated.

The rdata package stops at raw vectors and at some byte code, and a phyloseq object with sequences has both.
The format is described under "Serialization Formats" in the manual R Internals, and its codes are those of R's
Rinternals.h and serialize.c.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pytrace.errors import InputError
from pytrace.formula.syntax import number_text
from pytrace.survey.r_objects.r_stream import NA_INTEGER as NA_INTEGER  # for code that writes R objects
from pytrace.survey.r_objects.r_stream import Stream
from pytrace.survey.tables.source import check_size

MAGIC = re.compile(
    rb"(?P<rdata>RD[XAB][23]\r?\n)?"  # an .RData file has this line, and an .rds file does not
    rb"(?=X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0)"  # the encoding, and version 2 or 3
)

# Each object starts with an integer of flags, whose lowest byte is its type.
_TYPE_MASK = 0xFF
_TYPE_BITS = 8
HAS_ATTRIBUTES = 1 << 9
HAS_TAG = 1 << 10
_IS_LATIN1 = 4 << 12

# The types.
SYMBOL = 1
PAIR = 2
_CLOSURE = 3
_ENVIRONMENT = 4
_PROMISE = 5
_CALL = 6
_PRIMITIVES = (7, 8)
TEXT = 9
_COMPLEX = 15
_DOTS = 17
_EXPRESSION = 20
_BYTE_CODE = 21
_EXTERNAL_POINTER = 22
_WEAK_REFERENCE = 23
_S4 = 25
VECTORS = {10: "logical", 13: "integer", 14: "double", 16: "character", 19: "list", 24: "raw"}
_PAIRLISTS = (PAIR, _CLOSURE, _PROMISE, _CALL, _DOTS)
"""The types that are stored as a chain of pairs."""

# Codes that stand in the place of a type.
_ALTREP = 238
_NAMED_ENVIRONMENTS = (247, 248, 249)
"""A persistent reference, a package and a namespace."""
_SINGLETONS = (241, 242, 250, 251, 252, 253)
"""Objects of which there is only one, such as the global environment. Nothing follows their code."""
NULL = 254
_REFERENCE = 255

# Codes within the constants of byte code.
_PAIRS_WITH_ATTRIBUTES = (239, 240)
_SHARED_REFERENCE = 243
_SHARED_DEFINITION = 244

_NA_TEXT_SIZE = -1


@dataclass
class RValue:
    """`kind` is R's typeof. Numbers and logicals are float arrays with NaN for NA; text has None for NA."""

    kind: str
    data: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[Any]:
        """An attribute such as "names" or "class". Empty if it is missing, or not text."""
        found = self.attributes.get(attribute)
        if found is None or found.kind != "character":
            return []
        return list(found.data)

    def inherits(self, *classes: str) -> bool:
        return any(name in classes for name in self.texts("class"))

    def items(self) -> list[tuple[str, "RValue"]]:
        """The named entries of a list."""
        if self.kind != "list":
            return []
        return list(zip(self.texts("names"), self.data, strict=False))

    def part(self, name: str) -> "RValue | None":
        """A list's entry or an S4 object's slot, unless it is NULL."""
        found = dict(self.items()).get(name) or self.attributes.get(name)
        if found is None or found.kind in ("NULL", "symbol"):  # R stores a NULL slot as a symbol
            return None
        return found


def _first(value: RValue) -> Any:
    """The first entry of a pairlist or a list."""
    if value.kind == "pairlist":
        _, entry = value.data[0]
        return entry
    return value.data[0]


def _deferred_text(number: float, kind: str) -> str | None:
    """What R's as.character would make of a number from a vector of this kind."""
    if np.isnan(number):
        return None
    return number_text(number) if kind == "double" else str(int(number))


class _Reader:
    """Objects follow each other with no lengths, so even one that is not wanted must be read to its end."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._references: list[RValue] = []
        version = stream.integer()
        stream.integer()  # the version of R that wrote the file
        stream.integer()  # the oldest that can read it
        if version == 3:
            stream.text(stream.integer())  # the writer's native encoding

    def item(self, flags: int | None = None) -> RValue:
        """The next object. `flags` are its own, if they have been read already."""
        if flags is None:
            flags = self._stream.integer()
        code = flags & _TYPE_MASK
        if code == NULL:
            return RValue("NULL")
        if code in _SINGLETONS:
            return RValue("other")
        if code == _REFERENCE:
            number = flags >> _TYPE_BITS
            if number == 0:  # it is too large to share an integer with the type
                number = self._stream.integer()
            return self._references[number - 1]
        if code == SYMBOL:
            return self._remember(RValue("symbol", self.item().data))
        if code in _PAIRLISTS:
            return self._pairlist(flags)
        if code == _ALTREP:
            return self._altrep()
        if code == _ENVIRONMENT or code in _NAMED_ENVIRONMENTS:
            return self._environment(code)
        value = self._content(code, flags)
        if flags & HAS_ATTRIBUTES:
            value.attributes = self._attributes()
        return value

    def _skip(self, count: int = 1) -> None:
        for _ in range(count):
            self.item()

    def _remember(self, value: RValue) -> RValue:
        """A symbol, an environment or a pointer is written once, and after that referred to by number."""
        self._references.append(value)
        return value

    def _attributes(self) -> dict[str, RValue]:
        return dict(self.item().data or ())

    def _pairlist(self, flags: int) -> RValue:
        """A pairlist, a call or a function, as a list of (tag, value)."""
        entries = []
        while flags & _TYPE_MASK in _PAIRLISTS:
            if flags & HAS_ATTRIBUTES:
                self._skip()
            tag = self.item().data if flags & HAS_TAG else None
            entries.append((tag, self.item()))
            flags = self._stream.integer()
        self.item(flags)  # what ends the chain, which is NULL in a plain pairlist
        return RValue("pairlist", entries)

    def _environment(self, code: int) -> RValue:
        environment = self._remember(RValue("other"))
        self._stream.integer()  # whether it is locked; a zero in a named one
        if code == _ENVIRONMENT:
            self._skip(4)  # its enclosure, frame, hash table and attributes
        else:
            self._skip(self._stream.integer())  # the texts that name it
        return environment

    def _altrep(self) -> RValue:
        """A sequence such as 1:n, numbers waiting to become text, or a wrapper around a vector."""
        description = self.item()
        class_name = description.data[0][1].data  # the symbol in its first (tag, value)
        state = self.item()
        attributes = self._attributes()
        if class_name in ("compact_intseq", "compact_realseq"):
            count, start, step = state.data
            check_size(count * np.dtype(float).itemsize, self._stream.name)
            kind = "integer" if class_name == "compact_intseq" else "double"
            return RValue(kind, start + step * np.arange(count), attributes)
        inner = _first(state)
        if class_name == "deferred_string":
            texts = [_deferred_text(number, inner.kind) for number in inner.data]
            return RValue("character", texts, attributes)
        if not class_name.startswith("wrap_"):
            raise ValueError(f"it holds a vector of the special class {class_name}")
        return RValue(inner.kind, inner.data, attributes)

    def _text(self, flags: int) -> str | None:
        size = self._stream.integer()
        if size == _NA_TEXT_SIZE:
            return None
        data = self._stream.text(size)
        try:
            return data.decode("cp1252" if flags & _IS_LATIN1 else "utf-8")
        except UnicodeDecodeError:  # unmarked text from R on Windows
            return data.decode("latin-1")

    def _vector(self, code: int) -> RValue:
        stream = self._stream
        kind = VECTORS.get(code, "other")
        count = stream.integer()
        if kind == "character":
            return RValue(kind, [self._text(stream.integer()) for _ in range(count)])
        if kind == "list" or code == _EXPRESSION:
            return RValue(kind, [self.item() for _ in range(count)])
        if kind == "raw":
            return RValue(kind, stream.raw(count))
        if kind in ("logical", "integer"):
            return RValue(kind, stream.integers(count))
        if code == _COMPLEX:
            return RValue(kind, stream.doubles(2 * count))
        return RValue(kind, stream.doubles(count))

    def _content(self, code: int, flags: int) -> RValue:
        """An object of one of the types whose attributes come after it."""
        if code == TEXT:
            return RValue("text", self._text(flags))
        if code in VECTORS or code in (_COMPLEX, _EXPRESSION):
            return self._vector(code)
        if code == _S4:
            return RValue("S4")  # its slots are its attributes
        if code == _EXTERNAL_POINTER:
            self._remember(RValue("other"))
            self._skip(2)  # the object that it protects, and its tag
        elif code == _WEAK_REFERENCE:
            self._remember(RValue("other"))
        elif code in _PRIMITIVES:
            self._stream.text(self._stream.integer())  # its name
        elif code == _BYTE_CODE:
            self._stream.integer()  # the number of its shared calls
            self._skip_byte_code()
        else:
            raise ValueError(f"it holds an object of the unknown type {code}")
        return RValue("other")

    def _skip_byte_code(self) -> None:
        self._skip()  # the instructions
        n_constants = self._stream.integer()
        for _ in range(n_constants):
            code = self._stream.integer()
            if code == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        """A constant of byte code, where calls have a form of their own so that they can share parts."""
        while code in (PAIR, _CALL, *_PAIRS_WITH_ATTRIBUTES, _SHARED_DEFINITION):
            if code == _SHARED_DEFINITION:
                self._stream.integer()  # the number by which it is shared
                code = self._stream.integer()
            if code in _PAIRS_WITH_ATTRIBUTES:
                self._skip()
            self._skip()  # the tag
            self._skip_constant(self._stream.integer())
            code = self._stream.integer()
        if code == _SHARED_REFERENCE:
            self._stream.integer()
        else:
            self._skip()


def parse(data: bytes, name: str) -> dict[str, RValue]:
    """The objects in an .RData file by name, or the one object of an .rds file under the name ""."""
    start = MAGIC.match(data)
    if start is None:
        raise InputError(f"{name} is not a file of R objects.")
    try:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            root = _Reader(Stream(data[start.end() :], name)).item()
        if start["rdata"]:
            return dict(root.data or ())
        return {"": root}
    except InputError:
        raise
    except (ValueError, IndexError, TypeError, RecursionError) as problem:
        raise InputError(f"{name} is damaged, or cannot be read: {problem}.") from None

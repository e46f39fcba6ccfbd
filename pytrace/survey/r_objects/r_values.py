"""R's serialised objects as plain data. Functions and environments are passed over, never evaluated.

The rdata package stops at raw vectors and at some byte code, and a phyloseq object with sequences has both.
The format is described under "Serialization Formats" in the manual R Internals, and its codes are those of R's
Rinternals.h and serialize.c.
"""

import re
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pytrace.errors import InputError
from pytrace.formula.syntax import number_text
from pytrace.survey.r_objects.r_stream import NA_INTEGER as NA_INTEGER  # for code that writes R objects
from pytrace.survey.r_objects.r_stream import Stream

MAGIC = re.compile(
    rb"(?P<rdata>RD[XAB][23]\r?\n)?"  # an .RData file has this line, and an .rds file does not
    rb"(?=X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0)"  # the encoding, and version 2 or 3
)

# Each object starts with an integer of flags, whose lowest byte is its type.
_TYPE_MASK = 0xFF
_TYPE_BITS = 8
HAS_ATTRIBUTES = 1 << 9
HAS_TAG = 1 << 10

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
_LIST = 19
_EXPRESSION = 20
_BYTE_CODE = 21
_EXTERNAL_POINTER = 22
_WEAK_REFERENCE = 23
_S4 = 25
VECTORS = {10: "logical", 13: "integer", 14: "double", 16: "character", 19: "list", 24: "raw"}
_ATOMIC = {code: kind for code, kind in VECTORS.items() if code != _LIST} | {_COMPLEX: "complex"}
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

NUMERIC_KINDS = ("logical", "integer", "double")

MAX_DEPTH = 500_000
"""Of objects within objects. R's own stack gives out when it writes a fraction of this."""
MAX_UNWRITTEN_LENGTH = 1_000_000
"""How far a length that a file only states, such as that of 1:n, may exceed the content that it has."""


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
        return "class" in self.attributes and any(name in classes for name in self.texts("class"))

    def class_name(self) -> str:
        """What messages call an object of this kind."""
        return str((self.texts("class") or [self.kind])[0])

    def items(self) -> list[tuple[str, "RValue"]]:
        """The named entries of a list."""
        if self.kind != "list":
            return []
        names = ["NA" if name is None else name for name in self.texts("names")]
        return list(zip(names, self.data, strict=False))

    def part(self, name: str) -> "RValue | None":
        """A list's entry or an S4 object's slot, unless it is NULL."""
        found = dict(self.items()).get(name) or self.attributes.get(name)
        if found is None or found.kind in ("NULL", "symbol"):  # R stores a NULL slot as a symbol
            return None
        return found

    def numbers(self, name: str) -> Any:
        """An entry, slot or attribute. Empty if it is missing, or not numbers."""
        found = self.part(name)
        return found.data if found is not None and found.kind in NUMERIC_KINDS else np.empty(0)


class _Deferred(RValue):
    """A vector that R wrote as a recipe. It may be huge, so it is made only if it is wanted."""

    def __init__(self, kind: str, make: Callable[[], Any], attributes: dict[str, RValue]) -> None:
        self.kind = kind
        self.attributes = attributes
        self.make = make

    @cached_property
    def data(self) -> Any:
        return self.make()


def damaged(what: str, problem: object) -> InputError:
    return InputError(f"{what} is damaged, or cannot be read: {problem}.")


def _entries(pairlist: RValue) -> dict[str, RValue]:
    """Attributes, or the objects of an .RData file, by name."""
    if pairlist.kind == "NULL":
        return {}
    if pairlist.kind != "pairlist":
        raise ValueError("a list of named objects is missing")
    return {tag: entry for tag, entry in pairlist.data if tag is not None}


def _first(value: RValue) -> RValue:
    """The first entry of a pairlist or a list."""
    if value.kind not in ("pairlist", "list"):
        raise ValueError("the description of a vector is missing")
    first: RValue = value.data[0][1] if value.kind == "pairlist" else value.data[0]
    return first


def _deferred_texts(numbers: RValue) -> list[str | None]:
    """What R's as.character would make of them."""
    as_text = number_text if numbers.kind == "double" else "{:.0f}".format
    return [None if np.isnan(number) else as_text(number) for number in numbers.data]


_Steps = Generator[Any, RValue, RValue]
"""The reading of one object. It yields the steps for each object inside it, and is sent that object."""


def _run(steps: _Steps) -> RValue:
    """Python's own stack would not hold a dendrogram, which nests as deep as it has leaves."""
    stack = [steps]
    result: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            result = finished.value
        if len(stack) > MAX_DEPTH:
            raise ValueError(f"its objects are nested more than {MAX_DEPTH:,} deep")
    value: RValue = result
    return value


class _Reader:
    """Objects follow each other with no lengths, so even one that is not wanted must be read to its end."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._references: list[RValue] = []
        version = stream.integer()
        stream.integer()  # the version of R that wrote the file
        stream.integer()  # the oldest that can read it
        if version == 3:
            stream.read_native_encoding()

    def item(self, flags: int | None = None) -> _Steps:
        """The next object. `flags` are its own, if they have been read already."""
        if flags is None:
            flags = self._stream.integer()
        code = flags & _TYPE_MASK
        if code in _ATOMIC:
            value = self._atomic(code)
        elif code == NULL:
            return RValue("NULL")
        elif code == _REFERENCE:
            return self._reference(flags)
        elif code == SYMBOL:
            return self._remember(RValue("symbol", self._stream.strings(1)[0]))
        elif code in _PAIRLISTS:
            return (yield from self._pairlist(flags))
        elif code in _SINGLETONS:
            return RValue("other")
        elif code == _ALTREP:
            return (yield from self._altrep())
        elif code == _ENVIRONMENT or code in _NAMED_ENVIRONMENTS:
            return (yield from self._environment(code))
        else:
            value = yield from self._content(code, flags)
        if flags & HAS_ATTRIBUTES:
            value.attributes = _entries((yield self.item()))
        return value

    def _skip(self, count: int = 1) -> _Steps:
        for _ in range(count):
            yield self.item()
        return RValue("other")

    def _remember(self, value: RValue) -> RValue:
        """A symbol, an environment or a pointer is written once, and after that referred to by number."""
        self._references.append(value)
        return value

    def _reference(self, flags: int) -> RValue:
        number = flags >> _TYPE_BITS
        if number == 0:  # it is too large to share an integer with the type
            number = self._stream.integer()
        if not 1 <= number <= len(self._references):
            raise ValueError("it refers to an object that it does not hold")
        return self._references[number - 1]

    def _pairlist(self, flags: int) -> _Steps:
        """A pairlist, a call or a function, as a list of (tag, value)."""
        kind = "language" if flags & _TYPE_MASK == _CALL else "pairlist"
        entries = []
        while flags & _TYPE_MASK in _PAIRLISTS:
            if flags & HAS_ATTRIBUTES:
                yield self.item()
            tag = None
            if flags & HAS_TAG:
                symbol = yield self.item()
                tag = symbol.data if symbol.kind == "symbol" else None  # a function has its environment here
            entries.append((tag, (yield self.item())))
            flags = self._stream.integer()
        if flags != NULL:  # which ends a plain pairlist
            yield self.item(flags)
        return RValue(kind, entries)

    def _environment(self, code: int) -> _Steps:
        environment = self._remember(RValue("other"))
        self._stream.integer()  # whether it is locked; a zero in a named one
        if code == _ENVIRONMENT:
            yield from self._skip(4)  # its enclosure, frame, hash table and attributes
        else:
            self._stream.strings(self._stream.length())  # the texts that name it
        return environment

    def _sequence(self, count: float, start: float, step: float) -> Any:
        if not 0 <= count <= self._stream.size + MAX_UNWRITTEN_LENGTH or abs(step) != 1:
            raise damaged(
                self._stream.name, f"it holds a sequence of {count:,.0f} numbers in steps of {step:g}"
            )
        return start + step * np.arange(count)

    def _altrep(self) -> _Steps:
        """A sequence such as 1:n, numbers waiting to become text, or a wrapper around a vector."""
        symbol = _first((yield self.item()))
        class_name = str(symbol.data) if symbol.kind == "symbol" else ""
        state = yield self.item()
        attributes = _entries((yield self.item()))
        if class_name in ("compact_intseq", "compact_realseq") and state.kind in NUMERIC_KINDS:
            count, start, step = state.data
            kind = "integer" if class_name == "compact_intseq" else "double"
            return _Deferred(kind, lambda: self._sequence(count, start, step), attributes)
        if class_name == "deferred_string" and _first(state).kind in NUMERIC_KINDS:
            return _Deferred("character", lambda: _deferred_texts(_first(state)), attributes)
        if not class_name.startswith("wrap_"):
            return RValue("other")  # only the package that made it can read it
        inner = _first(state)
        if isinstance(inner, _Deferred):
            return _Deferred(inner.kind, inner.make, attributes)
        return RValue(inner.kind, inner.data, attributes)

    def _atomic(self, code: int) -> RValue:
        stream = self._stream
        kind = _ATOMIC[code]
        count = stream.length()
        if kind == "double":
            return RValue(kind, stream.doubles(count))
        if kind == "character":
            return RValue(kind, stream.strings(count))
        if kind == "raw":
            return RValue(kind, stream.raw(count))
        if kind == "complex":
            return RValue(kind, stream.doubles(2 * count))
        return RValue(kind, stream.integers(count))

    def _content(self, code: int, flags: int) -> _Steps:
        """An object of one of the other types whose attributes come after it."""
        if code in (_LIST, _EXPRESSION):
            entries = []
            for _ in range(self._stream.length()):
                entries.append((yield self.item()))
            return RValue("list" if code == _LIST else "expression", entries)
        if code == _S4:
            return RValue("S4")  # its slots are its attributes
        if code == TEXT:
            self._stream.string(flags)
        elif code == _EXTERNAL_POINTER:
            self._remember(RValue("other"))
            yield from self._skip(2)  # the object that it protects, and its tag
        elif code == _WEAK_REFERENCE:
            self._remember(RValue("other"))
        elif code in _PRIMITIVES:
            self._stream.text(self._stream.integer())  # its name
        elif code == _BYTE_CODE:
            self._stream.integer()  # the number of its shared calls
            yield self._skip_byte_code()
        else:
            raise ValueError(f"it holds an object of the unknown type {code}")
        return RValue("other")

    def _skip_byte_code(self) -> _Steps:
        yield self.item()  # the instructions
        for _ in range(self._stream.length()):
            code = self._stream.integer()
            yield self._skip_byte_code() if code == _BYTE_CODE else self._skip_constant(code)
        return RValue("other")

    def _skip_constant(self, code: int) -> _Steps:
        """A constant of byte code, where calls have a form of their own so that they can share parts."""
        while code in (PAIR, _CALL, *_PAIRS_WITH_ATTRIBUTES, _SHARED_DEFINITION):
            if code == _SHARED_DEFINITION:
                self._stream.integer()  # the number by which it is shared
                code = self._stream.integer()
            if code in _PAIRS_WITH_ATTRIBUTES:
                yield self.item()
            yield self.item()  # the tag
            yield self._skip_constant(self._stream.integer())
            code = self._stream.integer()
        if code == _SHARED_REFERENCE:
            self._stream.integer()
        else:
            yield self.item()
        return RValue("other")


def parse(data: bytes, name: str) -> dict[str, RValue]:
    """The objects in an .RData file by name, or the one object of an .rds file under the name ""."""
    start = MAGIC.match(data)
    if start is None:
        raise InputError(f"{name} is not a file of R objects.")
    try:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            root = _run(_Reader(Stream(data[start.end() :], name)).item())
        return _entries(root) if start["rdata"] else {"": root}
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as problem:
        raise damaged(name, problem) from None

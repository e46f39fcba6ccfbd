"""R's serialised objects as plain data. Functions and environments are skipped, never evaluated."""

import io
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from pytrace.errors import InputError

MAGIC = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0\0\0)")
_VECTORS = {
    RObjectType.LGL: "logical",
    RObjectType.INT: "integer",
    RObjectType.REAL: "double",
    RObjectType.RAW: "raw",
}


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


class _Parser(ParserXDR):
    """rdata's parser, and raw vectors too: a phyloseq object keeps its sequences in them."""

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int is None:
            flags = self.parse_int()
            if flags & 0xFF == RObjectType.RAW.value:
                info, value = parse_r_object_info(flags), self.parse_string(self.parse_int())
                attributes = self.parse_R_object(references) if info.attributes else None
                return RObject(info=info, value=value, attributes=attributes)
            self.file.seek(-4, io.SEEK_CUR)
        return super().parse_R_object(references, bytecode_rep_list, info_int)


def _text(item: RObject) -> str | None:
    if item.value is None:
        return None
    try:
        return str(item.value.decode("cp1252" if item.info.gp & CharFlags.LATIN1 else "utf-8"))
    except UnicodeDecodeError:  # unmarked text from R on Windows
        return str(item.value.decode("latin-1"))


def _pairs(chain: RObject | None) -> dict[str, RValue]:
    found = {}
    while chain is not None and chain.info.type == RObjectType.LIST and chain.tag is not None:
        found[str(_text((chain.tag.referenced_object or chain.tag).value))] = _value(chain.value[0])
        chain = chain.value[1]
    return found


def _value(item: RObject) -> RValue:
    kind = item.info.type
    if kind in (RObjectType.NIL, RObjectType.NILVALUE):
        return RValue("NULL")
    if kind in _VECTORS:
        data = item.value if kind == RObjectType.RAW else np.ma.filled(item.value.astype(float), np.nan)
        return RValue(_VECTORS[kind], data, _pairs(item.attributes))
    if kind == RObjectType.STR:
        return RValue("character", [_text(entry) for entry in item.value], _pairs(item.attributes))
    if kind == RObjectType.VEC:
        return RValue("list", [_value(entry) for entry in item.value], _pairs(item.attributes))
    return RValue("S4", None, _pairs(item.attributes)) if kind == RObjectType.S4 else RValue("symbol")


def parse(data: bytes, name: str) -> dict[str, RValue]:
    """The objects in an .RData file by name, or the one object of an .rds file under the name ""."""
    start = MAGIC.match(data)
    body = data[len(start[1] or b"") :] if start else data
    try:
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.simplefilter("ignore")
            if body.startswith(b"X\n"):
                reader = _Parser(
                    memoryview(body)[2:],
                    expand_altrep=True,
                    altrep_constructor_dict=parser.DEFAULT_ALTREP_MAP,
                )
                root = reader.parse_all().object
                reader.check_complete()
            else:
                root = parser.parse_data(body, extension=".rds").object
            return _pairs(root) if start and start[1] else {"": _value(root)}
    except (
        ValueError,
        KeyError,
        IndexError,
        TypeError,
        AssertionError,
        NotImplementedError,
        RecursionError,
    ) as problem:
        raise InputError(
            f"{name} is damaged, or holds R objects that cannot be read ({problem}). Save just the table with saveRDS."
        ) from None

"""Whether a classic NetCDF file is whole. The NetCDF library reads whatever lies past a file's end as zeros.

The header's grammar is that of the NetCDF Users Guide's "File Format Specifications", and of PnetCDF's for CDF-5.
"""

import math
from typing import IO, NamedTuple

from pytrace.errors import InputError
from pytrace.survey.tables.source import Source

SIGNATURES = (b"CDF\1", b"CDF\2", b"CDF\5")
_BYTES_BY_TYPE = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_MAX_DIMENSIONS = 1024
"""Of one variable: the library's NC_MAX_VAR_DIMS."""


class _Variable(NamedTuple):
    start: int
    n_bytes: int
    """Of one record, if it has records."""
    has_records: bool


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4


class _Header:
    """Reads the header's fields in turn."""

    def __init__(self, stream: IO[bytes], file_size: int) -> None:
        self._stream = stream
        self._file_size = file_size
        version = self._integer(4) % 256
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8
        self.n_records = self._count()
        self.is_streamed = self.n_records == 256**self._count_bytes - 1

    def _integer(self, n_bytes: int) -> int:
        data = self._stream.read(n_bytes)
        if len(data) < n_bytes:
            raise EOFError
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _skip(self, n_bytes: int) -> None:
        if self._stream.tell() + n_bytes > self._file_size:
            raise EOFError
        self._stream.seek(_padded(n_bytes), 1)

    def _entries(self) -> range:
        self._integer(4)  # which kind of list this is
        return range(self._count())

    def _skip_name(self) -> None:
        length = self._count()
        if length == 0:
            raise ValueError
        self._skip(length)

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip_name()
            value_bytes = _BYTES_BY_TYPE[self._integer(4)]
            self._skip(value_bytes * self._count())

    def _variable(self, dimensions: list[int]) -> _Variable:
        self._skip_name()
        n_dimensions = self._count()
        if n_dimensions > _MAX_DIMENSIONS:
            raise ValueError
        shape = [dimensions[self._count()] for _ in range(n_dimensions)]
        self._skip_attributes()
        value_bytes = _BYTES_BY_TYPE[self._integer(4)]
        self._count()  # its size, which overflows in a large variable
        start = self._integer(self._offset_bytes)
        has_records = shape[:1] == [0]
        return _Variable(start, value_bytes * math.prod(shape[has_records:]), has_records)

    def variables(self) -> list[_Variable]:
        dimensions = []
        for _ in self._entries():
            self._skip_name()
            dimensions.append(self._count())
        self._skip_attributes()
        return [self._variable(dimensions) for _ in self._entries()]


def _bytes_needed(variables: list[_Variable], n_records: int) -> int:
    """Where the last value ends."""
    in_records = [variable.n_bytes for variable in variables if variable.has_records]
    record_bytes = in_records[0] if len(in_records) == 1 else sum(map(_padded, in_records))
    ends = [0]
    for start, n_bytes, has_records in variables:
        if not has_records:
            ends.append(start + n_bytes)
        elif n_records:
            ends.append(start + (n_records - 1) * record_bytes + n_bytes)
    return max(ends)


def refuse_if_cut_short(source: Source) -> None:
    size = source.path.stat().st_size
    try:
        with source.path.open("rb") as stream:
            header = _Header(stream, size)
            variables = header.variables()
    except (EOFError, LookupError, ValueError):
        raise InputError(f"{source.name} is damaged or cut short within its header. Copy it again.") from None
    if header.is_streamed:
        raise InputError(f"{source.name} does not state its number of records, so it may be cut short.")
    needed = _bytes_needed(variables, header.n_records)
    if size < needed:
        raise InputError(
            f"{source.name} is cut short: it has {size:,} bytes, and its header describes {needed:,}. Copy it again."
        )

"""Parquet and Feather (Arrow IPC) files, through pyarrow.

What pandas stores beside the columns is read here as plain JSON, and never handed back to pandas.
"""

import json
import re
from datetime import MAXYEAR, MINYEAR
from typing import Any

import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names, time_zones
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.frames import read_frame
from pytrace.survey.labels import label
from pytrace.survey.tables.source import Source, check_size

OLDEST_PYARROW = 16
"""The extra's lower bound. Before 14.0.1, a file could make pyarrow run code (CVE-2023-47248)."""
_BYTES_PER_CELL = 8
"""A number, or a reference to a text, in memory. A run of equal cells takes next to nothing in the file."""

# From the specifications. Parquet's mark is followed by a field of Thrift, which tells it from text.
_PARQUET = re.compile(rb"PAR[1E][^\t\n\r -\xff]")
_FEATHER = b"ARROW1\0\0"
_STREAM = b"\xff\xff\xff\xff"
_FEATHER_1 = b"FEA1\0"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def is_arrow(source: Source) -> bool:
    return bool(_PARQUET.match(source.head)) or source.head.startswith((_FEATHER, _STREAM, _FEATHER_1))


def _title(source: Source) -> str:
    return "A Parquet file" if _PARQUET.match(source.head) else "A Feather file"


def _pyarrow(source: Source) -> Any:
    how = "pip install 'pytrace-jsdm[arrow]'"
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{source.name} is in Parquet or Feather, which needs pyarrow: {how}.") from None
    if int(pyarrow.__version__.split(".")[0]) < OLDEST_PYARROW:
        raise InputError(f"{source.name} needs pyarrow {OLDEST_PYARROW} or later: {how}.")
    return pyarrow


def _read_parquet(pa: Any, content: Any, name: str) -> tuple[Any, Any]:
    """The table, and its schema as written. Texts are read as dictionaries, so that a repeated one is held once."""
    described = pa.parquet.ParquetFile(content)
    metadata = described.metadata
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    n_rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    check_size(n_rows * metadata.num_columns * _BYTES_PER_CELL, name)
    check_size(sum(group.total_byte_size for group in groups), name)
    schema = described.schema_arrow
    texts = [field.name for field in schema if _is_text(pa, field.type)]
    file = pa.parquet.ParquetFile(content, read_dictionary=texts, page_checksum_verification=True)
    return file.read(use_threads=False), schema


def _read_ipc(pa: Any, content: Any, source: Source) -> tuple[Any, Any]:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    if source.head.startswith(_FEATHER):
        reader = pa.ipc.open_file(content, options=options)
        stream = (reader.get_batch(k) for k in range(reader.num_record_batches))
    else:
        reader = stream = pa.ipc.open_stream(content, options=options)
    batches = []
    size = 0
    for batch in stream:
        size += max(batch.get_total_buffer_size(), batch.num_rows * batch.num_columns * _BYTES_PER_CELL)
        check_size(size, source.name)
        batches.append(batch)
    return pa.Table.from_batches(batches, reader.schema), reader.schema


def _is_text(pa: Any, kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _is_plain(pa: Any, field: Any) -> bool:
    """Whether each cell is one number, logical, time or text, as against a list, a shape or raw bytes."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    is_extension = b"ARROW:extension:name" in (field.metadata or {})
    is_scalar = pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind)
    return (is_scalar or _is_text(pa, kind)) and not is_extension and not pa.types.is_interval(kind)


def _series(pa: Any, column: Any, *, is_factor: bool) -> "pd.Series[Any]":
    """In the types that the other readers give: nullable only where there are gaps, and a zone unless it is UTC."""
    kind = column.type
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind):
        column = column.cast(pa.float64(), safe=False)
    elif pa.types.is_time(kind):
        column = column.cast(pa.string())
    nullable: dict[Any, Any] = {}
    if column.null_count and pa.types.is_boolean(kind):
        nullable[kind] = pd.BooleanDtype()
    elif column.null_count and pa.types.is_integer(kind):
        nullable[kind] = pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()
    series: pd.Series[Any] = column.to_pandas(date_as_object=False, types_mapper=nullable.get)
    if time_zones.name_of(series.dtype) == "UTC":
        series = series.dt.tz_localize(None)
    if series.dtype.kind == "M" and not series.dropna().dt.year.between(MINYEAR, MAXYEAR).all():
        raise ValueError(f"a date is outside the years {MINYEAR} to {MAXYEAR}")
    if is_factor:
        return series.astype("category")
    return series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series


def _indexed(frame: pd.DataFrame, index_columns: list[Any]) -> pd.DataFrame:
    """pandas stores its index as columns, or a range as its ends."""
    stored = [name for name in index_columns if isinstance(name, str) and name in frame]
    if stored:
        titles = [None if _UNNAMED_INDEX.fullmatch(name) else name for name in stored]
        return frame.set_index(stored).rename_axis(titles if len(titles) > 1 else titles[0])
    for ends in index_columns:
        if isinstance(ends, dict):
            numbers = pd.RangeIndex(ends["start"], ends["stop"], ends["step"], name=ends["name"])
            if len(numbers) == len(frame):  # a table that was cut after it left pandas keeps the old range
                return frame.set_axis(numbers)
    return frame


def _frame(pa: Any, table: Any, schema: Any, name: str) -> pd.DataFrame:
    from_pandas = json.loads((schema.metadata or {}).get(b"pandas", b"{}"))
    # Parquet itself keeps only factors of text.
    factors = [
        c.get("field_name") for c in from_pandas.get("columns", []) if c["pandas_type"] == "categorical"
    ]
    columns = {}
    left_out = []
    for field, column in zip(schema, table.columns, strict=True):
        if field.name in columns:
            raise InputError(f"{name} has two columns named {field.name!r}.")
        if _is_plain(pa, field):
            is_factor = pa.types.is_dictionary(field.type) or field.name in factors
            columns[field.name] = _series(pa, column, is_factor=is_factor)
        else:
            left_out.append(field.name)
    if not columns or not table.num_rows:
        raise InputError(f"{name} holds no rows of numbers or text.")
    if left_out:
        advise(f"{name}: columns of lists, bytes or special types were left out: {listing(left_out)}.")
    return _indexed(pd.DataFrame(columns), from_pandas.get("index_columns", []))


def arrow_frame(source: Source) -> pd.DataFrame:
    """The file's table, with its types, its factors' levels, and the index that pandas gave it."""
    if source.part is not None:
        raise InputError(f"{source.name} has no sheets, so {source.part!r} cannot be chosen.")
    if source.head.startswith(_FEATHER_1):
        raise InputError(f"{source.name} is in version 1 of Feather. Save it again with the package arrow.")
    pa = _pyarrow(source)
    content = pa.BufferReader(source.read())  # never a path, which pyarrow may take for an address
    try:
        if _PARQUET.match(source.head):
            table, schema = _read_parquet(pa, content, source.name)
        else:
            table, schema = _read_ipc(pa, content, source)
        table.validate(full=True)  # or a damaged offset could be followed out of its buffer
        return _frame(pa, table, schema, source.name)
    except InputError:
        raise
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as problem:
        cause = " ".join(str(problem).split()).rstrip(".")
        raise InputError(f"{source.name} is damaged or cut short: {cause}.") from None


def read_arrow(source: Source, request: Request) -> Counts:
    frame = arrow_frame(source)
    has_named_index = frame.index.nlevels > 1 or frame.index.name is not None
    if has_named_index:  # its names may tell its role, so it becomes the first columns, as in a CSV file
        titles = ["" if name is None else str(name) for name in frame.index.names]
        frame = frame.reset_index(names=titles, allow_duplicates=True)
    if frame.shape[1] > 0 and frame.dtypes.iloc[0].kind in "iuf":
        is_named_as_id = names.key(frame.columns[0]) in (*names.SAMPLE, *names.ID)
        if has_named_index or is_named_as_id:  # as text, numbers are taken for ids
            frame.isetitem(0, frame.iloc[:, 0].astype(object).map(label, na_action="ignore").to_numpy())
    return read_frame(source.name, frame, request, f"{_title(source)}.")

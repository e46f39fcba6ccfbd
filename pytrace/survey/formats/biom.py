"""BIOM 1 (JSON) and BIOM 2 (HDF5). Both have species in rows. biom-format needs a compiler, so is not used."""

import codecs
import io
import json
import math
import mmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.support.hdf5_heaps import check_heaps
from pytrace.survey.formats.counts import Counts
from pytrace.survey.labels import label
from pytrace.survey.tables.column_types import typed
from pytrace.survey.tables.decimal_marks import DecimalMarks
from pytrace.survey.tables.source import Source, check_size

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OSError, RuntimeError, OverflowError)
_ESCAPED_SLASH = "@@SLASH@@"
"""As biom-format writes a slash in a field's name, which HDF5 would take for a path."""

_Fields = dict[str, list[Any]]
"""Metadata by the name of the field, with an entry for each id."""


class _Axis(NamedTuple):
    """The species or the samples."""

    ids: list[str]
    fields: _Fields


def _text(entry: Any) -> str:
    """Pipelines store numbers as text, and a lineage as a list, so all is made text and then typed."""
    if isinstance(entry, bytes):  # first, as most entries are
        return entry.decode("utf-8", "replace").strip()
    if entry is None:
        return ""
    if isinstance(entry, list | np.ndarray):
        return ";".join(map(_text, entry)) + ";"
    return label(entry).strip()


def _metadata_frame(source: Source, axis: _Axis) -> pd.DataFrame | None:
    if not axis.fields:
        return None
    texts = {name: [_text(entry) for entry in entries] for name, entries in axis.fields.items()}
    marks = DecimalMarks(texts.values(), comma_is_possible=False)
    columns = {name: typed(cells, f"{source.name}, {name!r}", marks) for name, cells in texts.items()}
    return pd.DataFrame(columns).set_axis(pd.Index(axis.ids, dtype=object))


def _by_field(records: list[Any]) -> _Fields:
    """From JSON's metadata, which is a dictionary or null for each id."""
    records = [record or {} for record in records]
    fields: _Fields = {}
    for record in records:
        for name in record:
            fields.setdefault(name, [])
    for name, entries in fields.items():
        entries.extend(record.get(name) for record in records)
    return fields


def _counts(source: Source, matrix: Any, species: _Axis, samples: _Axis, version: int) -> Counts:
    for axis in (species, samples):
        if any(len(entries) != len(axis.ids) for entries in axis.fields.values()):
            raise ValueError("its ids and metadata disagree")
    taxonomy = _metadata_frame(source, species)
    covariates = _metadata_frame(source, samples)
    values = sparse.coo_array(matrix.T)
    return Counts(values, samples.ids, species.ids, covariates, taxonomy, notes=[f"BIOM {version}."])


def is_json(source: Source) -> bool:
    return source.head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{")


def _json_matrix(content: Any, shape: tuple[int, int]) -> sparse.coo_array:
    data = np.array(content["data"], float)
    if tuple(content["shape"]) == shape:
        if content["matrix_type"] == "sparse":
            rows, columns, values = data.reshape(len(data), 3).T
            for positions, size in zip((rows, columns), shape, strict=True):
                if not ((positions >= 0) & (positions < size) & (positions == np.floor(positions))).all():
                    raise ValueError("a count is outside the table")
            return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        if data.shape == shape:
            return sparse.coo_array(data)
    raise ValueError("its shape, ids and data disagree")


def _json_fields(entries: list[Any]) -> _Fields:
    return _by_field([entry.get("metadata") for entry in entries])


def read_biom1(source: Source) -> Counts:
    try:
        content = json.loads(source.read())
        rows = content["rows"]
        columns = content["columns"]
        species_ids = [label(entry["id"]) for entry in rows]
        sample_ids = [label(entry["id"]) for entry in columns]
        matrix = _json_matrix(content, shape=(len(species_ids), len(sample_ids)))
        species = _Axis(species_ids, _json_fields(rows))
        samples = _Axis(sample_ids, _json_fields(columns))
        return _counts(source, matrix, species, samples, version=1)
    except InputError:
        raise
    except _MALFORMED as problem:
        raise InputError(
            f"{source.name} is not a valid BIOM 1 file ({type(problem).__name__}: {problem})."
        ) from None


def _own_member(group: Any, name: str) -> Any:
    """A member of an HDF5 group. None if it is missing or a link, which could lead to another file."""
    import h5py

    link = group.get(name, getlink=True)
    if link is None and name in list(group):
        raise ValueError(f"{name} is listed, but cannot be found")
    return group[name] if isinstance(link, h5py.HardLink) else None


def _n_chunks(dataset: Any) -> int:
    return math.prod(
        math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )


def _hdf5_array(source: Source, group: Any, name: str) -> Any:
    dataset = _own_member(group, name)
    if dataset is None or dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} is missing, or points at another file")
    check_size(dataset.nbytes, source.name)
    if dataset.size and dataset.id.get_storage_size() == 0:
        raise ValueError(f"{name} was never written")
    if dataset.size and dataset.chunks and dataset.id.get_num_chunks() < _n_chunks(dataset):
        raise ValueError(f"a part of {name} is lost")  # HDF5 would read it as zeros
    return dataset[()]


def _hdf5_matrix(source: Source, group: Any, shape: tuple[int, int]) -> sparse.csr_array:
    data = _hdf5_array(source, group, "data")
    columns = _hdf5_array(source, group, "indices")
    row_starts = _hdf5_array(source, group, "indptr")
    matrix = sparse.csr_array((data.astype(float), columns, row_starts), shape=shape)
    matrix.check_format(full_check=True)
    if matrix.nnz != len(data):
        raise ValueError("some counts belong to no row")
    return matrix


def _checked_matrix(source: Source, file: Any, shape: tuple[int, int]) -> sparse.csr_array:
    """BIOM 2 holds the counts twice. The second copy checks the first, unless gzip's checksums have."""
    by_species = _own_member(file["observation"], "matrix")
    by_sample = _own_member(file["sample"], "matrix")
    matrix = _hdf5_matrix(source, by_species, shape)
    if tuple(np.ravel(file.attrs.get("shape", shape))) != shape:
        raise ValueError("its shape and ids disagree")
    has_checksums = all(by_species[name].compression == "gzip" for name in ("data", "indices", "indptr"))
    if by_sample is not None and not has_checksums:
        copy = _hdf5_matrix(source, by_sample, (shape[1], shape[0]))
        difference = (matrix - copy.T).data
        if (difference[~np.isnan(difference)] != 0).any():
            raise ValueError("its two copies of the counts disagree")
    return matrix


def _hdf5_ids(source: Source, group: Any) -> list[str]:
    ids = [label(id_) for id_ in _hdf5_array(source, group, "ids")]
    if not all(ids):
        raise ValueError("an id is blank")
    return ids


def _hdf5_fields(source: Source, group: Any) -> _Fields:
    import h5py

    metadata = _own_member(group, "metadata")
    if metadata is None:
        return {}
    if isinstance(metadata, h5py.Dataset):  # BIOM 2.0 holds it as JSON
        return _by_field(json.loads(_hdf5_array(source, group, "metadata")[0]))
    return {name.replace(_ESCAPED_SLASH, "/"): list(_hdf5_array(source, metadata, name)) for name in metadata}


def _checked_content(source: Source) -> Path | io.BytesIO:
    if source.is_plain:
        with source.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            check_heaps(mapped)
        return source.path
    content = source.read()
    check_heaps(content)
    return io.BytesIO(content)


def read_biom2(source: Source) -> Counts | None:
    """None if this HDF5 file is something else."""
    import h5py

    try:
        with h5py.File(_checked_content(source), "r") as file:
            species_group = _own_member(file, "observation")
            if not isinstance(species_group, h5py.Group):
                return None
            sample_group = _own_member(file, "sample")
            species_ids = _hdf5_ids(source, species_group)
            sample_ids = _hdf5_ids(source, sample_group)
            matrix = _checked_matrix(source, file, shape=(len(species_ids), len(sample_ids)))
            species = _Axis(species_ids, _hdf5_fields(source, species_group))
            samples = _Axis(sample_ids, _hdf5_fields(source, sample_group))
            return _counts(source, matrix, species, samples, version=2)
    except InputError:
        raise
    except _MALFORMED as problem:
        raise InputError(
            f"{source.name} is damaged, cut short, or not a valid BIOM 2 or NetCDF-4 file ({problem})."
        ) from None

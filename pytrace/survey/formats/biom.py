"""BIOM 1 (JSON) and BIOM 2 (HDF5). Both have species in rows. biom-format needs a compiler, so is not used."""

import io
import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.survey.formats.counts import Counts
from pytrace.survey.labels import label
from pytrace.survey.tables.columns import typed
from pytrace.survey.tables.source import Source, check_size

_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OSError, RecursionError)


def _metadata(source: Source, columns: dict[str, list[Any]], ids: list[str]) -> pd.DataFrame | None:
    """Pipelines store numbers as text, and a lineage as a list."""

    def text(entry: Any) -> str:
        is_list = isinstance(entry, list | np.ndarray)
        return ";".join(map(text, entry)) + ";" if is_list else "" if entry is None else label(entry).strip()

    found = {
        name: typed([text(entry) for entry in entries], f"{source.name}, {name!r}", decimal_comma=False)
        for name, entries in columns.items()
    }
    return pd.DataFrame(found).set_axis(pd.Index(ids, dtype=object)) if found else None


def _by_field(records: list[Any]) -> dict[str, list[Any]]:
    fields = dict.fromkeys(name for record in records for name in record or ())
    return {name: [(record or {}).get(name) for record in records] for name in fields}


def _counts(
    source: Source, matrix: Any, ids: list[list[str]], columns: list[dict[str, list[Any]]], version: int
) -> Counts:
    taxonomy, covariates = (_metadata(source, *side) for side in zip(columns, ids, strict=True))
    return Counts(
        sparse.coo_array(matrix.T), ids[1], ids[0], covariates, taxonomy, notes=[f"BIOM {version}."]
    )


def read_biom1(source: Source) -> Counts:
    try:
        content = json.loads(source.read())
        sides = [content["rows"], content["columns"]]
        ids, data = (
            [[label(entry["id"]) for entry in side] for side in sides],
            np.array(content["data"], float),
        )
        shape = (len(ids[0]), len(ids[1]))
        if tuple(content["shape"]) != shape or (content["matrix_type"] != "sparse" and data.shape != shape):
            raise ValueError("its shape, ids and data disagree")
        if content["matrix_type"] == "sparse":
            rows, columns, values = data.reshape(len(data), 3).T
            matrix = sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        else:
            matrix = sparse.coo_array(data)
        fields = [_by_field([entry.get("metadata") for entry in side]) for side in sides]
        return _counts(source, matrix, ids, fields, 1)
    except InputError:
        raise
    except _MALFORMED as problem:
        raise InputError(
            f"{source.name} is not a valid BIOM 1 file ({type(problem).__name__}: {problem})."
        ) from None


def read_biom2(source: Source) -> Counts | None:
    """None if this HDF5 file is something else."""
    import h5py

    def values(group: Any, name: str) -> Any:
        dataset = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if dataset is None or dataset.external or dataset.is_virtual:
            raise ValueError(f"{name} is missing, or points at another file")
        check_size(dataset.nbytes, source.name)
        return dataset[()]

    try:
        with h5py.File(source.path if source.is_plain else io.BytesIO(source.read()), "r") as file:
            if not isinstance(file.get("observation", getlink=True), h5py.HardLink) or not isinstance(
                file["observation"], h5py.Group
            ):
                return None
            sides = [file["observation"], file["sample"]]
            ids = [[label(id_) for id_ in values(side, "ids")] for side in sides]
            data, columns, starts = (
                values(sides[0]["matrix"], name) for name in ("data", "indices", "indptr")
            )
            matrix = sparse.csr_array((data.astype(float), columns, starts), shape=(len(ids[0]), len(ids[1])))
            matrix.check_format(full_check=True)
            fields = []
            for side in sides:
                if isinstance(side.get("metadata"), h5py.Dataset):  # version 2.0 kept it as JSON
                    fields.append(_by_field(json.loads(values(side, "metadata")[0])))
                else:
                    fields.append(
                        {name: list(values(side["metadata"], name)) for name in side.get("metadata", ())}
                    )
            return _counts(source, matrix, ids, fields, 2)
    except InputError:
        raise
    except _MALFORMED as problem:
        raise InputError(
            f"{source.name} is damaged, cut short, or not a valid BIOM 2 file ({problem})."
        ) from None

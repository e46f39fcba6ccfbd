"""The Survey."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.support.files import PathLike
from pytrace.support.netcdf import root_attributes, write_tree
from pytrace.survey import netcdf
from pytrace.survey.labels import aligned, checked_ids, index_of, is_unlabelled, with_ids
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.occurrences import Occurrences

MOST_DENSE_CELLS = 20_000_000


def _identify(
    given: "pd.Index[Any] | None", count: int, name: str, tables: dict[str, object]
) -> tuple["pd.Index[Any]", list[pd.DataFrame | None]]:
    """The ids along one side of Y, and the tables for that side in the same order."""
    ids = None if given is None else checked_ids(given, name, "Y")
    found: list[pd.DataFrame | None] = []
    for what, raw in tables.items():
        table = None if raw is None else with_ids(raw, ids, name, what)
        if table is not None and (ids is None or (given is None and is_unlabelled(table.index))):
            if len(table) != count:
                side = "rows" if name == "sample" else "columns"
                raise InputError(f"Y has {count:,} {side}, but the {what} has {len(table):,} rows.")
            ids = checked_ids(table.index, name, f"the {what}") if ids is None else ids
            table = table.set_axis(ids)
        elif table is not None and ids is not None:
            table = aligned(table, ids, what, gaps_allowed=name == "species")
        found.append(table)
    return index_of(range(count), name) if ids is None else ids, found


class Survey:
    """Which species were found in which samples.

    `Y` has samples in rows and species in columns: a DataFrame, a DataArray, an array or a SciPy sparse
    matrix. A count above zero is a presence, and NaN means "not assessed". `samples` holds covariates,
    and `taxonomy` and `traits` describe the species. Tables are matched by id, and ids are kept as text.

    >>> Y = pd.DataFrame({"oak": [3, 0], "ash": [1, 1]}, index=["a", "b"])
    >>> survey = Survey(Y, samples=pd.DataFrame({"ph": [7.0, 5.5]}, index=["b", "a"]))
    >>> survey
    <Survey: 2 samples, 2 species, 3 presences>
    >>> survey.samples["ph"].to_dict()
    {'a': 5.5, 'b': 7.0}
    """

    def __init__(
        self,
        Y: Any,
        samples: pd.DataFrame | None = None,
        taxonomy: pd.DataFrame | None = None,
        traits: pd.DataFrame | None = None,
    ) -> None:
        cells = cells_of(Y)
        rows, columns = cells.values.shape
        if rows == 0 or columns == 0:
            raise InputError(f"Y has {rows} samples and {columns} species; a survey needs some of each.")
        if isinstance(samples, pd.DataFrame):
            _refuse_transposed(cells, samples)
        ids, (covariates,) = _identify(cells.samples, rows, "sample", {"sample table": samples})
        self._species, (self._taxonomy, self._traits) = _identify(
            cells.species, columns, "species", {"taxonomy": taxonomy, "trait table": traits}
        )
        self._samples = pd.DataFrame(index=ids) if covariates is None else covariates
        self._present, self._missing = cells.split(ids, self._species)

    @property
    def n_samples(self) -> int:
        return int(self._present.shape[0])

    @property
    def n_species(self) -> int:
        """The number of species listed, whether or not they were ever found."""
        return int(self._present.shape[1])

    @property
    def n_presences(self) -> int:
        return int(self._present.nnz)

    @property
    def samples(self) -> pd.DataFrame:
        """Covariates, indexed by sample. Columns may be added or changed in place."""
        return self._samples

    @property
    def taxonomy(self) -> pd.DataFrame | None:
        return self._taxonomy

    @property
    def traits(self) -> pd.DataFrame | None:
        return self._traits

    @property
    def presence(self) -> xr.DataArray:
        """(sample, species): 1 present, 0 absent, NaN not assessed. Sparse above 20 million cells."""
        values = occurrences_of(self).cells().values.astype(np.float32 if self._missing.nnz else np.int32)
        if self.n_samples * self.n_species <= MOST_DENSE_CELLS:
            data: Any = values.toarray()
        else:
            from sparse import COO

            data = COO.from_scipy_sparse(values)
        coords = {"sample": self._samples.index, "species": self._species}
        return xr.DataArray(data, coords=coords, dims=("sample", "species"), name="presence")

    def select(
        self, *, samples: Iterable[Any] | None = None, species: Iterable[Any] | None = None
    ) -> "Survey":
        """A survey of some samples or species, chosen by id or by a mask, in the order given.

        >>> survey.select(samples=survey.samples["site"] == "Island").n_samples
        12
        """
        rows, columns = positions(self._samples.index, samples), positions(self._species, species)
        values = sparse.coo_array(occurrences_of(self).cells().values.tocsr()[rows][:, columns])
        taxonomy, traits = (None if t is None else t.iloc[columns] for t in (self._taxonomy, self._traits))
        cells = Cells(values, self._samples.index[rows], self._species[columns])
        return Survey(cells, self._samples.iloc[rows], taxonomy, traits)

    def to_netcdf(self, path: PathLike) -> None:
        """Save the survey and its tables in one file, which `read_survey` opens.

        >>> survey.to_netcdf("survey.nc")
        """
        root = xr.Dataset(attrs=root_attributes("pytrace survey"))
        write_tree(xr.DataTree.from_dict({"/": root, **survey_to_groups(self)}), path)

    def __repr__(self) -> str:
        return f"<Survey: {self.n_samples:,} samples, {self.n_species:,} species, {self.n_presences:,} presences>"


def occurrences_of(survey: Survey) -> Occurrences:
    """For the package's own use. Every attribute of a Survey is public, and so must never change."""
    return Occurrences(survey._present, survey._missing, survey.samples.index, survey._species)


def survey_to_groups(survey: Survey) -> dict[str, xr.Dataset]:
    tables = {"samples": survey.samples, "taxonomy": survey.taxonomy, "traits": survey.traits}
    return netcdf.to_groups(occurrences_of(survey), tables)


def survey_from_groups(groups: Mapping[str, xr.Dataset]) -> Survey:
    cells, tables = netcdf.from_groups(groups)
    return Survey(cells, **tables)


def _refuse_transposed(cells: Cells, samples: pd.DataFrame) -> None:
    if cells.samples is None or cells.species is None or is_unlabelled(samples.index):
        transposed = cells.values.shape[0] != len(samples) == cells.values.shape[1] and cells.samples is None
    else:
        ids = index_of(samples.index, "")
        transposed = (
            ids.isin(index_of(cells.species, "")).any() and not ids.isin(index_of(cells.samples, "")).any()
        )
    if transposed:
        raise InputError("Y seems to have its samples in columns. They must be in rows: pass Y.T.")


def positions(ids: "pd.Index[Any]", chosen: Any) -> np.ndarray[Any, Any]:
    """Where the chosen ids are. `chosen` may also be a mask, or None for all."""
    if chosen is None:
        return np.arange(len(ids))
    if isinstance(chosen, pd.Series) and chosen.dtype.kind == "b" and not is_unlabelled(chosen.index):
        return np.sort(positions(ids, chosen.index[chosen.fillna(False).to_numpy(bool)]))
    chosen = (
        [chosen]
        if np.isscalar(chosen)
        else list(chosen.values if isinstance(chosen, xr.DataArray) else chosen)
    )
    if chosen and all(isinstance(item, bool | np.bool_) for item in chosen):
        if len(chosen) != len(ids):
            raise InputError(f"The mask has {len(chosen):,} entries, for {len(ids):,} {ids.name} ids.")
        return np.flatnonzero(chosen)
    wanted = checked_ids(chosen, str(ids.name), "the selection")
    found = ids.get_indexer(wanted)
    if (found < 0).any():
        raise InputError(
            f"There is no {ids.name} {listing(wanted[found < 0])}. Ids look like {listing(ids[:3])}."
        )
    if len(found) == 0:
        raise InputError(f"The selection holds no {ids.name}.")
    return found

"""The Survey: presences and absences, with the tables about samples and species matched to them by id."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.support.files import PathLike
from pytrace.support.netcdf import root_attributes, write_tree
from pytrace.support.text import Text
from pytrace.survey import dtypes, netcdf, row_numbers
from pytrace.survey.description import describe
from pytrace.survey.labels import aligned, checked_ids, index_of, is_unlabelled, with_ids
from pytrace.survey.levels import advise_on_levels
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.missing import Missing, check_missing, settle_missing
from pytrace.survey.notes import notes_in, with_notes
from pytrace.survey.occurrences import Occurrences
from pytrace.survey.roles.in_memory import advise_on_columns
from pytrace.survey.trees.matching import matched
from pytrace.survey.trees.reading import TreeLike, tree_of
from pytrace.survey.trees.tree import Tree

MAX_DENSE_CELLS = 20_000_000
"""Up to here `presence` is a dense array, which is the easier to work with and takes at most 80 MB."""


class _Axis:
    """The samples or the species of Y. If Y has no ids for them, the first table to be matched gives its own."""

    def __init__(self, name: str, given: "pd.Index[Any] | None", length: int, is_frame: bool) -> None:
        self._name = name
        self._length = length
        self._y_is_frame = is_frame
        self._y_has_ids = given is not None
        self._y_has_numbers = given is not None and row_numbers.is_numbered(given)
        self._ids = None if given is None else checked_ids(given, name, "Y")

    @property
    def ids(self) -> "pd.Index[Any]":
        """Numbers from 0, if neither Y nor a table gave any."""
        return index_of(range(self._length), self._name) if self._ids is None else self._ids

    @property
    def has_ids(self) -> bool:
        return self._ids is not None

    def match(self, given: object, what: str) -> pd.DataFrame | None:
        """A table with its rows in the order of this axis."""
        if given is None:
            return None
        table = with_ids(given, self._ids, self._name, what, ids_are_numbers=self._y_has_numbers)
        if self._ids is not None and (self._y_has_ids or not is_unlabelled(table.index)):
            in_order = aligned(table, self._ids, what, gaps_allowed=self._name == "species")
            if self._y_has_numbers and not row_numbers.is_numbered(table.index):
                row_numbers.advise_if_taken_for_ids(self._ids, index_of(table.index, ""), what)
            return in_order
        if len(table) != self._length:
            side = "rows" if self._name == "sample" else "columns"
            raise InputError(f"Y has {self._length:,} {side}, but the {what} has {len(table):,} rows.")
        if self._ids is None:
            self._ids = checked_ids(table.index, self._name, f"the {what}")
            if self._disagrees_with_position(table.index):
                row_numbers.advise_matched_by_position(what, self._name)
        return table.set_axis(self._ids)

    def _disagrees_with_position(self, index: "pd.Index[Any]") -> bool:
        """An array has no numbers to lose, so a table that was only filtered is no sign of trouble beside one."""
        if not row_numbers.is_numbered(index):
            return False
        return not index.is_monotonic_increasing or (self._y_is_frame and row_numbers.has_gaps(index))


class Survey:
    """Which species were found in which samples.

    `Y` has samples in rows and species in columns: a DataFrame, a DataArray, an array or a SciPy sparse
    matrix. A count above zero is a presence. `samples` holds covariates,
    and `taxonomy` and `traits` describe the species. Tables are matched by id, and ids are kept as text.
    `tree` is a phylogeny whose tips are named as the species are: Newick text, or the path of a file.

    `missing` says what NaN in `Y` means: "absent", as after joining runs or pivoting, or "unassessed". By
    default it is absent if `Y` holds no zero, and otherwise unassessed, with advice either way.

    >>> Y = pd.DataFrame({"oak": [3, 0], "ash": [1, 1]}, index=["a", "b"])
    >>> survey = Survey(Y, samples=pd.DataFrame({"ph": [7.0, 5.5]}, index=["b", "a"]))
    >>> survey
    <Survey: 2 samples, 2 species, 3 presences>
    >>> survey.samples["ph"].to_dict()
    {'a': 5.5, 'b': 7.0}
    """

    _tree: Tree | None = None
    _notes: tuple[str, ...] = ()

    def __init__(
        self,
        Y: Any,
        samples: pd.DataFrame | None = None,
        taxonomy: pd.DataFrame | None = None,
        traits: pd.DataFrame | None = None,
        *,
        tree: TreeLike | None = None,
        missing: Missing | None = None,
    ) -> None:
        check_missing(missing)
        cells = cells_of(Y)
        n_samples, n_species = cells.values.shape
        if n_samples == 0 or n_species == 0:
            raise InputError(
                f"Y has {n_samples} samples and {n_species} species; a survey needs some of each."
            )
        if isinstance(samples, pd.DataFrame) and _seems_transposed(cells, samples):
            raise InputError("Y seems to have its samples in columns. They must be in rows: pass Y.T.")

        sample_axis = _Axis("sample", cells.samples, n_samples, isinstance(Y, pd.DataFrame))
        covariates = sample_axis.match(samples, "sample table")
        sample_ids = sample_axis.ids
        self._samples = pd.DataFrame(index=sample_ids) if covariates is None else covariates

        species_axis = _Axis("species", cells.species, n_species, isinstance(Y, pd.DataFrame))
        self._taxonomy = species_axis.match(taxonomy, "taxonomy")
        self._traits = species_axis.match(traits, "trait table")
        self._species = species_axis.ids
        if tree is not None:
            if not species_axis.has_ids:
                raise InputError("Y has no species ids to match with the tips of the tree. Name its columns.")
            self._tree = matched(tree_of(tree), self._species)

        self._present, self._missing = cells.split(sample_ids, self._species)
        # Cells come from within the package, where their meaning was settled and the advice given.
        if not isinstance(Y, Cells):
            values, notes = settle_missing(cells.values, missing)
            if notes:
                self._missing = replace(cells, values=values).split(sample_ids, self._species).missing
            self._notes = tuple(notes)
            advise_on_tables(self)
            advise_on_columns(cells)
        self._totals = cells.total_counts()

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
    def tree(self) -> Tree | None:
        """The whole phylogeny, in which the tip of a species has that species' id. It prints as Newick text.

        >>> Y = pd.DataFrame({"oak": [3, 0], "ash": [1, 1]}, index=["a", "b"])
        >>> tree = Survey(Y, tree="(oak:1.5, ash:1.5);").tree
        >>> list(tree.tips)
        ['oak', 'ash']
        >>> tree.to_newick()
        '(oak:1.5,ash:1.5);'
        """
        return self._tree

    @property
    def total_count(self) -> "pd.Series[Any] | None":
        """Each sample's reads or individuals, before `min_count`. None for a table of presences.

        A formula may use it, as in "~ site + log(total_count)". Selecting species leaves it as it is.

        >>> Survey(pd.DataFrame({"oak": [3, 0], "ash": [1, 1]}, index=["a", "b"])).total_count.to_dict()
        {'a': 4, 'b': 1}
        """
        if self._totals is None:
            return None
        is_whole = (self._totals % 1 == 0).all() and self._totals.max() <= dtypes.MAX_EXACT_INTEGER
        values = self._totals.astype(np.int64 if is_whole else np.float64)
        return pd.Series(values, self._samples.index, name="total_count")

    @property
    def presence(self) -> xr.DataArray:
        """(sample, species): 1 present, 0 absent, NaN not assessed. Sparse above 20 million cells."""
        dtype = np.float32 if self._missing.nnz else np.int32  # an integer cannot be NaN
        values = occurrences_of(self).cells().values.astype(dtype)
        if self.n_samples * self.n_species <= MAX_DENSE_CELLS:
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
        rows = positions(self._samples.index, samples)
        columns = positions(self._species, species)
        all_values = occurrences_of(self).cells().values.tocsr()
        values = sparse.coo_array(all_values[rows][:, columns])
        taxonomy = None if self._taxonomy is None else self._taxonomy.iloc[columns]
        traits = None if self._traits is None else self._traits.iloc[columns]
        totals = None if self._totals is None else self._totals[rows]
        cells = Cells(values, self._samples.index[rows], self._species[columns], totals=totals)
        chosen = Survey(cells, self._samples.iloc[rows], taxonomy, traits)
        return noted(with_matched_tree(chosen, self._tree), self._notes)

    def summary(self) -> str:
        """How the table was understood, its size, and its covariates, taxonomy, traits and tree, in plain words.

        It is what `pytrace check` prints. A selection keeps the sentences on the table that it came from.

        >>> Y = pd.DataFrame({"oak": [3, None], "ash": [1, 1]}, index=["a", "b"])
        >>> print(Survey(Y, missing="absent").summary().splitlines()[0])
        1 of the table's 4 cells were missing, and count as absences, as missing="absent" says.
        """
        species_tables = {"Taxonomy": self._taxonomy, "Traits": self._traits}
        return Text(describe(self._notes, occurrences_of(self), self._samples, species_tables, self._tree))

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


def with_matched_tree(survey: Survey, tree: Tree | None) -> Survey:
    """Give a new survey a tree whose tips were matched before, without repeating that work or its advice."""
    survey._tree = tree
    return survey


def notes_of(survey: Survey) -> list[str]:
    """Sentences on how the survey's table was understood."""
    return list(survey._notes)


def noted(survey: Survey, notes: Sequence[str]) -> Survey:
    """Give a new survey its notes."""
    survey._notes = tuple(notes)
    return survey


def advise_on_tables(survey: Survey) -> None:
    """Once, where a user's tables enter."""
    advise_on_levels(survey.samples, "sample table")
    advise_on_levels(survey.traits, "trait table")


def survey_to_groups(survey: Survey) -> dict[str, xr.Dataset]:
    tables = {"samples": survey.samples, "taxonomy": survey.taxonomy, "traits": survey.traits}
    groups = netcdf.to_groups(occurrences_of(survey), survey.total_count, tables)
    groups["survey"] = with_notes(groups["survey"], survey._notes)
    if survey.tree is not None:
        groups["tree"] = netcdf.tree_to_dataset(survey.tree)
    return groups


def survey_from_groups(groups: Mapping[str, xr.Dataset]) -> Survey:
    tables = netcdf.tables_from_groups(groups)
    cells = netcdf.cells_from_groups(groups)
    survey = Survey(cells, tables.get("samples"), tables.get("taxonomy"), tables.get("traits"))
    survey = noted(survey, notes_in(groups["survey"]))
    return with_matched_tree(survey, netcdf.tree_from_dataset(groups["tree"]) if "tree" in groups else None)


def _seems_transposed(cells: Cells, samples: pd.DataFrame) -> bool:
    """Whether the sample table fits the columns of Y and not its rows: by its ids, or else by its length."""
    if cells.samples is None:
        n_rows, n_columns = cells.values.shape
        return bool(len(samples) == n_columns and len(samples) != n_rows)
    if cells.species is None or is_unlabelled(samples.index):
        return False
    ids = index_of(samples.index, "")
    names_columns = ids.isin(index_of(cells.species, "")).any()
    return bool(names_columns and not ids.isin(index_of(cells.samples, "")).any())


def as_list(chosen: Any) -> list[Any]:
    if isinstance(chosen, str | bytes) or not isinstance(chosen, Iterable):
        return [chosen]
    if isinstance(chosen, xr.DataArray):
        return list(chosen.values)
    return list(chosen)


def is_mask(items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def _where_true(ids: "pd.Index[Any]", mask: "pd.Series[Any]") -> np.ndarray[Any, Any]:
    """A mask that has ids is matched by them. If it covers all of `ids` it may have more, which a fit left out."""
    masked = index_of(mask.index, "")
    is_chosen = mask.fillna(False).to_numpy(bool)
    if ids.isin(masked).all():
        is_chosen = is_chosen & masked.isin(ids)
    return np.sort(positions(ids, masked[is_chosen]))


def positions(ids: "pd.Index[Any]", chosen: Any) -> np.ndarray[Any, Any]:
    """Where the chosen ids are. `chosen` may also be a mask, or None for all."""
    if chosen is None:
        return np.arange(len(ids))
    if isinstance(chosen, pd.Series) and chosen.dtype.kind == "b":
        has_ids = not is_unlabelled(chosen.index)
        if has_ids or len(chosen) == len(ids):
            row_numbers.advise_on_series(chosen.index, ids, "the mask", by_number=has_ids)
        if has_ids:
            return _where_true(ids, chosen)
    items = as_list(chosen)
    if is_mask(items):
        if len(items) != len(ids):
            raise InputError(f"The mask has {len(items):,} entries, for {len(ids):,} {ids.name} ids.")
        return np.flatnonzero(items)
    wanted = checked_ids(items, str(ids.name), "the selection")
    found = ids.get_indexer(wanted)
    unknown = wanted[found < 0]
    if len(unknown):
        raise InputError(f"There is no {ids.name} {listing(unknown)}. Ids look like {listing(ids[:3])}.")
    if len(found) == 0:
        raise InputError(f"The selection holds no {ids.name}.")
    return found

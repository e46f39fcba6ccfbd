"""What every reader is asked, and what it hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Floats
from pytrace.survey import names
from pytrace.survey.trees.tree import Tree

MAX_CHOICES_SHOWN = 20
"""How many sheets, labels or objects a message lists: all of them in most files, without filling the screen."""


@dataclass(frozen=True)
class Request:
    """The options of `read_survey`, and every text in the other tables that could be an id."""

    layout: str | None = None
    species_in: str | None = None
    species_columns: str | Sequence[str] | None = None
    min_count: float | None = None
    label: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str | Sequence[str]] | None = None
    missing: str | None = None
    annotations: frozenset[str] | None = None
    sample_ids: frozenset[str] = frozenset()
    species_ids: frozenset[str] = frozenset()
    has_tree: bool = False
    """Whether a tree was given, so that one in the file is of no use."""


@dataclass
class Counts:
    """A survey as one file gives it, before other tables are joined to it."""

    values: sparse.coo_array
    """(sample, species), NaN where missing. Repeated cells add up."""
    samples: list[str]
    species: list[str]
    covariates: pd.DataFrame | None = None
    taxonomy: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    tree: Tree | None = None
    """With its tips matched to the species already."""
    events: pd.DataFrame | None = None
    """A sample table that came in the same archive, and may list further samples."""
    totals: Floats | None = None
    """Each sample's total count, from a file that holds presences beside it."""
    lists_empty_samples: bool = True
    """False for a long table, which has no row for a sample in which nothing was found."""
    has_sample_ids: bool = True
    """False where the file names no samples, and `samples` only numbers its rows from 1."""
    is_saved_survey: bool = False
    """Whether pytrace saved it, so that its missing cells were settled, and its advice given, when it was made."""
    notes: list[str] = field(default_factory=list)
    """Sentences on how the file was understood."""

    def add_lineages(self) -> None:
        """Species that are named by their lineages have those as their taxonomy, unless they have another."""
        headers = [] if self.taxonomy is None else list(self.taxonomy.columns)
        if names.find(headers, names.TAXONOMY) is None and names.are_lineages(self.species):
            described = pd.DataFrame(index=self.species) if self.taxonomy is None else self.taxonomy
            self.taxonomy = described.assign(lineage=self.species)


def choose(name: str, what: str, offered: Sequence[str], chosen: str | None) -> str:
    """One of a file's sheets, labels or objects."""
    if chosen is None and len(offered) == 1:
        return offered[0]
    if chosen in offered:
        return str(chosen)
    problem = f"holds several {what}s" if chosen is None else f"has no {what} {chosen!r}"
    if what == "label":
        how = "the option `label`"
    else:
        example = offered[-1] if offered else ""
        how = f"a path such as '{name}#{example}'"
    raise InputError(f"{name} {problem}. Choose among {listing(offered, MAX_CHOICES_SHOWN)}, with {how}.")

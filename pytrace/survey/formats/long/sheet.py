"""A long table as it is being understood."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey.formats.counts import Request
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.mapping import MAX_COLUMNS_SHOWN, Chosen
from pytrace.survey.tables.coded import UNFILLED, CodedColumn, Records
from pytrace.survey.tables.table import Table

SAMPLE_JOINT = ":"
"""Between the parts of an id that is made of several columns, as in an R interaction."""


@dataclass(frozen=True)
class Roles:
    """The positions of the columns that hold each thing."""

    sample: tuple[int, ...]
    species: int
    counts: tuple[int, ...]
    """A record's count is in the first of these that it fills."""
    status: int | None = None
    """Darwin Core's occurrenceStatus: present or absent."""
    uncounted: tuple[str, ...] = ("",)
    """What stands in place of the count of a species that was present."""
    allows_classes: bool = False
    """Whether a quantity may be a class or a word, such as "2-10" or "many"."""
    may_list_absences: bool = False
    """Whether this may be a matrix that was stacked, and so has rows for species that were not found."""

    def positions(self) -> list[int]:
        return [k for k in (*self.sample, self.species, *self.counts, self.status) if k is not None]


@dataclass
class Sheet:
    """The table, its records, and what has been asked and decided so far."""

    table: Table
    records: Records
    request: Request
    chosen: Chosen
    notes: list[str] = field(default_factory=list)
    explained_blanks: Flags | None = None
    """The records whose lack of a species a note explains already."""

    def __getitem__(self, position: int) -> CodedColumn:
        return self.records.columns[position]

    def filled(self, *wanted: str) -> list[int]:
        """The columns with these names, in their order, that are not empty and not given a role by the user."""
        taken = self.chosen.positions()
        found = headers.positions(self.table, wanted)
        return [k for k in found if k not in taken and not self[k].is_empty]

    def titles(self, positions: Iterable[int]) -> list[str]:
        return [self.table.header[k] for k in positions]

    def listed(self, positions: Iterable[int]) -> str:
        return listing(self.titles(positions), MAX_COLUMNS_SHOWN)

    def option(self, role: str, positions: Sequence[int]) -> str:
        """What to type to give these columns this role."""
        titles = self.titles(positions)
        return f"columns={{{role!r}: {titles[0] if len(titles) == 1 else titles!r}}}"

    def sample_ids(self, positions: Sequence[int]) -> CodedColumn:
        """Each record's sample, if these columns make the ids."""
        return CodedColumn.joined([self[k] for k in positions], SAMPLE_JOINT)

    def are_listed_samples(self, positions: Sequence[int]) -> bool:
        """Whether the sample table has every id that these columns make."""
        listed = self.request.sample_ids
        return bool(listed) and listed.issuperset(self.sample_ids(positions).texts)

    def is_listed_instead(self, position: int, usual: int) -> bool:
        """Whether the taxonomy, traits or tree have all the species of this column, and none of the usual one."""
        species = [text for text in self[position].texts if text not in UNFILLED]
        return self.request.species_ids.issuperset(species) and not self.is_listed_species(usual)

    def is_listed_species(self, position: int) -> bool:
        """Whether the taxonomy, traits or tree have any species of this column."""
        return not self.request.species_ids.isdisjoint(set(self[position].texts) - set(UNFILLED))

    def tell(self, sentence: str) -> None:
        """A decision that deserves a look: both a note and advice."""
        self.notes.append(sentence)
        advise(f"{self.table.name}: {sentence}")

    def undecided(self, problem: str) -> InputError:
        return InputError(f"{self.table.name}: {problem}")

"""What a program's own format settles about a wide table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Format:
    """Whatever it leaves open is decided as for any other."""

    name: str
    """With its article, as in "A Bracken table"."""
    species_in_rows: bool
    counts: Mapping[int, str] | None = None
    """The columns of counts, with the id that each stands for."""
    annotations: Collection[int] = ()
    unused: Collection[int] = ()
    id_column: int | None = None
    notes: list[str] = field(default_factory=list)

"""The roles of the rows, or of the columns, once it is known which of them are the species."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from pytrace.errors import listing, shortened
from pytrace.numerics.arrays import Flags
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.decision import decide, report
from pytrace.survey.roles.vocabulary import Members
from pytrace.survey.tables.contents import Contents
from pytrace.survey.tables.table import NoCountsError

COLUMNS_HOLD: dict[bool, Members] = {True: "samples", False: "species"}
ROWS_HOLD: dict[bool, Members] = {True: "species", False: "samples"}
"""By whether the table is transposed, with its species in rows."""
MAX_NAMES_SHOWN = 30
"""All the annotations of nearly any table."""
MAX_ID_LENGTH = 40
"""Two ids and their note fit on a line of a wide terminal."""


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a table. A line that is neither a member nor an annotation is left out."""

    kind: Literal["row", "column"]
    members: Members
    ids: Sequence[str]
    is_member: Flags
    annotations: list[int]

    @property
    def member_lines(self) -> list[int]:
        return list(map(int, np.flatnonzero(self.is_member)))

    def notes(self) -> list[str]:
        lines = self.member_lines
        first, last = (shortened(self.ids[line], MAX_ID_LENGTH) for line in (lines[0], lines[-1]))
        extent = f", from {first!r} to {last!r}" if self.kind == "column" else ""
        found = [f"{len(lines):,} {self.kind}s are {self.members}{extent}."]
        if self.annotations:
            role = "covariates" if self.members == "species" else "describing the species"
            named = listing((self.ids[line] for line in self.annotations), MAX_NAMES_SHOWN)
            found.append(f"{self.kind.capitalize()}s taken as {role}: {named}.")
        return found


def side_of(
    name: str,
    kind: Literal["row", "column"],
    members: Members,
    ids: Sequence[str],
    contents: Contents,
    request: Request,
    *,
    among: Flags | None = None,
    counts: Flags | None = None,
    others: Flags | None = None,
) -> Side:
    """Decide the roles of the lines marked by `among`, by default all.

    Where the format or the user has marked some as `counts`, those are members unless they are totals, and the
    rest are annotations. Lines marked as `others` are annotations in any case.
    """
    among = np.ones(len(ids), bool) if among is None else among
    is_open = among if counts is None else among & counts
    if others is not None:
        is_open = is_open & ~others
    lines = np.flatnonzero(is_open)
    listed = request.sample_ids if members == "samples" else request.species_ids
    open_contents = contents.transposed().within(is_open).transposed()
    open_ids = list(compress(ids, is_open))
    roles = decide(
        open_ids, open_contents, members, listed, request.annotations, are_counts=counts is not None
    )
    report(roles, name, kind)
    if not roles.is_member.any():
        raise NoCountsError(f"{name} has no {kind}s of counts. It has {listing(ids, 6)}.")

    is_member = np.zeros(len(ids), bool)
    is_member[lines] = roles.is_member
    is_annotation = among & ~is_member
    is_annotation[lines[roles.totals]] = False
    return Side(kind, members, ids, is_member, list(map(int, np.flatnonzero(is_annotation))))

"""The one step that decides each line's role, from all the evidence."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey import names
from pytrace.survey.roles.evidence import CONCLUSIVE, WEAK, Evidence, Sign
from pytrace.survey.roles.vocabulary import Members
from pytrace.survey.tables.contents import Contents

MAX_NAMES_SHOWN = 12
"""Enough for the annotations of most tables."""


@dataclass
class Roles:
    """By the sum of its signs, a line is a member (up to WEAK), an annotation (from CONCLUSIVE), or undecided."""

    ids: Sequence[str]
    members: Members
    is_member: Flags
    totals: list[int] = field(default_factory=list)
    """Annotations that only add up the members, and are left out."""
    inferred: dict[int, list[Sign]] = field(default_factory=dict)
    """Annotations that hold numbers and have no telling name."""
    suspect: dict[int, list[Sign]] = field(default_factory=dict)
    """Members with a weak sign against them."""
    undecided: dict[int, list[Sign]] = field(default_factory=dict)

    def with_only_totals(self) -> "Roles":
        """For lines that are known to hold counts, among which a total may still stand."""
        is_member = np.ones(len(self.ids), bool)
        is_member[self.totals] = False
        return Roles(self.ids, self.members, is_member, self.totals)

    def named(self, lines: Collection[int]) -> str:
        return listing((self.ids[line] for line in lines), MAX_NAMES_SHOWN)

    def explained(self, lines: dict[int, list[Sign]]) -> str:
        """Their names, and the signs against the first."""
        first, signs = next(iter(lines.items()))
        reasons = ", and ".join(sign.reason for sign in signs if sign.weight > 0)
        which = f"of {self.ids[first]!r}: " if len(lines) > 1 else ""
        return f"{self.named(lines)} ({which}{reasons})"


def decide(
    ids: Sequence[str],
    contents: Contents,
    members: Members,
    listed: Collection[str] = (),
    declared: Collection[str] | None = None,
) -> Roles:
    """`declared` are the user's own names of the annotations. Every other line of numbers is then a member."""
    evidence = Evidence(ids, contents, members, listed)
    roles = Roles(ids, members, np.ones(len(ids), bool))
    if declared is not None:
        is_declared = np.fromiter((id_ in declared for id_ in ids), bool, len(ids))
        roles.is_member = ~is_declared & (evidence.is_listed | ~evidence.is_text)
        return roles

    for line in map(int, evidence.doubtful()):
        signs = evidence.signs(line)
        weight = sum(sign.weight for sign in signs)
        if weight >= CONCLUSIVE:
            roles.is_member[line] = False
            if not evidence.is_text[line] and not evidence.is_named[line]:
                roles.inferred[line] = signs
        elif weight > WEAK:
            roles.undecided[line] = signs
        elif weight == WEAK and not all(sign.is_common for sign in signs):
            roles.suspect[line] = signs

    for line in map(int, np.flatnonzero(~roles.is_member & ~evidence.is_text)):
        is_named_total = names.key(ids[line]) in names.TOTALS
        may_be_total = is_named_total or line in roles.inferred
        if may_be_total and evidence.is_total(
            line, beyond_chance=not is_named_total, members=roles.is_member
        ):
            roles.totals.append(line)
            roles.inferred.pop(line, None)
    return roles


def report(roles: Roles, table_name: str, side: str) -> None:
    """Refuse a table with undecided lines, and advise on the less sure decisions. `side` is "row" or "column"."""
    members = roles.members
    others = "species" if members == "samples" else "samples"
    if roles.undecided:
        every = sorted({*roles.undecided, *roles.inferred})
        raise InputError(
            f"{table_name}: the {side}(s) {roles.explained(roles.undecided)} may be {members}, or may describe the "
            f"{others}. Name all rows and columns of numbers that are no counts, as in "
            f"annotations=[{roles.named(every)}] (--annotations), or pass annotations=[] if there are none."
        )
    for line in roles.totals:
        advise(f"{table_name}: {roles.ids[line]!r} is the total of the others, so it was left out.")
    if roles.inferred:
        advise(
            f"{table_name}: the {side}(s) {roles.explained(roles.inferred)} were taken to describe the {others}, "
            f"and not as {members}. To settle it yourself, name all that are no counts in annotations=[...] "
            "(--annotations)."
        )
    if roles.suspect:
        advise(
            f"{table_name}: the {side}(s) {roles.explained(roles.suspect)} were read as {members}. If they are not, "
            "name all that are no counts in annotations=[...] (--annotations)."
        )

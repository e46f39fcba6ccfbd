"""The one step that decides each line's role, from all the evidence."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey import names
from pytrace.survey.roles.evidence import CONCLUSIVE, EDGE_LINES, WEAK, Evidence, Sign
from pytrace.survey.roles.likeness import may_be_taxon
from pytrace.survey.roles.vocabulary import Members, hints_at_annotation
from pytrace.survey.tables.contents import Contents

MAX_NAMES_SHOWN = 12
"""Enough for the annotations of most tables."""
MAX_REASONS_SHOWN = 2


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
    """Members with some sign against them."""
    undecided: dict[int, list[Sign]] = field(default_factory=dict)
    are_all_covariates: bool = False
    """Whether the lines that are left as species seem to be just more covariates."""

    def named(self, lines: Collection[int]) -> str:
        return listing((self.ids[line] for line in lines), MAX_NAMES_SHOWN)

    def explained(self, lines: dict[int, list[Sign]]) -> str:
        """Their names, and the signs against the first."""
        first, signs = next(iter(lines.items()))
        strongest = sorted(signs, key=lambda sign: -sign.weight)[:MAX_REASONS_SHOWN]
        reasons = ", and ".join(sign.reason for sign in strongest if sign.weight > 0)
        which = f"of {self.ids[first]!r}: " if len(lines) > 1 else ""
        return f"{self.named(lines)} ({which}{reasons})"


def decide(
    ids: Sequence[str],
    contents: Contents,
    members: Members,
    listed: Collection[str] = (),
    declared: Collection[str] | None = None,
    *,
    are_counts: bool = False,
) -> Roles:
    """`listed` are the ids of members in other tables, and `declared` the user's own names of annotations.

    Once any are declared, no other annotation is inferred. Lines that `are_counts` by the table's format or by
    the user's word are members, unless they are totals.
    """
    evidence = Evidence(ids, contents, members, listed)
    roles = Roles(ids, members, np.ones(len(ids), bool))
    if declared:
        roles.is_member = np.fromiter((id_ not in declared for id_ in ids), bool, len(ids))

    for line in evidence.doubtful(only_edges=are_counts):
        if not roles.is_member[line]:
            continue
        signs = evidence.signs(line)
        weight = sum(sign.weight for sign in signs)
        is_settled_text = evidence.is_text[line] and weight > WEAK and declared is not None
        if is_settled_text or (weight >= CONCLUSIVE and evidence.is_evident(line)):
            roles.is_member[line] = False
        elif weight >= CONCLUSIVE and declared is not None:
            roles.suspect[line] = signs
        elif weight >= CONCLUSIVE:
            roles.is_member[line] = False
            roles.inferred[line] = signs
        elif declared is None and weight > WEAK:
            roles.undecided[line] = signs
        elif declared is None and weight == WEAK and not all(sign.is_common for sign in signs):
            roles.suspect[line] = signs

    _find_totals(roles, evidence)
    if are_counts:
        is_member = np.fromiter((id_ not in (declared or ()) for id_ in ids), bool, len(ids))
        for line in map(int, np.flatnonzero(~roles.is_member)):
            is_member[line] &= line not in roles.totals and names.key(ids[line]) not in names.TOTALS
        return Roles(ids, members, is_member, roles.totals)
    roles.are_all_covariates = (
        members == "species" and declared is None and _are_all_covariates(roles, evidence)
    )
    return roles


def _find_totals(roles: Roles, evidence: Evidence) -> None:
    for line in map(int, np.flatnonzero(~roles.is_member & ~evidence.is_text)):
        is_named_total = names.key(roles.ids[line]) in names.TOTALS
        may_be_total = is_named_total or line in roles.inferred
        if may_be_total and evidence.is_total(
            line, beyond_chance=not is_named_total, members=roles.is_member
        ):
            roles.totals.append(line)
            roles.inferred.pop(line, None)


def _are_all_covariates(roles: Roles, evidence: Evidence) -> bool:
    """In a sample table that was given as the counts, a few columns of numbers pass for species."""
    n_covariates = np.count_nonzero(~roles.is_member & ~evidence.is_text) - len(roles.totals)
    if n_covariates == 0 or evidence.is_listed.any() or roles.is_member.sum() > EDGE_LINES:
        return False
    left = list(compress(roles.ids, roles.is_member))
    n_hints = sum(len(id_) > 1 and hints_at_annotation(id_) for id_ in left)
    n_taxa = sum(may_be_taxon(id_) and not hints_at_annotation(id_) for id_ in left)
    is_outnumbered = n_covariates > len(left) and not evidence.are_coded
    return bool(left) and 2 * n_taxa <= len(left) and (is_outnumbered or 2 * n_hints > len(left))


def report(roles: Roles, table_name: str, side: str) -> None:
    """Refuse a table with undecided lines, and advise on the less sure decisions. `side` is "row" or "column"."""
    members = roles.members
    others = "species" if members == "samples" else "samples"
    if roles.are_all_covariates:
        raise InputError(
            f"{table_name} seems to hold covariates and no counts: its only other {side}s of numbers are "
            f"{roles.named(np.flatnonzero(roles.is_member).tolist())}. If they are species, pass annotations='' "
            "(--annotations) or species_columns (--species-columns)."
        )
    if roles.undecided:
        every = [roles.ids[line] for line in sorted({*roles.undecided, *roles.inferred})]
        also = f" Look at {roles.named(roles.suspect)} too." if roles.suspect else ""
        raise InputError(
            f"{table_name}: the {side}(s) {roles.explained(roles.undecided)} may be {members}, or may describe the "
            f"{others}. Name those that are no counts, as in "
            f"annotations={every} (--annotations), or pass annotations='' if there are none.{also}"
        )
    for line in roles.totals:
        advise(
            f"{table_name}: the {side} {roles.ids[line]!r} is the total of the others, so it was left out."
        )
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

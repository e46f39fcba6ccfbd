"""The signs that a line is an annotation: from the other tables' ids, its name, its values and its place.

A sign's weight is an order of strength, and no probability. `decision.py` says what their sum means.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.numerics.arrays import Flags, Ints
from pytrace.survey import names
from pytrace.survey.labels import likely_cause
from pytrace.survey.roles.likeness import Habits, Likeness, may_be_taxon
from pytrace.survey.roles.values import Values, is_text
from pytrace.survey.roles.vocabulary import ANNOTATIONS, Members, hints_at_annotation
from pytrace.survey.tables.contents import Contents

WEAK = 1
STRONG = 2
CONCLUSIVE = 3

EDGE_LINES = 100
"""So many lines at either end are always examined. Others are only if their values or their exact name stand out."""
NAMES_EXAMINED = 50
"""About how many names, evenly spaced, show how the members are named."""
MIN_RUN = 5
"""So many typical lines between two annotations are counts, even if a longer run stands elsewhere."""
MIN_DEPTH = 3
"""A line with so many sure members on either side stands among the counts. Fewer could be annotations with zeros."""


class Sign(NamedTuple):
    weight: int
    """Negative for a sign that the line holds counts."""
    reason: str
    is_common: bool = False
    """Whether many a line of counts has it, so that alone it deserves no advice."""


def _near_edge(n_lines: int) -> Flags:
    position = np.arange(n_lines)
    return (position < EDGE_LINES) | (position >= n_lines - EDGE_LINES)


def named_as_annotations(ids: Sequence[str], members: Members) -> Flags:
    vocabulary = ANNOTATIONS[members]
    is_named = np.fromiter((id_.casefold() in vocabulary for id_ in ids), bool, len(ids))
    for line in map(int, np.flatnonzero(_near_edge(len(ids)))):
        is_named[line] = names.key(ids[line]) in vocabulary
    return is_named


class Evidence:
    """About the lines of one side of a table. `listed` are the ids in the sample table, or in those of species."""

    def __init__(
        self, ids: Sequence[str], contents: Contents, members: Members, listed: Collection[str]
    ) -> None:
        self.ids = ids
        self._members: Members = members
        self._listed = listed
        self.is_listed: Flags = np.fromiter((id_ in listed for id_ in ids), bool, len(ids))
        self.is_text = is_text(contents)

        self._is_near_edge = _near_edge(len(ids))
        self.is_named = named_as_annotations(ids, members) & ~self.is_listed
        self.values = Values(contents, ~(self.is_text | self.is_named) | self.is_listed)
        # "PH" may be a species' code. A name alone rules a line out only if it has no absences, as covariates have.
        may_be_member = self.values.has_absences & ~self.values.has_other_numbers
        for line in map(int, np.flatnonzero(self.is_named & may_be_member)):
            may_be_member[line] = names.key(ids[line]) not in names.TOTALS
        self._is_ruled_out = (self.is_text | (self.is_named & ~may_be_member)) & ~self.is_listed
        typical = self.values.typical
        # Species may be missing from a taxonomy, but samples never from the sample table.
        self._all_are_listed = (
            members == "samples" and self.is_listed.sum() > (typical & ~self.is_listed).sum()
        )
        self._is_sure = self.is_listed if self._all_are_listed else typical | self.is_listed
        examples = np.flatnonzero(self._is_sure)
        step = max(1, len(examples) // NAMES_EXAMINED)
        self._habits = Habits([ids[line] for line in examples[::step]], members)

        self._run = np.cumsum(self._is_ruled_out)
        """The number of annotations before each line, which names the run that it stands in."""
        self._sure_in_run = np.bincount(self._run, self._is_sure)
        n_before: Ints = np.cumsum(self._is_sure) - self._is_sure
        n_after = self._is_sure.sum() - np.cumsum(self._is_sure)
        self._depth = np.minimum(n_before, n_after)

    @property
    def are_coded(self) -> bool:
        return self._habits.are_coded

    def is_evident(self, line: int) -> bool:
        """Whether anyone would see at once that this annotation is one, so that it needs no advice."""
        is_alike = self._habits.likeness(self.ids[line]) is Likeness.ALIKE
        return bool(self.is_text[line] or (self.is_named[line] and not is_alike))

    def doubtful(self, *, only_edges: bool) -> list[int]:
        """The lines that are worth examining. One that another table lists is a member."""
        stands_out = ~self.values.typical | self._all_are_listed
        is_examined = self._is_near_edge if only_edges else self._is_near_edge | stands_out
        return list(map(int, np.flatnonzero(is_examined & ~self.is_listed)))

    def signs(self, line: int) -> list[Sign]:
        if self.is_named[line] and self._is_ruled_out[line]:
            return [Sign(CONCLUSIVE, "its name is that of an annotation")]
        likeness = self._likeness(line)
        is_inside = self._is_inside(line)
        has_usual_values = self.values.typical[line] and not self.values.is_nearly_full[line]
        is_plausible = self.is_text[line] or (has_usual_values and likeness is not Likeness.FOREIGN)
        is_at_home = is_inside and (is_plausible or likeness is Likeness.ALIKE)
        found = [Sign(-WEAK, "it stands among counts")] if is_at_home else []
        if likeness is Likeness.ALIKE and (is_inside or not self.is_text[line]):
            return [*found, Sign(-WEAK, f"it is named as the {self._members} are"), *self._plain_values(line)]
        context = [*self._names(line, likeness), *self._place(line)]
        found += context + self._plain_values(line)
        if self.is_text[line]:
            return [*found, Sign(CONCLUSIVE, "it holds text")]
        # A species may well be everywhere, and on a scale of its own. Few samples hold every species.
        if context or self._members == "samples":
            found += self._unusual_values(line, has_context=bool(context))
        if likeness in (Likeness.UNLIKE, Likeness.FOREIGN) and self._adjoins_annotation(line):
            found.append(Sign(WEAK, "it stands beside an annotation"))
        elif not found and self._may_continue_annotations(line):
            found.append(Sign(WEAK, "it has no absence, and stands beside an annotation"))
        return found

    def _likeness(self, line: int) -> Likeness:
        likeness = self._habits.likeness(self.ids[line])
        if likeness is not Likeness.ALIKE and self._all_are_listed and not self._is_ruled_out[line]:
            spare = pd.Index(list(set(self._listed).difference(self.ids)), dtype=object)
            is_spelt_otherwise = likely_cause(pd.Index([self.ids[line]], dtype=object), spare)
            if is_spelt_otherwise:
                return Likeness.ALIKE
        return likeness

    def _names(self, line: int, likeness: Likeness) -> list[Sign]:
        found = []
        if self._all_are_listed:
            found.append(Sign(STRONG, "it is not in the sample table"))
        if likeness in (Likeness.UNLIKE, Likeness.FOREIGN):
            is_common = self._members == "samples" and self.values.has_large_counts(line)
            weight = STRONG if likeness is Likeness.FOREIGN else WEAK
            found.append(Sign(weight, f"it is not named as the {self._members} are", is_common))
        is_widespread = self.values.n_present[line] > self.values.length / 2
        if self.is_named[line]:
            found.append(Sign(STRONG, "its name is that of an annotation"))
        elif hints_at_annotation(self.ids[line]) and (found or is_widespread):
            found.append(Sign(WEAK, "its name suggests an annotation"))
        return found

    def _is_inside(self, line: int) -> bool:
        return bool(self._depth[line] >= MIN_DEPTH)

    def _place(self, line: int) -> list[Sign]:
        n_sure = self._sure_in_run[self._run[line]]
        if not self._is_ruled_out[line] and n_sure < min(MIN_RUN, self._sure_in_run.max()):
            return [Sign(STRONG, "an annotation stands between it and the counts")]
        return []

    def _adjoins_annotation(self, line: int) -> bool:
        """Whether a numeric annotation is next to it. Text beside the counts is too common to mean much."""
        neighbours = [k for k in (line - 1, line + 1) if 0 <= k < len(self.ids)]
        if self.values.is_full[line]:
            return any(not self.values.typical[k] for k in neighbours)
        return any(self.is_named[k] and not self.is_text[k] for k in neighbours)

    def _may_continue_annotations(self, line: int) -> bool:
        """Whether it is as full as a covariate, and has one beside it."""
        neighbours = [k for k in (line - 1, line + 1) if 0 <= k < len(self.ids) and not self.is_text[k]]
        has_covariate = any(self.is_named[k] or self.values.has_other_numbers[k] for k in neighbours)
        return bool(has_covariate and self.values.is_full[line] and not may_be_taxon(self.ids[line]))

    def _plain_values(self, line: int) -> list[Sign]:
        """Signs that hold whatever the line is called."""
        if self.is_text[line]:
            return []
        if self.values.is_measured(line):
            return [Sign(CONCLUSIVE, "its numbers are not of the kind that the counts are")]
        if self.values.counts_up(line):
            return [Sign(STRONG, "it counts up by one")]
        if self.is_total(line, beyond_chance=True):
            return [Sign(STRONG, "it is the total of the others")]
        return []

    def _unusual_values(self, line: int, *, has_context: bool) -> list[Sign]:
        values = self.values
        if values.is_full[line] and not values.has_own_scale(line) and values.follows_counts(line):
            return []
        is_too_full = self._members == "samples" and values.is_too_full(line)
        is_nearly_full = self._members == "samples" and has_context and values.is_nearly_full[line]
        tests = [
            (is_nearly_full, WEAK, "it has far fewer absences than the samples"),
            (is_too_full, WEAK, "every sample lacks many species"),
            (values.has_own_scale(line), WEAK, "its numbers have a scale of their own"),
            (has_context and values.has_fractions(line), WEAK, "it has fractions"),
            (has_context and values.is_unused[line], STRONG, "it is empty"),
            (values.is_yes_or_no[line], STRONG, "it says yes or no among numbers"),
        ]
        is_common = self._members == "species" or not values.is_unusually_full(line)
        found = [Sign(WEAK, "it has no absence", is_common)] if values.is_full[line] else []
        return found + [Sign(weight, reason) for holds, weight, reason in tests if holds]

    def is_total(self, line: int, *, beyond_chance: bool, members: Flags | None = None) -> bool:
        """Of the `members`, or until those are known, of the lines that may be members or of those that surely are."""
        if members is None and not self.values.may_be_total[line]:
            return False
        possible = ~(self.is_text | self.is_named | self.values.has_other_numbers)
        choices = [possible, self._is_sure] if members is None else [members]
        return any(self.values.is_total(line, lines, beyond_chance=beyond_chance) for lines in choices)

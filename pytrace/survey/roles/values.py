"""What a line's values say about it, beside those of the other lines."""

from functools import cached_property

import numpy as np

from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.contents import Contents

MIN_LENGTH = 5
"""A shorter line is full, narrow or in order too often by chance."""
MIN_TERMS = 3
"""A line may equal the sum of others by chance. It takes this many lines and places to tell."""
TOTAL_TOLERANCE = 1e-3
"""Relative. It allows for a total of values that were rounded afterwards."""
MAX_FRACTIONAL_SHARE = 1 / 3
"""A table is of whole numbers if a typical line has no more fractions than this, which annotations may add."""
CHANCE = 1e-3
"""What is less likely than this in a line of counts tells against it."""
FEW_ABSENCES = 1 / 3
"""As a share of a typical line's."""
NARROW_RANGE = 3
"""Counts span orders of magnitude. Lengths, percentages of identity and years stay within this factor."""
MIN_NARROW_VALUE = 10
"""Below this a narrow range is no clue, as classes of cover have one."""


def is_text(contents: Contents) -> Flags:
    """For each line, whether it holds words, as against counts with a slip or two."""
    n_text = contents.n_of(Kind.TEXT)
    n_codes = contents.n_of(Kind.COVER)
    if np.count_nonzero(n_codes) <= 1:  # in one line alone, "2a" and "2b" sooner name plots
        n_text = n_text + n_codes * (contents.n_usual_absences == 0)
    n_filled = contents.n_of(Kind.NUMBER, Kind.WORD, Kind.LETTER, Kind.COVER, Kind.TEXT)
    if contents.absence == Kind.NUMBER:
        n_filled = n_filled + contents.n_usual_absences
    is_more_than_a_slip = (n_text > 1) | (n_text == contents.length)
    return np.asarray(is_more_than_a_slip & (n_text > n_filled / 2))


def holds_numbers(contents: Contents) -> Flags:
    has_zeros = (contents.n_usual_absences > 0) & (contents.absence == Kind.NUMBER)
    return np.asarray((contents.n_of(Kind.NUMBER, Kind.COVER) > 0) | has_zeros)


class Values:
    """`candidates` are the lines that nothing else has ruled out. Each array has an entry for every line."""

    def __init__(self, contents: Contents, candidates: Flags) -> None:
        self._contents = contents
        self.length = length = contents.length
        self.n_present = contents.count(contents.values != 0)

        # The other mark of nothing may be the table's absence after all, as NA is in a matrix with no zeros.
        n_absent = contents.n_usual_absences
        n_other = length - n_absent - self.n_present
        if not _most(n_absent[candidates] > 0):
            n_absent, n_other = n_other, n_absent
        has_absences = _most(n_absent[candidates] > 0)
        self.is_full: Flags = (n_absent == 0) & (self.n_present > 0) & has_absences & (length >= MIN_LENGTH)
        usual_absences = np.median(n_absent[candidates]) if candidates.any() else 0
        self.is_nearly_full: Flags = (
            ~self.is_full & (n_absent < FEW_ABSENCES * usual_absences) & (length >= MIN_LENGTH)
        )
        """As an annotation is that has gaps, in a table that leaves its absences blank."""
        self.has_absences: Flags = (n_absent > 0) & (self.n_present > 0)
        self.is_unused: Flags = (contents.n_of(Kind.BLANK, Kind.MISSING) == length) & (n_other == length)

        has_numbers = holds_numbers(contents)
        has_words = contents.n_of(Kind.WORD, Kind.LETTER) > 0
        self.is_yes_or_no: Flags = has_words & ~has_numbers & _most(has_numbers[candidates])

        self.typical: Flags = candidates & ~self.is_full & ~self.is_yes_or_no & ~self.is_unused
        """The lines whose values are those of counts."""
        has_fraction = contents.values != np.floor(contents.values)
        self._n_fractional = contents.count(has_fraction)
        self._n_negative = contents.count(contents.values < 0)
        self._n_above_one = contents.count(contents.values > 1)
        used = self.typical & (self.n_present > 0)
        fractional_share = self._n_fractional[used] / self.n_present[used]
        self._are_whole = _most(fractional_share <= MAX_FRACTIONAL_SHARE)
        is_widespread = self.n_present > length / 2
        is_more_than_traces = contents.count(has_fraction & (contents.values > 1)) >= MIN_TERMS
        is_mostly_fractional = self._n_fractional > self.n_present / 2
        is_fractional = is_mostly_fractional & (is_widespread | is_more_than_traces) & self._are_whole
        has_negatives = (self._n_negative > 0) & (not _most(self._n_negative[candidates] > 0))
        self.has_other_numbers: Flags = is_fractional | has_negatives
        self.typical &= ~self.has_other_numbers
        self._is_fractional = is_fractional

    def has_fractions(self, line: int) -> bool:
        """In a widespread line, where the table's numbers are whole."""
        is_widespread = self.n_present[line] > self.length / 2
        return bool(self._are_whole and is_widespread and self._n_fractional[line] > 0)

    def is_measured(self, line: int) -> bool:
        """Whether it has numbers that the counts never are: fractions, negatives, or sizes among presences."""
        if self.has_other_numbers[line] and self._n_negative[line] > 1:
            return True
        if self._is_fractional[line]:
            values = self._contents.of_line(line)
            fractions = set((values % 1).round(6)) - {0}
            return len(fractions) >= MIN_TERMS  # and not one code for a trace, such as 0.5
        return self._are_presences and self.is_full[line] and self._n_above_one[line] >= MIN_LENGTH

    @cached_property
    def _are_presences(self) -> bool:
        is_enough = self.n_present[self.typical].sum() >= MIN_TERMS * MIN_LENGTH
        return bool(is_enough and not self._n_above_one[self.typical].any())

    def counts_up(self, line: int) -> bool:
        """Whether it only numbers the places: 1, 2, 3, ..."""
        length = self._contents.length
        if length < MIN_LENGTH or self.n_present[line] < length - 1:
            return False
        is_sum_of_a_run = (self._line_sums[line] - length * (length - 1) / 2) % length == 0
        return bool(is_sum_of_a_run and (np.diff(self._contents.of_line(line)) == 1).all())

    def is_unusually_full(self, line: int) -> bool:
        """Whether an average line of counts would seldom have no absence."""
        fill = (self.n_present[self.typical].sum() + 1) / (self.typical.sum() * self.length + 2)
        return bool(self.is_full[line] and self.typical.sum() >= MIN_TERMS and fill**self.length < CHANCE)

    def is_too_full(self, line: int) -> bool:
        """Whether even the fullest line of counts would seldom have no absence."""
        length = self._contents.length
        most_presences = self.n_present[self.typical].max(initial=0)
        fullest = (most_presences + 1) / (length + 2)  # Laplace's rule of succession
        return bool(self.is_full[line] and self.typical.sum() >= MIN_TERMS and fullest**length < CHANCE)

    def has_own_scale(self, line: int) -> bool:
        """Whether a full line stays in a narrow range, or is everywhere above the sum of the counts."""
        if not self.is_full[line]:
            return False
        values = self._contents.of_line(line)
        known = values > 0
        if not known.any():
            return False
        least = values[known].min()
        is_narrow = least >= MIN_NARROW_VALUE and values.max() <= NARROW_RANGE * least
        return bool(is_narrow or (values[known] >= self._typical_sum[known]).all())

    def follows_counts(self, line: int) -> bool:
        """Whether it is high where the counts are, as a pooled sample is: Spearman's test, at two standard errors."""
        own = self._contents.of_line(line)
        if np.ptp(own) == 0 or np.ptp(self._typical_sum) == 0:
            return False
        correlation = np.corrcoef(_ranks(own), _ranks(self._typical_sum))[0, 1]
        return bool(correlation > 2 / np.sqrt(self.length - 1))

    def has_large_counts(self, line: int) -> bool:
        """Whether its values are of the size of the counts, where those are too large to be flags or classes."""
        sums = self._line_sums
        usual = sums[self.typical].sum() / max(self.n_present[self.typical].sum(), 1)
        own = sums[line] / max(self.n_present[line], 1)
        return bool(min(usual, own) >= MIN_NARROW_VALUE and self.typical[line])

    @cached_property
    def _typical_sum(self) -> Floats:
        return self._contents.sum_of(self.typical)

    @cached_property
    def _line_sums(self) -> Floats:
        return np.bincount(self._contents.lines, self._contents.values, self._contents.n_lines)

    @cached_property
    def may_be_total(self) -> Flags:
        """A quick test that every total passes: it adds up to about what all the counts do, or all the presences."""
        sums = self._line_sums
        n_presences = self.n_present[self.typical].sum()
        may_be_sum = 2 * sums >= sums[self.typical].sum() - sums * self.typical
        may_be_richness = (2 * sums >= n_presences - self.n_present) & (sums <= self.n_present.sum())
        return np.asarray((may_be_sum | may_be_richness) & (self.n_present >= MIN_TERMS))

    def is_total(self, line: int, members: Flags, *, beyond_chance: bool) -> bool:
        """Whether it is the sum or the richness of the other `members`."""
        others = members.copy()
        others[line] = False
        values = self._contents.of_line(line)
        richness = self._contents.richness_of(others)
        if beyond_chance and (others.sum() < MIN_TERMS or (richness > 1).sum() < MIN_TERMS):
            return False
        # An annotation that runs across the lines has no total.
        places = values != 0 if 2 * np.count_nonzero(values) > len(values) else np.ones(len(values), bool)
        is_sum = np.allclose(values[places], self._contents.sum_of(others)[places], rtol=TOTAL_TOLERANCE)
        is_richness = (values == richness)[places].all() and (len(values) >= MIN_LENGTH or not beyond_chance)
        return bool(is_sum or is_richness)


def _ranks(values: Floats) -> Floats:
    """Ties share the mean of their ranks."""
    ordered = np.sort(values)
    return np.asarray(
        (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
    )


def _most(flags: Flags) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))

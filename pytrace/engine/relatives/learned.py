"""What a tree regression leaves behind: enough to give any further species its prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.regression import Layout, TreeRegression
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.variances import Variances
from pytrace.numerics.arrays import Floats


class Traits(NamedTuple):
    values: Floats
    """(species, column): standardised among the seen species, and zero where unknown."""
    lacking: Floats
    """(species): 1 where they are unknown, and otherwise 0."""

    def design(self, seen: int) -> Floats:
        """With an intercept. If any of the first `seen` species lack traits, they have a mean of their own.

        They are often the rare ones.
        """
        lacking = [self.lacking] if self.lacking[:seen].any() else []
        return np.column_stack([np.ones(len(self.values)), self.values, *lacking])


@dataclass(frozen=True)
class Learned:
    """Vectors are v, where w = axes v."""

    axes: Floats
    records_shift: Floats
    """(species, direction): of the likelihood of a seen species' vector, less what goes with its commonness."""
    records_precision: Floats
    selection_shift: Floats
    """Of the message about its mean by which its having been seen divides that."""
    selection_precision: Floats
    shares: Floats
    scales: Floats
    explained: Floats
    slope: Floats
    """Of v, on standardised commonness beyond what the traits suggest."""
    commonness: Floats
    """(design column): what they suggest."""
    gamma_precision: Floats

    def priors(self, relatedness: Relatedness, traits: Traits) -> Normals:
        """Of w where standardised commonness is 0, for the species that come after the seen ones."""
        seen = len(self.records_shift)
        count = len(traits.values)
        # A further tip can split a seen species' branch. Its selection stays where it was in the fit.
        again = np.append(np.arange(count), np.arange(seen))
        layout = Layout(relatedness.with_anchors(seen), traits.design(seen)[again])
        variances = Variances(self.shares, self.scales, self.explained)
        own = variances.of_species(layout, traits.lacking[again])
        records, _ = Messages(self.records_shift, self.records_precision).widened(own[:seen])
        selection = Messages(self.selection_shift, self.selection_precision)
        parts = zip(records, Messages.flat(count - seen, len(self.axes)), selection.inverse(), strict=True)
        regression = TreeRegression(
            layout, Messages(*map(np.concatenate, parts)), variances.of_branches(layout)
        )
        means = regression.species_means(regression.effects(self.gamma_precision))
        means.mean[:] -= np.outer(layout.traits @ self.commonness, self.slope)
        return means.plus(own).of(slice(seen, count)).rotated(self.axes)

"""Branch lengths where a tree has none, or some that cannot be used.

Lengths are settled on the tree pruned to the species, so that no other tip affects them. Each is then shared
among the pieces into which other tips cut that branch.
"""

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.tree_walks import path_sums
from pytrace.survey.trees.pruning import Placement, Span, counts_below


def _shared_out(span: Span, branch_length: Floats, weight: Floats) -> Floats:
    """For each node of the span, its part of its branch: by weight, or equal where weights are missing or 0."""
    has_weights = span.joined(weight) > 0
    piece = np.where(has_weights[span.branch], weight[span.is_on], 1)
    share = piece / np.bincount(span.branch, weights=piece)[span.branch]
    return share * branch_length[span.branch]


def repaired_lengths(tree: Placement, span: Span) -> Floats:
    """Zero for a negative length, and the median of the species' branches for a missing one."""
    branch_length = np.maximum(span.joined(tree.length), 0)
    length = np.maximum(tree.length, 0)
    median = np.nanmedian(branch_length[1:])
    length[span.is_on] = _shared_out(span, np.nan_to_num(branch_length, nan=median), length)
    return np.nan_to_num(length, nan=median)


def grafen_lengths(tree: Placement, span: Span, tips: Ints) -> Floats:
    """Grafen (1989): a node's height is one less than the number of species below it, scaled to 1 at the root.

    A clade with none of the species gets such heights by its own tips, scaled to fit below the point it leaves.
    """
    parent = tree.parent
    n_species = counts_below(parent, tips)
    height = (n_species - 1) / (n_species[0] - 1)
    # Within a run the count of species is constant, so the whole drop in height is on its first piece.
    length = np.where(span.is_on, height[parent] - height, 0)
    length[0] = 0
    length[span.is_on] = _shared_out(span, span.joined(length), np.ones(len(parent)))

    is_off = ~span.is_on
    leaving_height = np.maximum(1 - path_sums(parent, length), 0)
    all_tips = np.flatnonzero(np.bincount(parent[1:], minlength=len(parent)) == 0)
    n_tips = counts_below(parent, all_tips)
    n_tips_in_offshoot = path_sums(parent, n_tips * (is_off & span.is_on[parent]))
    height = leaving_height.copy()
    height[is_off] *= (n_tips[is_off] - 1) / n_tips_in_offshoot[is_off]
    length[is_off] = (height[parent] - height)[is_off]
    return length

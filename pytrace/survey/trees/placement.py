"""The tree as the model uses it: pruned to the species, rooted, and with a usable length on every branch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.tree_walks import path_sums
from pytrace.survey.trees.lengths import grafen_lengths, repaired_lengths
from pytrace.survey.trees.matching import refuse_repeated
from pytrace.survey.trees.pruning import Placement, clade_of, midpoint_rooted, pruned, rerooted, span_of
from pytrace.survey.trees.tree import Tree

__all__ = ["Placement", "placed", "placement_advice"]

ULTRAMETRIC_TOLERANCE = 1e-3
"""The share by which the tips' depths may differ in a dated tree, whose file may round lengths to four digits."""
MAX_LENGTH = 1e100
"""Floats end near 1e308, so paths of such branches can still be summed and squared."""


def _tip_nodes(tree: Tree, names: Sequence[str | None]) -> Ints:
    """By exact label, and -1 for a name with no tip."""
    tips = tree.tips
    is_repeated = tips.duplicated(keep=False) if tips.has_duplicates else np.zeros(len(tips), bool)
    if is_repeated.any():
        refuse_repeated(set(tips[is_repeated]).intersection(filter(None, names)))
        tips = tips[~is_repeated]
    nodes = np.append(tree.tip_nodes[~is_repeated], -1)
    return nodes[tips.get_indexer(pd.Index(names, dtype=object))]


def _is_written_unrooted(tree: Tree) -> bool:
    """Programs that infer no root write a fork of three in its place."""
    if tree.rooted is not None:
        return not tree.rooted
    return bool(np.count_nonzero(tree.parent == 0) == 3)


def _is_ultrametric(tree: Placement, tips: Ints) -> bool:
    depth = path_sums(tree.parent, tree.length)[tips[tips >= 0]]
    return bool(np.ptp(depth) <= ULTRAMETRIC_TOLERANCE * depth.max())


def _advice_on_repairs(branch_length: Floats) -> list[str]:
    of_all = f"of the {len(branch_length):,} branches between the species"
    advice = []
    if n_missing := np.isnan(branch_length).sum():
        advice.append(f"The tree gives no length for {n_missing:,} {of_all}, so the median length was used.")
    if n_negative := (branch_length < 0).sum():
        advice.append(f"The tree gives a negative length for {n_negative:,} {of_all}, so zero was used.")
    return advice


def _repaired(tree: Placement, n_species: int) -> tuple[Placement, list[str]] | None:
    """None if no branch between the species has a length above zero."""
    span = span_of(tree.parent, tree.node[:n_species])
    branch_length = span.joined(tree.length)[1:]
    if not (branch_length > 0).any():
        return None
    return tree._replace(length=repaired_lengths(tree, span)), _advice_on_repairs(branch_length)


def _with_given_lengths(
    whole: Placement, clade: Placement, n_species: int, is_unrooted: bool
) -> tuple[Placement, list[str]] | None:
    as_written = _repaired(clade, n_species)
    if as_written is None or not is_unrooted or _is_ultrametric(as_written[0], clade.node[:n_species]):
        return as_written
    # From a tip, so that the two branches at the written root are repaired as the one branch that they are.
    from_tip = _repaired(rerooted(whole, int(whole.node[:n_species].max())), n_species)
    if from_tip is None:
        return None
    tree, advice = from_tip
    rooting = (
        "The tree is unrooted, so it was rooted at the midpoint of the longest path between species. "
        "To keep the root as written, put [&R] before the Newick text, or in R set tree$root.edge <- 0."
    )
    return midpoint_rooted(tree, tree.node[:n_species]), [*advice, rooting]


def _settled(tree: Tree, nodes: Ints, n_species: int) -> tuple[Placement, list[str]]:
    """The species' clade with its final root and lengths, not yet pruned, and what was done to it."""
    if (np.abs(tree.length) > MAX_LENGTH).any():
        raise InputError(
            f"The tree has a branch longer than {MAX_LENGTH:g}, which is too long to compute with."
        )
    whole = Placement(tree.parent.copy(), tree.length.copy(), nodes)
    species = nodes[:n_species]
    if (species < 0).all():
        return Placement(np.array([-1]), np.zeros(1), np.full(len(nodes), -1)), []
    clade = clade_of(whole, species)
    if len(clade.parent) == 1:
        return clade, []
    is_unrooted = _is_written_unrooted(tree)
    settled = _with_given_lengths(whole, clade, n_species, is_unrooted)
    if settled is not None:
        return settled
    tips = clade.node[:n_species]
    advice = (
        "The tree has no branch lengths above zero between the species, so Grafen's were used: "
        "the height of each node is in proportion to the number of species below it, less one."
    )
    if is_unrooted:
        advice += " It may be unrooted too, and its root was taken as written."
    return clade._replace(length=grafen_lengths(clade, span_of(clade.parent, tips), tips)), [advice]


def placed(tree: Tree, species: "pd.Index[Any]", others: "pd.Index[Any] | None" = None) -> Placement:
    """The tree pruned to the tips of `species` and then `others`, both given by their exact labels.

    Its root is the most recent common ancestor of `species`. Their distances from it and from each other depend
    on no other tip. One of `others` that branches off outside their clade has no node. If fewer than two species
    have a tip, the tree is a single node.

    >>> from pytrace.survey.trees.reading import tree_of
    >>> placed(tree_of("(((a:1,x:1):1,b:2):5,y:7);"), pd.Index(["b", "a"]), pd.Index(["y"]))
    Placement(parent=array([-1,  0,  0]), length=array([0., 2., 2.]), node=array([ 2,  1, -1]))
    """
    names = species.tolist() + ([] if others is None else others.tolist())
    settled, _ = _settled(tree, _tip_nodes(tree, names), len(species))
    return pruned(settled)


def placement_advice(tree: Tree, species: "pd.Index[Any]") -> list[str]:
    """Sentences on what `placed` changes in the tree, beyond pruning it."""
    _, advice = _settled(tree, _tip_nodes(tree, species.tolist()), len(species))
    return advice

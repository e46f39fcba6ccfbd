"""Cutting a tree down to some of its tips, and moving its root."""

from typing import NamedTuple

import numpy as np

from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.tree_walks import clade_sums, path_sums, preorder


class Placement(NamedTuple):
    """A tree in preorder, and where some names are on it."""

    parent: Ints
    """Of each node, and -1 for the root."""
    length: Floats
    """Of the branch above each node, and 0 for the root."""
    node: Ints
    """The tip of each name, or -1 if it has none."""


class Span(NamedTuple):
    """The paths from the root to some tips. A run of them with no fork is one branch of the pruned tree."""

    is_on: Flags
    """For each node, whether it is on one of the paths."""
    branch: Ints
    """For each node that is, its branch: the number, in the pruned tree, of the node at which the run ends."""
    end: Ints
    """For each branch, that node's number in the whole tree. Branch 0 is the root alone."""

    def joined(self, length: Floats) -> Floats:
        """The length of each branch, which is NaN if that of any piece is."""
        return np.bincount(self.branch, weights=length[self.is_on])


def counts_below(parent: Ints, nodes: Ints) -> Floats:
    """How many of these nodes each clade holds. An entry of -1 stands for no node."""
    is_counted = np.zeros(len(parent))
    is_counted[nodes[nodes >= 0]] = 1
    return clade_sums(parent, is_counted)


def span_of(parent: Ints, tips: Ints) -> Span:
    is_on = counts_below(parent, tips) > 0
    is_on[0] = True
    n_children_on = np.bincount(parent[1:][is_on[1:]], minlength=len(parent))
    is_end = is_on & (n_children_on != 1)
    is_end[0] = True
    # In preorder, the nodes of a run follow one another once those off the paths are left out.
    n_ends_before = np.cumsum(is_end) - is_end
    return Span(is_on, n_ends_before[is_on], np.flatnonzero(is_end))


def _renumbered(nodes: Ints, kept: Ints, n_nodes: int) -> Ints:
    """The position of each node among those kept, or -1."""
    position = np.full(n_nodes + 1, -1)  # the spare last entry maps -1 to itself
    position[kept] = np.arange(len(kept))
    return position[nodes]


def _of_nodes(tree: Placement, kept: Ints) -> Placement:
    """The tree of these nodes, in this order. The first is its root."""
    length = tree.length[kept]
    length[0] = 0
    n_nodes = len(tree.parent)
    return Placement(
        _renumbered(tree.parent[kept], kept, n_nodes), length, _renumbered(tree.node, kept, n_nodes)
    )


def clade_of(tree: Placement, tips: Ints) -> Placement:
    """All that descends from the most recent common ancestor of one or more tips."""
    counts = counts_below(tree.parent, tips)
    ancestor = np.flatnonzero(counts == counts[0])[-1]
    size = clade_sums(tree.parent, np.ones(len(tree.parent)))[ancestor]
    return _of_nodes(tree, ancestor + np.arange(int(size)))


def pruned(tree: Placement) -> Placement:
    """Only the root, the named tips and the forks between them."""
    span = span_of(tree.parent, tree.node)
    is_start = np.diff(span.branch, prepend=-1) > 0
    above = tree.parent[span.is_on][is_start]
    n_nodes = len(tree.parent)
    return Placement(
        _renumbered(above, span.end, n_nodes),
        span.joined(tree.length),
        _renumbered(tree.node, span.end, n_nodes),
    )


def _is_on_path_to(parent: Ints, node: int) -> Flags:
    return counts_below(parent, np.array([node])) > 0


def rerooted(tree: Placement, root: int) -> Placement:
    """The same distances, with the branches between the old root and the new turned round."""
    path = np.flatnonzero(_is_on_path_to(tree.parent, root))
    parent = tree.parent.copy()
    parent[path[:-1]] = path[1:]
    parent[root] = -1
    length = tree.length.copy()
    length[path[:-1]] = tree.length[path[1:]]
    return _of_nodes(Placement(parent, length, tree.node), preorder(parent, root))


def _split(tree: Placement, node: int, upper_length: float) -> Placement:
    """A new node on the branch above this one, whose number it takes."""
    parent = np.insert(tree.parent + (tree.parent >= node), node + 1, node)
    length = np.insert(tree.length, node, upper_length)
    length[node + 1] = max(length[node + 1] - upper_length, 0)
    return Placement(parent, length, tree.node + (tree.node >= node))


def midpoint_rooted(tree: Placement, tips: Ints) -> Placement:
    """Rooted halfway along the longest path between these tips, which must not all be at distance 0."""
    tips = tips[tips >= 0]
    depth = path_sums(tree.parent, tree.length)
    # The deepest tip is an end of a longest path, whose midpoint lies between that tip and the root.
    deepest = tips[depth[tips].argmax()]
    is_on_path = _is_on_path_to(tree.parent, deepest)
    shared_depth = path_sums(tree.parent, tree.length * is_on_path)
    distance = depth[deepest] + depth[tips] - 2 * shared_depth[tips]
    fork_depth = shared_depth[tips[distance.argmax()]]
    midpoint_depth = max(depth[deepest] - distance.max() / 2, fork_depth)  # rounding must not pass the fork
    below = int(np.argmax(is_on_path & (depth > midpoint_depth)))
    return rerooted(_split(tree, below, midpoint_depth - depth[tree.parent[below]]), below)

"""A phylogeny as flat arrays, so that no operation on it recurses, however deep it is."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey.labels import index_of

_NEEDS_QUOTES = re.compile(r"[\s()\[\]':;,\"]")
_ROOTING_COMMENT = {True: "[&R] ", False: "[&U] ", None: ""}


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A phylogeny, with its nodes in preorder: the root is node 0, and each clade is a run of nodes.

    >>> tree = Tree(np.array([-1, 0, 0]), np.array([np.nan, 1, 2]), np.array(["", "oak", "ash"]))
    >>> print(tree)
    (oak:1,ash:2);
    >>> list(tree.tips)
    ['oak', 'ash']
    """

    parent: Ints
    """Of each node, and -1 for the root."""
    length: Floats
    """Of the branch above each node, and NaN where none was given."""
    label: NDArray[Any]
    """Of each node, as text, and "" where there is none."""
    rooted: bool | None = None
    """What the file said, by [&R] or [&U]. None if it said neither."""

    def __post_init__(self) -> None:
        for name, dtype in (("parent", np.int64), ("length", np.float64), ("label", object)):
            values = np.array(getattr(self, name), dtype=dtype)
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if self.parent.ndim != 1 or not self.parent.shape == self.length.shape == self.label.shape:
            raise InputError("A tree needs one parent, one length and one label for each node.")
        if not _is_preorder(self.parent.tolist()):
            raise InputError("The nodes of the tree are not in preorder.")
        if np.isinf(self.length).any():
            raise InputError("The tree has a branch of infinite length.")

    @cached_property
    def tip_nodes(self) -> Ints:
        """The nodes that have no children."""
        nodes = np.flatnonzero(np.bincount(self.parent[1:], minlength=len(self.parent)) == 0)
        nodes.flags.writeable = False
        return nodes

    @cached_property
    def tips(self) -> "pd.Index[Any]":
        """The labels of the tips, in the order in which they are written."""
        return index_of(self.label[self.tip_nodes], "tip")

    def to_newick(self) -> str:
        """The tree as Newick text, with every digit of its lengths."""
        parents = self.parent.tolist()
        endings = list(map(_label_and_length, self.label, self.length.tolist()))
        pieces = [_ROOTING_COMMENT[self.rooted]]
        for node, next_parent in enumerate([*parents[1:], -1]):
            if next_parent == node:
                pieces.append("(")
                continue
            pieces.append(endings[node])
            clade = parents[node]
            while clade != next_parent:
                pieces.append(")" + endings[clade])
                clade = parents[clade]
            pieces.append("," if next_parent >= 0 else ";")
        return "".join(pieces)

    def __str__(self) -> str:
        return self.to_newick()

    def __repr__(self) -> str:
        return f"<Tree: {len(self.tips):,} tips>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tree)
            and np.array_equal(self.parent, other.parent)
            and np.array_equal(self.length, other.length, equal_nan=True)
            and np.array_equal(self.label, other.label)
            and self.rooted == other.rooted
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since a copied array is no longer read-only.
        return Tree, (self.parent, self.length, self.label, self.rooted)


def _is_preorder(parents: list[int]) -> bool:
    """Whether each node's parent lies on the path from the root to the node before it."""
    if parents[:1] != [-1]:
        return False
    path = [0]
    for node in range(1, len(parents)):
        while path and path[-1] != parents[node]:
            path.pop()
        if not path:
            return False
        path.append(node)
    return True


def _label_and_length(label: str, length: float) -> str:
    if _NEEDS_QUOTES.search(label):
        label = "'" + label.replace("'", "''") + "'"
    if math.isnan(length):
        return label
    return f"{label}:{repr(length).removesuffix('.0')}"


def _node_numbers(given: ArrayLike) -> Ints:
    """From 0. In a tree there is one node more than there are edges."""
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The edges of the tree must be pairs of node numbers.") from None
    n_nodes = numbers.size + 1
    is_node = (
        (numbers >= 1) & (numbers <= n_nodes) & (numbers == np.round(np.where(np.isnan(numbers), 0, numbers)))
    )
    if numbers.ndim != 1 or not is_node.all():
        raise InputError(
            f"The tree has {numbers.size:,} edges, so its nodes must be numbered 1 to {n_nodes:,}."
        )
    return numbers.astype(np.int64) - 1


def _preorder(root: int, parents: Ints, children: Ints) -> list[int]:
    """The nodes that descend from the root, with siblings in the order of their edges."""
    children_of: list[list[int]] = [[] for _ in range(len(children) + 1)]
    for parent, child in zip(parents.tolist(), children.tolist(), strict=True):
        children_of[parent].append(child)
    order = []
    waiting = [root]
    while waiting:
        node = waiting.pop()
        order.append(node)
        waiting.extend(reversed(children_of[node]))
    return order


def tree_from_edges(
    parents: ArrayLike, children: ArrayLike, lengths: ArrayLike | None, tip_labels: Iterable[str]
) -> Tree:
    """The tree that ape's `phylo` describes: nodes are numbered from 1, tips first, and edges are in any order.

    >>> print(tree_from_edges([4, 5, 5, 4], [5, 1, 2, 3], [1, 2, 2, 3], ["a", "b", "c"]))
    ((a:2,b:2):1,c:3);
    """
    above = _node_numbers(parents)
    below = _node_numbers(children)
    labels = ["" if label is None else str(label) for label in tip_labels]
    n_nodes = len(below) + 1
    if len(above) != len(below):
        raise InputError("Each edge of the tree needs a parent and a child.")
    if len(np.unique(below)) < len(below):
        raise InputError("The edges do not form a tree: a node has two parents.")
    is_tip = np.bincount(above, minlength=n_nodes) == 0
    if is_tip.sum() != len(labels):
        raise InputError(f"The tree has {is_tip.sum():,} tips, but {len(labels):,} tip labels.")
    if not is_tip[: len(labels)].all():
        raise InputError(f"The tips of the tree must be its nodes 1 to {len(labels):,}.")

    parent = np.full(n_nodes, -1)
    parent[below] = above
    order = _preorder(int(parent.argmin()), above, below)
    if len(order) < n_nodes:
        raise InputError("The edges do not form a tree: some of them form a loop.")

    length = np.full(n_nodes, np.nan)
    if lengths is not None:
        if np.shape(lengths) != below.shape:
            raise InputError(f"The tree has {len(below):,} edges, but {np.size(lengths):,} branch lengths.")
        try:
            length[below] = np.asarray(lengths, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The branch lengths of the tree must be numbers.") from None
    label = np.array(labels + [""] * (n_nodes - len(labels)), dtype=object)
    position = np.argsort(order)
    return Tree(np.append(-1, position[parent[order[1:]]]), length[order], label[order])

"""The three passes over a tree that array operations cannot make. Each takes time linear in the nodes."""

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import kernel


@kernel
def clade_sums(parent: Ints, values: Floats) -> Floats:
    """For each node, the sum over it and its descendants. Nodes are in preorder."""
    sums = values.copy()
    for node in range(len(parent) - 1, 0, -1):
        sums[parent[node]] += sums[node]
    return sums


@kernel
def path_sums(parent: Ints, values: Floats) -> Floats:
    """For each node, the sum over it and its ancestors. Nodes are in preorder."""
    sums = values.copy()
    for node in range(1, len(parent)):
        sums[node] += sums[parent[node]]
    return sums


@kernel
def preorder(parent: Ints, root: int) -> Ints:
    """The nodes of a tree that is numbered in any way, with each before its descendants."""
    first_child = np.full(len(parent), -1)
    next_sibling = np.full(len(parent), -1)
    for node in range(len(parent) - 1, -1, -1):
        if node != root:
            next_sibling[node] = first_child[parent[node]]
            first_child[parent[node]] = node
    order = np.full(len(parent), root)
    node = root
    for position in range(1, len(parent)):
        if first_child[node] >= 0:
            node = first_child[node]
        else:
            while next_sibling[node] < 0:
                node = parent[node]
            node = next_sibling[node]
        order[position] = node
    return order

"""Trees to test with, and their covariances by the definition."""

import numpy as np
from hypothesis import strategies as st

from pytrace.survey.trees.tree import Tree


def ladder(n_tips):
    return "(" * (n_tips - 1) + "t0:1" + "".join(f",t{k}:{k}):1" for k in range(1, n_tips)) + ";"


@st.composite
def trees(draw, lengths, labels=None, rooted=(True, False, None)):
    """Of any shape, with polytomies and nodes that have one child. Tips are t1, t2, ... unless labels are given."""
    parent = [-1]
    path = [0]
    for node, steps_up in enumerate(draw(st.lists(st.integers(0, 2), min_size=3, max_size=24)), 1):
        del path[max(len(path) - steps_up, 1) :]
        parent.append(path[-1])
        path.append(node)
    length = [draw(lengths) for _ in parent]
    if labels is None:
        label = ["" if node in parent else f"t{node}" for node in range(len(parent))]
    else:
        label = [draw(labels) for _ in parent]
    return Tree(np.array(parent), np.array(length), np.array(label, object), draw(st.sampled_from(rooted)))


def covariance(parent, length, nodes):
    """The length that each two nodes' paths from the root share."""
    on_path = np.zeros((len(nodes), len(parent)))
    for row, node in enumerate(nodes):
        while node > 0:
            on_path[row, node] = 1
            node = parent[node]
    return on_path[:, 1:] * length[1:] @ on_path[:, 1:].T


def distances(shared):
    depth = np.diag(shared)
    return depth[:, None] + depth - 2 * shared

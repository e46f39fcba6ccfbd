"""The Tree itself: from edges, to text, and copied."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from pytrace.survey.trees.reading import tree_of
from pytrace.survey.trees.tree import Tree, tree_from_edges
from tests.survey.trees.examples import covariance, ladder, trees

ANY_LENGTH = st.floats(allow_infinity=False)
AWKWARD_LABELS = st.text("ab1._ '\"\\()[],:;=\nö&", max_size=5)


@given(trees(ANY_LENGTH, AWKWARD_LABELS))
def test_newick_text_gives_back_the_same_tree(tree):
    assert tree_of(tree.to_newick()) == tree


@given(st.permutations(range(6)))
def test_edges_may_come_in_any_order(order):
    edges = np.array([[5, 7, 1], [7, 3, 2], [7, 6, 3], [6, 1, 4], [6, 4, 5], [5, 2, 6]])[order]
    tree = tree_from_edges(*edges.T, "abcd")
    nodes = tree.tip_nodes[tree.tips.get_indexer(list("abcd"))]
    expected = [[8, 0, 1, 4], [0, 6, 0, 0], [1, 0, 3, 1], [4, 0, 1, 9]]
    assert covariance(tree.parent, tree.length, nodes).tolist() == expected


@pytest.mark.parametrize(
    ("parents", "children", "lengths", "labels", "cause"),
    [
        ([3, 3], [1, 1], None, "ab", "two parents"),
        ([3, 3], [1, 9], None, "ab", "numbered 1 to 3"),
        ([3, 3], [1, np.nan], None, "ab", "numbered 1 to 3"),
        ([3, 3], [1, 2], None, "abc", "2 tips, but 3"),
        ([1, 1], [2, 3], None, "ab", "nodes 1 to 2"),
        ([3, 3, 4, 5], [1, 2, 5, 4], None, "ab", "loop"),
        ([3, 3], [1, 2], [1], "ab", "2 edges, but 1"),
        ([3, 3], [1, 2], [1, np.inf], "ab", "infinite"),
    ],
)
def test_edges_that_are_no_tree_are_refused(parents, children, lengths, labels, cause):
    with pytest.raises(pt.InputError, match=cause):
        tree_from_edges(parents, children, lengths, labels)


def test_nodes_must_be_in_preorder():
    with pytest.raises(pt.InputError, match="preorder"):
        Tree([-1, 0, 0, 1], [1, 1, 1, 1], list("abcd"))


def test_copies_of_a_deep_tree_are_equal_and_read_only():
    tree = tree_of(ladder(3_000))
    for other in (copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))):
        assert other == tree
        with pytest.raises(ValueError, match="read-only"):
            other.length[1] = 0

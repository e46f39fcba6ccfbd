"""The tree as the model uses it, against R's ape and against its definition."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pytrace as pt
from pytrace.survey.trees.placement import placed, placement_advice
from pytrace.survey.trees.reading import tree_of
from pytrace.survey.trees.tree import Tree
from tests.outside import rscript, unavailable
from tests.survey.trees.examples import covariance, distances, ladder, trees

POSITIVE = st.sampled_from([0.1, 0.7, 1.0, 2.0, 5.3])
FAULTY = st.sampled_from([0.1, 0.7, 1.0, 2.0, 5.3, 0.0, -0.35, np.nan])
APE = """
if (!requireNamespace("ape", quietly = TRUE)) quit(status = 3)
library(ape)
set.seed(1)
for (k in 1:5) {
  tree <- di2multi(rtree(60), 0.2)
  tree$root.edge <- 0
  species <- sample(tree$tip.label, 4 * k)
  kept <- keep.tip(tree, species)
  write.nexus(tree, file = paste0(k, ".nex"))
  write.csv(vcv(kept)[species, species], paste0(k, "given.csv"))
  write.csv(vcv(compute.brlen(kept))[species, species], paste0(k, "grafen.csv"))
  write.tree(unroot(root(multi2di(tree), k)), paste0(k, "unrooted.nwk"))
}
"""


def shared_lengths(tree, species, others=()):
    """Among the species, and then those of the others that have a place."""
    parent, length, node = placed(tree_of(tree), pd.Index(list(species)), pd.Index(list(others)))
    return covariance(parent, length, node[node >= 0])


def advice_on(text, species):
    return " ".join(placement_advice(tree_of(text), pd.Index(list(species))))


def test_agrees_with_ape(tmp_path):
    status = subprocess.run([rscript(), "-e", APE], cwd=tmp_path, check=False).returncode
    if status == 3:
        unavailable("R's ape is not installed")
    assert status == 0
    for k in range(1, 6):
        tree = tree_of(tmp_path / f"{k}.nex")
        expected = pd.read_csv(tmp_path / f"{k}given.csv", index_col=0)
        species = expected.index
        assert_allclose(shared_lengths(tree, species), expected, atol=1e-8)

        bare = Tree(tree.parent, tree.length * np.nan, tree.label)
        grafen = pd.read_csv(tmp_path / f"{k}grafen.csv", index_col=0)
        assert_allclose(shared_lengths(bare, species), grafen, atol=1e-8)

        # From the midpoint, a tip's depth is its greatest distance to another, less half the longest path.
        apart = distances(expected.to_numpy())
        depth = apart.max(axis=1) - apart.max() / 2
        rooted = shared_lengths(tmp_path / f"{k}unrooted.nwk", species)
        assert_allclose(rooted, (depth[:, None] + depth - apart) / 2, atol=1e-8)


@given(st.one_of(trees(POSITIVE), trees(FAULTY), trees(st.just(np.nan))), st.data())
def test_any_tree_gives_a_usable_one_that_others_do_not_change(tree, data):
    names = pd.Index(data.draw(st.permutations([*tree.tips, "no tip"])))
    species = names[: data.draw(st.integers(1, len(names)))]
    others = names[len(species) :]
    parent, length, node = placed(tree, species, others)
    Tree(parent, length, [""] * len(parent))  # which checks the preorder
    assert length[0] == 0
    assert (length >= 0).all()
    assert ((node[: len(species)] >= 0) == (species != "no tip")).all()
    n_children = np.bincount(parent[1:], minlength=len(parent))
    assert (n_children != 1).all()
    assert len(parent) == 1 or sorted(node[node >= 0]) == list(np.flatnonzero(n_children == 0))
    alone = shared_lengths(tree, species)
    assert_allclose(shared_lengths(tree, species, others)[: len(alone), : len(alone)], alone, atol=1e-12)


@given(trees(POSITIVE), st.data())
def test_good_lengths_keep_every_distance(tree, data):
    names = pd.Index(data.draw(st.permutations(list(tree.tips))))
    n_species = data.draw(st.integers(1, len(names)))
    parent, length, node = placed(tree, names[:n_species], names[n_species:])
    before = covariance(tree.parent, tree.length, tree.tip_nodes[tree.tips.get_indexer(names[node >= 0])])
    assert_allclose(distances(covariance(parent, length, node[node >= 0])), distances(before), atol=1e-12)


@pytest.mark.parametrize(
    ("with_extra_tips", "without"),
    [
        ("((((a,x),(y,z)),b),((c,w),d,v));", "((a,b),(c,d));"),
        ("(((a,x:50):9,b:1):2,(c:3,(d:-1,y:70):4):5);", "((a,b:1):2,(c:3,d:3):5);"),
        ("(x:1,((a:0,b:0):0,(c:0,d:0,y:4):0):7);", "((a,b),(c,d));"),
    ],
)
def test_extra_tips_change_nothing(with_extra_tips, without):
    assert_allclose(shared_lengths(with_extra_tips, "abcd"), shared_lengths(without, "abcd"))


def test_missing_lengths_take_the_median_and_negative_ones_zero():
    text = "((a:1,b):2,(c:-1,d:4):9);"
    assert_allclose(np.diag(shared_lengths(text, "abcd")), [3, 4, 9, 13])
    assert "no length for 1 of the 6" in advice_on(text, "abcd")
    assert "negative length for 1 of the 6" in advice_on(text, "abcd")


def test_with_grafens_lengths_the_others_end_level_with_the_species():
    text = "((((a,(x,y)),b),c,z),out);"
    shared = shared_lengths(text, "abc", ["x", "y", "z", "out"])
    assert_allclose(np.diag(shared), np.ones(6))
    a, b, x, y, z = 0, 1, 3, 4, 5
    assert shared[a, z] < shared[a, b] < shared[a, x] < shared[x, y] < 1
    assert "Grafen" in advice_on(text, "abc")


@pytest.mark.parametrize("middle", ["2", "", "-1"])
def test_an_unrooted_tree_gives_the_same_wherever_its_text_starts(middle):
    texts = [
        f"(a:1,b:7,(c:3,(d:1,x:2):4):{middle});",
        f"((a:1,b:7):{middle},c:3,(d:1,x:2):4);",
        f"(x:2,d:1,((a:1,b:7):{middle},c:3):4);",
        f"[&U] (b:3,(a:1,(c:3,(d:1,x:2):4):{middle}):4);",
    ]
    for text in texts:
        assert_allclose(shared_lengths(text, "abcd", "x"), shared_lengths(texts[0], "abcd", "x"), atol=1e-12)
        assert "midpoint" in advice_on(text, "abcd")


@pytest.mark.parametrize(
    ("text", "depths"),
    [
        ("[&R] (a:1,b:2,c:9);", [1, 2, 9]),
        ("((a:1,b:2):1,c:9);", [2, 3, 9]),
        ("[&U] (a:3.0001,b:3,c:3);", [3.0001, 3, 3]),
    ],
)
def test_a_rooted_or_dated_tree_keeps_its_root_without_advice(text, depths):
    assert_allclose(np.diag(shared_lengths(text, "abc")), depths)
    assert advice_on(text, "abc") == ""


def test_a_repeated_label_is_an_error_only_if_it_is_asked_for():
    assert_allclose(shared_lengths("((x:1,x:1):1,(a:1,b:2):1);", "ab"), np.diag([1, 2]))
    with pytest.raises(pt.InputError, match="more than one tip named 'x'"):
        shared_lengths("((x:1,x:1):1,(a:1,b:2):1);", "ab", "x")


def test_a_deep_tree():
    assert_allclose(shared_lengths(ladder(3_000), ["t0", "t2999"]), np.diag([2_999, 2_999]))

"""Trees in saved R objects, against the distances between tips that ape computes."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array, csgraph

import pytrace as pt
from pytrace._bridge.outgoing import to_r
from pytrace._bridge.serial import serialise
from pytrace.survey.r_objects.r_trees import tree_in
from pytrace.survey.r_objects.r_values import parse
from pytrace.survey.trees.reading import tree_of
from pytrace.survey.trees.tree import Tree
from tests.outside import shared
from tests.surveys import advice_from


def assert_distances(tree, path):
    expected = pd.read_csv(path, index_col=0, dtype={0: str}, keep_default_na=False)
    size = len(tree.parent)
    ends = np.array([np.arange(1, size), tree.parent[1:]], np.int32)  # SciPy 1.14 takes no wider type
    graph = coo_array((tree.length[1:], tuple(ends)), shape=(size, size))
    found = csgraph.shortest_path(graph, directed=False, indices=tree.tip_nodes)[:, tree.tip_nodes]
    assert sorted(tree.tips) == sorted(expected.index)
    np.testing.assert_allclose(found, expected.loc[tree.tips, tree.tips], atol=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        *("phylo", "postorder", "one", "packed", "listed", "one.RData", "two.RData#tree", "list.RData"),
        *("hmsc", "tse", "tse_second"),
    ],
)
def test_every_holder_gives_the_same_tree(saved, name):
    assert_distances(tree_of(saved / name), saved / "tree.csv")


def test_the_real_phyloseq_and_experiment(saved):
    assert_distances(tree_of(saved / "esophagus"), saved / "esophagus.csv")
    assert_distances(tree_of(shared("formats/more/tse_esophagus.rda")), saved / "esophagus.csv")


@pytest.mark.parametrize(
    ("name", "distances"), [("hmsc", "tree"), ("tse", "tree"), ("esophagus", "esophagus")]
)
def test_a_survey_brings_its_tree_even_when_zipped(saved, tmp_path, name, distances):
    with zipfile.ZipFile(tmp_path / "survey.zip", "w") as archive:
        archive.write(saved / name, "survey.rds")
    for path in (saved / name, tmp_path / "survey.zip"):
        assert_distances(pt.read_survey(path).tree, saved / f"{distances}.csv")


def test_the_edges_of_a_tree_are_not_read_as_counts(saved):
    with pytest.raises(pt.InputError, match="as tree="):
        pt.read_survey(saved / "phylo")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("hmsc_other", "No species has a tip"), ("hmsc_c", "matrix C"), ("tse_both", "linked to one tree")],
)
def test_a_tree_that_cannot_be_used_does_not_stop_the_reading(saved, name, cause):
    survey, advice = advice_from(pt.read_survey, saved / name)
    assert (survey.n_species, survey.tree) == (6, None)
    assert cause in advice

    survey, advice = advice_from(pt.read_survey, saved / name, tree=saved / "phylo")
    assert_distances(survey.tree, saved / "tree.csv")
    assert advice == ""


def test_a_given_tree_wins(saved):
    survey, _ = advice_from(pt.read_survey, saved / "hmsc", tree="(e:1,f:1);")
    assert str(survey.tree) == "(e:1,f:1);"


def test_an_hmsc_study_design_is_read_without_xdata(saved):
    assert list(pt.read_survey(saved / "hmsc").samples["plot"]) == ["1", "1", "2", "2"]


def test_a_deep_tree_without_lengths(saved):
    tree = tree_of(saved / "deep")
    assert list(tree.tips) == [f"t{number}" for number in range(1, 5001)]
    assert np.isnan(tree.length).all()


def test_a_root_edge_marks_a_rooted_tree(saved):
    tree = tree_of(saved / "root_edge")
    assert (tree.rooted, tree.length[0]) == (True, 0.5)
    assert tree_of(saved / "phylo").rooted is None


def test_rows_at_inner_nodes_at_shared_tips_and_with_no_link(saved):
    rows = list(pd.read_csv(saved / "Y.csv", index_col=0).columns)
    tree, advice = advice_from(tree_of, saved / "tse_inner")
    depth = tree.length.copy()
    depth[0] = 0
    for node in range(1, len(depth)):
        depth[node] += depth[tree.parent[node]]
    named = {name: depth[node] for name, node in zip(tree.tips, tree.tip_nodes, strict=True) if name}
    # The row "e" is linked to the tip "c", so the tip "e" loses its name.
    assert rows[3] == "e"
    assert named == {rows[0]: 4, rows[1]: 4, rows[2]: 6, rows[3]: 10, "b": 5}
    assert "3 rows are linked to an inner node" in advice


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two", "holds 2 trees"),
        ("two.RData", "Choose among 'tree', 'other'"),
        ("matrix", "holds no tree"),
        ("plain", "holds no tree"),
        ("hmsc_c", "only the correlation matrix C"),
        ("tse_both", "linked to one tree"),
        ("tse_beyond", "nodes that its tree does not have"),
        ("no_edge", "two-column matrix"),
        ("text_lengths", "edge.length must be numbers"),
    ],
)
def test_refusals(saved, name, message):
    with pytest.raises(pt.InputError, match=message):
        tree_of(saved / name)


@st.composite
def trees(draw):
    parent = [-1]
    path = [0]
    for node in range(1, draw(st.integers(2, 12))):
        path = path[: draw(st.integers(1, len(path)))]
        parent.append(path[-1])
        path.append(node)
    length = [np.nan, *(draw(st.floats(0, 9) | st.just(np.nan)) for _ in parent[1:])]
    label = ["" if node in parent else draw(st.text("aé '(:", max_size=3)) for node in range(len(parent))]
    return Tree(np.array(parent), np.array(length), np.array(label, dtype=object))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(trees())
def test_a_tree_comes_back_from_r_as_it_went(tree):
    assert tree_in(parse(bytes(serialise(to_r(tree))), "x")[""], "x") == tree

"""Newick and Nexus: from a file to the tree that the model uses."""

from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import pytrace as pt
from fuzzing.mutation import ODD_BYTES, ODD_TEXT, mostly, mutated, rarely
from fuzzing.search import Target
from pytrace.survey.trees.placement import placed, placement_advice
from pytrace.survey.trees.reading import tree_of

SPECIES = ["a", "b", "c", "d", "Quercus robur", "it's"]
PRESENCES = pd.DataFrame(1, ["s1", "s2"], SPECIES)

_TIPS = ("a", "b", "c", "d", "Quercus_robur", "'it''s'", "x", "y", "1", "2")
_ODD_TIPS = ("", "a", "''", "'a'", '"b"', "'(;'", "Quercus robur", "it's", "a[&x=1]", "'a\nb'", "é", "#H1")
_LENGTHS = (":1", ":0.5", ":2", ":1e-3")
_ODD_LENGTHS = (
    "",
    ":0",
    ":-1",
    ":1e308",
    ":-1e308",
    ":1e-320",
    ":1e17",
    ":1e99",
    ":NA",
    ":",
    ":1.",
    ":[c]1",
    ":1e999",
)
_INNER_LABELS = ("", "", "95", "0.9/88", "'a clade'", "[&p={1,2},q=[3]]", "a")
_PIECES = (*ODD_TEXT, *"()[],:;=*", "[&R]", "begin trees;", "end;", "translate", "tree t =")
_ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")


@st.composite
def newick(draw: st.DrawFn) -> str:
    """Joins neighbours until one clade is left."""
    usual_lengths = draw(mostly([_LENGTHS], [[""], [":0"], _ODD_LENGTHS], 4))
    length = mostly(usual_lengths, _ODD_LENGTHS, 10)
    tips = draw(st.permutations(_TIPS))[: draw(st.integers(1, len(_TIPS)))]
    clades = [draw(mostly([tip], _ODD_TIPS, 15)) + draw(length) for tip in tips]
    while len(clades) > 1:
        start = draw(st.integers(0, len(clades) - 2))
        joined = slice(start, start + draw(st.sampled_from([2, 2, 2, 3, 3, 1, 9])))
        clades[joined] = [f"({','.join(clades[joined])}){draw(st.sampled_from(_INNER_LABELS))}{draw(length)}"]
    depth = draw(mostly([0], [1, 50, 3000], 20))
    return draw(mostly([""], ["[&R] ", "[&U]"], 3)) + "(" * depth + clades[0] + ",z:1):1" * depth + ";"


@st.composite
def nexus(draw: st.DrawFn) -> str:
    taxa = "begin taxa; dimensions ntax=2; taxlabels 'Quercus robur' e; end;"
    translation = draw(
        mostly(["", "translate 1 e, 2 'f g';"], ["translate;", "translate 1 a, 1 b;", "translate 1,;"])
    )
    command = mostly(["tree one ="], ["TREE * 'a b' [&lnP=-1] =", "utree one=", "tree =", "tree"], 3)
    trees = [f"{draw(command)} {draw(newick())}" for _ in range(draw(mostly([1], [0, 2], 4)))]
    return "\n".join(
        ["#NEXUS", draw(st.sampled_from(["", taxa])), "begin trees;", translation, *trees, "end;"]
    )


@st.composite
def files(draw: st.DrawFn) -> tuple[bytes, str]:
    """The content, and what follows the file's name."""
    text = draw(newick() | nexus())
    if draw(rarely(3)):
        text = mutated(draw, text, _PIECES)
    data = text.encode(draw(mostly(["utf-8"], _ENCODINGS)), "replace")
    if draw(rarely(10)):
        data = mutated(draw, data, ODD_BYTES)
    return data, draw(mostly([""], ["#1", "#2", "#one", "#", "#0"], 8))


def attempt(case: tuple[bytes, str]) -> None:
    data, part = case
    Path("tree").write_bytes(data)
    tree = pt.Survey(PRESENCES, tree=f"tree{part}").tree
    placement_advice(tree, pd.Index(SPECIES))
    placement = placed(tree, pd.Index(SPECIES), pd.Index(["x", "y"]))
    assert (np.isfinite(placement.length) & (placement.length >= 0)).all()
    try:
        written_and_read = tree_of(tree.to_newick())
    except pt.InputError as problem:
        raise AssertionError(f"A tree's own Newick text was refused: {problem}") from None
    assert written_and_read == tree


TARGET = Target(files(), attempt, prepare=lambda: attempt((b"(a:1,b:2,(c:1,d:4):1);", "")))

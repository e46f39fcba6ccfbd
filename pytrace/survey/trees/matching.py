"""Matching the names of species to the tips of a tree."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey.labels import label, likely_cause, mismatch
from pytrace.survey.trees.newick import unquoted
from pytrace.survey.trees.tree import Tree


def _spelling(name: str) -> str:
    """Newick writes a space as an underscore, and ape leaves the quotes on a quoted label."""
    return unquoted(name).replace("_", " ")


def _by_spelling(names: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[_spelling(name)].append(name)
    return groups


def spellings_of_tips(tree: Tree) -> frozenset[str]:
    """The usual ways in which a table may write the tips' names."""
    with_spaces = [_spelling(tip) for tip in tree.tips]
    with_underscores = [tip.replace(" ", "_") for tip in with_spaces]
    return frozenset([*tree.tips, *with_spaces, *with_underscores]) - {""}


def refuse_repeated(labels: set[str]) -> None:
    """For labels that are asked for and name several tips. Other tips may share a label, as "uncultured" ones do."""
    if labels:
        raise InputError(
            f"The tree has more than one tip named {listing(sorted(labels))}. Keep one tip for each species."
        )


def tip_labels_for(tree: Tree, names: Iterable[object]) -> list[str | None]:
    """The label of each name's tip, or None. No two different names get the same tip.

    Exact matches come first. Of the rest, a name and a tip match if they differ only in underscores for spaces
    or in quotes around them, and no other name or tip left differs from them so little.

    >>> from pytrace.survey.trees.reading import tree_of
    >>> tip_labels_for(tree_of("(Quercus_robur,ash);"), ["ash", "elm", "Quercus robur"])
    ['ash', None, 'Quercus_robur']
    """
    wanted = [label(name) for name in names]
    n_tips_named = Counter(tree.tips.tolist())
    del n_tips_named[""]
    tip_of = {name: name for name in wanted if name in n_tips_named}
    names_left = _by_spelling(set(wanted) - tip_of.keys())
    tips_left = _by_spelling(n_tips_named.keys() - tip_of.keys()) if names_left else {}
    for spelling, alike in names_left.items():
        tips = tips_left.get(spelling, [])
        if len(alike) == 1 and len(tips) == 1:
            tip_of[alike[0]] = tips[0]
    refuse_repeated({tip for tip in tip_of.values() if n_tips_named[tip] > 1})
    return [tip_of.get(name) for name in wanted]


def _account(species: "pd.Index[Any]", tips: "pd.Index[Any]", renamed: dict[str, str]) -> str:
    """What was matched and what was not. `tips` have their new names already."""
    n_matched = int(species.isin(tips).sum())
    sentences = [f"{n_matched:,} of the {len(species):,} species were matched to tips of the tree."]
    if renamed:
        tip, name = next(iter(renamed.items()))
        sentences.append(
            f"For {len(renamed):,} of them, underscores were taken for spaces or quotes were ignored, "
            f"as with the tip {tip!r} for {name!r}."
        )
    without_tip = species[~species.isin(tips)]
    if len(without_tip):
        sentences.append(f"{len(without_tip):,} have no tip, and stay in the survey: {listing(without_tip)}.")
    extra = tips[~tips.isin(species)]
    if len(extra):
        sentences.append(
            f"{len(extra):,} tip(s) are not in the survey, and stay in the tree: {listing(extra)}."
        )
    cause = likely_cause(without_tip, extra)
    if cause is not None:
        sentences.append(f"The likely cause: {cause}.")
    return " ".join(sentences)


def matched(tree: Tree, species: "pd.Index[Any]") -> Tree:
    """The whole tree, with the tips of these species given their exact ids. Advises of anything inexact."""
    found = tip_labels_for(tree, species)
    if not any(found):
        raise InputError(f"No species has a tip in the tree. {mismatch(species, tree.tips, 'tree')}")
    renamed = {tip: name for tip, name in zip(found, species, strict=True) if tip and tip != name}
    if renamed:
        labels = tree.label.copy()
        labels[tree.tip_nodes] = np.array([renamed.get(tip, tip) for tip in tree.tips], dtype=object)
        tree = replace(tree, label=labels)
    if renamed or not all(found) or len(tree.tips) > len(species):
        advise(_account(species, tree.tips, renamed))
    return tree

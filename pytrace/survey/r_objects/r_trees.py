"""ape's phylo, alone or inside a phyloseq object, a TreeSummarizedExperiment or an Hmsc model, as a Tree."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey.formats.counts import choose
from pytrace.survey.labels import index_of, label
from pytrace.survey.r_objects import r_experiments, r_tables
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.tables.source import Source
from pytrace.survey.trees.matching import matched
from pytrace.survey.trees.tree import Tree, tree_from_edges


class _Edges(NamedTuple):
    """In ape's numbering: nodes count from 1, and the tips come first."""

    parents: Floats
    children: Floats
    lengths: Floats | None
    tip_labels: list[str]


def _texts(value: RValue, what: str) -> list[str]:
    return ["" if pd.isna(entry) is True else label(entry) for entry in r_tables.vector(value, what)]


def _numbers(owner: RValue, name: str, what: str) -> Floats | None:
    part = owner.part(name)
    if part is not None and (part.kind not in ("logical", "integer", "double") or part.inherits("factor")):
        raise InputError(f"In the tree of {what}, {name} must be numbers.")
    return None if part is None else np.asarray(part.data, float)


def _edges(phylo: RValue, what: str, shared_labels: RValue | None = None) -> _Edges:
    edge = _numbers(phylo, "edge", what)
    tip_labels = phylo.part("tip.label") or shared_labels
    if edge is None or edge.size % 2 or tip_labels is None or tip_labels.data is None:
        raise InputError(f"The tree of {what} needs a two-column matrix `edge`, and `tip.label`.")
    parents, children = edge.reshape(2, -1)  # R stores a matrix column by column
    return _Edges(
        parents,
        children,
        _numbers(phylo, "edge.length", what),
        _texts(tip_labels, f"The tip.label of {what}"),
    )


def _tree(phylo: RValue, edges: _Edges, what: str) -> Tree:
    tree = tree_from_edges(*edges)
    root_edge = _numbers(phylo, "root.edge", what)
    if root_edge is None or root_edge.size != 1:
        return tree
    return replace(tree, length=np.append(root_edge, tree.length[1:]), rooted=True)  # as in ape's is.rooted


def _only_tree(trees: RValue, what: str) -> Tree:
    """Of a multiPhylo, which may keep the tips' labels once for all its trees."""
    count = len(trees.data) if trees.kind == "list" else 0
    if count != 1:
        raise InputError(f"{what} holds {count:,} trees, and one is needed. In R, choose it as trees[[1]].")
    phylo = trees.data[0]
    return _tree(phylo, _edges(phylo, what, trees.attributes.get("TipLabel")), what)


def _with_rows_as_tips(edges: _Edges, rows: "pd.Index[Any]", nodes: Ints) -> _Edges:
    """A row takes over its tip. One at an inner node, or at a shared tip, gets a new tip of no length there."""
    n_tips = len(edges.tip_labels)
    n_nodes = len(edges.children) + 1
    rows_at_node = np.bincount(nodes, minlength=n_nodes + 1)
    takes_over = (nodes <= n_tips) & (rows_at_node[nodes] == 1)
    n_new = int(np.sum(~takes_over))
    if n_new:
        advise(
            f"{n_new:,} rows are linked to an inner node of the tree, or share a tip, and are placed at that "
            f"node: {listing(rows[~takes_over])}."
        )

    labels = np.array(["", *edges.tip_labels, *[""] * (n_nodes - n_tips), *rows[~takes_over]], dtype=object)
    old_labels = labels[: n_tips + 1]
    old_labels[pd.Index(old_labels).isin(rows)] = ""  # the links decide, and not a tip's own name
    labels[nodes[takes_over]] = rows[takes_over]
    parents = np.append(edges.parents, nodes[~takes_over]).astype(int)
    children = np.append(edges.children, n_nodes + 1 + np.arange(n_new)).astype(int)
    lengths = None if edges.lengths is None else np.append(edges.lengths, np.zeros(n_new))

    tips = np.setdiff1d(children, parents)
    tips_first = np.append(tips, np.unique(parents))
    number = np.append(np.nan, np.argsort(tips_first) + 1)  # by the old number
    return _Edges(number[parents], number[children], lengths, list(labels[tips]))


def _linked_phylo(trees: RValue, links: RValue, is_linked: Any, what: str) -> RValue:
    """After rbind() an experiment has several trees, and each row's link names its own."""
    which = links.part("whichTree")
    named = dict(trees.items())
    used = list(named)
    if which is not None:
        tree_names = _texts(which, f"The rowLinks of {what}")
        used = sorted({name for name, linked in zip(tree_names, is_linked, strict=False) if linked})
    if len(used) != 1 or used[0] not in named:
        raise InputError(f"The rows of {what} must be linked to one tree, and not to {listing(used)}.")
    return named[used[0]]


def _row_tree(experiment: RValue, trees: RValue, what: str) -> Tree:
    """With its tips named as the rows that rowLinks ties to them."""
    rows = r_experiments.row_names(experiment)
    if rows is None:
        raise InputError(f"{what} has no row names, by which to tie its rows to its tree.")
    links = (experiment.part("rowLinks") or RValue("NULL")).part("listData")
    nodes = None if links is None else _numbers(links, "nodeNum", what)
    if links is None or nodes is None or len(nodes) != len(rows) or np.isnan(nodes).all():
        raise InputError(f"{what} has no rowLinks that tie its rows to its tree.")
    is_linked = ~np.isnan(nodes)
    phylo = _linked_phylo(trees, links, is_linked, what)
    edges = _edges(phylo, what)
    n_nodes = len(tree_from_edges(*edges).parent)  # which checks the edges, before they are numbered anew
    if not np.isin(nodes[is_linked], np.arange(1, n_nodes + 1)).all():
        raise InputError(f"The rowLinks of {what} name nodes that its tree does not have.")
    linked_rows = pd.Index(rows, dtype=object)[is_linked]
    return _tree(phylo, _with_rows_as_tips(edges, linked_rows, nodes[is_linked].astype(int)), what)


def _tree_part(value: RValue) -> RValue | None:
    """What an object has for a tree. In an Hmsc model that may be only a matrix of correlations."""
    if value.inherits("phylo", "multiPhylo"):
        return value
    if value.inherits("phyloseq"):
        return value.part("phy_tree")
    if value.inherits("Hmsc"):
        return value.part("phyloTree") or value.part("C")
    trees = value.part("rowTree") if r_experiments.is_experiment(value) else None
    return trees if trees is not None and trees.items() else None


def has_tree(value: RValue) -> bool:
    return _tree_part(value) is not None


def tree_in(value: RValue, what: str) -> Tree:
    """The tree that this object is or holds. Messages call the object `what`."""
    part = _tree_part(value)
    if part is None and r_tables.is_bundle(value):
        raise InputError(f"{what} holds no tree.")
    if part is None:
        kind = (value.texts("class") or ["matrix" if r_tables.is_table(value) else value.kind])[0]
        raise InputError(
            f"{what} must be ape's phylo, an object that holds one, or Newick text or its path, and not {kind}."
        )
    if value.inherits("Hmsc") and value.part("phyloTree") is None:
        raise InputError(
            f"The Hmsc model in {what} has only the correlation matrix C. The tree that it came from is needed."
        )
    if r_experiments.is_experiment(value):
        return _row_tree(value, part, what)
    if part.inherits("multiPhylo"):
        return _only_tree(part, what)
    return _tree(part, _edges(part, what), what)


def brought_tree(value: RValue, what: str, species: Iterable[object]) -> Tree | None:
    """The tree that came with the counts, matched to their species. Nobody asked for it, so it is no cause to fail."""
    if not has_tree(value):
        return None
    try:
        return matched(tree_in(value, what), index_of(species, "species"))
    except InputError as problem:
        advise(f"The survey has no tree, because the one that came with it cannot be used. {problem}")
        return None


def read_r_tree(source: Source) -> Tree:
    """The tree in an .rds or .RData file. It may be an entry of a named list, beside the counts."""
    found = {}
    for name, value in parse(source.read(), source.name).items():
        if has_tree(value):
            found[name] = value
        elif not r_tables.is_bundle(value):
            entries = {key: entry for key, entry in value.items() if has_tree(entry)}
            found |= {f"{name}${key}" if name else key: entry for key, entry in entries.items()}
    if not found:
        raise InputError(f"{source.name} holds no tree: neither ape's phylo, nor an object that has one.")
    return tree_in(found[choose(source.name, "tree", list(found), source.part)], source.name)

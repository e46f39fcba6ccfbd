"""The trees of a Nexus file, as Newick text. Biopython's Nexus reader recurses, and fails on deep trees."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrace.errors import InputError
from pytrace.survey.trees.newick import COMMENT, GAP, QUOTED, statements, tree_from_newick, unquoted
from pytrace.survey.trees.tree import Tree

SIGNATURE = re.compile(r"\s*#NEXUS", re.IGNORECASE)

_COMMAND = re.compile(rf"{GAP}(\w+)")
_TREE_NAME = re.compile(rf"{GAP}\*?{GAP}({QUOTED}|[^=\[(]*+){GAP}=")
_WORD = re.compile(rf"{COMMENT}|({QUOTED}|,|[^\s,\[]++)")


class WrittenTree(NamedTuple):
    """A tree that is not parsed until it is chosen, since a file may hold thousands."""

    name: str
    newick: str
    translation: Mapping[str, str]
    """The names for which the tips' labels stand."""

    def parsed(self, where: str) -> Tree:
        tree = tree_from_newick(self.newick, where)
        if not self.translation:
            return tree
        label = tree.label.copy()
        # Tips alone: a number on an inner node is a support value.
        label[tree.tip_nodes] = np.array([self.translation.get(tip, tip) for tip in tree.tips], dtype=object)
        return replace(tree, label=label)


def _words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text) if word]


def _translation(text: str, where: str) -> dict[str, str]:
    """A TRANSLATE table: a key and a name, then a comma."""
    entries: list[list[str]] = [[]]
    for word in _words(text):
        if word == ",":
            entries.append([])
        else:
            entries[-1].append(unquoted(word))
    table = {}
    for key, *name in filter(None, entries):
        if len(name) != 1 or key in table:
            entry = " ".join([key, *name[:3]])
            raise InputError(
                f"{where} has a TRANSLATE table that is malformed at {entry!r}. Each entry needs a key of its own, "
                "one name (in quotes if it has spaces) and a comma."
            )
        table[key] = name[0]
    return table


def _by_taxon_number(taxa: list[str]) -> dict[str, str]:
    """With no TRANSLATE table, a tip may be a position in TAXLABELS, unless taxa are themselves so named."""
    numbered = {str(number): taxon for number, taxon in enumerate(taxa, 1)}
    return numbered if numbered.keys().isdisjoint(taxa) else {}


def nexus_trees(text: str, where: str) -> Iterator[WrittenTree]:
    """The trees of every TREES block."""
    block = ""
    taxa: list[str] = []
    translation: dict[str, str] = {}
    for statement in statements(SIGNATURE.sub("", text, count=1)):
        start = _COMMAND.match(statement)
        if start is None:
            continue
        command = start[1].lower()
        rest = statement[start.end() :]
        if command == "begin":
            block = "".join(_words(rest)).lower()
            translation = _by_taxon_number(taxa)
        elif command == "taxlabels":
            taxa = [unquoted(word) for word in _words(rest)]
        elif block == "trees" and command == "translate":
            translation = _translation(rest, where)
        elif block == "trees" and command in ("tree", "utree"):
            named = _TREE_NAME.match(rest)
            if named is None:
                raise InputError(f"{where} has a TREE command with no '=' before its tree.")
            rooting = "[&U]" if command == "utree" else ""
            yield WrittenTree(unquoted(named[1].strip()), rooting + rest[named.end() :], translation)

"""Newick text as a Tree.

Biopython builds the clades. Its reader skips what it does not understand: it keeps only the last word of
`Quercus robur`, and takes the dot of `oak:1.` for a name. So the text is checked first, and labels are set aside.
"""

import io
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pytrace.errors import InputError
from pytrace.survey.trees.tree import Tree

# Every repeat is possessive (*+), so that malformed text is refused without backtracking.
# Groups are atomic, as in (?>(?:a)*), and not possessive, as in (?:a)*+, which Python mishandles before 3.11.5.
_COMMENT_BODY = r"\[(?>(?:[^\[\]]++|\[[^\[\]]*+\])*)"
COMMENT = rf"{_COMMENT_BODY}\]"
QUOTED = r"""'(?>(?:[^']++|'')*)'|"[^"]*+\""""
GAP = rf"(?>(?:\s++|{COMMENT})*)"
"""What may stand between any two words: spaces, line breaks and comments."""

_BARE = r"[^\[\](),:;]*+"
_NODE = re.compile(
    rf"{GAP}(?:(?P<quoted>{QUOTED})|(?!')(?P<bare>{_BARE})){GAP}"
    rf"(?::{GAP}(?P<length>{_BARE}){GAP})?(?P<mark>[(),]|\Z)"
)
# A quote opens a label only at the start of a word, and not in Cooper's_hawk.
_STATEMENT = re.compile(rf"""(?>(?:[^;\['"]++|{_COMMENT_BODY}\]?|(?<![^\s(),=\]])(?:{QUOTED})|['"])+)""")
_ONLY_GAP = re.compile(GAP)
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_NO_LENGTH = ("", "na", "nan")
"""R writes a missing length as NA or NaN."""
_CONTEXT_CHARACTERS = 40
"""How much a message shows of the text at fault: enough to search the file for."""


class NewickError(Exception):
    """What is wrong with the text, to be put in a sentence that names the file."""


def statements(text: str) -> Iterator[str]:
    """The stretches between semicolons, other than those in quotes and comments."""
    for found in _STATEMENT.finditer(text):
        if not _ONLY_GAP.fullmatch(found[0]):
            yield found[0]


def unquoted(label: str) -> str:
    """A label without the quotes around it, if it has any.

    >>> unquoted("'Cooper''s hawk'")
    "Cooper's hawk"
    """
    quote = label[:1]
    if quote in ("'", '"') and len(label) > 1 and label.endswith(quote):
        return label[1:-1].replace(quote * 2, quote)
    return label


def _unwrapped(word: str) -> str:
    """Some programs break lines at a fixed width, even within a name or a number."""
    return word.replace("\n", "").replace("\r", "").strip()


def _near(text: str, position: int) -> str:
    return f"near {text[position : position + _CONTEXT_CHARACTERS].strip()!r}"


def _checked_length(written: str) -> str:
    """A branch length in the one form that Biopython reads whole, or "" if there is none."""
    written = _unwrapped(written)
    if written.lower() in _NO_LENGTH:
        return ""
    if not _NUMBER.fullmatch(written) or math.isinf(float(written)):
        raise NewickError(
            f"the branch length {written[:_CONTEXT_CHARACTERS]!r} is not a finite number. "
            "If it is part of a name, put that name in single quotes"
        )
    return f":{float(written)!r}"


def _plain(text: str) -> tuple[str, list[str]]:
    """The same tree without comments, and with "n0", "n1", ... for labels. Then the labels themselves."""
    pieces = []
    labels: list[str] = []
    position = 0
    depth = 0
    mark = ""
    while True:
        node = _NODE.match(text, position)
        if node is None:
            raise NewickError(f"a quote, a square bracket or a colon is out of place {_near(text, position)}")
        label = unquoted(node["quoted"]) if node["quoted"] else _unwrapped(node["bare"])
        follows_clade = mark == ")"
        mark = node["mark"]
        if mark == "(":
            if label or node["length"] is not None or follows_clade:
                raise NewickError(f"a comma, a semicolon or quotes are missing {_near(text, position)}")
            depth += 1
        else:
            pieces.append(f"n{len(labels)}{_checked_length(node['length'] or '')}")
            labels.append(label)
        if mark in (",", ")") and depth == 0:
            raise NewickError(f"an opening parenthesis is missing for the {mark!r} {_near(text, position)}")
        if mark == ")":
            depth -= 1
        if not mark:
            break
        pieces.append(mark)
        position = node.end()
    if depth:
        raise NewickError(f"it ends with {depth:,} parenthesis(es) still open, so it may be cut short")
    return "".join(pieces), labels


def _stated_rooting(text: str) -> bool | None:
    stated = re.search(r"\[&([RU])\]", text.partition("(")[0].upper())
    return None if stated is None else stated[1] == "R"


def tree_from_newick(text: str, name: str) -> Tree:
    """One tree, without its semicolon. `name` says in a message where it came from."""
    from Bio.Phylo import NewickIO

    try:
        plain, labels = _plain(text)
    except NewickError as problem:
        raise InputError(f"{name} is not a valid Newick tree: {problem}.") from None
    reader: Any = NewickIO
    root = next(reader.parse(io.StringIO(plain))).root

    # Biopython's own traversals recurse, and fail on a deep tree.
    parent: list[int] = []
    length = []
    label = []
    waiting = [(root, -1)]
    while waiting:
        clade, above = waiting.pop()
        node = len(parent)
        parent.append(above)
        length.append(math.nan if clade.branch_length is None else clade.branch_length)
        label.append(labels[int(clade.name[1:])])
        waiting.extend((child, node) for child in reversed(clade.clades))
    return Tree(np.array(parent), np.array(length), np.array(label, dtype=object), _stated_rooting(text))

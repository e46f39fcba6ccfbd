"""Reading a tree from text or from a file, whose format is told by its content."""

import os
import re
from dataclasses import replace

from pytrace.errors import InputError, listing
from pytrace.support.files import PathLike
from pytrace.survey.formats.zipped import USE_TREE, unzipped, zip_members
from pytrace.survey.r_objects import r_values
from pytrace.survey.tables.encoding import find_encoding, utf16_or_utf32
from pytrace.survey.tables.source import Source
from pytrace.survey.trees import nexus
from pytrace.survey.trees.newick import GAP, QUOTED, statements
from pytrace.survey.trees.nexus import WrittenTree
from pytrace.survey.trees.tree import Tree

TreeLike = Tree | PathLike

_BYTE_ORDER_MARK = "\ufeff"
_LONG_PATH_CHARACTERS = 255
"""The most that file systems allow in one name. A longer string that names no file is taken for text."""
_NEWICK_START = re.compile(rf"{GAP}\(")
_NEWICK_END = re.compile(rf"\)[^\s,;\[]*{GAP}(?:;\s*(?:[(\[]|\Z)|\Z)")
_NESTED_OR_LENGTH = re.compile(r"[(,]\s*\(|:\s*[0-9]")
_NEXUS_START = re.compile(rf"{nexus.SIGNATURE.pattern}{GAP}(?:begin\s|\[)", re.IGNORECASE)
"""Unlike a table's title, such as "#Nexus project". The last comment may run past the file's head."""
_SINGLE_TIP = re.compile(rf"{GAP}(?:{QUOTED})?[^\s,;]*+;\s*")


def _is_newick(text: str) -> bool:
    return bool(_NEWICK_START.match(text) or _SINGLE_TIP.fullmatch(text))


def _is_written_twice(trees: list[WrittenTree], where: str) -> bool:
    """MrBayes's simple format has the consensus tree with support values, and then without."""
    if len(trees) != 2 or not trees[0].name or trees[0].name != trees[1].name:
        return False
    first, second = (tree.parsed(where) for tree in trees)
    return first.tips.equals(second.tips) and replace(first, label=second.label) == second


def _chosen(trees: list[WrittenTree], where: str, part: str | None) -> WrittenTree:
    """The first of several is no safe default: in a posterior sample it is the chain's random start."""
    if part is None and (len(trees) == 1 or _is_written_twice(trees, where)):
        return trees[0]
    named = [tree for tree in trees if tree.name == part]
    if len(named) == 1:
        return named[0]
    by_number = {str(number): tree for number, tree in enumerate(trees, 1)}
    if part in by_number:
        return by_number[part]
    names = [tree.name for tree in trees if tree.name]
    held = f"{len(trees):,} tree(s)" + (f" ({listing(names, 3)})" if names else "")
    problem = "the model takes one" if part is None else f"{part!r} does not pick out one of them"
    raise InputError(
        f"{where} holds {held}, and {problem}. Give a consensus tree, or choose by number or name with "
        f"a path that ends in '#{len(trees)}'."
    )


def _from_text(text: str, where: str, part: str | None = None) -> Tree:
    text = text.lstrip(_BYTE_ORDER_MARK)
    if nexus.SIGNATURE.match(text):
        trees = list(nexus.nexus_trees(text, where))
        if not trees:
            raise InputError(f"{where} is in Nexus format, but holds no tree.")
    elif _is_newick(text):
        trees = [WrittenTree("", newick, {}) for newick in statements(text)]
        if not trees:
            raise InputError(f"{where} holds no tree.")
        for tree in trees[1:]:
            if not _NEWICK_START.match(tree.newick):
                raise InputError(
                    f"{where} is not a valid Newick tree: {tree.newick.strip()[:40]!r} follows a semicolon. "
                    "If that is within a name, put the name in single quotes."
                )
    else:
        content = f"starts with {text.strip()[:40]!r}" if text.strip() else "is empty"
        raise InputError(f"{where} is not a tree in Newick or Nexus format: it {content}.")
    return _chosen(trees, where, part).parsed(where)


def _from_file(source: Source, encoding: str | None) -> Tree:
    from pytrace.survey.r_objects import r_trees

    members = zip_members(source)
    if members:
        return _from_file(unzipped(source, members, ".nwk"), encoding)
    if r_values.MAGIC.match(source.head):
        return r_trees.read_r_tree(source)
    if "\0" in _start_of(source):
        raise InputError(f"{source.name} is not a tree in Newick or Nexus format: it is not text.")
    text = source.read().decode(find_encoding(source, encoding))
    return _from_text(text, source.name, source.part)


def _start_of(source: Source) -> str:
    """The first of a file's text, good enough to tell its format."""
    encoding = utf16_or_utf32(source.head) or "utf-8"
    return source.head.decode(encoding, "replace").lstrip(_BYTE_ORDER_MARK)


def _is_text_of_tree(given: str) -> bool:
    """Whether a string is the tree itself, and not a path, which may start with a parenthesis too."""
    if os.path.isfile(given) or os.path.isfile(given.rpartition("#")[0]):
        return False
    text = given.lstrip(_BYTE_ORDER_MARK).strip()
    is_no_path = not text or "\n" in given or len(given) > _LONG_PATH_CHARACTERS
    return is_no_path or text.startswith(("(", "[")) or text.endswith(";")


def tree_of(given: TreeLike, encoding: str | None = None) -> Tree:
    """A tree from Newick or Nexus text, a file of either, a QIIME 2 artifact or a file of R objects.

    >>> tree_of("((oak:1,beech:1):2,ash:3);")
    <Tree: 3 tips>
    """
    if isinstance(given, Tree):
        return given
    if isinstance(given, str) and _is_text_of_tree(given):
        return _from_text(given, "The text given as `tree`")
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`tree` must be Newick text or the path of a file, not a {type(given).__name__}.")
    return _from_file(Source.of(given), encoding)


def _starts_as_tree(text: str) -> bool:
    """A tree's first parenthesis closes only at its end, unlike that of a header such as "(id);(oak)"."""
    opening = _NEWICK_START.match(text)
    if opening is None:
        return False
    depth = 1
    for position in range(opening.end(), len(text)):
        depth += (text[position] == "(") - (text[position] == ")")
        if depth == 0:
            return "," in text[:position] and bool(_NEWICK_END.match(text, position))
    return bool(_NESTED_OR_LENGTH.search(text))


def refuse_tree(source: Source) -> None:
    """For a file that should be a table."""
    start = _start_of(source)
    if _NEXUS_START.match(start):
        raise InputError(f"{source.name} is a Nexus file, and not a table. {USE_TREE}")
    if _starts_as_tree(start):
        raise InputError(f"{source.name} is a Newick tree, and not a table. {USE_TREE}")

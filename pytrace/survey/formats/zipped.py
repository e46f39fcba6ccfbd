"""Finding the file that matters in a zip archive or a QIIME 2 artifact."""

from pathlib import PurePosixPath
from typing import Literal

from pytrace.errors import InputError, listing
from pytrace.survey.formats.counts import choose
from pytrace.survey.tables.source import Source

USE_TREE = "Give a phylogeny as tree= (--tree on the command line)."

_ZIP = (b"PK\3\4", b"PK\5\6")
"""The bytes that a zip archive starts with, from its specification."""
_QIIME_CONTENT = {".biom": "a feature table", ".tsv": "a taxonomy or metadata", ".nwk": "a tree"}


def zip_members(source: Source) -> list[str]:
    """An empty list if this is no zip archive."""
    if not source.head.startswith(_ZIP):
        return []
    if not source.is_plain:
        raise InputError(
            f"{source.name} is an archive or a workbook inside another archive. Unpack it first."
        )
    return source.members()


def find_member(members: list[str], path: str) -> str | None:
    """The member at this path, in any case and below any folder. Of several, the one nearest the top."""
    ending = "/" + path.lower().removeprefix("./")
    matches = [member for member in members if f"/{member.lower()}".endswith(ending)]
    return min(matches, key=len, default=None)


def unzipped(source: Source, members: list[str], suffix: Literal[".biom", ".tsv", ".nwk"]) -> Source:
    """The chosen member of an archive. Of a QIIME 2 artifact, the file in <uuid>/data that has this suffix."""
    below_top_folder = {member: PurePosixPath(member).parts[1:] for member in members}
    is_qiime = ("metadata.yaml",) in below_top_folder.values()
    if not is_qiime:
        return source.inside(choose(source.name, "file", members, source.part))
    data = [member for member in members if below_top_folder[member][:1] == ("data",)]
    fitting = [member for member in data if member.endswith(suffix)]
    if len(fitting) != 1:
        held = listing(PurePosixPath(member).name for member in data)
        message = f"{source.name} is a QIIME 2 artifact that holds {held}, and not {_QIIME_CONTENT[suffix]}."
        holds_tree = any(member.endswith(".nwk") for member in data)
        raise InputError(f"{message} {USE_TREE}" if holds_tree and not fitting else message)
    return source.inside(fitting[0])

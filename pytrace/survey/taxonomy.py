"""Taxonomy as pipelines write it: lineage strings, rank prefixes, and many words for "unknown"."""

import re
from typing import Any

import pandas as pd

from pytrace.survey import names

_RANK_BY_LETTER = {rank[0]: rank for rank in names.RANKS}
_RANKS_BY_DEPTH = names.RANKS[names.RANKS.index("kingdom") :]
"""A lineage without letters for its ranks is taken to start at the kingdom."""

# "g__" as Greengenes and UNITE write it, "g:" as SINTAX does, or the "D_5__" of some releases of SILVA.
_PREFIX = re.compile(r"(?P<letter>[dkpcofgs])(?:__|:)|D_\d+__")
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
_UNKNOWN = re.compile(
    r"|na|nan|unk|unknown|unassigned|unidentified|unclassified|.*[_ ]unclassified|unclassified[_ .].*",
    re.IGNORECASE,
)
_SEPARATOR = re.compile(r"[;|]|,(?=[dkpcofgs]:)")
_SIGN_OF_LINEAGE = r"[;|]|^[dk](?:__|:)"


def _taxon(text: object) -> object:
    """A name without its prefix and its confidence, or None if it says "unknown"."""
    if not isinstance(text, str):
        return text
    name = _CONFIDENCE.sub("", text.strip()).strip('"')
    prefix = _PREFIX.match(name)
    if prefix:
        name = name[prefix.end() :]
    return None if _UNKNOWN.fullmatch(name) else name


def _rank_at(depth: int) -> str:
    return _RANKS_BY_DEPTH[depth] if depth < len(_RANKS_BY_DEPTH) else f"rank{depth + 1}"


def _ranks(lineage: object) -> dict[str, object]:
    """The taxa of one lineage, by rank.

    >>> _ranks("k__Fungi; p__Ascomycota(98); g__")
    {'kingdom': 'Fungi', 'phylum': 'Ascomycota', 'genus': None}
    """
    if not isinstance(lineage, str):
        return {}
    taxa = {}
    parts = _SEPARATOR.split(lineage.strip().rstrip(";"))
    for depth, part in enumerate(parts):
        taxon = _taxon(part)
        prefix = _PREFIX.match(part.strip())
        if prefix and prefix["letter"]:
            taxa[_RANK_BY_LETTER[prefix["letter"]]] = taxon
        elif taxon is not None:
            taxa[_rank_at(depth)] = taxon
    return taxa


def _holds_lineages(name: str, column: "pd.Series[Any]") -> bool:
    if names.key(name) not in names.LINEAGE:
        return False
    return bool(column.astype(str).str.contains(_SIGN_OF_LINEAGE).any())


def _split_lineages(column: "pd.Series[Any]") -> pd.DataFrame:
    """A column for each rank, from the highest down."""
    ranks = pd.DataFrame([_ranks(lineage) for lineage in column], index=column.index)
    named = [rank for rank in names.RANKS if rank in ranks]
    numbered = [rank for rank in ranks if rank not in names.RANKS]
    return ranks[[*named, *numbered]]


def tidy_taxonomy(table: pd.DataFrame) -> pd.DataFrame:
    """Split a lineage column into ranks, and make every spelling of "unknown" a missing value."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind != "O":
            columns[name] = column
        elif _holds_lineages(str(name), column):
            for rank, taxa in _split_lineages(column).items():
                if rank not in table.columns:
                    columns[rank] = taxa
        else:
            taxon_of = {text: _taxon(text) for text in column.dropna().unique()}
            columns[name] = column.astype(object).map(taxon_of)
    return pd.DataFrame(columns, index=table.index)

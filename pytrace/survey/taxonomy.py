"""Taxonomy as pipelines write it: lineage strings, rank prefixes, and many words for "unknown"."""

import re

import pandas as pd

from pytrace.survey import names

_PREFIX = re.compile(r"([dkpcofgs])(?:__|:)|D_\d+__")
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
_UNKNOWN = re.compile(
    r"|na|nan|unk|unknown|unassigned|unidentified|unclassified|.*[_ ]unclassified|unclassified[_ .].*",
    re.IGNORECASE,
)
_BY_LETTER = {rank[0]: rank for rank in names.RANKS}


def _taxon(text: object) -> object:
    if not isinstance(text, str):
        return text
    name = _CONFIDENCE.sub("", text.strip()).strip('"')
    if prefix := _PREFIX.match(name):
        name = name[prefix.end() :]
    return None if _UNKNOWN.fullmatch(name) else name


def _ranks(lineage: object) -> dict[str, object]:
    """
    >>> _ranks("k__Fungi; p__Ascomycota(98); g__")
    {'kingdom': 'Fungi', 'phylum': 'Ascomycota', 'genus': None}
    """
    if not isinstance(lineage, str):
        return {}
    found = {}
    parts = re.split(r"[;|]|,(?=[dkpcofgs]:)", lineage.strip().rstrip(";"))
    for depth, part in enumerate(parts):
        prefix = _PREFIX.match(part.strip())
        by_depth = names.RANKS[depth + 1] if depth + 1 < len(names.RANKS) else f"rank{depth + 1}"
        if (taxon := _taxon(part)) is not None or (prefix and prefix[1]):
            found[_BY_LETTER[prefix[1]] if prefix and prefix[1] else by_depth] = taxon
    return found


def tidy_taxonomy(table: pd.DataFrame) -> pd.DataFrame:
    """Split a lineage column into ranks, and make every spelling of "unknown" a missing value."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind != "O":
            columns[name] = column
        elif (
            names.key(str(name)) in names.LINEAGE
            and column.astype(str).str.contains(r"[;|]|^[dk](?:__|:)").any()
        ):
            ranks = pd.DataFrame([_ranks(lineage) for lineage in column], index=table.index)
            order = [rank for rank in names.RANKS if rank in ranks] + [
                r for r in ranks if r not in names.RANKS
            ]
            columns |= {rank: ranks[rank] for rank in order if rank not in table.columns}
        else:
            columns[name] = column.astype(object).map(
                {text: _taxon(text) for text in column.dropna().unique()}
            )
    return pd.DataFrame(columns, index=table.index)

"""The name of a taxon, without what pipelines write around it."""

import re
from typing import NamedTuple

from pytrace.survey import names

NO_RANK = "no rank"
"""Of a clade between the ranks that get a column."""

_RANK_BY_PREFIX = {
    **{rank[0]: rank for rank in names.RANKS},
    **{rank: rank for rank in (*names.RANKS, "strain")},
    "sk": "domain",  # MGnify
    "superkingdom": "domain",
    "t": "strain",  # MetaPhlAn
    "sh": "species_hypothesis",  # UNITE
}
# "g__" as Greengenes, GTDB and UNITE write it, "g:" as SINTAX does, or the "D_5__" of some releases of SILVA.
_PREFIX = re.compile(rf"({'|'.join(_RANK_BY_PREFIX)})(?:__|:)|D_\d+__")
_OTHER_PREFIX = re.compile(r"[a-z]{1,12}\d?__")
_CONFIDENCE = re.compile(r"\((\d+(?:\.\d+)?)\)$")
_UNKNOWN = re.compile(
    r"_*|na|nan|unk|unknown|unassigned|unidentified|unclassified|.*[_ ]unclassified|unclassified[_ .].*",
    re.IGNORECASE,
)
_PADDING = re.compile(r"other|none|null|n/a|-|no blast hit|no[_ ]hit|ambiguous_taxa|\w+_none", re.IGNORECASE)
"""What else fills a place in a lineage. In a column of its own, such a word could be a level."""
_ORDINARY_NAME = re.compile(r"(?!Un|No|Nan|Null|Other)[A-Z][a-z]{2,}( (?!un)[a-z]+)?")
"""A Latin name that none of the patterns above can match."""


class Part(NamedTuple):
    """One place in a lineage."""

    name: str | None
    """None if it is unknown."""
    rank: str | None
    """As its prefix says. None if it has none."""
    confidence: float | None


def _part(text: str) -> Part:
    name = text.strip()
    confidence = None
    if name.endswith(")") and (found := _CONFIDENCE.search(name)):
        confidence = float(found[1])
        name = name[: found.start()]
    name = name.strip().strip('"')
    rank = None
    if prefix := _PREFIX.match(name):
        rank = _RANK_BY_PREFIX.get(prefix[1])
        name = name[prefix.end() :].strip().strip('"')
    return Part(None if _UNKNOWN.fullmatch(name) else name, rank, confidence)


def taxon(text: object) -> object:
    """A name without its prefix and its confidence, or None if it says "unknown"."""
    return _part(text).name if isinstance(text, str) else text


def part_of_lineage(text: str) -> Part:
    """Read what stands between two separators.

    >>> part_of_lineage(" p__Ascomycota(98)")
    Part(name='Ascomycota', rank='phylum', confidence=98.0)
    """
    if _ORDINARY_NAME.fullmatch(
        text
    ):  # one test in place of all those below, as there may be a million names
        return Part(text, None, None)
    part = _part(text)
    if part.name is None:
        return part
    if _PADDING.fullmatch(part.name):
        return part._replace(name=None)
    if part.rank is None and "__" in part.name and (prefix := _OTHER_PREFIX.match(part.name)):
        return part._replace(name=_part(part.name[prefix.end() :]).name, rank=NO_RANK)
    return part

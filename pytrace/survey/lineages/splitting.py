"""From a column of lineages to a column for each rank."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import pandas as pd

from pytrace.errors import advise, listing
from pytrace.survey.lineages.nomenclature import DOMAINS, KINGDOMS, bare
from pytrace.survey.lineages.schemes import FROM_KINGDOM, ranks_by_position
from pytrace.survey.lineages.taxa import NO_RANK, Part, part_of_lineage

LINEAGE_TEXT = "lineage_text"
"""The column that keeps the lineages as they were written, if some of their names could not be given a rank."""
MIN_SINTAX_CONFIDENCE = 0.8
"""The cutoff that SINTAX's manual suggests."""

_RANKS_IN_ORDER = (
    *("domain", "supergroup", "kingdom", "division", "subdivision", "phylum", "class", "order", "family"),
    *("subfamily", "tribe", "genus", "species", "subspecies", "species_hypothesis", "strain"),
)
_TOP_NAMES = DOMAINS | KINGDOMS
_SEPARATOR = re.compile(r"[;|]|,(?= ?[dkpcofgst](?::|__))")
_OTHER_SEPARATOR = re.compile(rf"(?:{'|'.join(sorted(_TOP_NAMES))})(,| >)")
"""A comma also comes before an author's year, so it separates only in a text that starts as lineages do."""
_SIGN_OF_LINEAGE = re.compile(rf"[;|]|^(?:tax=)?(?:d|k|sk)(?:__|:)|^{_OTHER_SEPARATOR.pattern}")
_SHORT_PREFIX = re.compile(r"^ ?([dkpcofgs])_(?!_)")
_ROOTS = frozenset({"root", "cellular organisms", "cellular_organisms", "cellularorganisms", "biota", "life"})
_NAME = attrgetter("name")
_RANK = attrgetter("rank")


def are_lineages(column: "pd.Series[Any]") -> bool:
    """Whether these are lineages, and not names of which a few hold a semicolon."""
    texts = [text for text in column.tolist() if isinstance(text, str)]
    others = [text for text in texts if not _SIGN_OF_LINEAGE.search(text)]
    n_lineages = len(texts) - len(others)
    if n_lineages == 0:
        return False
    other_names = (part_of_lineage(text).name for text in others)
    return n_lineages >= sum(name is not None and name not in _TOP_NAMES for name in other_names)


def _pieces(lineage: str) -> list[str]:
    lineage = lineage.strip().removeprefix("tax=").rstrip(";")
    has_only_semicolons = (
        "|" not in lineage and "," not in lineage
    )  # as most have, and they are quick to split
    pieces = lineage.split(";") if has_only_semicolons else _SEPARATOR.split(lineage)
    if len(pieces) == 1 and (other := _OTHER_SEPARATOR.match(lineage)):
        return lineage.split(other[1])
    if _SHORT_PREFIX.match(lineage) and all(map(_SHORT_PREFIX.match, pieces)):
        return [_SHORT_PREFIX.sub(r"\1__", piece) for piece in pieces]
    return pieces


def _parts(lineage: str, read_part: Callable[[str], Part]) -> list[Part]:
    """Without the root above the domain, and the padding at the end."""
    parts = list(map(read_part, _pieces(lineage)))
    while parts and parts[-1].name is None and parts[-1].rank is None:
        parts.pop()
    start = 0
    while start < len(parts) and bare(parts[start].name).casefold() in _ROOTS:
        start += 1
    return parts[start:] if start else parts


def _ranks_by_prefix(prefixed: tuple[str | None, ...]) -> list[str]:
    ranks = list(prefixed)
    if ranks[:2] == ["kingdom", "kingdom"]:  # Kraken's "k__Eukaryota|k__Fungi"
        ranks[0] = "domain"
    elif ranks[:3] in (["kingdom", "domain"], ["kingdom", "domain", "phylum"]):  # PR2, in SINTAX's letters
        ranks[:3] = ["domain", "supergroup", "division"][: len(ranks)]
    if None in ranks:
        usual = ("domain", *FROM_KINGDOM[1:]) if ranks[0] == "domain" else FROM_KINGDOM
        pairs = zip(ranks, usual, strict=False)
        if len(ranks) <= len(usual) and all(rank in (None, expected) for rank, expected in pairs):
            return list(usual[: len(ranks)])
    stated = [rank or NO_RANK for rank in ranks]
    if len(set(stated)) < len(stated):  # a rank that is stated twice belongs to the higher taxon
        first = {rank: position for position, rank in reversed(list(enumerate(stated)))}
        return [rank if first[rank] == position else NO_RANK for position, rank in enumerate(stated)]
    return stated


def _ranks(parts_of: dict[str, list[Part]]) -> dict[str, Sequence[str]]:
    """The rank of each part of each lineage."""
    ranks: dict[str, Sequence[str]] = {}
    without_prefixes = {}
    ranks_by_prefix = cache(_ranks_by_prefix)
    for lineage, parts in parts_of.items():
        prefixed = tuple(map(_RANK, parts))
        if any(prefixed):
            ranks[lineage] = ranks_by_prefix(prefixed)
        else:
            without_prefixes[lineage] = tuple(map(_NAME, parts))
    ranks.update(zip(without_prefixes, ranks_by_position(list(without_prefixes.values())), strict=True))
    return ranks


def _advise_on_confidence(parts_of: dict[str, list[Part]], where: str) -> None:
    doubtful: dict[str, None] = {}
    for lineage, parts in parts_of.items():
        if ":" in lineage:
            for name, _, confidence in parts:
                if name and confidence is not None and confidence < MIN_SINTAX_CONFIDENCE:
                    doubtful[name] = None
    if doubtful:
        advise(
            f"{where}: names with a confidence below {MIN_SINTAX_CONFIDENCE} are used like any other: "
            f"{listing(doubtful, 3)}. To leave them out, give the lineages that SINTAX has cut at its threshold."
        )


def split_lineages(column: "pd.Series[Any]") -> pd.DataFrame:
    """A column for each rank, from the highest down."""
    where = f"In the taxonomy, column {column.name!r}"
    lineages = [text if isinstance(text, str) else "" for text in column.tolist()]
    read_part = cache(part_of_lineage)
    parts_of = {lineage: _parts(lineage, read_part) for lineage in dict.fromkeys(lineages)}
    _advise_on_confidence(parts_of, where)

    taxa_of: dict[str, dict[str, str | None]] = {}
    unranked: dict[str, None] = {}
    for lineage, ranks in _ranks(parts_of).items():
        taxa = taxa_of[lineage] = {}
        for (name, prefixed, _), rank in zip(parts_of[lineage], ranks, strict=True):
            if rank != NO_RANK and (name or prefixed):
                taxa[rank] = name
            elif name:
                unranked[name] = None

    table = pd.DataFrame([taxa_of[lineage] for lineage in lineages], index=column.index)
    table = table[[rank for rank in _RANKS_IN_ORDER if rank in table]]
    if unranked:
        advise(
            f"{where}: some lineages do not follow a fixed list of ranks, so {len(unranked):,} name(s) were given "
            f"no rank: {listing(unranked, 3)}. Ranks that a name does not show are left unknown, and the column "
            f"{LINEAGE_TEXT!r} keeps the lineages. For every rank, give a taxonomy with a column for each."
        )
        return table.assign(**{LINEAGE_TEXT: column.to_numpy(object)})
    return table

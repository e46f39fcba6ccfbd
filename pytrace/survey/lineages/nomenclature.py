"""What a name says about its own rank, by the endings that the codes of nomenclature fix, or by being well known."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from pytrace.survey import names
from pytrace.survey.lineages.taxa import NO_RANK

Lineage = Sequence[str | None]
"""Names from the highest down. None is an unknown one."""
Ranks = tuple[tuple[int, str], ...]
"""The position and the rank of each name that shows its own."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PROKARYOTES = words("Bacteria Archaea")
EUKARYOTES = words("Eukaryota Eukarya")
DOMAINS = _PROKARYOTES | EUKARYOTES | words("Viruses")
_PLANTS = words("Plantae Viridiplantae")
KINGDOMS = _PLANTS | words("Animalia Metazoa Fungi Chromista Protozoa Protista")
_ANIMAL_PHYLA = words(
    "Annelida Arthropoda Brachiopoda Bryozoa Chaetognatha Chordata Cnidaria Echinodermata "
    "Gastrotricha Mollusca Nematoda Nemertea Platyhelminthes Porifera Rotifera Tardigrada"
)
_ANIMAL_CLASSES = words("Amphibia Arachnida Aves Bivalvia Gastropoda Insecta Malacostraca Mammalia")
_INSECT_ORDERS = words(
    "Coleoptera Diptera Ephemeroptera Hemiptera Hymenoptera Lepidoptera Odonata Orthoptera Plecoptera Trichoptera"
)
_ANIMALS = words("Animalia Metazoa") | _ANIMAL_PHYLA | _ANIMAL_CLASSES | _INSECT_ORDERS
_NOT_ANIMALS = _PROKARYOTES | _PLANTS | words("Fungi Chloroplastida Streptophyta Tracheophyta")

INTERMEDIATE_CLADES = words(
    "Amorphea Bilateria Chloroplastida Dikarya Eumetazoa Holozoa Nucletmycea SAR Sar Streptophytina"
)
"""These stand in NCBI's or SILVA's full lineages of eukaryotes, and in no scheme with a fixed number of ranks."""
SUPERGROUPS = words(
    "Alveolata Amoebozoa Apusozoa Archaeplastida CRuMs Cryptista Eukaryota_X Excavata Hacrobia Haptista Obazoa "
    "Opisthokonta Provora Rhizaria Stramenopiles TSAR"
)
"""PR2's second rank, in its versions 4 and 5."""

_RANK_BY_NAME = {
    **dict.fromkeys(DOMAINS, "domain"),
    **dict.fromkeys(KINGDOMS, "kingdom"),
    **dict.fromkeys(_ANIMAL_PHYLA, "phylum"),
    **dict.fromkeys(_ANIMAL_CLASSES, "class"),
    **dict.fromkeys(_INSECT_ORDERS, "order"),
    **dict.fromkeys(INTERMEDIATE_CLADES, NO_RANK),
    **dict.fromkeys(["Terrabacteria group", "FCB group", "PVC group", "TACK group"], NO_RANK),
}

# An ending holds only under its own code: Percomorphaceae are fishes, and Rosidae a subclass of plants.
_ZOOLOGICAL = {"idae": "family", "inae": "subfamily"}
_BOTANICAL = {
    "mycota": "phylum",
    "mycetes": "class",
    "phyceae": "class",
    "opsida": "class",
    "ales": "order",
    "aceae": "family",
}
_PROKARYOTIC = {"ota": "phylum", "ales": "order", "aceae": "family"}
_VIRAL = {"viricota": "phylum", "viricetes": "class", "virales": "order", "viridae": "family"}
_ANY_EUKARYOTE = {**_BOTANICAL, "mycetidae": NO_RANK, "phycidae": NO_RANK, "idae": "family"}
_ENDINGS = {
    "zoological": _ZOOLOGICAL,
    "botanical": _BOTANICAL,
    "prokaryotic": _PROKARYOTIC,
    "viral": _VIRAL,
    "unknown": _ANY_EUKARYOTE,
}

_TO_FAMILY = names.RANKS[: names.RANKS.index("genus")]
_BARRED_BY = {rank: set(_TO_FAMILY[level + (rank != "phylum") :]) for level, rank in enumerate(_TO_FAMILY)}
"""No rank follows a lower one. Nor does a phylum follow a phylum: the genus Massilimicrobiota, and Greengenes' class
Thaumarchaeota, only end as one does."""

_ADDITION = re.compile(r"(_\d+|:[a-z]{4})$")
"""MIDORI adds NCBI's number to a name, and PR2 an organelle, as in "Eukaryota:plas"."""
_BINOMIAL = re.compile(r"([A-Z][a-z]+)[ _]([a-z]{3,})")
_NOT_EPITHETS = words(
    "archaeon bacterium clade cluster complex endosymbiont environmental fam gen group incertae indet lineage "
    "metagenome norank spp subgroup symbiont uncultured unidentified unknown"
)


def bare(name: str | None) -> str:
    """A name as the lists here spell it."""
    if not name:
        return ""
    return _ADDITION.sub("", name) if "_" in name or ":" in name else name


def _code(lineage: Sequence[str]) -> str:
    """Under which code of nomenclature these names fall."""
    if not _ANIMALS.isdisjoint(lineage):
        return "zoological"
    if not _PROKARYOTES.isdisjoint(lineage):
        return "prokaryotic"
    if "Viruses" in lineage:
        return "viral"
    if not _NOT_ANIMALS.isdisjoint(lineage) or any(name.endswith(("aceae", "ales")) for name in lineage):
        return "botanical"
    return "unknown"


def _own_rank(code: str, name: str) -> str | None:
    if name in _RANK_BY_NAME:
        return _RANK_BY_NAME[name]
    if name.isalpha():
        for ending, rank in _ENDINGS[code].items():
            if name.endswith(ending):
                return rank
    return None


def _ranks_in_context(code: str, taxa: tuple[str, ...], start: int = 0, above: Ranks = ()) -> Ranks:
    """Those of the names from `start` on, after the ranks `above` them."""
    ranks = dict(above)
    seen = {"", *taxa[:start]}
    for position, name in enumerate(taxa[start:], start):
        if name in seen:  # databases repeat a name to fill the ranks below it
            continue
        seen.add(name)
        rank = _own_rank(code, name)
        if rank in _BARRED_BY and not _BARRED_BY[rank].isdisjoint(ranks.values()):
            rank = None
        if position == 1 and name in SUPERGROUPS and taxa[0] in EUKARYOTES:
            rank = "supergroup"
        if rank is not None:
            ranks[position] = rank
        elif position > 0 and position - 1 not in ranks and _is_species_of(name, taxa[position - 1]):
            ranks[position - 1] = "genus"
            ranks[position] = "species"
    return tuple(ranks.items())


def evident_ranks(lineages: Iterable[Lineage]) -> Iterator[Ranks]:
    """For each lineage, the ranks that the names themselves show.

    >>> next(evident_ranks([["Fungi", "Pezizomycotina", "Morchellaceae", "Morchella", "Morchella elata"]]))
    ((0, 'kingdom'), (2, 'family'), (3, 'genus'), (4, 'species'))
    """
    # Many lineages differ only in their last name, so what stands above it is examined once.
    bare_name = cache(bare)
    upper_ranks = cache(_ranks_in_context)
    for lineage in lineages:
        taxa = tuple(map(bare_name, lineage))
        code = _code(taxa)
        upper = taxa[:-1]
        yield _ranks_in_context(code, taxa, len(upper), upper_ranks(code, upper))


def _is_species_of(name: str, genus: str) -> bool:
    binomial = _BINOMIAL.fullmatch(name) if name.startswith(genus) else None
    return binomial is not None and binomial[1] == genus and binomial[2] not in _NOT_EPITHETS

"""What a name says about its own rank, by the endings that the codes of nomenclature fix, or by being well known."""

import re
from collections.abc import Sequence

from pytrace.survey import names
from pytrace.survey.lineages.taxa import NO_RANK

Lineage = Sequence[str | None]
"""Names from the highest down. None is an unknown one."""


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

_LEVEL = {rank: level for level, rank in enumerate(names.RANKS)}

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
    return name if name.isalpha() else _ADDITION.sub("", name)


def _endings(lineage: Sequence[str]) -> dict[str, str]:
    if not _ANIMALS.isdisjoint(lineage):
        return _ZOOLOGICAL
    if not _PROKARYOTES.isdisjoint(lineage):
        return _PROKARYOTIC
    if "Viruses" in lineage:
        return _VIRAL
    if not _NOT_ANIMALS.isdisjoint(lineage) or any(name.endswith(("aceae", "ales")) for name in lineage):
        return _BOTANICAL
    return _ANY_EUKARYOTE


def _rank_by_ending(name: str, endings: dict[str, str]) -> str | None:
    if name.isalpha():
        for ending, rank in endings.items():
            if name.endswith(ending):
                return rank
    return None


def evident_ranks(lineage: Lineage) -> dict[int, str]:
    """The ranks that the names themselves show, by position.

    >>> evident_ranks(["Fungi", "Pezizomycotina", "Morchellaceae", "Morchella", "Morchella elata"])
    {0: 'kingdom', 2: 'family', 3: 'genus', 4: 'species'}
    """
    taxa = [bare(name) for name in lineage]
    endings = _endings(taxa)
    ranks: dict[int, str] = {}
    seen = {""}
    lowest = 0
    for position, name in enumerate(taxa):
        if name in seen:  # databases repeat a name to fill the ranks below it
            continue
        seen.add(name)
        rank = _RANK_BY_NAME.get(name) or _rank_by_ending(name, endings)
        if rank in _LEVEL:
            # The genus Massilimicrobiota, and Greengenes' class Thaumarchaeota, only end as a phylum does.
            if _LEVEL[rank] < lowest or (rank == "phylum" and _LEVEL[rank] == lowest):
                rank = None
            else:
                lowest = _LEVEL[rank]
        if position == 1 and name in SUPERGROUPS and taxa[0] in EUKARYOTES:
            rank = "supergroup"
        if rank is not None:
            ranks[position] = rank
        elif position > 0 and position - 1 not in ranks and _is_species_of(name, taxa[position - 1]):
            ranks[position - 1] = "genus"
            ranks[position] = "species"
    return ranks


def _is_species_of(name: str, genus: str) -> bool:
    binomial = _BINOMIAL.fullmatch(name)
    return binomial is not None and binomial[1] == genus and binomial[2] not in _NOT_EPITHETS

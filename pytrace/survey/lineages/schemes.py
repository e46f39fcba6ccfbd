"""The ranks in lineages that have no prefixes.

A scheme gives a rank to each position. It is used only where the names bear it out: an order's name must stand at
the order's position. Lineages that follow no scheme, as NCBI's do not, get only the ranks that their names show.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from pytrace.survey import names
from pytrace.survey.lineages import nomenclature
from pytrace.survey.lineages.nomenclature import Lineage, Ranks, bare, evident_ranks
from pytrace.survey.lineages.taxa import NO_RANK

Scheme = tuple[str, ...]

FROM_KINGDOM: Scheme = names.RANKS[1:]
_FROM_CLASS: Scheme = names.RANKS[3:]
_PR2_VERSION_4: Scheme = ("domain", "supergroup", "division", *_FROM_CLASS)
_PR2_VERSION_5: Scheme = ("domain", "supergroup", "division", "subdivision", *_FROM_CLASS)
_ONLY_IN_VERSION_4 = nomenclature.words("Alveolata Hacrobia Opisthokonta Rhizaria Stramenopiles")
_ONLY_IN_VERSION_5 = nomenclature.words("Obazoa TSAR")
_BOLD_TO_FAMILY: Scheme = ("phylum", "class", "order", "family")
_LINNAEAN: tuple[Scheme, ...] = (
    FROM_KINGDOM,
    names.RANKS,
    (*FROM_KINGDOM, "strain"),
    (*names.RANKS, "strain"),
    *(names.RANKS[start:] for start in range(2, 6)),
    (*_BOLD_TO_FAMILY, "subfamily", "genus", "species", "subspecies"),
    ("kingdom", *_BOLD_TO_FAMILY, "subfamily", "genus", "species", "subspecies"),
    ("kingdom", *_BOLD_TO_FAMILY, "subfamily", "tribe", "genus", "species", "subspecies"),
)
"""Of those that fit equally well, the earliest is taken."""

MAX_MISFIT_SHARE = 0.2
"""Of the lineages that give evidence. Databases have a few odd names, whereas uneven lineages mostly misfit."""


class _Evidence(NamedTuple):
    """All that a scheme is judged by. Most lineages of a table share theirs with many others."""

    depth: int
    ranks: Ranks

    def fits(self, scheme: Scheme) -> bool:
        if self.depth > len(scheme):
            return False
        if scheme in (_PR2_VERSION_4, _PR2_VERSION_5):
            # PR2 puts phyla and classes at its lower ranks on purpose, so only species can be checked.
            return all(scheme[position] == rank for position, rank in self.ranks if rank == "species")
        for position, rank in self.ranks:
            is_domain_as_kingdom = position == 0 and rank == "domain" and scheme[0] == "kingdom"
            if scheme[position] != rank and not is_domain_as_kingdom:
                return False
        return True

    @property
    def is_telling(self) -> bool:
        """Whether a name above the genus shows its rank, apart from a domain or a kingdom that comes first."""
        silent = ((0, "domain"), (0, "kingdom"))
        return any(entry not in silent and entry[1] not in ("genus", "species") for entry in self.ranks)


def _n_misfits(scheme: Scheme, tally: Counter[_Evidence]) -> int:
    return sum(count for evidence, count in tally.items() if not evidence.fits(scheme))


def _is_borne_out(scheme: Scheme, tally: Counter[_Evidence]) -> bool:
    n_for = sum(count for evidence, count in tally.items() if evidence.is_telling and evidence.fits(scheme))
    n_against = _n_misfits(scheme, tally)
    if n_for == 0:
        return scheme == FROM_KINGDOM and n_against <= MAX_MISFIT_SHARE * tally.total()
    return n_against <= MAX_MISFIT_SHARE * (n_for + n_against)


def _linnaean_scheme(group: Counter[_Evidence], everything: Counter[_Evidence]) -> Scheme | None:
    candidates = [scheme for scheme in _LINNAEAN if _is_borne_out(scheme, group)]
    return min(candidates, key=lambda s: (_n_misfits(s, group), _n_misfits(s, everything)), default=None)


def _pr2_scheme(eukaryotes: Sequence[Lineage], tally: Counter[_Evidence]) -> Scheme | None:
    """PR2 is known by its supergroups, and by having none of the clades that NCBI and SILVA put among them."""
    upper_names = {bare(name) for lineage in eukaryotes for name in lineage[:4]}
    second_names = [bare(lineage[1]) for lineage in eukaryotes if len(lineage) > 1 and lineage[1]]
    n_supergroups = sum(name in nomenclature.SUPERGROUPS for name in second_names)
    if n_supergroups <= len(second_names) / 2 or upper_names & nomenclature.INTERMEDIATE_CLADES:
        return None
    depth = max(evidence.depth for evidence in tally)
    if not _ONLY_IN_VERSION_5.isdisjoint(second_names):
        return _PR2_VERSION_5
    if depth == len(_PR2_VERSION_5) and _ONLY_IN_VERSION_4.isdisjoint(second_names):
        scheme = _PR2_VERSION_5
    elif depth == len(_PR2_VERSION_4):
        scheme = _PR2_VERSION_4
    else:
        return None
    return scheme if _n_misfits(scheme, tally) == 0 else None


def _ranks_shown(evidence: _Evidence) -> list[str]:
    """Two names that claim one rank both go without."""
    claims = Counter(rank for _, rank in evidence.ranks)
    ranks = [NO_RANK] * evidence.depth
    for position, rank in evidence.ranks:
        if claims[rank] == 1 and rank in names.RANKS:
            ranks[position] = rank
    return ranks


def ranks_by_position(lineages: Sequence[Lineage]) -> list[Sequence[str]]:
    """For each of a table's lineages, the rank at each position."""
    evidence = list(map(cache(_Evidence), map(len, lineages), evident_ranks(lineages)))
    # SILVA has fixed ranks for prokaryotes and none for eukaryotes, so the two are settled apart.
    is_eukaryote = [bool(lineage) and bare(lineage[0]) in nomenclature.EUKARYOTES for lineage in lineages]
    eukaryotes = [lineage for lineage, flag in zip(lineages, is_eukaryote, strict=True) if flag]
    tallies: dict[bool, Counter[_Evidence]] = {True: Counter(), False: Counter()}
    for (entry, flag), count in Counter(zip(evidence, is_eukaryote, strict=True)).items():
        tallies[flag][entry] = count

    pr2 = _pr2_scheme(eukaryotes, tallies[True])
    everything = tallies[True] + tallies[False]
    schemes = {}
    for flag, tally in tallies.items():
        follows_pr2 = pr2 is not None and (flag or any(entry.depth == len(pr2) for entry in tally))
        schemes[flag] = pr2 if follows_pr2 else _linnaean_scheme(tally, everything)

    # From release 138, SILVA's eukaryotes are also cut to its prokaryotes' ranks, though many names do not suit them.
    depths = {flag: max((entry.depth for entry in tally), default=0) for flag, tally in tallies.items()}
    if schemes[True] is None and schemes[False] == FROM_KINGDOM and depths[True] == depths[False]:
        schemes[True] = FROM_KINGDOM

    ranks: dict[tuple[_Evidence, bool], Sequence[str]] = {}
    for flag, tally in tallies.items():
        scheme = schemes[flag]
        for entry in tally:
            ranks[entry, flag] = (
                scheme[: entry.depth] if scheme and entry.fits(scheme) else _ranks_shown(entry)
            )
    return [ranks[pair] for pair in zip(evidence, is_eukaryote, strict=True)]

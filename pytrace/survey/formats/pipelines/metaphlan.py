"""MetaPhlAn's merged tables, and Kraken's in the same style. Every clade has a row, which includes those below it."""

import re
from collections import Counter
from typing import NamedTuple

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.pipelines.sample_names import as_listed
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table, tidy

_CLADE = re.compile(r"(?:[a-z]__[^|;]*\|)*(?P<rank>[a-z])__(?P<name>[^|;]*)")
_RANKS = {
    "s": "species",
    "t": "strain",
    "g": "genus",
    "f": "family",
    "o": "order",
    "c": "class",
    "p": "phylum",
}
"""In order of preference."""
_UNCLASSIFIED = ("unknown", "unclassified")
_NO_CLADE = (*_UNCLASSIFIED, "sampleid")
"""MetaPhlAn 2 has a second header, which starts with "#SampleID"."""
_ROWS_EXAMINED = 3
"""A clade follows those two at the latest."""
_NAME = "A MetaPhlAn table"
_ENDING = re.compile(r"([._](profiled?|metaphlan\d?|bugs_list|mpa|txt|tsv))+$")


def _are_clades(cells: list[str]) -> bool:
    clades = [cell for cell in cells if "__" in cell and _CLADE.fullmatch(cell)]
    return 2 * len(clades) > len(cells) and any("|" in clade for clade in clades)


def _clade_column(table: Table) -> int | None:
    """It stands first, unless someone has moved it."""
    if table.key(0) == "cladename" and any(map(_CLADE.fullmatch, table.head_of(0))):
        return 0
    with_prefix = {k for cells in table.head[:_ROWS_EXAMINED] for k, cell in enumerate(cells) if "__" in cell}
    others = (
        k
        for k in sorted(with_prefix)
        if k == 0 or table.key(k) == "cladename" or (k == 1 and not table.header[0])
    )
    return next((k for k in others if _are_clades(table.head_of(k))), None)


def _rank_to_read(clades: list[str]) -> str | None:
    """The letter of the rank that stands for species. None if no clade holds another, so that all count."""
    listed = {clade for clade in clades if _CLADE.fullmatch(clade)}
    if not any(clade.rpartition("|")[0] in listed for clade in listed):
        return None
    ranks = {clade.rpartition("|")[2][0] for clade in listed}
    return next((rank for rank in _RANKS if rank in ranks), "k")


class _Choice(NamedTuple):
    clades: dict[int, str]
    """By the number of their row or column."""
    are_nested: bool
    notes: list[str]


def _species_among(name: str, ids: dict[int, str]) -> _Choice:
    clades = {line: id_ for line, id_ in ids.items() if names.key(id_) not in _NO_CLADE}
    rank = _rank_to_read(list(clades.values()))
    if rank is None:
        notes = ["Unclassified reads are no species, and were left out."] if len(clades) < len(ids) else []
        return _Choice(clades, False, notes)
    clades = {line: id_ for line, id_ in clades.items() if id_.rpartition("|")[2].startswith(f"{rank}__")}
    note = f"Only the {len(clades):,} clades of the rank {_RANKS.get(rank, 'kingdom')} were read, of {len(ids):,}."
    if rank != "s":
        advise(f"{name} lists no species. {note}")
    return _Choice(clades, True, [note])


def _short_ids(clades: list[str], request: Request) -> list[str]:
    """The last name of each lineage, unless two share it or the other tables use whole lineages."""
    if not request.species_ids.isdisjoint(clades):
        return clades
    last = [clade.rpartition("__")[2] for clade in clades]
    n_uses = Counter(last)
    return [name if name and n_uses[name] == 1 else clade for name, clade in zip(last, clades, strict=True)]


def _read_rows(table: Table, column: int, choice: _Choice, request: Request) -> Counts:
    about = [k for k in range(len(table.header)) if table.key(k) in ("ncbitaxid", "cladetaxid")]
    return read_wide(
        table.only(choice.clades),
        request,
        Format(_NAME, True, annotations=about, id_column=column, notes=choice.notes),
    )


def _read_columns(table: Table, choice: _Choice, request: Request) -> Counts:
    """The table as people turn it round, perhaps with covariates added."""
    is_clade = [bool(_CLADE.fullmatch(name)) or name.lower() in _UNCLASSIFIED for name in table.header]
    unused = [k for k, clade in enumerate(is_clade) if clade and k not in choice.clades]
    return read_wide(table, request, Format(_NAME, False, choice.clades, unused=unused, notes=choice.notes))


def read(table: Table, request: Request) -> Counts | None:
    column = None if request.species_in == "columns" else _clade_column(table)
    if column is not None:
        if names.find(table.header, ["relativeabundance"]) is not None:
            if names.find(table.header, names.SAMPLE) is not None:  # several profiles, made long
                return None
            raise InputError(
                f"{table.name} is the profile of one sample. Join the samples with merge_metaphlan_tables.py."
            )
        choice = _species_among(table.name, {number: tidy(cells[column]) for number, cells in table.body()})
        counts = _read_rows(table, column, choice, request)
    elif request.species_in != "rows" and _are_clades(table.header[1:]):
        choice = _species_among(
            table.name, {k: name for k, name in enumerate(table.header) if _CLADE.fullmatch(name)}
        )
        counts = _read_columns(table, choice, request)
    else:
        return None

    files = dict(enumerate(counts.samples))
    samples = {k: _ENDING.sub("", name) for k, name in files.items()}
    counts.samples = list(as_listed(request, files, samples).values())
    if counts.covariates is not None:
        counts.covariates = counts.covariates.set_axis(counts.samples)
    counts.add_lineages()
    if choice.are_nested and counts.taxonomy is not None:
        counts.species = _short_ids(counts.species, request)
        counts.taxonomy = counts.taxonomy.set_axis(counts.species)
    return counts

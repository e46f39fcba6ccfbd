"""MetaPhlAn's merged tables, and Kraken's in the same style. Every clade has a row, which includes those below it."""

import re
from collections import Counter
from collections.abc import Iterator

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.pipelines.sample_names import as_listed
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Row, Table, find_table, tidy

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
_NO_CLADE = ("unknown", "unclassified", "sampleid")
"""The rows of reads that matched nothing, and MetaPhlAn 2's second header."""
_ENDING = re.compile(r"([._](profiled?|metaphlan\d?|bugs_list|mpa|txt|tsv))+$")


def _clade_column(table: Table) -> int | None:
    for column in range(min(2, len(table.header))):  # R may have put row numbers first
        cells = table.head_of(column)
        clades = [cell for cell in cells if _CLADE.fullmatch(cell)]
        is_marked = table.key(column) == "cladename" or any("|" in clade for clade in clades)
        if is_marked and 2 * len(clades) > len(cells):
            return column
    return None


def _rank_to_read(clades: list[str]) -> str | None:
    """The letter of the rank that stands for species. None if no clade holds another, so that all rows count."""
    listed = set(clades)
    if not any(clade.rpartition("|")[0] in listed for clade in clades):
        return None
    ranks = {clade.rpartition("|")[2][0] for clade in clades}
    return next((rank for rank in _RANKS if rank in ranks), "k")


def _short_ids(clades: list[str], request: Request) -> list[str]:
    """The last name of each lineage, unless two share it or the other tables use whole lineages."""
    if not request.species_ids.isdisjoint(clades):
        return clades
    last = [clade.rpartition("__")[2] for clade in clades]
    n_uses = Counter(last)
    return [name if name and n_uses[name] == 1 else clade for name, clade in zip(last, clades, strict=True)]


def read(table: Table, request: Request) -> Counts | None:
    column = _clade_column(table)
    if column is None:
        return None
    if names.find(table.header, ["relativeabundance"]) is not None:
        if names.find(table.header, names.SAMPLE) is not None:  # several profiles, made long
            return None
        raise InputError(
            f"{table.name} is the profile of one sample. Join the samples with merge_metaphlan_tables.py."
        )

    id_by_row = {number: tidy(cells[column]) for number, cells in table.body()}
    clades = {number: id_ for number, id_ in id_by_row.items() if names.key(id_) not in _NO_CLADE}
    rank = _rank_to_read([id_ for id_ in clades.values() if _CLADE.fullmatch(id_)])
    notes = []
    if rank is not None:
        clades = {
            number: id_ for number, id_ in clades.items() if id_.rpartition("|")[2].startswith(f"{rank}__")
        }
        notes.append(
            f"Only the {len(clades):,} rows of the rank {_RANKS.get(rank, 'kingdom')} were read, of {len(id_by_row):,}."
        )
        if rank != "s":
            advise(f"{table.name} lists no species. {notes[0]}")
    elif len(clades) < len(id_by_row):
        notes.append("The row of unclassified reads is no species, and was left out.")

    def chosen_rows() -> Iterator[Row]:
        yield table.header_row, table.header
        yield from (row for row in table.body() if row[0] in clades)

    chosen = find_table(table.name, chosen_rows, decimal_comma=table.decimal_comma)
    chosen.notes = table.notes
    chosen.short_rows = table.short_rows
    about = [k for k in range(len(table.header)) if table.key(k) in ("ncbitaxid", "cladetaxid")]
    counts = read_wide(
        chosen, request, Format("A MetaPhlAn table", True, annotations=about, id_column=column, notes=notes)
    )

    files = dict(enumerate(counts.samples))
    counts.samples = list(
        as_listed(request, files, {k: _ENDING.sub("", name) for k, name in files.items()}).values()
    )
    counts.add_lineages()
    if rank is not None and counts.taxonomy is not None:
        counts.species = _short_ids(counts.species, request)
        counts.taxonomy = counts.taxonomy.set_axis(counts.species)
    return counts

"""Bracken's combined output: a name, an NCBI id and a rank, then a count and a fraction for each sample."""

import re

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.pipelines.sample_names import as_listed
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.columns import all_different
from pytrace.survey.tables.table import Table, tidy

_FILE_ENDING = re.compile(r"[._ ]bracken([._ ].*)?$", re.IGNORECASE)
"""Unless it is given names, combine_bracken_outputs.py calls each sample by its file."""


def _columns(table: Table, ending: str) -> dict[int, str]:
    """Those with this word at their end, and what stands before it."""
    endings = (f"_{ending}", f" {ending}", f".{ending}")
    return {
        k: name[: -len(endings[0])] for k, name in enumerate(table.header) if name.lower().endswith(endings)
    }


def _id_column(table: Table) -> int | None:
    """NCBI has homonyms, such as the genus Bacillus of bacteria and of stick insects. Its ids tell them apart."""
    name = names.find(table.header, ["name"])
    if name is not None and all_different([tidy(cells[name]) for _, cells in table.body()]):
        return name
    return names.find(table.header, ["taxonomyid"])


def read(table: Table, request: Request) -> Counts | None:
    if "new_est_reads" in table.header and "kraken_assigned_reads" in table.header:
        if names.find(table.header, names.SAMPLE) is not None:
            return None
        raise InputError(
            f"{table.name} is Bracken's table of one sample. Join the samples with combine_bracken_outputs.py."
        )
    counts = _columns(table, "num")
    fractions = _columns(table, "frac")
    are_paired = bool(counts) and set(counts.values()) == set(fractions.values())
    has_taxa = (
        bool(counts or fractions) and names.find(table.header, ["taxonomyid", "taxonomylvl"]) is not None
    )
    if not are_paired and not has_taxa:
        return None
    files = counts or fractions
    samples = {k: _FILE_ENDING.sub("", name) for k, name in files.items()}
    stems = {k: name.split(".")[0] for k, name in files.items()}
    known = Format(
        "A Bracken table",
        species_in_rows=True,
        counts=as_listed(request, samples, files, stems, {k: table.header[k] for k in files}),
        unused=fractions.keys() - files.keys(),
        id_column=_id_column(table),
        notes=["The columns ending in _frac repeat the counts, and were not used."]
        if counts and fractions
        else [],
    )
    return read_wide(table, request, known)

"""Kraken reports joined by KrakenTools: a row for every clade, and two columns for each sample."""

from pytrace.errors import InputError
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table, tidy

_SIGNATURE = {"tot_all", "lvl_type", "taxid", "name"}
_SPECIES = "S"


def read(table: Table, request: Request) -> Counts | None:
    if not _SIGNATURE.issubset(table.header):
        return None
    rank, taxid, name = map(table.header.index, ("lvl_type", "taxid", "name"))
    species = {number: tidy(cells[name]) for number, cells in table.body() if cells[rank].strip() == _SPECIES}
    if not species:
        raise InputError(f"{table.name} is a joined Kraken report with no rows of species.")
    # "_all" counts a clade's reads with those of the strains below it, and "_lvl" without them.
    samples = {
        k: header.removesuffix("_all") for k, header in enumerate(table.header) if header.endswith("_all")
    }
    del samples[table.header.index("tot_all")]
    known = Format(
        "A joined Kraken report",
        species_in_rows=True,
        counts=samples,
        unused=[k for k in range(len(table.header)) if k not in samples and k not in (taxid, name)],
        id_column=name if len(set(species.values())) == len(species) else taxid,
        notes=[f"Only the {len(species):,} clades of the rank species were read."],
    )
    return read_wide(table.only(species), request, known)

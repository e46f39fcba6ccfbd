"""Delimited text: counts in each layout and as pipelines write them, and the tables beside them."""

import codecs
import csv
import gzip
import io
from pathlib import Path
from typing import Any

from hypothesis import strategies as st

import pytrace as pt
from fuzzing.mutation import ODD_BYTES, ODD_TEXT, mostly, mutated, rarely
from fuzzing.search import Target

Rows = list[list[str]]

# Rows end in ";" and cells in ",", and "+" stands for a semicolon within a cell.
_COUNTS = {
    "wide": "sample,otu1,otu2,otu3;s1,1,0,3;s2,0,2,1;s3,4,0,0",
    "R's": "otu1,otu2,otu3;s1,1,0,3;s2,0,2,1;s3,4,0,0",
    "with covariates": "plot,ph,date,otu1,otu2,Total;s1,4.5,2020-01-02,1,0,1;s2,5,2020-02-02,2,2,4;s3,6,,0,1,1",
    "OTU table": "# Constructed from biom file;#OTU ID,s1,s2,s3,taxonomy;otu1,1,0,3,k__A+ p__B;otu2,0,2,1,k__A",
    "relevés": "species,layer,s1,s2,s3;Quercus robur,t,2a,.,r;Quercus robur,h,1,3,.;Poa annua,h,.,5,1",
    "long": "sample,species,count;s1,otu1,1;s1,otu2,3;s2,otu1,2;s3,otu3,0",
    "long with more": "site,year,taxon,family,cover,ph;s1,2020,otu1,A,1,4;s1,2021,otu2,B,3,4;s2,2020,otu1,A,2,5",
    "Darwin Core": "eventID,scientificName,occurrenceStatus,individualCount,eventDate,family;"
    "s1,Poa annua,present,2,2020-01-02,Poaceae;s2,Poa annua,absent,0,2020-01-03,Poaceae;s2,Aus bus,present,,2020,",
    "GBIF": "gbifID,datasetKey,eventID,species,scientificName,individualCount,locality,year;"
    "1,d,s1,Poa annua,Poa annua L.,2,bog,2020;2,d,s2,,Poa L.,,fen,2020;3,d,s2,Poa annua,Poa annua L.,1,fen,2021",
    "occurrences": "occurrenceID,eventID,scientificName,organismQuantity,organismQuantityType,taxonID;"
    "1,s1,Aus,20,DNA sequence reads,otu1;2,s2,Aus,3,DNA sequence reads,otu2;3,s2,Bus,1,individuals,otu3",
    "eBird": "Submission ID,Common Name,Scientific Name,Count,Date,All Obs Reported;"
    "s1,Mallard,Anas platyrhynchos,X,2020-01-02,1;s2,gull sp.,Larus sp.,2,2020-01-03,0;s2,Rook,Aus bus cus,1,,0",
    "Camtrap": "observationID,deploymentID,observationLevel,observationType,scientificName,count;"
    "1,s1,event,animal,Meles meles,1;2,s1,media,animal,Meles meles,1;3,s2,event,blank,,;4,s3,event,animal,Aus bus,",
    "mothur": "label,Group,numOtus,otu1,otu2;0.03,s1,2,1,0;0.03,s2,2,3,4;0.03,s3,2,0,4",
    "mothur's counts": "Representative_Sequence,total,s1,s2,s3;otu1,4,1,0,3;otu2,3,0,2,1",
    "MetaPhlAn": "#mpa_v3;clade_name,s1,s2;k__A,100,100;k__A|g__B,100,100;k__A|g__B|s__C,40,0;k__A|g__B|s__D,60,100",
    "Bracken": "name,taxonomy_id,taxonomy_lvl,s1_num,s1_frac,s2_num,s2_frac;Aus bus,5,S,1,0.25,0,0;"
    "Aus cus,6,S,3,0.75,2,1",
    "Kraken": "#perc,tot_all,tot_lvl,s1_all,s1_lvl,s2_all,s2_lvl,lvl_type,taxid,name;"
    "100,3,0,1,0,2,0,G,1,Aus;60,2,2,0,0,2,2,S,2,Aus bus;40,1,1,1,1,0,0,S,3,Aus cus",
    "annotated": "Observer,,ab,cd,ab,cd,;Species,Bp,s1,s2,s3,s4,Summe;Slope,,0,5,10,5,;otu1,250,9,0,0,1,10;"
    "otu2,253,0,30,2,0,32;otu3,251,1,0,0,0,1;otu4,253,0,4,0,8,12;otu5,249,7,0,3,0,10;otu6,253,0,0,0,2,2",
    "OBITools": "id,definition,count,sample:s1,sample:s2,scientific_name,sequence;"
    "otu1,,3,1,2,Aus,acgt;otu2,,1,0,1,Bus,ac",
    "swarm": "OTU,total,cloud,amplicon,length,abundance,chimera,spread,s1,s2;"
    "1,3,1,ab,90,3,N,2,1,2;2,1,1,cd,91,1,N,1,0,1",
    "barplot": "index,d__A+p__B,d__A+__,ph;s1,1.0,0.0,4;s2,2.0,3.0,5;s3,0.0,1.0,6",
    "TaXon": "ID,Phylum,Class,Order,Family,Genus,Species,Similarity,Status,seq,s1,s2;otu1,A,B,C,D,E,E f,99,ok,ACGT,1,0",
}
_BESIDE = {
    "samples": (
        "sample,ph,soil,date,wet;s1,4.5,clay,2020-01-02,TRUE;s2,5,sand,2020-02-03,FALSE;s3,6,clay,,TRUE",
        "sample-id,ph,soil;#q2:types,numeric,categorical;s1,4.5,1;s2,5,2;s3,6,1",
        "ph,plot,time;4,s1,02/01/2020 10:00;5,s2,13/01/2020 11:30;6,s3,14/01/2020 09:00",
    ),
    "taxonomy": ("Feature ID,Taxon,Confidence;otu1,k__A+ p__B,0.9;otu2,Unassigned,1", "otu1,A+B+;otu2,A+C+"),
    "traits": ("species,size,guild;otu1,1.5,a;otu2,,b;otu3,3,a",),
}
_ODD_CELLS = (
    *ODD_TEXT,
    *(
        "0",
        "0.5",
        "1,5",
        "1,000",
        "1 000",
        "1e308",
        "inf",
        "-0",
        "<1",
        "5%",
        "+",
        "x",
        "TRUE",
        "0x1f",
        "1_0",
        "-",
    ),
    *("s1", "otu1", "sample", "species", "count", "Total", "taxonomy", "genus", "a;b", "9223372036854775808"),
    *(
        "2020-13-45",
        "0001-01-01",
        "9999-12-31T23:59:60Z",
        "2020-01-02T10:00+01:00",
        "31.12.99",
        "#N/A",
        "x" * 2**8,
    ),
)
_OPTIONS = {
    "layout": ("wide", "long"),
    "species_in": ("rows", "columns"),
    "species_columns": (
        "otu1:",
        "otu1:otu2",
        "otu2:otu1",
        ":",
        "s1:",
        "otu1",
        ["otu1", "otu1"],
        ["sample"],
        [],
    ),
    "min_count": (2, 0.5, 1e308),
    "label": ("0.03", 0.03, "x"),
    "annotations": ("otu1", ["Total", "ph"], [], ["s1", "s2", "s3"]),
    "sheet": ("x",),
    "encoding": ("utf-8", "cp1250", "utf-16", "shift_jis", "x", "hex", "idna", "unicode_escape", ""),
    "missing": ("absent", "unassessed"),
    "columns": (
        {"sample": "sample", "species": "species"},
        {"sample": "site", "species": "taxon", "count": "cover"},
        {"sample": ["site", "year"], "species": "taxon"},
        {"sample": "sample", "species": "sample"},
        {"count": "species"},
        {"x": 1},
    ),
}


def _spoil(draw: st.DrawFn, rows: Rows) -> Rows:
    """One change to a cell, a row or a column."""
    row = draw(st.integers(0, len(rows) - 1))
    column = draw(st.integers(0, max(map(len, rows))))
    cell = draw(st.sampled_from(_ODD_CELLS))
    change = draw(mostly(["cell"], ["fill", "drop row", "copy row", "drop column", "copy column", "turn"], 2))
    if change in ("cell", "fill"):
        changed = [row] if change == "cell" else range(1, len(rows))
        return [
            [*old[:column], cell, *old[column + 1 :]] if k in changed else old for k, old in enumerate(rows)
        ]
    if change == "drop row":
        return rows[:row] + rows[row + 1 :] or [[]]
    if change == "copy row":
        return [*rows, rows[row]]
    if change == "drop column":
        return [old[:column] + old[column + 1 :] for old in rows]
    if change == "copy column":
        return [old + old[column : column + 1] for old in rows]
    return [list(new) for new in zip(*rows, strict=False)] or [[]]


def _file(draw: st.DrawFn, table: str, n_changes: int) -> bytes:
    rows = [[cell.replace("+", ";") for cell in line.split(",")] for line in table.split(";")]
    for _ in range(n_changes):
        rows = _spoil(draw, rows)
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(mostly("\t,", "; |", 4)),
        lineterminator=draw(mostly(["\n"], ["\r\n", "\r", "\n\n"])),
        quoting=draw(mostly([csv.QUOTE_MINIMAL], [csv.QUOTE_ALL])),
    ).writerows(rows)
    data = text.getvalue().encode(draw(mostly(["utf-8"], ["utf-8-sig", "utf-16", "cp1252"], 8)), "replace")
    if draw(rarely(15)):
        data = gzip.compress(data, mtime=0)
    if n_changes and draw(rarely(5)):
        data = mutated(
            draw, data, [*ODD_BYTES, codecs.BOM_UTF8, b'"', b",", b"\t", b"\n", b"\r", b"#", b"sep=;\n"]
        )
    return data


@st.composite
def cases(draw: st.DrawFn) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The files, by the argument that takes each, and the options."""
    beside = draw(st.sampled_from([None, None, None, "samples", *_BESIDE]))
    n_changes = draw(st.sampled_from([1, 1, 1, 2, 3]))
    if beside is None:
        files = {"path": _file(draw, draw(st.sampled_from(list(_COUNTS.values()))), n_changes)}
    else:
        counts = _COUNTS[draw(mostly(["wide", "long", "OTU table"], list(_COUNTS), 3))]
        files = {"path": _file(draw, counts, draw(mostly([0], [1])))}
        files[beside] = _file(draw, draw(st.sampled_from(_BESIDE[beside])), n_changes)
    names = [draw(st.sampled_from(list(_OPTIONS))) for _ in range(draw(mostly([0], [1, 1, 2], 3)))]
    return files, {name: draw(st.sampled_from(_OPTIONS[name])) for name in names}


def attempt(case: tuple[dict[str, bytes], dict[str, Any]]) -> None:
    files, options = case
    for argument, data in files.items():
        Path(f"{argument}.txt").write_bytes(data)
    survey = pt.read_survey(**{argument: f"{argument}.txt" for argument in files}, **options)
    assert survey.presence.shape == (len(survey.samples), survey.n_species)
    repr(survey.total_count)


TARGET = Target(cases(), attempt, prepare=lambda: attempt(({"path": b"id,otu1,otu2\ns1,1,0\ns2,1,1\n"}, {})))

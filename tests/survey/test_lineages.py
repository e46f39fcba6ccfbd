"""Lineages of each database get their own ranks, and a name never gets a wrong one."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytrace.survey.taxonomy import tidy_taxonomy
from tests.surveys import advice_from

SEVEN = "kingdom phylum class order family genus species"
COLI = "Pseudomonadota;Gammaproteobacteria;Enterobacterales;Enterobacteriaceae;Escherichia;Escherichia coli"
MOSQUITO = "Arthropoda;Insecta;Diptera;Culicidae;Aedes;Aedes aegypti"
ALGA = "Dinoflagellata;Dinophyceae;Peridiniales;Heterocapsaceae;Heterocapsa;Heterocapsa_triquetra"


def split(*lineages):
    table, advice = advice_from(tidy_taxonomy, pd.DataFrame({"lineage": lineages}))
    return [row.dropna().to_dict() for _, row in table.iterrows()], advice


@pytest.mark.parametrize(
    ("lineage", "ranks"),
    [
        (f"Bacteria;{COLI}", SEVEN),
        ("A;B;C", "kingdom phylum class"),
        ("Bacteria;Bacillota;A;Bales;Caceae;Massilimicrobiota", SEVEN.removesuffix(" species")),
        (f"Bacteria;{COLI};K-12", f"{SEVEN} strain"),
        (f"Eukaryota;Metazoa;{MOSQUITO}", f"domain {SEVEN}"),
        (MOSQUITO, "phylum class order family genus species"),
        (MOSQUITO.replace("dae;", "dae;Culicinae;"), "phylum class order family subfamily genus species"),
        (f"Eukaryota;Alveolata;{ALGA}", "domain supergroup division class order family genus species"),
        (
            f"Eukaryota;TSAR;Alveolata;{ALGA}",
            "domain supergroup division subdivision class order family genus species",
        ),
        ("Eukaryota;Obazoa;Opisthokonta;Fungi;Ascomycota", "domain supergroup division subdivision class"),
    ],
)
def test_schemes(lineage, ranks):
    found, advice = split(lineage)
    assert list(found[0].items()) == list(zip(ranks.split(), lineage.split(";"), strict=True))
    assert not advice


@pytest.mark.parametrize(
    ("lineage", "expected"),
    [
        ("k__Bacteria;p__Bacillota;__;__", {"kingdom": "Bacteria", "phylum": "Bacillota"}),
        ("k__Bacteria;Other;Other", {"kingdom": "Bacteria"}),
        ("D_0__Bacteria;D_1__Bacillota;Ambiguous_taxa", {"kingdom": "Bacteria", "phylum": "Bacillota"}),
        ("sk__Bacteria;k__;p__Bacillota_A", {"domain": "Bacteria", "phylum": "Bacillota_A"}),
        ("k__Bacteria|s__A_b|t__SGB1", {"kingdom": "Bacteria", "species": "A_b", "strain": "SGB1"}),
        ("k__Eukaryota|k__Fungi", {"domain": "Eukaryota", "kingdom": "Fungi"}),
        ("k_Fungi;c_Pezizomycetes", {"kingdom": "Fungi", "class": "Pezizomycetes"}),
        ('d:Bacteria(1.00),p:"Bacillota"(0.93)', {"domain": "Bacteria", "phylum": "Bacillota"}),
        ("k:Eukaryota,d:TSAR", {"domain": "Eukaryota", "supergroup": "TSAR"}),
        ("root_1;Eukaryota_2759;Chordata_7711", {"kingdom": "Eukaryota_2759", "phylum": "Chordata_7711"}),
        ("Animalia,Arthropoda,None,None", {"kingdom": "Animalia", "phylum": "Arthropoda"}),
        ("Bacteria;Bacteria_none;Bacillota", {"domain": "Bacteria", "phylum": "Bacillota"}),
    ],
)
def test_prefixes_and_padding(lineage, expected):
    found, advice = split(lineage)
    assert found == [expected]
    assert not advice


def test_ncbi_lineages_get_only_the_ranks_that_names_show():
    fish = (
        "cellular organisms; Eukaryota; Opisthokonta; Metazoa; Eumetazoa; Chordata; Percomorphaceae; "
        "Perciformes; Percidae; Perca; Perca fluviatilis"
    )
    found, advice = split(fish, "Eukaryota; Viridiplantae; Streptophyta; Embryophyta; Rosidae")
    assert found[0] == {
        "domain": "Eukaryota",
        "kingdom": "Metazoa",
        "phylum": "Chordata",
        "family": "Percidae",
        "genus": "Perca",
        "species": "Perca fluviatilis",
        "lineage_text": fish,
    }
    assert set(found[1]) == {"domain", "kingdom", "lineage_text"}
    assert "no rank" in str(advice)


def test_silva_has_ranks_for_bacteria_alone():
    found, _ = split(f"Bacteria;{COLI}", "Eukaryota;SAR;Alveolata;Ciliophora")
    assert found[0]["class"] == "Gammaproteobacteria"
    assert set(found[1]) == {"domain", "lineage_text"}


def test_a_tidy_taxonomy_stays_as_it_is():
    once, _ = advice_from(tidy_taxonomy, pd.DataFrame({"taxonomy": ["k__Fungi;x__Dikarya;p__Ascomycota"]}))
    assert tidy_taxonomy(once).to_dict() == once.to_dict()


def test_doubtful_sintax_names_are_pointed_out():
    assert "'Aus'" in str(split("d:Bacteria(1.00),g:Aus(0.12)")[1])


def test_a_semicolon_among_names_makes_no_lineages():
    names = ["Poa annua", "Poa alpina", "Carex nigra; Carex acuta"]
    assert split(*names)[0] == [{"lineage": name} for name in names]


TRUE_RANKS = {
    "domain": "Eukaryota",
    "kingdom": "Fungi",
    "phylum": "Ascomycota",
    "class": "Pezizomycetes",
    "order": "Pezizales",
    "family": "Morchellaceae",
    "genus": "Morchella",
    "species": "Morchella elata",
}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.lists(st.integers(0, 2), min_size=5, max_size=5), min_size=1, max_size=5))
def test_clades_between_the_ranks_never_shift_a_name(insertions):
    lineages = []
    for counts in insertions:
        parts = []
        for name, count in zip(TRUE_RANKS.values(), [*counts, 0, 0, 0], strict=True):
            parts += [name, *(f"Clade{len(parts)}{k}" for k in range(count))]
        lineages.append(";".join(parts))
    for found in split(*lineages)[0]:
        found.pop("lineage_text", None)
        assert found == TRUE_RANKS

"""Sample tables: their numbers, their levels, QIIME's metadata, and how their rows are matched."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import pytrace as pt
from pytrace.survey.formats.counts import Counts
from pytrace.survey.levels import advise_on_levels
from pytrace.survey.side_tables import SideTable, match_by_position
from tests.surveys import advice_from

COUNTS = "sample,otu1,otu2\na,1,0\nb,0,2\nc,3,4\n"
NUMBERED = "sample,otu1,otu2\n1,1,0\n2,0,2\n3,3,4\n"


def covariates(read, text, counts=COUNTS):
    survey, advice = read(counts, samples=text)
    table = survey.samples.astype(object)
    return table.where(table.notna(), None).to_dict("list"), str(advice or "")


@pytest.mark.parametrize(
    ("text", "heights", "advice"),
    [
        ("sample;ph;height\na;4,5;1.910\nb;5;870\nc;6;2.562", [1910, 870, 2562], "read as 1910"),
        ("sample\tph\theight\na\t4.5\t1,910\nb\t5\t870\nc\t6\t2,562", [1910, 870, 2562], "read as 1910"),
        ("sample;ph;height\na;4.5;1.911\nb;5;8\nc;6;2.562", [1.911, 8, 2.562], ""),
        ("sample;ph;height\na;4,5;1,911\nb;5;8\nc;6;2,562", [1.911, 8, 2.562], ""),
        ("sample;height\na;1.911\nb;8\nc;2.562", [1.911, 8, 2.562], "If it is 1911"),
        ("sample\theight\na\t1.910\nb\t870\nc\t2.562", [1.91, 870, 2.562], "If it is 1910"),
        ("sample,height\na,1.911\nb,8\nc,2.562", [1.911, 8, 2.562], ""),
        ("sample,height\na,1.5\nb,<0.1\nc,2", ["1.5", "<0.1", "2"], "<0.1"),
        ("sample;height\na;1.5\nb;2,5\nc;2", ["1.5", "2,5", "2"], "both decimal points and decimal commas"),
        ("sample,height\na,EU\nb,NA\nc,SA", ["EU", None, "SA"], "among codes"),
        ("sample,height\na,low\nb,NA\nc,high", ["low", None, "high"], ""),
    ],
)
def test_columns(read, text, heights, advice):
    found, given_advice = covariates(read, text)
    assert found["height"] == heights
    assert advice in given_advice
    assert bool(advice) == bool(given_advice)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(0, 5_000_000), min_size=3, max_size=3), st.sampled_from([".,", ",."]))
def test_any_thousands_come_back(tmp_path_factory, heights, marks):
    decimal, thousands = marks
    path = tmp_path_factory.mktemp("marks") / "samples.csv"
    cells = [f"{height:,}".replace(",", thousands) for height in heights]
    path.write_text("sample;height;ph\n" + "".join(f"s{k};{c};4{decimal}5\n" for k, c in enumerate(cells)))
    table, _ = advice_from(SideTable(path, "sample", "sample table", None).frame, ["s0", "s1", "s2"])
    assert table["height"].tolist() == heights


def test_levels_that_look_alike():
    table = pd.DataFrame({"habitat": pd.Categorical(["fen", "Fen ", "bog"]), "ph": [1, 2, 3]})
    _, advice = advice_from(advise_on_levels, table, "sample table")
    assert "Fen " in str(advice)
    assert "bog" not in str(advice)


def test_qiime_2_metadata(read):
    text = (
        "# made\tby\thand\nid\tregion\tph\n#q2:types\tcategorical\tnumeric\n#q2:missing\tblank\tINSDC:missing\n"
        "a\tNA\t4.5\n#lost\tin\tthe\tpost\nb\tEU\tnot collected\nc\t\t6\n"
    )
    assert covariates(read, text) == ({"region": ["NA", "EU", None], "ph": [4.5, None, 6]}, "")


@pytest.mark.parametrize("header", ["#SampleID", "id", "sample_name"])
def test_comments_without_directives(read, header):
    text = f"{header}\tph\n#units\tin water\na\t4\nb\t5\nc\t6\n"
    assert covariates(read, text) == ({"ph": [4, 5, 6]}, "")


@pytest.mark.parametrize("header", ["id", "plot", "#plot"])
def test_ids_that_start_with_a_hash_are_data(read, header):
    counts = "sample,otu1,otu2\n#1,1,0\n#2,0,2\n"
    assert covariates(read, f"{header},ph\n#2,5\n#1,4\n", counts) == ({"ph": [4, 5]}, "")


@pytest.mark.parametrize("counts", [COUNTS, NUMBERED])
def test_a_table_without_ids_is_matched_by_position(read, counts):
    found, advice = covariates(read, "height,block\n513,2\n407,1\n812,2\n", counts)
    assert found == {"height": [513, 407, 812], "block": [2, 1, 2]}
    assert "in the order of the counts" in advice
    with pytest.raises(pt.InputError, match="2 rows for 3 samples"):
        read(counts, samples="height,block\n513,2\n407,2\n")


@pytest.mark.parametrize("text", ["name,ph\nx,4\ny,5\nz,6\n", "plot,ph\n7,4\n8,5\n9,6\n"])
def test_wrong_ids_are_never_matched_by_position(read, text):
    with pytest.raises(pt.InputError, match="not in the sample table"):
        read(COUNTS, samples=text)


def test_row_numbers_and_covariates_do_not_pass_for_numeric_ids(read):
    found, advice = covariates(read, ",block,plot,ph\n1,2,3,6\n2,3,1,4\n3,1,2,5\n", NUMBERED)
    assert (found["ph"], advice) == ([4, 5, 6], "")
    with pytest.raises(pt.InputError, match="'22'"):
        read(NUMBERED, samples=",plot,ph\n1,3,6\n2,1,4\n3,22,5\n")


@pytest.mark.parametrize(
    "text",
    [",ph\n3,6\n1,4\n2,5\n", ",Aufnahme,ph\n1,3,4\n2,1,5\n3,2,6\n", ",sample,ph\n1,x,4\n2,y,5\n3,z,6\n"],
)
def test_a_doubtful_match_by_numbers_is_pointed_out(read, text):
    found, advice = covariates(read, text, NUMBERED)
    assert found["ph"] == [4, 5, 6]
    assert "Check the match" in advice


@pytest.mark.parametrize(
    ("text", "samples", "columns", "advice"),
    [
        ("rank,ph\n3,4\n1,5\n2,6\n", ["1", "2", "3"], ["rank", "ph"], "in the order"),
        ("ph,plot\n4,x\n5,y\n6,z\n", ["x", "y", "z"], ["ph"], "in the order"),
        ("Aufnahme,ph\n3,4\n1,5\n2,6\n", ["1", "2", "3"], ["Aufnahme", "ph"], "sort the table"),
        (",ph\n0,4\n1,5\n2,6\n", ["1", "2", "3"], ["ph"], "in the order"),
    ],
)
def test_counts_without_ids(tmp_path, text, samples, columns, advice):
    (tmp_path / "X.csv").write_text(text)
    counts = Counts(sparse.coo_array(np.eye(3)), ["1", "2", "3"], ["a", "b", "c"], has_sample_ids=False)
    side = SideTable(tmp_path / "X.csv", "sample", "sample table", None)
    assert advice in str(advice_from(match_by_position, counts, side)[1])
    table = side.joined(counts.samples, None)
    assert (list(table.index), list(table.columns), table["ph"].tolist()) == (samples, columns, [4, 5, 6])


def test_titles_over_groups_of_columns(read):
    assert covariates(read, ",Soil,\nsample,ph,n\na,4,1\nb,5,1\nc,6,2\n") == (
        {"ph": [4, 5, 6], "n": [1, 1, 2]},
        "",
    )
    survey, _ = read(
        COUNTS, taxonomy="Ids,,Fit\nFeature ID,Taxon,Confidence\notu1,k__Fungi,1\notu2,k__Fungi,1\n"
    )
    assert list(survey.taxonomy["kingdom"]) == ["Fungi", "Fungi"]

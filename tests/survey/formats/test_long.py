"""Long tables: the option `columns`, which column is what, and telling them from wide tables."""

import io

import pandas as pd
import pytest

import pytrace as pt
from tests.survey.formats.records import found
from tests.surveys import advice_from

VISITS = "place,when,name,seen\nA,2020,oak,2\nA,2020,ash,0\nA,2021,ash,5\nB,2020,oak,1\nB,2020,oak,3\n"
COLUMNS = {"sample": ["place", "when"], "species": "name", "count": "seen"}
BY_VISIT = {"A:2020": {"oak"}, "A:2021": {"ash"}, "B:2020": {"oak"}}


def test_several_columns_make_the_sample(read):
    survey, advice = read(VISITS, columns=COLUMNS)
    assert found(survey) == BY_VISIT
    assert list(survey.total_count) == [2, 5, 4]
    assert survey.samples.to_dict("list") == {"place": ["A", "A", "B"], "when": [2020, 2021, 2020]}
    assert not advice


def test_records_add_up_before_min_count(read):
    survey, _ = read(VISITS, columns=COLUMNS, min_count=4)
    assert found(survey) == {"A:2020": set(), "A:2021": {"ash"}, "B:2020": {"oak"}}
    assert list(survey.total_count) == [2, 5, 4]


def test_no_count_makes_every_row_a_presence(read):
    survey, _ = read(VISITS, columns=COLUMNS | {"count": None})
    assert found(survey)["A:2020"] == {"oak", "ash"}
    assert survey.total_count is None


def test_a_partial_mapping_is_completed(read):
    survey, _ = read("Trap no.,Taxon,Count\n1,oak,0\n1,ash,2\n2,oak,1\n", columns={"sample": "trap.no"})
    assert found(survey) == {"1": {"ash"}, "2": {"oak"}}


def test_columns_find_their_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"place": ["A", "B"], "ph": [5, 6]}).to_excel(book, sheet_name="places", index=False)
        pd.read_csv(io.StringIO(VISITS)).to_excel(book, sheet_name="trees", index=False)
    survey, advice = advice_from(pt.read_survey, tmp_path / "book.xlsx", columns=COLUMNS)
    assert found(survey) == BY_VISIT
    assert "'trees'" in advice


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["place", "name"]}, "which column has which role"),
        ({"columns": {"site": "place"}}, "no role 'site'"),
        ({"columns": {"sample": 1}}, "name of a column, not 1"),
        ({"columns": {"sample": []}}, "name of a column"),
        ({"columns": {"species": ["name", "when"]}}, "must be one column"),
        ({"columns": {"sample": "plot"}}, "no column 'plot'.*'place', 'when', 'name', 'seen'"),
        ({"columns": {"sample": "name", "species": "name"}}, "'name' twice"),
        ({"columns": COLUMNS, "layout": "wide"}, "only one of them"),
        ({"columns": COLUMNS, "species_in": "rows"}, "`species_in`"),
        ({"columns": COLUMNS, "species_columns": "seen:"}, "`species_columns`"),
    ],
)
def test_bad_columns(read, options, message):
    with pytest.raises(pt.InputError, match=message):
        read(VISITS, **options)


def test_columns_are_refused_for_other_files(read, tmp_path):
    pt.Survey(pd.DataFrame([[1, 0], [0, 1]], ["a", "b"], ["x", "y"])).to_netcdf(tmp_path / "survey.nc")
    with pytest.raises(pt.InputError, match="not a long table"):
        pt.read_survey(tmp_path / "survey.nc", columns=COLUMNS)
    with pytest.raises(pt.InputError, match="mothur shared file, not a long table"):
        read("label\tGroup\tnumOtus\tOtu1\n0.03\ta\t1\t4\n", columns=COLUMNS)
    with pytest.raises(pt.InputError, match="no column that could hold the species"):
        read("plot,oak,ash\na,1,0\nb,0,2\n", columns={"sample": "plot"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("plot,species,mass,by\nA,oak,0,me\nA,ash,2,me\nB,oak,1,me\nB,ash,0,me\n", "zeros in 'mass'"),
        (
            "id,net,crew,species,count\n1,a,me,oak,1\n2,a,me,ash,1\n3,b,me,oak,2\n",
            "which column holds the sample",
        ),
        ("plot,abbr,layer,cover\nA,oak,tree,1\nA,ash,herb,2\n", "species. Choose among 'abbr', 'layer'"),
        ("plot,abbr,layer,cov\nA,oak,tree,1\nA,ash,herb,2\n", "species. Choose among 'abbr', 'layer'"),
        ("net,crew,beast,k\na,me,ant,1\na,me,bee,2\n", "the sample and the species. Choose among 'net'"),
    ],
)
def test_split_evidence_stops(read, content, message):
    with pytest.raises(pt.InputError, match=message):
        read(content)


POOLED = {"A": {"oak", "ash"}}


@pytest.mark.parametrize(
    ("content", "expected", "columns", "otherwise"),
    [
        (
            "site,plot,species\n1,A,oak\n2,A,ash\n",
            POOLED,
            {"sample": ["site", "plot"]},
            {"1:A": {"oak"}, "2:A": {"ash"}},
        ),
        (
            "plot,year,species\nA,2020,oak\nA,2021,ash\n",
            POOLED,
            {"sample": ["plot", "year"]},
            {"A:2020": {"oak"}, "A:2021": {"ash"}},
        ),
        (
            "plot,species,taxonID\nA,oak,7\nA,oak,8\n",
            {"A": {"oak"}},
            {"species": "taxonID"},
            {"A": {"7", "8"}},
        ),
        ("plot,species,n,count\nA,oak,3,0\nA,ash,2,1\n", POOLED, {"count": "count"}, {"A": {"ash"}}),
        (
            "plot,species,mass,by\nA,oak,0,me\nA,ash,2,me\nB,oak,1,me\n",
            POOLED | {"B": {"oak"}},
            {"count": "mass"},
            {"A": {"ash"}, "B": {"oak"}},
        ),
    ],
)
def test_a_doubt_brings_advice_with_what_to_type(read, content, expected, columns, otherwise):
    survey, advice = read(content)
    assert found(survey) == expected
    assert f"columns={columns}" in advice
    assert found(read(content, columns=columns)[0]) == otherwise


def test_the_taxonomy_settles_the_species_only_if_it_lacks_the_usual_ones(read):
    content = "plot,species,taxonID\nA,oak,t7\nA,oak,t8\nB,ash,t9\n"
    survey, _ = read(content, taxonomy="id,family\nt7,F\nt8,F\nt9,O\n")
    assert found(survey) == {"A": {"t7", "t8"}, "B": {"t9"}}
    survey, _ = read(content, taxonomy="id,family\nt7,F\nt8,F\nt9,O\noak,F\n")
    assert found(survey) == {"A": {"oak"}, "B": {"ash"}}


@pytest.mark.parametrize("layout", [None, "long"])
@pytest.mark.parametrize("header", ["site", "taxon"])
def test_a_named_column_may_only_describe_the_first_two(read, header, layout):
    survey, _ = read(f"net,beast,{header}\na,ant,z\na,bee,z\nb,ant,z\n", layout=layout)
    assert found(survey) == {"a": {"ant", "bee"}, "b": {"ant"}}


def test_covariates_of_two_words_are_no_species(read):
    survey, _ = read("plot,species,Water depth,Shrub cover\nA,oak,0,5\nA,ash,0,5\nB,oak,3,0\n")
    assert found(survey) == POOLED | {"B": {"oak"}}


def test_joined_ids_must_differ(read):
    with pytest.raises(pt.InputError, match="two samples the same id"):
        read("a,b,species\nx:y,z,oak\nx,y:z,ash\n", columns={"sample": ["a", "b"]})


def test_the_sample_table_settles_the_sample(read):
    content = "site,plot,species\nA,1,oak\nB,1,ash\n"
    survey, _ = read(content, samples="id,ph\nA:1,5\nB:1,6\n")
    assert found(survey) == {"A:1": {"oak"}, "B:1": {"ash"}}
    survey, advice = read("plot,year,species\nA,2020,oak\nA,2021,ash\n", samples="plot,ph\nA,5\n")
    assert found(survey) == {"A": {"oak", "ash"}}
    assert "pooled" in advice


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("site,plot,species\nA,1,oak\nA,2,ash\n", {"1": {"oak"}, "2": {"ash"}}),
        ("sample,species,OTU\nA,oak,o1\nA,oak,o2\n", {"A": {"o1", "o2"}}),
        ("plot,genus,species\nA,Abies,alba\nB,Salix,alba\n", {"A": {"Abies alba"}, "B": {"Salix alba"}}),
        ('"",net,beast,k\n1,a,ant,0\n2,a,bee,1\n3,b,ant,1\n', {"a": {"bee"}, "b": {"ant"}}),
        ("id,plot,species,count,by\n1,A,11,1,me\n2,A,12,0,me\n3,B,11,2,me\n", {"A": {"11"}, "B": {"11"}}),
        ("plot,species,cover\nA,oak,\nA,ash,3\nB,oak,1\nB,ash,\n", {"A": {"ash"}, "B": {"oak"}}),
        ("plot,species,cover\nA,oak,\nA,ash,3\nB,oak,1\n", {"A": {"oak", "ash"}, "B": {"oak"}}),
        ("site,species,Otu1,Otu2\nA,oak,0,4\nB,ash,2,1\n", {"A": {"Otu2"}, "B": {"Otu1", "Otu2"}}),
    ],
)
def test_what_is_read(read, content, expected):
    assert found(read(content)[0]) == expected


def test_a_table_sorted_by_species_is_long(read):
    rows = [f"net{k},{name},{k % 2},{k % 3},{k % 5}" for name in ("ant", "bee") for k in range(80)]
    survey, _ = read("\n".join(["plot,species,count,wind,rain", *rows]))
    assert (survey.n_samples, survey.n_species, survey.n_presences) == (80, 2, 80)
    survey, _ = read("\n".join(["net,beast,k", *(row.rsplit(",", 2)[0] for row in rows)]))
    assert (survey.n_samples, survey.n_species, survey.n_presences) == (80, 2, 80)

"""Which rows and columns of a wide table are counts."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from pytrace.cli import main
from tests.outside import rscript
from tests.surveys import advice_from

COUNTS = np.array([[40, 0, 3, 0], [0, 12, 0, 0], [7, 0, 0, 250], [0, 0, 9, 1], [2, 5, 0, 0], [0, 30, 6, 0]])
OTUS = pd.DataFrame(COUNTS, [f"OTU{k}" for k in range(1, 7)], ["A1", "A2", "B1", "B2"])
LATIN = ["Poa annua", "Carex nigra", "Vicia sativa", "Salix alba"]
PLOTS = pd.DataFrame(COUNTS, [f"p{k}" for k in range(1, 7)], LATIN)


def text(table, corner):
    return table.to_csv(index_label=corner)


def assert_counts(survey, expected):
    pd.testing.assert_frame_equal(
        survey.presence.to_pandas(),
        (expected > 0).astype(np.int32),
        check_names=False,
        check_index_type=False,
        check_column_type=False,
    )
    assert list(survey.total_count) == list(expected.sum(axis=1))


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("pident", [100, 97.5, 88.1, 99, 100, 91.25]),
        ("Laenge", [251, 253, 253, 249, 260, 253]),
        ("hit", [0.91, 0.5, 0.77, 0.98, 0.63, 0.99]),
        ("mismatch", [0, 1, 0, 3, 0, 0]),
    ],
)
def test_numbers_about_species_are_no_samples(read, name, values, position):
    table = OTUS.copy()
    table.insert(position, name, values)
    survey, _ = read(text(table, "OTU"))
    assert_counts(survey, OTUS.T)
    assert list(survey.taxonomy[name]) == values
    assert f"describing the species: {name!r}" in survey.summary()


def test_the_sample_table_comes_first(read):
    table = OTUS.rename(columns={"B2": "length"}).assign(Flag=[0, 1, 0, 0, 1, 0])
    survey, advice = read(text(table, "OTU"), samples="id,ph\nA1,5\nA2,6\nB1,7\nlength,8\n")
    assert list(survey.samples.index) == ["A1", "A2", "B1", "length"]
    assert "'Flag' (it is not in the sample table" in advice


@pytest.mark.parametrize("name", ["B2", "Blank", "b 1"])
def test_a_sample_that_the_sample_table_lacks_is_an_error(read, name):
    listed = "id,ph\nA1,5\nA2,6\nB1,7\nb1,8\n"
    with pytest.raises(pt.InputError, match=f"not in the sample table.*{name!r}"):
        read(text(OTUS.rename(columns={"B2": name}), "OTU"), samples=listed)


def test_split_evidence_stops_and_the_option_settles_it(read):
    table = text(PLOTS.assign(mown=[0, 1, 0, 1, 1, 0], pH=5.5)[["pH", *LATIN, "mown"]], "plot")
    with pytest.raises(pt.InputError, match=r"'mown'.*may be species.*annotations=\['mown'\]"):
        read(table)
    survey, advice = read(table, annotations=["mown"])
    assert_counts(survey, PLOTS)
    assert (list(survey.samples), advice) == (["pH", "mown"], "")
    survey, _ = read(table, annotations=[])
    assert (list(survey.presence.species), list(survey.samples)) == ([*LATIN, "mown"], ["pH"])
    with pytest.raises(pt.InputError, match="no row or column 'mowed'"):
        read(table, annotations="mowed")


def test_the_option_on_the_command_line(tmp_path, capsys):
    (tmp_path / "plots.csv").write_text(text(PLOTS.assign(mown=[0, 1, 0, 1, 1, 0]), "plot"))
    assert main(["check", str(tmp_path / "plots.csv"), "--annotations", "mown"]) == 0
    assert "taken as covariates: 'mown'" in capsys.readouterr().out
    assert main(["check", str(tmp_path / "plots.csv"), "--annotations", ""]) == 0
    assert "5 columns are species" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("table", "corner"),
    [
        (OTUS.assign(Mock=[9, 8, 7, 9, 8, 30]), "OTU"),
        (PLOTS.assign(Chironomidae=[90, 85, 70, 99, 120, 75]), "plot"),
        (PLOTS.assign(**{"Carex sp.": [0, 0, 1, 0, 0, 0], "unknown grass": [1, 0, 0, 0, 0, 0]}), "plot"),
        (PLOTS.assign(**{"Bolète rude": [5, 0, 0, 1, 0, 0]}), "plot"),
        (PLOTS.assign(Poa=[5, 9, 2, 1, 30, 4]), "plot"),
        (OTUS.assign(Pond=[300, 0, 0, 80, 0, 25]), "OTU"),
        (PLOTS.set_axis(["MAPY", "PH", "CC", "RAT"], axis=1), "plot"),
        (PLOTS.set_axis(["oak", "ash", "elm", "fir"], axis=1).assign(beech=[60, 70, 55, 80, 65, 90]), "plot"),
    ],
)
def test_odd_members_stay(read, table, corner):
    survey, advice = read(text(table, corner))
    assert_counts(survey, table.T if corner == "OTU" else table)
    assert advice == ""


def test_totals_on_both_sides(read):
    table = PLOTS.assign(Summe=PLOTS.sum(axis=1))
    table.loc["Total"] = table.sum()
    survey, advice = read(text(table, "plot"))
    assert_counts(survey, PLOTS)
    assert survey.samples.empty
    assert "'Summe' is the total" in advice


def test_a_sample_table_is_not_taken_for_counts(read):
    with pytest.raises(pt.InputError, match="seems to hold covariates and no counts"):
        read("sample,year,month,pH,antibiotic\na,2008,1,5.5,0\nb,2009,2,6.5,1\nc,2009,3,7,0\n")


HEADER_ROWS = {
    "Observer": ["AB", "AB", "CD", "CD", "AB", "CD"],
    "Date": [f"2021-06-0{day}" for day in range(1, 7)],
    "Elevation": [300, 450, 290, 1200, 800, 15],
}


@pytest.mark.parametrize("n_above", [0, 1, 2, 3])
@pytest.mark.parametrize("corner", ["Species", "Plot"])
def test_header_rows_above_and_below_the_ids(read, n_above, corner):
    about = pd.DataFrame(HEADER_ROWS).T.to_csv(header=False).splitlines()
    header, *body = text(PLOTS.T, corner).splitlines()
    survey, _ = read("\n".join([*about[:n_above], header, *about[n_above:], *body]))
    assert_counts(survey, PLOTS)
    assert list(survey.samples["Observer"]) == HEADER_ROWS["Observer"]
    assert list(survey.samples["Elevation"]) == HEADER_ROWS["Elevation"]
    assert survey.samples["Date"].dtype.kind == "M"


def test_a_header_row_of_merged_cells(read):
    survey, _ = read("Habitat,fen,,,heath,,\n" + text(PLOTS.T, "Species"))
    assert_counts(survey, PLOTS)


def test_two_tables_pasted_together_are_refused(read):
    with pytest.raises(pt.InputError, match="second header"):
        read(text(OTUS[:3], "OTU") + text(OTUS[3:].iloc[:, ::-1], "OTU"))


@pytest.mark.parametrize("first", [[40, 0, 7, 0, 2, 0], [40, 3, 7, 1, 2, 9]])
def test_no_ids(read, first):
    table = PLOTS.assign(**{LATIN[0]: first})
    survey, advice = read(table.to_csv(index=False), samples="height\n9\n4\n7\n1\n8\n2\n")
    assert_counts(survey, table.set_axis(list("123456")))
    assert list(survey.samples["height"]) == [9, 4, 7, 1, 8, 2]
    assert "order" in advice


def test_a_nested_design_names_the_samples(read):
    design = pd.DataFrame(
        {"Region": [1, 1, 1, 1, 2, 2], "Route": [1, 1, 2, 2, 1, 1], "Year": [2016, 2017] * 3}
    )
    survey, _ = read(pd.concat([design, PLOTS.reset_index(drop=True)], axis=1).to_csv(index=False))
    assert list(survey.samples.index[[0, 5]]) == ["1:1:2016", "2:1:2017"]
    np.testing.assert_array_equal(survey.samples[list(design)], design)
    np.testing.assert_array_equal(survey.presence, COUNTS > 0)


def test_a_host_species_does_not_turn_the_table_round(read):
    survey, _ = read(text(OTUS.T.assign(species=["oak", "oak", "ash", "ash"]), ""))
    assert_counts(survey, OTUS.T)


def test_a_corner_that_contradicts_the_ids(read):
    with pytest.raises(pt.InputError, match="species_in"):
        read(text(PLOTS.T, "sample"))


def test_cover_codes(read):
    survey, _ = read("Species;r1;r2;r3\nPoa annua;2a;.;r\nCarex nigra;+;5;.\nSalix alba;.;2m;1\n")
    assert survey.presence.values.tolist() == [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    assert survey.total_count is None
    with pytest.raises(pt.InputError, match="'2a' is not a count"):
        read(text(OTUS, "OTU").replace("30", "2a"))
    with pytest.raises(pt.InputError, match="no size"):
        read("plot,a,b\np1,2b,3\np2,0,r\n", min_count=2)


def test_thousands(read):
    survey, advice = read("plot;pH;a;b\np1;5,5;1.200;3\np2;6;0;2.000\n", min_count=5)
    assert (list(survey.total_count), survey.n_presences, advice) == ([1203, 2000], 2, "")
    survey, advice = read("plot;a;b\np1;1.200;3\np2;0;2.000\n")
    assert list(survey.total_count) == [1203, 2000]
    assert "'1.200' was read as 1200" in advice
    survey, advice = read("plot;a;b\np1;1.200;0.125\np2;0;2\n")
    assert (list(survey.total_count), advice) == ([1.325, 2], "")


def test_annotations_in_r_objects(tmp_path):
    script = """
    Y <- cbind(ASV1 = c(4, 0, 1.234), ASV2 = c(0, 2, 0), ASV3 = c(5, 0, 0))
    saveRDS(cbind(plot = c(7, 3, 5), Y, pH = c(4.5, 5, 6)), "matrix")
    saveRDS(data.frame(plot = c(7, 3, 5), Y, pH = c(4.5, 5, 6)), "frame")
    """
    subprocess.run([rscript(), "-"], input=script, text=True, cwd=tmp_path, check=True)
    for name in ("matrix", "frame"):
        survey = pt.read_survey(tmp_path / name)
        assert survey.samples.to_dict() == {"pH": {"7": 4.5, "3": 5, "5": 6}}
        assert list(survey.total_count) == [9, 2, 1.234]


def test_a_table_in_memory_is_kept_whole_with_advice():
    survey, advice = advice_from(pt.Survey, PLOTS.assign(plot=range(1, 7)))
    assert survey.n_species == 5
    assert "'plot' of Y look like covariates" in advice


def test_absurd_numbers_and_options(read):
    with pytest.raises(pt.InputError, match=r"'a' in sample 's1' is 1e\+308"):
        read("sample,a,b,c\ns1,1e308,1e308,0\ns2,0,3,5\ns3,1,0,1\n")
    with pytest.raises(pt.InputError, match="species_columns takes names"):
        read(text(PLOTS, "plot"), species_columns=1)


def test_ids_after_the_counts(read):
    survey, _ = read("lake,pond,Species\n9,0,Poa annua\n2,1,Salix alba\n5,4,Carex nigra\n")
    assert survey.total_count.to_dict() == {"lake": 16, "pond": 5}


def test_places_with_two_words_are_not_taken_for_species_in_silence(read):
    birds = "{},Robin,Wren\nMill pond,1,0\nChurch field,2,3\n"
    survey, advice = read(birds.format("Location"))
    assert (list(survey.samples.index), advice) == (["Mill pond", "Church field"], "")
    assert "species_in='columns'" in read(birds.format(""))[1]


@pytest.mark.parametrize("name", ["E1", "Bare soil", "Deckung Krautschicht"])
def test_the_cover_of_a_layer_is_no_species(read, name):
    survey, _ = read(text(PLOTS.assign(**{name: [70, 30, 80, 50, 70, 60]}).T, "Species"))
    assert_counts(survey, PLOTS)

"""Wide tables: their blanks, their orientation, and covariates among their columns."""

import numpy as np


def test_blanks_among_zeros_are_not_assessed(read):
    survey, advice = read("sample,a,b\ns1,,1\ns2,0,NA\n")
    np.testing.assert_array_equal(survey.presence, [[np.nan, 1], [0, np.nan]])
    assert "row 2, column 2" in advice


def test_orientation(read):
    table = ",p,q\nu,1,0\nv,1,1\nw,0,1\n"
    assert "species_in='rows'" in read(table)[1]
    for options in (
        {"samples": "plot,ph\nq,5\np,6\n"},
        {"species_in": "rows"},
        {"taxonomy": "id,genus\nu,A\nv,B\nw,C\n"},
    ):
        survey, advice = read(table, **options)
        assert (list(survey.samples.index), advice) == (["p", "q"], "")


def test_covariates_and_species_in_one_table(read):
    table = "plot,Depth,a,b,c,d,e\np1,3.5,1,0,2,0,1\np2,4,0,1,1,1,0\n"
    assert list(read(table)[0].samples["Depth"]) == [3.5, 4]
    survey, advice = read(table, species_columns="a:")
    assert (survey.n_species, list(survey.samples["Depth"]), advice) == (5, [3.5, 4], "")

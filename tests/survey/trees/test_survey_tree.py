"""A survey's tree: matched to its species, and kept through selections and files."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from pytrace.survey.trees.matching import tip_labels_for
from pytrace.survey.trees.reading import tree_of
from pytrace.survey.trees.tree import Tree
from tests.outside import shared
from tests.survey.trees.examples import ladder
from tests.surveys import advice_from, small

NAMES = st.lists(st.text("a_ '", min_size=1, max_size=3), min_size=1, max_size=8, unique=True)


def table(*species):
    return pd.DataFrame(1, index=["s1", "s2"], columns=list(species))


def test_exact_matches_bring_no_advice():
    survey, advice = advice_from(pt.Survey, table(7, "b"), tree="(b,7);")
    assert list(survey.tree.tips) == ["b", "7"]
    assert advice == ""


def test_advice_says_what_was_matched_and_tips_take_the_species_ids():
    Y = table("a", "b c", "d_e", "f g", "Elm")
    survey, advice = advice_from(pt.Survey, Y, tree="(a,b_c,'d e','''f g''',elm,x_y)b_c;")
    assert str(survey.tree) == "(a,'b c',d_e,'f g',elm,x_y)b_c;"
    for part in ("4 of the 5 species", "For 3 of them", "1 have no tip", "'Elm'", "2 tip(s)", "lower case"):
        assert part in advice


def test_only_unambiguous_names_match():
    tree = tree_of("(a_b,c_d_e,'f g_h','f_g h');")
    assert tip_labels_for(tree, ["a b", "a_b", "c d_e", "c_d e", "f g h"]) == [None, "a_b", None, None, None]


@given(NAMES, NAMES)
def test_matching_is_one_to_one_exact_first_and_in_any_order(tips, names):
    tree = Tree([-1] + [0] * len(tips), np.ones(len(tips) + 1), ["", *tips])
    found = tip_labels_for(tree, names)
    assert len(set(found) - {None}) == len(found) - found.count(None)
    assert all(tip == name for tip, name in zip(found, names, strict=True) if name in tips)
    assert tip_labels_for(tree, names[::-1]) == found[::-1]


def test_a_repeated_label_is_an_error_only_for_a_species():
    with pytest.raises(pt.InputError, match="more than one tip named 'a_b'"):
        pt.Survey(table("a b", "c"), tree="(a_b,a_b,c);")
    _, advice = advice_from(pt.Survey, table("a", "c"), tree="(x,x,a,c);")
    assert "2 tip(s)" in advice


def test_no_match_is_an_error_that_shows_both_sides():
    with pytest.raises(pt.InputError, match=r"'oak', 'ash'.*'t1', 't2'"):
        pt.Survey(table("oak", "ash"), tree="(t1,t2);")


def test_the_numbers_of_open_tree_of_life_are_named_as_the_cause():
    with pytest.raises(pt.InputError, match="strip_ott_ids"):
        pt.Survey(table("Quercus robur", "Acer"), tree="(Quercus_robur_ott12,'Acer ott3')mrcaott3ott12;")


def test_tips_are_never_matched_to_column_positions():
    for Y in (np.ones((2, 3)), pd.DataFrame(np.ones((2, 3)))):
        with pytest.raises(pt.InputError, match="no species ids"):
            pt.Survey(Y, tree="(1,2,3);")


def test_the_tips_tell_which_way_round_a_table_is(read):
    survey, _ = read("id,x,y,z\np q,1,0,1\nr s,0,1,1\n", tree="(p_q,r_s);")
    assert survey.n_species == 2


def test_selections_and_files_keep_the_whole_tree_without_advice(tmp_path):
    survey, _ = advice_from(pt.Survey, table("t1", "t2", "elm"), tree="[&U]" + ladder(3_000))
    for chosen in (survey.select(samples=["s1"]), survey.select(species=["elm"])):
        assert chosen.tree is survey.tree
        chosen.to_netcdf(tmp_path / "survey.nc")
        assert pt.read_survey(tmp_path / "survey.nc").tree == survey.tree
    assert str(pt.read_survey(tmp_path / "survey.nc", tree="(elm:1);").tree) == "(elm:1);"


def test_a_fit_archive_keeps_the_tree(tmp_path):
    Y = small().presence.to_pandas()
    survey, _ = advice_from(pt.Survey, Y, tree=f"(('Öl ''x''':0.1,),{','.join(Y.columns)})95;")
    fit, _ = advice_from(pt.fit, survey, "~ 1", draws=20, seed=1)
    fit.to_netcdf(tmp_path / "fit.nc")
    assert pt.open_fit(tmp_path / "fit.nc").survey.tree == survey.tree


def test_a_real_survey_has_a_tip_for_each_species():
    folder = shared("studies/gllvm_fungi")
    survey, advice = advice_from(
        pt.read_survey, folder / "occurrences.csv.gz", folder / "samples.csv", tree=folder / "tree.nwk"
    )
    assert sorted(survey.tree.tips) == sorted(survey.presence["species"].values)
    assert "tree" not in advice

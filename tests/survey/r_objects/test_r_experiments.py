"""Bioconductor's SummarizedExperiment as a survey."""

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.outside import shared
from tests.surveys import advice_from


@pytest.fixture
def presence(saved):
    return pd.read_csv(saved / "Y.csv", index_col=0) > 0


@pytest.mark.parametrize("name", ["plain", "ranged", "tse"])
def test_counts_and_tables(saved, presence, name):
    survey = pt.read_survey(saved / name)
    assert survey.presence.to_pandas().to_dict() == presence.to_dict()
    assert list(survey.samples["soil"].cat.categories) == ["z", "a"]
    assert list(survey.samples["soil"]) == ["z", "a", "z", "a"]
    assert survey.taxonomy.to_dict("list") == {"Genus": list("abcdef")}
    assert survey.traits.to_dict("list") == {"size": [1, 2, 3, 4, 5, 6]}


def test_the_objects_names_win_over_those_left_on_its_assay(saved, presence):
    survey = pt.read_survey(saved / "renamed")
    assert list(survey.samples.index) == list("ABCD")
    assert survey.traits.loc["otu6", "size"] == 6
    np.testing.assert_array_equal(survey.presence, presence)


def test_the_choice_of_an_assay_is_told(saved, presence):
    survey, advice = advice_from(pt.read_survey, saved / "no_counts")
    np.testing.assert_array_equal(survey.presence, presence)
    assert "the first of 'a', 'b' was read" in advice


@pytest.mark.parametrize("name", ["beside.RData", "beside"])
def test_a_table_beside_an_experiment_is_read_unless_that_is_asked_for(saved, presence, name):
    survey, advice = advice_from(pt.read_survey, saved / name, species_in="columns")
    assert survey.presence.to_pandas().to_dict() == presence.to_dict()
    assert "and not 'renamed'" in advice
    assert list(pt.read_survey(saved / f"{name}#renamed").samples.index) == list("ABCD")


def test_real_files():
    survey = pt.read_survey(shared("formats/more/tse_esophagus.rda"))
    assert (survey.n_samples, survey.n_species, survey.n_presences) == (3, 58, 99)
    survey = pt.read_survey(shared("cases/summarized_experiment.rds"))
    assert (survey.n_samples, survey.n_species, survey.n_presences) == (11, 8, 36)
    assert survey.samples.loc["BAC59a", "pH"] == 7.27
    assert survey.taxonomy.loc["Otu0024", "Genus"] == "Guxocledius"

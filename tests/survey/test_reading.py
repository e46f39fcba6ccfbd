"""What `read_survey` does with any format."""

import numpy as np

from tests.survey.examples import WIDE


def test_min_count_adds_up_repeated_records(read):
    assert read(WIDE, min_count=3)[0].n_presences == 2
    survey, _ = read("sample,species,count\na,x,2\na,x,2\nb,x,3\nb,y,NA\n", min_count=4)
    np.testing.assert_array_equal(survey.presence, [[1, 0], [0, np.nan]])


def test_samples_with_no_records_are_empty(read):
    survey, advice = read("sample,species\nb,x\n", samples="sample,ph\na,5\nb,6\n")
    assert survey.presence.values.tolist() == [[0], [1]]
    assert "no records" in advice

"""Reading spatial() and temporal(), and the coordinates that users have."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from pytrace.survey.covariates import design_of

SAMPLES = pd.DataFrame(
    {
        "x": [0.0, 10, 20, 35, 50, 50],
        "y": [0.0, 5, 1, 9, 4, 4],
        "lon": [178.5, 179.5, -179.5, -178.0, 179.0, 179.0],
        "lat": [-17.2, -17.2, -17.2, -16.0, -18.0, -18.0],
        "date": ["2024-02-27", "2024-03-01", "2024-03-02", "2024-06-30", "2025-01-01", "2025-01-01"],
        "soil": list("ababab"),
    }
)


def field(term, samples=SAMPLES):
    survey = pt.Survey(pd.DataFrame(np.eye(len(samples), dtype=int)).add_prefix("sp"), samples)
    return design_of(f"~ {term}", survey).fields[0]


@given(st.floats(-180, 360), st.floats(-89, 89), st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))
def test_distances_in_degrees_are_the_haversine_in_km(lon, lat, east, north):
    ends = pd.DataFrame({"lon": [lon, (lon + east + 180) % 360 - 180], "lat": [lat, lat + north]})
    first, second = field("spatial(lon, lat, lonlat = TRUE)").points(ends)
    cosines = np.prod(np.cos(np.radians(ends["lat"])))
    haversine = np.sin(np.radians(north) / 2) ** 2 + cosines * np.sin(np.radians(east) / 2) ** 2
    assert np.linalg.norm(first - second) == pytest.approx(
        2 * 6371 * np.arcsin(haversine**0.5), rel=1e-4, abs=1e-6
    )


@pytest.mark.parametrize("typed", [str, pd.Timestamp, lambda text: pd.Timestamp(text).date()])
def test_dates_count_days_however_they_are_typed(typed):
    samples = SAMPLES.assign(date=SAMPLES["date"].map(typed))
    temporal = field("temporal(date)", samples)
    assert temporal.unit == "days"
    np.testing.assert_array_equal(np.diff(temporal.points(SAMPLES)[:, 0]), [3, 1, 120, 185, 0])


def test_repeated_and_all_but_equal_points_are_one_place():
    jittered = SAMPLES.assign(x=SAMPLES["x"] + [0, 0, 0, 0, 0, 1e-10])
    assert field("spatial(x, y)", jittered).basis(jittered, jittered).width == 5


def test_degrees_get_advice_unless_lonlat_is_stated():
    with pytest.warns(pt.TraceWarning, match=r"spatial\(lon, lat, lonlat = TRUE\)"):
        field("spatial(lat, lon)")
    assert not field("spatial(lon, lat, lonlat = FALSE)").is_lonlat


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("spatial(lat, lon, lonlat = TRUE)", "Longitude comes before latitude"),
        ("spatial(x, y * 100, lonlat = TRUE)", "off the globe"),
        ("spatial(x, y, factors = 1.5)", "whole number"),
        ("spatial(x, y, range = 3)", "Write it as"),
        ("temporal(x, y)", "Write it as"),
        ("temporal(soil)", "one number for each sample"),
        ("temporal(floor(x / 30))", "at least 4 different times"),
        ("temporal(x) + temporal(y)", "one spatial"),
        ("spatial(x, north)", "north"),
    ],
)
def test_bad_terms_are_named(term, message):
    with pytest.raises(pt.InputError, match=message):
        field(term)


def test_a_missing_coordinate_names_its_column_and_sample():
    samples = SAMPLES.assign(y=[0, 5, np.nan, 9, 4, 4])
    with pytest.raises(pt.InputError, match=r"y.*'2'"):
        field("spatial(x, y)", samples)


def test_new_data_need_their_coordinates_and_of_the_same_kind():
    with pytest.raises(pt.InputError, match="needs 'y' in the new data"):
        field("spatial(x, y)").points(SAMPLES[["x"]])
    with pytest.raises(pt.InputError, match="held dates"):
        field("temporal(date)").points(pd.DataFrame({"date": [2024]}))

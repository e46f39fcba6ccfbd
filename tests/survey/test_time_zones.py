"""A time is an instant, and its zone is kept for showing it."""

import time
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from pytrace.survey import time_zones
from pytrace.survey.formats.counts import Request
from pytrace.survey.formats.frames import read_frame
from tests.surveys import advice_from

INSTANTS = pd.date_range("2012-11-03", periods=10, freq="7h", tz="UTC").repeat(3)
"""Summer time in Denver ends among them."""
Y = np.random.default_rng(1).random((30, 40)) < np.geomspace(0.02, 0.6, 40)


def table_in(zone):
    times = INSTANTS.tz_convert(zone)
    return pd.DataFrame({"when": times, "visit": times})


@pytest.mark.parametrize("zone", ["America/Denver", timezone(timedelta(hours=-3, minutes=-30)), "UTC", None])
def test_a_saved_survey_shows_the_same_clock_times(tmp_path, zone):
    pt.Survey(Y, table_in(zone)).to_netcdf(tmp_path / "survey.nc")
    found = pt.read_survey(tmp_path / "survey.nc").samples["when"]
    wanted = table_in(None if zone == "UTC" else zone)["when"]
    assert list(map(str, found)) == list(map(str, wanted))


def test_predictions_go_by_the_instant():
    fits = [
        advice_from(pt.fit, pt.Survey(Y, table_in(zone)), "~ when + (1 | visit)", draws=50, seed=1)[0]
        for zone in (None, "America/Denver")
    ]
    wanted = fits[0].predict(table_in(None))
    for fit in fits:
        np.testing.assert_allclose(fit.predict(table_in("Asia/Tokyo")), wanted)
    with pytest.warns(pt.TraceWarning, match="'when' was fitted in the time zone America/Denver"):
        fits[1].predict(table_in(None))


def test_a_long_table_keeps_the_zone():
    times = pd.to_datetime(["2020-05-01 00:00"] * 2 + ["2020-05-02 06:30"]).tz_localize("Pacific/Auckland")
    frame = pd.DataFrame({"sample": list("aab"), "species": ["oak", "ash", "oak"], "count": 2, "date": times})
    found = read_frame("it", frame, Request(), "").covariates["date"]
    assert list(map(str, found)) == ["2020-05-01 00:00:00+12:00", "2020-05-02 06:30:00+12:00"]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be changed")
def test_a_computers_zone_without_a_name_is_found_by_its_clock(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "AAA7BBB,M3.2.0,M11.1.0")
        zone = time_zones.local([instant.timestamp() for instant in INSTANTS])
    time.tzset()
    assert list(map(str, INSTANTS.tz_convert(zone))) == list(map(str, INSTANTS.tz_convert("America/Denver")))

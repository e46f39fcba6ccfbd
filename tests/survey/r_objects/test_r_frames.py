"""The columns of R's data frames."""

import gzip
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytrace as pt
from pytrace._bridge.serial import serialise
from pytrace.survey.r_objects.r_tables import frame
from pytrace.survey.r_objects.r_values import RValue, parse
from tests.surveys import advice_from

SCRIPT = r"""
table_of <- function(...) {
  structure(list(...), row.names = paste0("s", seq_along(..1)), class = c("tbl_df", "tbl", "data.frame"))
}
clock <- c("2012-06-06 23:30:00", "1965-01-02 00:15:00", NA)
for (zone in c("America/Denver", "Pacific/Auckland", "Asia/Kathmandu", "UTC", "UTC+2", "EST5EDT")) {
  saveRDS(table_of(ct = as.POSIXct(clock, zone), lt = as.POSIXlt(clock, zone)), basename(zone))
}
Sys.setenv(TZ = "Asia/Tokyo")
overflowing <- as.POSIXlt(c("2020-12-31", "2020-02-28"), "UTC")
overflowing$mday <- overflowing$mday + 2L
overflowing$hour <- 5L
labelled <- function(x, ..., class = NULL) {
  structure(x, labels = c(wet = 2, dry = 1, refused = 9), ..., class = c(class, "haven_labelled", "vctrs_vctr"))
}
keep(
  Y = matrix(1, 3, 2, dimnames = list(paste0("s", 1:3), c("OTU_1", "OTU_2"))),
  zoneless = table_of(when = as.POSIXct(clock)), unknown_zone = table_of(when = .POSIXct(0, "Moon/Base")),
  overflowing = table_of(when = overflowing),
  far = table_of(day = c(as.Date(c("1753-05-01", "9999-12-31")), .Date(c(Inf, -Inf, 1e12, NA)))),
  levels = table_of(both = addNA(factor(c("NA", NA, "EU"))), only = addNA(factor(c("b", NA, "a"), c("b", "a")))),
  big = table_of(id = structure(c(2, -0, 5 * 2^-1074), class = "integer64")),
  durations = table_of(soak = as.difftime(c(36, 2), units = "hours"), age = as.difftime(1:2, units = "days")),
  haven = table_of(soil = labelled(c(2, 1, 9), na_values = 9, class = "haven_labelled_spss"),
                   ph = labelled(c(4.5, 9, 7))),
  lists = table_of(n = list(1L, NULL, 2.5), word = list("a", NA, "b"), many = list(1:2, 3, 4), z = c(1i, 2i, 3i)),
  pivoted = table_of(OTU_1 = list(1, c(2, 3), NULL), OTU_2 = c(0, 1, 1)),
  cover = table_of(OTU_1 = labelled(c(1, 2, 9)), OTU_2 = c(0, 1, 1))
)
"""


def read(path):
    return frame(parse(gzip.decompress(path.read_bytes()), "it")[""], "it")


def texts(column):
    """A time is cut short of its offset."""
    return [None if pd.isna(entry) else str(entry)[:19] for entry in column]


CLOCK = ["2012-06-06 23:30:00", "1965-01-02 00:15:00", None]


@pytest.mark.parametrize("zone", ["Denver", "Auckland", "Kathmandu", "UTC", "UTC+2", "EST5EDT"])
def test_times_are_those_of_the_clock_where_they_were_taken(written, zone):
    table = read(written / zone)
    assert texts(table["ct"]) == texts(table["lt"]) == CLOCK


def test_times_without_a_zone_are_in_the_computers(written, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        survey, advice = advice_from(pt.read_survey, written / "Y", written / "zoneless")
    time.tzset()
    assert texts(survey.samples["when"]) == CLOCK
    assert "no time zone" in advice


def test_an_unknown_zone_is_named(written):
    with pytest.warns(pt.TraceWarning, match="Moon/Base"):
        assert texts(read(written / "unknown_zone")["when"]) == ["1970-01-01 00:00:00"]


def test_the_fields_of_a_posixlt_overflow_and_recycle(written):
    assert texts(read(written / "overflowing")["when"]) == ["2021-01-02 05:00:00", "2020-03-01 05:00:00"]


def test_infinite_and_far_dates_are_missing(written):
    with pytest.warns(pt.TraceWarning, match="'day' of it has 4 date"):
        days = texts(read(written / "far")["day"])
    assert days == ["1753-05-01 00:00:00", None, None, None, None, None]


def test_the_text_na_is_a_level_and_a_true_na_is_not(written):
    table = read(written / "levels")
    assert texts(table["both"]) == ["NA", None, "EU"]
    assert texts(table["only"]) == ["b", None, "a"]
    assert list(table["only"].cat.categories) == ["b", "a"]


def test_integer64_keeps_every_digit(written):
    assert texts(read(written / "big")["id"]) == [str(2**62), None, "5"]


def test_durations_keep_their_unit(written):
    with pytest.warns(pt.TraceWarning, match="numbers: 'soak' in hours. "):
        assert read(written / "durations").to_dict("list") == {"soak": [36, 2], "age": [1, 2]}


def test_labelled_codes_are_a_factor_only_if_all_have_labels(written):
    table, advice = advice_from(read, written / "haven")
    assert texts(table["soil"]) == ["wet", "dry", None]
    assert list(table["soil"].cat.categories) == ["dry", "wet"]
    assert list(table["ph"]) == [4.5, 9, 7]
    assert "'soil' of it are read as factors" in advice
    assert "'ph' of it are read as numbers" in advice


def test_labelled_counts_stay_numbers(written):
    with pytest.warns(pt.TraceWarning, match="read as numbers"):
        assert list(pt.read_survey(written / "cover").total_count) == [1, 3, 10]


def test_list_columns_are_read_or_named(written):
    with pytest.warns(pt.TraceWarning, match="'many', 'z' of it is left out"):
        table = read(written / "lists")
    assert {name: texts(column) for name, column in table.items()} == {
        "n": ["1.0", None, "2.5"],
        "word": ["a", None, "b"],
    }
    with pytest.raises(pt.InputError, match=r"'OTU_1'.*is a list"):
        pt.read_survey(written / "pivoted")


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.permutations(["NA", None, "a", "b"]), st.lists(st.integers(0, 4), min_size=1, max_size=8))
def test_any_factor_keeps_its_labels(levels, codes):
    def text(*entries):
        return RValue("character", list(entries))

    data = np.array([code or np.nan for code in codes], float)
    factor = RValue("integer", data, {"levels": text(*levels), "class": text("factor")})
    row_names = RValue("integer", np.array([np.nan, -len(codes)]))
    table = RValue("list", [factor], {"names": text("f"), "row.names": row_names})
    found = frame(parse(bytes(serialise(table)), "it")[""], "it")
    assert texts(found["f"]) == [levels[code - 1] if code else None for code in codes]

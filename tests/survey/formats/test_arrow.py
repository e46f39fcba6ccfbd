"""Parquet and Feather files, as pandas and pyarrow write them."""

import gzip
import sys
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pytrace as pt
from pytrace.survey.tables import source
from tests.survey.formats.records import found
from tests.surveys import advice_from

WIDE = pd.DataFrame({"oak": [2, 0, 1], "ash": [0, 3, 1]}, pd.Index(["007", "7", "b"], name="sample"))
FOUND = {"007": {"oak"}, "7": {"ash"}, "b": {"oak", "ash"}}
LONG = WIDE.rename_axis(columns="species").stack().rename("count").to_frame()


@pytest.fixture(params=["parquet", "feather", "stream"])
def save(request, tmp_path):
    def saved(content, name="counts"):
        table = content if isinstance(content, pa.Table) else pa.Table.from_pandas(content)
        if request.param == "parquet":
            pq.write_table(table, tmp_path / name, row_group_size=2)
        else:
            new = pa.ipc.new_file if request.param == "feather" else pa.ipc.new_stream
            with new(
                str(tmp_path / name), table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")
            ) as file:
                file.write_table(table, max_chunksize=2)
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    "frame",
    [WIDE, WIDE.reset_index(), WIDE.T.rename_axis("OTU"), LONG, LONG.reset_index().iloc[[0, 1, 3, 5, 4]]],
)
def test_counts(save, frame):
    survey = pt.read_survey(save(frame))
    assert found(survey) == FOUND
    assert list(survey.total_count) == [2, 3, 2]


@pytest.mark.parametrize("index", [pd.Index([10, 30, 20], name="plot"), pd.RangeIndex(5, 8, name="plot")])
def test_numbers_as_ids(save, index):
    expected = dict(zip(map(str, index), FOUND.values(), strict=True))
    assert found(pt.read_survey(save(WIDE.set_axis(index)))) == expected
    assert found(advice_from(pt.read_survey, save(WIDE.set_axis(index).reset_index()))[0]) == expected


def test_columns(save):
    table = pa.table({"net": [1, 1], "day": [date(2020, 5, 1), date(2020, 5, 2)], "name": ["oak", "ash"]})
    survey = pt.read_survey(save(table), columns={"sample": ["net", "day"], "species": "name"})
    assert found(survey) == {"1:2020-05-01": {"oak"}, "1:2020-05-02": {"ash"}}


def test_other_tables_keep_their_types(save):
    samples = pd.DataFrame(
        {
            "shade": pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
            "block": pd.Categorical([2, 1, 2]),
            "code": ["01", "02", "NA"],
            "trees": pd.array([4, None, 6], "Int64"),
            "wet": pd.array([True, None, False], "boolean"),
            "time": pd.to_datetime(["2020-05-01 00:30"] * 3).tz_localize("Pacific/Auckland"),
            "photos": [["a"], [], ["b"]],
        },
        WIDE.index,
    )
    traits = pa.table({"species": ["ash", "oak"], "height": [30.5, 25.0]})
    survey, advice = advice_from(
        pt.read_survey, save(WIDE), save(samples.iloc[::-1], "samples"), traits=save(traits, "traits")
    )
    table = survey.samples
    assert list(table["shade"].cat.categories) == ["low", "high"]
    assert table["shade"].cat.ordered
    assert list(table["shade"]) == ["low", "high", "low"]
    assert table["block"].dtype == "category"
    assert list(table["code"]) == ["01", "02", "NA"]
    np.testing.assert_array_equal(table["trees"].astype(float), [4, np.nan, 6])
    assert table["wet"].dtype == "boolean"
    assert table["time"].iloc[0] == pd.Timestamp("2020-04-30 12:30", tz="UTC")
    assert str(table["time"].iloc[0]) == "2020-05-01 00:30:00+12:00"
    assert "left out: 'photos'" in advice
    assert survey.traits["height"].to_dict() == {"oak": 25.0, "ash": 30.5}


def test_compressed(save):
    path = save(WIDE)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert found(pt.read_survey(path)) == FOUND


def test_damage_is_an_input_error(save):
    path = save(LONG)
    whole = path.read_bytes()
    path.write_bytes(whole[:-30])
    with pytest.raises(pt.InputError, match="damaged or cut short"):
        pt.read_survey(path)
    rng = np.random.default_rng(1)
    n_refused = 0
    for position in rng.integers(8, len(whole), 40):
        path.write_bytes(whole[:position] + rng.bytes(4) + whole[position + 4 :])
        try:
            advice_from(pt.read_survey, path)
        except pt.InputError:
            n_refused += 1
    assert n_refused > 0


def test_size_limit(tmp_path, monkeypatch):
    pq.write_table(pa.table({"oak": np.zeros(10**5)}), tmp_path / "small")
    monkeypatch.setattr(source, "MAX_BYTES", 10**5)
    assert (tmp_path / "small").stat().st_size < 10**5
    with pytest.raises(pt.InputError, match="the limit"):
        pt.read_survey(tmp_path / "small")


def test_a_pickled_type_is_not_unpickled(save, tmp_path):
    witness = tmp_path / "witness"
    metadata = {
        "ARROW:extension:name": "arrow.py_extension_type",
        "ARROW:extension:metadata": f"cos\nmkdir\n(V{witness.as_posix()}\ntR.",
    }
    table = pa.Table.from_pandas(WIDE).append_column(
        pa.field("odd", pa.int64(), metadata=metadata), [[1, 2, 3]]
    )
    survey, advice = advice_from(pt.read_survey, save(table))
    assert found(survey) == FOUND
    assert "'odd'" in advice
    assert not witness.exists()


def test_without_pyarrow(save, monkeypatch):
    path = save(WIDE)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(pt.InputError, match=r"pytrace-jsdm\[arrow\]"):
        pt.read_survey(path)


def test_text_that_starts_like_parquet(read):
    assert found(read("PAR1,oak,ash\na,1,0\nb,0,2\n", species_in="columns")[0]) == {
        "a": {"oak"},
        "b": {"ash"},
    }

"""A fit's tidy tables, and the files that they go to."""

import csv
import io
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import pytrace as pt
from pytrace.analysis import blockwise
from pytrace.analysis.tables import folder, workbook
from pytrace.cli import main
from pytrace.support.csv import csv_text
from tests.surveys import advice_from, small, small_fit

IDS = ["=1+1", "00123", "1e5", "@home", "+a", "-b", "Bolète 菌", "http://a.example", "{=A1}", "<r>x</r>"]
RELEASED = sorted((Path(__file__).parents[1] / "release").glob("format_*/*.nc"))


@cache
def named_fit():
    """Its first species was never found, and its user's columns are named like the tables' own."""
    table = small().presence.to_pandas().astype(float)
    table.columns = [*IDS, *table.columns[len(IDS) :]]
    table.iloc[3, 1] = np.nan
    table.insert(0, "never", 0)
    species = table.columns[::-1]
    taxonomy = pd.DataFrame({"genus": "=G" + species, "species": "S" + species, "sequence": "ACGT"}, species)
    traits = pd.DataFrame({"presences": np.arange(len(species))}, species)
    samples = small().samples.assign(estimate=6543210.123456789, day=pd.Timestamp("2024-06-30"))
    return advice_from(
        pt.fit,
        pt.Survey(table, samples, taxonomy, traits, missing="unassessed"),
        "~ site + depth",
        factors=1,
        seed=1,
    )[0]


@cache
def named_tables():
    return named_fit().tables()


def test_the_tables_hold_the_fits_own_results():
    fit = named_fit()
    tables = named_tables()
    for name, keys, column, expected in [
        ("coefficients", ["species", "covariate"], "upper", fit.coefficients["upper"]),
        ("variance_partition", ["species", "component"], "share", pt.variance_partition(fit)),
        ("loadings", ["species", "factor"], "loading", fit.ordination()["loadings"]),
        ("scores", ["sample", "factor"], "score", fit.ordination()["scores"]),
        ("samples", ["sample"], "estimate", fit.richness()["estimate"]),
        ("samples", ["sample"], "observed", fit.survey.presence.sum("species")),
        ("species", ["species"], "presences", fit.survey.presence.sum("sample")[1:]),
        ("species", ["species"], "samples_assessed", fit.survey.presence.count("sample")[1:]),
        ("accumulation", ["effort"], "lower", fit.accumulation(40)["lower"]),
    ]:
        assert tables[name].set_index(keys)[column].to_dict() == pytest.approx(expected.to_series().to_dict())
    assert tables["richness_effects"].equals(fit.richness_effects())
    nu = tables["parameters"].set_index(["parameter", "term"]).loc[("nu", "depth")]
    assert nu["lower"] == pytest.approx(fit.posterior["nu"].sel(covariate="depth").quantile(0.05).item())
    assert dict(tables["contents"][["table", "rows"]].to_numpy()) == {
        name: len(table) for name, table in tables.items() if name != "contents"
    }


def test_names_are_beside_their_ids_and_no_column_is_lost():
    tables = named_tables()
    for name in ("species", "coefficients", "variance_partition", "loadings"):
        table = tables[name]
        assert list(table.columns[:3]) == ["species", "genus", "species_name"]
        assert (table["genus"] == "=G" + table["species"]).all()
        assert ("sequence" in table) == (name == "species")
    traits = named_fit().survey.traits["presences"]
    assert list(tables["species"]["presences_trait"]) == list(traits[tables["species"]["species"]])
    assert (tables["samples"]["estimate_covariate"] == 6543210.123456789).all()
    for table in tables.values():
        assert table.columns.is_unique
        assert table.index.equals(pd.RangeIndex(len(table)))


def test_the_level_is_that_of_every_interval():
    wide = named_tables()
    narrow = named_fit().tables(level=0.5)
    for name in [name for name in wide if "lower" in wide[name]]:
        assert narrow[name]["lower"].sum() > wide[name]["lower"].sum(), name
    with pytest.raises(pt.InputError, match="level"):
        named_fit().tables(level=90)


@pytest.mark.parametrize(
    "path", [path for path in RELEASED if "survey" not in path.name], ids=lambda p: p.stem
)
def test_every_kind_of_fit_has_tables(path):
    fit = pt.open_fit(path)
    tables = fit.tables()
    assert len(tables["coefficients"]) == fit.coefficients["estimate"].size
    assert np.isfinite(tables["parameters"]["estimate"]).all()
    assert set(fit.diagnostics["advice"]) <= set(tables["notes"]["note"])


def test_a_model_with_nothing_to_explain_has_fewer_tables():
    tables = advice_from(pt.fit, small(), sample_effects=False, draws=20)[0].tables()
    assert not {"richness_effects", "variance_partition", "scores"} & set(tables)


def test_a_table_too_large_for_memory_is_left_out_aloud(monkeypatch):
    fit = named_fit()
    monkeypatch.setattr(blockwise, "memory_budget", lambda: 16 * named_tables()["coefficients"].size - 1)
    tables, advice = advice_from(fit.tables)
    assert "coefficients" not in tables
    assert "The table coefficients is left out" in advice
    assert advice in list(tables["notes"]["note"])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    named_fit().to_netcdf("fit.nc")
    return tmp_path


def everything_in(path):
    return {entry: entry.is_file() and entry.read_bytes() for entry in path.rglob("*")}


@pytest.mark.usefixtures("here")
def test_a_workbook_keeps_text_as_text():
    assert main(["export", "fit.nc", "-o", "results.xlsx"]) == 0
    book = openpyxl.load_workbook("results.xlsx")
    assert book.sheetnames == list(named_tables())
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "b", "d"}
    assert [cell.value for cell in book["species"]["A"][1 : len(IDS) + 1]] == IDS
    assert not any(cell.hyperlink for cell in book["species"]["A"])
    ids = {"species": str, "sample": str}
    found = pd.read_excel("results.xlsx", ["coefficients", "samples"], dtype=ids, engine="calamine")
    for name, table in found.items():
        pd.testing.assert_frame_equal(table, named_tables()[name], check_dtype=False, rtol=1e-14)


def test_a_folder_keeps_text_and_digits_and_other_files(here, capsys):
    assert main(["export", "fit.nc", "-o", "out"]) == 0
    species = pd.read_csv("out/species.csv", dtype=str)
    assert list(species["species"][:7]) == ["'=1+1", "00123", "1e5", "'@home", "'+a", "'-b", "Bolète 菌"]
    assert "6543210.123456789" in Path("out/samples.csv").read_text("utf-8")

    Path("out/mine.txt").write_text("mine")
    before = set(everything_in(here))
    small_fit().to_netcdf("fit.nc")
    assert main(["export", "fit.nc", "-o", "out"]) == 0
    assert "genus" not in pd.read_csv("out/species.csv")
    assert "still has 'scores.csv', 'loadings.csv'" in capsys.readouterr().err
    assert set(everything_in(here)) == before


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (".", "already has 'samples.csv', which would be lost"),
        ("results.csv", "must end in .xlsx"),
        ("fit.nc/", "not a folder"),
        ("nowhere/results.xlsx", "does not exist"),
        ("nowhere/out", "does not exist"),
        ("", "no name"),
    ],
)
def test_a_bad_output_touches_nothing(here, capsys, output, message):
    Path("samples.csv").write_text("the user's own")
    before = everything_in(here)
    assert main(["export", "fit.nc", "-o", output]) == 2
    assert message in capsys.readouterr().err
    assert everything_in(here) == before


@pytest.mark.parametrize(
    ("output", "owner", "step"),
    [
        ("old.xlsx", workbook._Sheet, "body"),
        ("new", pd.DataFrame, "to_csv"),
        ("old", pd.DataFrame, "to_csv"),
        ("old", Path, "replace"),
    ],
)
def test_a_failure_half_way_leaves_what_was_there(here, monkeypatch, output, owner, step):
    Path("old.xlsx").write_text("earlier")
    listed = pd.DataFrame({"table": ["fit", "species"], "rows": 0, "description": ""})
    folder.write_folder({"contents": listed, "fit": listed, "species": listed}, here / "old")
    before = everything_in(here)
    original = getattr(owner, step)
    calls = iter(range(1, 1000))

    def failing(*arguments, **options):
        if next(calls) == 7:
            raise OSError("No space left on device")
        return original(*arguments, **options)

    monkeypatch.setattr(owner, step, failing)
    assert main(["export", "fit.nc", "-o", output]) == 1
    assert everything_in(here) == before


def sheets_of(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


@pytest.mark.parametrize(("rows", "count"), [(0, 1), (4, 1), (5, 2), (45, 12)])
def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch, rows, count):
    monkeypatch.setattr(workbook, "MAX_ROWS", 5)
    monkeypatch.setattr(workbook, "_ROWS_PER_BLOCK", 3)
    tables = {"a" * 40: pd.DataFrame({"n": range(rows)})}
    _, advice = advice_from(workbook.write_workbook, tables, tmp_path / "long.xlsx")
    sheets = sheets_of(tmp_path / "long.xlsx")
    assert len(sheets) == count
    assert all(len(name) <= 31 and len(cells) <= 5 and cells[0] == ["n"] for name, cells in sheets.items())
    assert [row[0] for cells in sheets.values() for row in cells[1:]] == list(range(rows))
    assert (f"takes {count} sheets" in advice) == (count > 1)


def test_what_excel_cannot_hold_is_text_or_is_refused(tmp_path):
    path = tmp_path / "odd.xlsx"
    odd = {
        "long": [2**60 + 1, 7],
        "endless": [np.inf, np.nan],
        "day": pd.to_datetime(["1850-01-02 00:00", "2024-06-30 12:30"]),
        "flag": pd.array([True, None], dtype="boolean"),
    }
    workbook.write_workbook({"odd": pd.DataFrame(odd)}, path)
    assert sheets_of(path)["odd"][1:] == [
        [str(2**60 + 1), "Inf", "1850-01-02T00:00:00", True],
        [7, "", datetime(2024, 6, 30, 12, 30), ""],
    ]
    for table in (pd.DataFrame({"id": ["A" * 32_768]}), pd.DataFrame(np.zeros((1, 16_385)))):
        with pytest.raises(pt.InputError, match="Export to a folder"):
            workbook.write_workbook({"large": table}, path)


@given(st.lists(st.text("=+-@'\",;<>&\r\n\t ae1é菌😀", min_size=1), min_size=1, max_size=4))
@example(["a\r=1+1", "_x0041_", "<r><t>a</t></r>"])
def test_any_text_survives_and_none_is_a_formula(tmp_path_factory, texts):
    place = tmp_path_factory.mktemp("texts")
    tables = {"texts": pd.DataFrame({texts[0]: texts, "n": 1})}
    expected = [texts[0], *texts]
    workbook.write_workbook(tables, place / "texts.xlsx")
    assert [row[0] for row in sheets_of(place / "texts.xlsx")["texts"]] == expected
    folder.write_folder(tables, place)
    with (place / "texts.csv").open(encoding="utf-8", newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert [row[1] for row in csv.reader(io.StringIO(csv_text(tables["texts"]), newline=""))] == cells
    for cell, text in zip(cells, expected, strict=True):
        assert cell in (text, f"'{text}")
        assert not cell.lstrip().startswith(tuple("=+-@")) or cell[1:].isdigit()

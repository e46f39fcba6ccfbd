"""Binary files that are cut short or overwritten are refused, and never read as another survey."""

import json
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
from scipy import sparse

import pytrace as pt
from pytrace.survey.formats.classic_netcdf import refuse_if_cut_short
from pytrace.survey.tables.source import Source
from tests.surveys import advice_from

COUNTS = np.array([[1, 0, 2], [0, 3, 1], [4, 0, 1], [0, 2, 5]])
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write_netcdf(path, kind, *, records=False, covariate=True, dtype="i2", n_written=4):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.title = "odd"
        file.createDimension("sample", None if records else 4)
        file.createDimension("species", 3)
        if covariate:
            file.createVariable("ph", "f8", ("sample",))[:] = [4, 5, 6, 7]
        counts = file.createVariable("counts", dtype, ("sample", "species"))
        counts.valid_min = 0
        counts[:n_written] = COUNTS[:n_written]
    return path


@pytest.mark.parametrize("kind", CLASSIC)
@pytest.mark.parametrize(("records", "covariate"), [(False, True), (True, True), (True, False)])
def test_every_cut_into_classic_netcdf_is_refused(tmp_path, kind, records, covariate):
    path = write_netcdf(tmp_path / "a.nc", kind, records=records, covariate=covariate)
    content = path.read_bytes()
    end = content.rindex(COUNTS[-1].astype(">i2").tobytes()) + 6
    path.write_bytes(content[:end])
    refuse_if_cut_short(Source(path))
    for size in range(4, end):
        path.write_bytes(content[:size])
        with pytest.raises(pt.InputError, match="cut short"):
            refuse_if_cut_short(Source(path))


@pytest.mark.parametrize("kind", [*CLASSIC, "NETCDF4"])
def test_netcdf_is_read_whole_or_not_at_all(tmp_path, kind):
    path = write_netcdf(tmp_path / "näyte.nc", kind)
    assert (pt.read_survey(path).presence.values == (COUNTS > 0)).all()
    with pytest.raises(pt.InputError, match="NetCDF file, not a long table"):
        pt.read_survey(path, columns={"sample": "plot"})
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(pt.InputError, match="cut short"):
        pt.read_survey(path)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_unwritten_netcdf_cells_were_not_assessed(tmp_path, dtype):
    path = write_netcdf(tmp_path / "a.nc", "NETCDF3_CLASSIC", dtype=dtype, n_written=3)
    presence = advice_from(pt.read_survey, path)[0].presence.values
    assert (presence[:3] == (COUNTS[:3] > 0)).all()
    assert np.isnan(presence[3]).all()


def write_biom(path, compression=None):
    with h5py.File(path, "w") as file:
        file.attrs["shape"] = COUNTS.T.shape
        for axis, values in (("observation", COUNTS.T), ("sample", COUNTS)):
            file[f"{axis}/ids"] = np.array([f"{axis}{k}" for k in range(len(values))], "S")
            matrix = sparse.csr_array(values.astype(float))
            for name in ("data", "indices", "indptr"):
                file.create_dataset(
                    f"{axis}/matrix/{name}", data=getattr(matrix, name), compression=compression
                )
        file["sample/metadata/m3@@SLASH@@s"] = [1.5, 2.5, 3.5, 4.5]
    return path


def test_a_slash_in_a_biom_field(tmp_path):
    samples = pt.read_survey(write_biom(tmp_path / "a.biom")).samples
    assert samples.to_dict("list") == {"m3/s": [1.5, 2.5, 3.5, 4.5]}


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_biom_2_with_a_zeroed_tail(tmp_path, compression):
    path = write_biom(tmp_path / "a.biom", compression)
    content = path.read_bytes()
    for start in range(len(content) // 20, len(content) * 3 // 4, len(content) // 20):
        path.write_bytes(content[:start].ljust(len(content), b"\0"))
        with pytest.raises(pt.InputError):
            pt.read_survey(path)


def test_biom_2_with_zeroed_counts(tmp_path):
    with h5py.File(write_biom(tmp_path / "a.biom"), "r+") as file:
        file["observation/matrix/data"][-2:] = 0
    with pytest.raises(pt.InputError, match="two copies"):
        pt.read_survey(tmp_path / "a.biom")


@pytest.mark.parametrize("row", [0.5, -1, 1, None, 1e30])
def test_biom_1_with_a_count_in_no_row(read, row):
    content = {"rows": [{"id": "a"}], "columns": [{"id": "s"}], "shape": [1, 1], "matrix_type": "sparse"}
    with pytest.raises(pt.InputError, match="outside the table"):
        read(json.dumps({**content, "data": [[row, 0, 1]]}))


def test_far_formats_in_xlsx_take_no_room(tmp_path):
    book = openpyxl.Workbook()
    for row in (["sample", "otu1", "otu2"], ["a", 1, 0], ["b", 0, 2]):
        book.active.append(row)
    book.active["XFD900000"].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    assert pt.read_survey(tmp_path / "book.xlsx").presence.values.tolist() == [[1, 0], [0, 1]]


def write_ods(path, last_cell):
    def row(cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    def text(value):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    gap = '<table:table-cell table:style-name="ce1" table:number-columns-repeated="16000"/>'
    rows = [row("".join(map(text, line.split())) + gap) for line in ("sample otu1 otu2", "a 1 0", "b 0 2")]
    rows += [row(gap, 900_000), row(gap + (text(last_cell) if last_cell else "<table:table-cell/>"))]
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="one">{"".join(rows)}</table:table>')
    return path


def test_repeated_rows_in_ods(tmp_path):
    assert pt.read_survey(write_ods(tmp_path / "a.ods", None)).presence.values.tolist() == [[1, 0], [0, 1]]
    with pytest.raises(pt.InputError, match="WQK900004"):
        pt.read_survey(write_ods(tmp_path / "a.ods", "stray"))


def test_biom_2_with_zeroed_text(tmp_path):
    path = write_biom(tmp_path / "a.biom")
    with h5py.File(path, "r+") as file:
        file["sample/metadata/habitat"] = np.array(["fen", "bog", "heath", "wood"], h5py.string_dtype())
    assert list(pt.read_survey(path).samples["habitat"]) == ["fen", "bog", "heath", "wood"]
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 40
    content[start : start + 48] = bytes(48)
    path.write_bytes(content)
    with pytest.raises(pt.InputError, match="overwritten"):
        pt.read_survey(path)

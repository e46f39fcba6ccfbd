"""Pipelines' own formats: real files with known counts, and the parts of each specification that they lack."""

import datetime
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from tests.outside import rscript, shared
from tests.surveys import advice_from, small

OPTIONS = {
    "combined_barentsfish.csv": {"species_columns": "Re_hi:"},
    "combined_wetlands.csv": {"species_columns": "Ephemeroptera:"},
    "excel_vltava.xlsx": {"sheet": "Vltava spe"},
}


def read(*files, **options):
    return advice_from(pt.read_survey, *(file and shared("formats") / file for file in files), **options)[0]


def size(survey):
    return survey.n_samples, survey.n_species, survey.n_presences


def test_every_real_file_gives_its_true_counts():
    index = pd.read_csv(shared("formats/index.tsv"), sep="\t", index_col="file", na_values="-")
    expected = index[["samples", "species", "presences"]].dropna().drop("semicolon_combined_stray_letter.csv")
    assert len(expected) >= 19
    found = {file: size(read(file, **OPTIONS.get(file, {}))) for file in expected.index}
    assert found == {file: tuple(row) for file, row in expected.iterrows()}


def test_the_stray_letter_is_named():
    with pytest.raises(pt.InputError, match=r"row 47, column 9 \('Deschampsia cespitosa'\), at 'H1C3': 'F'"):
        read("semicolon_combined_stray_letter.csv")


def test_real_companion_files():
    qiime = read("qiime2_table.qza", "qiime2_sample-metadata.tsv", "qiime2_taxonomy.qza")
    assert qiime.samples.loc["L1S8", ["body-site", "year"]].tolist() == ["gut", 2008]
    assert qiime.taxonomy["phylum"].count() == 750
    mothur = read("mothur_final.opti_mcc.shared", None, "mothur_final.opti_mcc.0.03.cons.taxonomy")
    assert mothur.taxonomy.loc["Otu0001", "genus"] == "Phocaeicola"
    assert size(read("mothur_multilabel.shared.gz", label="0.03")) == (3, 87, 137)
    assert read("excel_aravo.xlsx", "excel_aravo.xlsx#aravo.env").samples["Snow"].count() == 75
    events = read("dwc_hyperbenthos_occurrence.txt", "dwc_hyperbenthos_event.txt")
    assert size(events) == (488, 150, 404)
    assert events.samples["decimalLatitude"].count() == 488
    biom = [read(name) for name in ("biom1_sparse_rich.biom", "biom2_hdf5_rich.biom")]
    pd.testing.assert_frame_equal(biom[0].taxonomy, biom[1].taxonomy)
    pd.testing.assert_frame_equal(biom[0].samples, biom[1].samples, check_like=True)


def test_decimal_commas_in_a_real_sample_table(tmp_path):
    (tmp_path / "counts.csv").write_text("sample,species\n1,x\n")
    assert (
        read(tmp_path / "counts.csv", "semicolon_decimal_comma_covariates.csv").samples.loc["1", "utm_x"]
        == 581439.69
    )


def test_darwin_core_archive(tmp_path):
    term = "http://rs.tdwg.org/dwc/terms/"
    with zipfile.ZipFile(tmp_path / "dwca.zip", "w") as archive:
        archive.writestr(
            "meta.xml",
            f"""<archive xmlns="http://rs.tdwg.org/dwc/text/">
            <core rowType="{term}Event" fieldsTerminatedBy="\\t" fieldsEnclosedBy="" ignoreHeaderLines="1">
              <files><location>e.txt</location></files><id index="0"/>
              <field index="1" term="{term}parentEventID"/><field index="2" term="{term}habitat"/></core>
            <extension rowType="{term}Occurrence"><files><location>o.txt</location></files><coreid index="0"/>
              <field index="1" term="{term}scientificName"/>
              <field index="2" term="{term}occurrenceStatus" default="present"/>
            </extension></archive>""",
        )
        archive.writestr("e.txt", 'a\tb\tc\ntrip\t\t"bog\ne1\ttrip\t\ne2\ttrip\tfen\ne3\ttrip\t\n')
        archive.writestr(
            "o.txt", 'e1,"Aus bus L., 1758",\ne2,"Aus bus L., 1758",absent\ne2,Cus dus,PRESENT\n'
        )
    survey, advice = advice_from(pt.read_survey, tmp_path / "dwca.zip")
    assert survey.presence.values.tolist() == [[1, 0], [0, 1], [0, 0]]
    assert survey.samples["habitat"].to_dict() == {"e1": '"bog', "e2": "fen", "e3": '"bog'}
    assert "only group other events" in advice


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Moths, 2024"],
        [],
        [None, "plot", "a", "b"],
        [None, 1, 1.234, None],
        [None, "007", None, 9],
    ):
        book.active.append(row)
    plots = book.create_sheet("plots")
    for row in (["plot", "day"], ["007", datetime.date(2024, 2, 1)], [1, datetime.datetime(2024, 1, 2, 12)]):
        plots.append(row)
    book.save(tmp_path / "book.xlsx")
    survey = advice_from(pt.read_survey, tmp_path / "book.xlsx", f"{tmp_path}/book.xlsx#plots", min_count=2)[
        0
    ]
    assert survey.presence.values.tolist() == [[0, 0], [0, 1]]
    assert survey.samples["day"].to_dict() == {
        "1": pd.Timestamp("2024-01-02 12:00"),
        "007": pd.Timestamp("2024-02-01"),
    }
    with pytest.raises(pt.InputError, match=r"several sheets.*'plots'"):
        pt.read_survey(tmp_path / "book.xlsx", tmp_path / "book.xlsx")
    plots["XFD900000"] = "stray"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(pt.InputError, match="XFD900000"):
        pt.read_survey(tmp_path / "book.xlsx")


def test_files_that_r_writes(tmp_path):
    script = r"""
    Y <- matrix(c(2L, 0L, NA, 1L, 0L, 5L), 3, dimnames = list(as.character(1:3), c("otu1", "otu2")))
    env <- data.frame(soil = factor(c("z", "\u00e9?", "z"), c("z", "\u00e9?")), n = 1:3, row.names = 1:3)
    helper <- compiler::cmpfun(function(x) { for (i in x) if (i) writeLines("ran", "ran"); quote(f(x)) })
    saveRDS(Y, "plain"); saveRDS(t(Y), "xz", compress = "xz"); saveRDS(Y, "old", version = 2, compress = FALSE)
    saveRDS(Y, "ascii", ascii = TRUE); writeBin(serialize(Y, NULL, xdr = FALSE), "native")
    saveRDS(Matrix::Matrix(Y, sparse = TRUE), "sparse"); saveRDS(as.data.frame(Y), "frame")
    saveRDS(as.data.frame(as.table(Y)) |> setNames(c("sample", "species", "count")), "long")
    saveRDS(structure(Y, helper = helper, e = new.env(), z = 1i, r = raw(2)), "extras")
    save(helper, Y, env, file = "all.RData"); save(helper, env, file = "ascii.RData", ascii = TRUE)
    """
    subprocess.run([rscript(), "-"], input=script, text=True, cwd=tmp_path, check=True)
    for name in ("plain", "xz", "old", "ascii", "native", "sparse", "frame", "long", "extras", "all.RData#Y"):
        survey = pt.read_survey(tmp_path / name, tmp_path / "ascii.RData")
        np.testing.assert_array_equal(survey.presence, [[1, 1], [0, 0], [np.nan, 1]], name)
        assert list(survey.samples["soil"].cat.categories) == ["z", "é?"]
    with pytest.raises(pt.InputError, match="Choose among 'Y', 'env'"):
        pt.read_survey(tmp_path / "all.RData")
    assert not (tmp_path / "ran").exists()


def test_netcdf(tmp_path):
    small().to_netcdf(tmp_path / "survey.nc")
    xr.Dataset({"reads": 3 * small().presence.T, **small().samples.to_xarray()}).to_netcdf(
        tmp_path / "own.nc", engine="netcdf4"
    )
    for name in ("survey.nc", "own.nc"):
        survey = pt.read_survey(tmp_path / name)
        xr.testing.assert_identical(survey.presence, small().presence)
        pd.testing.assert_frame_equal(survey.samples, small().samples)


def test_a_zip_member_is_never_written_out(tmp_path):
    (tmp_path / "inner").mkdir()
    with zipfile.ZipFile(tmp_path / "inner" / "survey.zip", "w") as archive:
        archive.writestr("../escaped.csv", "sample,species\na,x\n")
    assert pt.read_survey(tmp_path / "inner" / "survey.zip").n_presences == 1
    assert not list(tmp_path.rglob("*.csv"))


@pytest.mark.parametrize(
    "name",
    [
        "biom1_sparse_rich.biom",
        "biom2_hdf5_rich.biom",
        "qiime2_table.qza",
        "excel_aravo.xlsx",
        "dada2_seqtab.nochim.rds",
    ],
)
def test_a_file_cut_short(name, tmp_path):
    data = shared(f"formats/{name}").read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) // 2])
    with pytest.raises(pt.InputError, match=r"damaged|not a valid"):
        pt.read_survey(tmp_path / name)


def test_check(capsys):
    folder = shared("studies/fungi")
    assert main(["check", str(folder / "wide.csv"), "--samples", str(folder / "samples.csv")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for part in (
        "samples 134",
        "species 1,021",
        "presences 9,320",
        "singletons 349",
        "site factor Site1 (29), Site2 (97)",
        "week number 0 to",
    ):
        assert part in text

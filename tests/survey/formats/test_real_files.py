"""Pipelines' own formats: real files with known counts."""

import pandas as pd
import pytest

import pytrace as pt
from pytrace.cli import main
from tests.outside import shared
from tests.surveys import advice_from

OPTIONS = {
    "combined_barentsfish.csv": {"species_columns": "Re_hi:"},
    "combined_wetlands.csv": {"species_columns": "Ephemeroptera:"},
    "excel_vltava.xlsx": {"sheet": "Vltava spe"},
}


def read(*files, **options):
    """The survey in some of the real files, without its advice."""
    paths = [None if file is None else shared("formats") / file for file in files]
    survey, _ = advice_from(pt.read_survey, *paths, **options)
    return survey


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
    biom1 = read("biom1_sparse_rich.biom")
    biom2 = read("biom2_hdf5_rich.biom")
    pd.testing.assert_frame_equal(biom1.taxonomy, biom2.taxonomy)
    pd.testing.assert_frame_equal(biom1.samples, biom2.samples, check_like=True)


def test_decimal_commas_in_a_real_sample_table(tmp_path):
    (tmp_path / "counts.csv").write_text("sample,species\n1,x\n")
    survey = read(tmp_path / "counts.csv", "semicolon_decimal_comma_covariates.csv")
    assert survey.samples.loc["1", "utm_x"] == 581439.69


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

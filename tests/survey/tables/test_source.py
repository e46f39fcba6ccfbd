"""Compressed files and archives."""

import gzip
import zipfile

import pytest

import pytrace as pt
from pytrace.survey.tables import source


def test_the_size_limit_counts_decompressed_bytes(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    with pytest.raises(pt.InputError, match="once decompressed"):
        read(gzip.compress(b"sample,species\n" + b"a,b\n" * 5000))


def test_a_zip_member_is_never_written_out(tmp_path):
    (tmp_path / "inner").mkdir()
    with zipfile.ZipFile(tmp_path / "inner" / "survey.zip", "w") as archive:
        archive.writestr("../escaped.csv", "sample,species\na,x\n")
    assert pt.read_survey(tmp_path / "inner" / "survey.zip").n_presences == 1
    assert not list(tmp_path.rglob("*.csv"))

"""A way to read a survey that a test spells out."""

import pytest

import pytrace as pt
from tests.surveys import advice_from


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as files, and gives the survey and the advice."""

    def saved(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    def run(content, samples=None, taxonomy=None, **options):
        tables = {"samples": samples, "taxonomy": taxonomy}
        others = {name: saved(name, text) for name, text in tables.items() if text}
        return advice_from(pt.read_survey, saved("counts", content), **others, **options)

    return run

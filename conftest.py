"""Settings for the tests and for the examples in docstrings."""

import os
import sys
from functools import cache

import pytest
from hypothesis import settings

import pytrace as pt

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@cache
def demo_fit():
    return pt.fit(pt.datasets.demo(), "~ site + week", seed=1)


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace, monkeypatch):
    """Examples run in an empty folder, with the demo `survey` and its `fit`."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        doctest_namespace.update(pt=pt, survey=demo_fit().survey, fit=demo_fit())
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")

"""What the tests need from outside the repository. Absent things skip a test, except in CI."""

import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must run every test")
    pytest.skip(reason)


def shared(relative):
    """A path under ../shared, where the real surveys and reference results live."""
    path = SHARED / relative
    if not path.exists():
        unavailable(f"../shared/{relative} is absent")
    return path


def rscript():
    """The path of Rscript."""
    path = shutil.which("Rscript")
    if path is None:
        unavailable("R is not installed")
    return path

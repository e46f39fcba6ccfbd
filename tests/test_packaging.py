import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pytrace as pt


def test_the_demo_runs_from_a_wheel(tmp_path):
    root = Path(__file__).parents[1]
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, root]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # No extra can be imported.
    script = "import sys; sys.modules.update(matplotlib=None, dask=None, statsmodels=None, rpy2=None);"
    script += "import pytrace.cli; print(pytrace.__file__); raise SystemExit(pytrace.cli.main(['demo']))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert "install the extra" in output
    assert output.startswith(str(tmp_path / "site"))
    assert pt.open_fit(tmp_path / "pytrace-demo" / "fit.nc").diagnostics.converged


def test_every_dependency_has_a_lower_bound_to_test():
    script = Path(__file__).parents[1] / ".ci" / "lower_bounds.py"
    pins = subprocess.check_output([sys.executable, script], text=True).split()
    assert {"numpy", "dask", "pyarrow", "hatchling"} <= {pin.partition("==")[0] for pin in pins}


def test_a_stray_cell_in_an_opendocument_sheet_does_not_end_the_process(tmp_path):
    """Before 0.6.2, python-calamine tried to hold every cell up to it, and aborted."""
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    rows = (
        f"<table:table-row>{cell}</table:table-row>"
        '<table:table-row table:number-rows-repeated="1048574"><table:table-cell/></table:table-row>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="16383"/>{cell}</table:table-row>'
    )
    with zipfile.ZipFile(tmp_path / "stray.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="counts">{rows}</table:table>')
    with pytest.raises(pt.InputError, match=r"stray\.ods"):
        pt.read_survey(tmp_path / "stray.ods")

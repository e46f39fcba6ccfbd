import os
import subprocess
import sys
import zipfile
from pathlib import Path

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

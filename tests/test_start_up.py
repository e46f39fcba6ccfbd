"""What a fit loads and compiles, in a new process. Loading takes longer than fitting."""

import gc
import importlib.util
import json
import subprocess
import sys

import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from tests.surveys import small

NOT_FOR_A_PLAIN_FIT = [
    "distributed",
    "formulaic",
    "h5py",
    "matplotlib",
    "scipy.signal",
    "scipy.stats",
    "scipy.interpolate",
    "scipy.optimize",
    "scipy.spatial",
    "pytrace.analysis.diversity",
    "pytrace.analysis.maps",
    "pytrace.analysis.tables",
    "pytrace.engine.paper.pairs",
    "pytrace.engine.relatives",
    "pytrace.fitting.laplace",
    "pytrace.plot",
    "pytrace.survey.r_objects.r_tables",
    "pytrace.validation",
]
REPORT = """
import gc, json, sys
from numba.core.dispatcher import Dispatcher
modules = {name: module for name, module in sys.modules.items() if module is not None}
ours = [value for name in modules if name.startswith("pytrace") for value in vars(modules[name]).values()]
kernels = [value.py_func.__module__ for value in ours if isinstance(value, Dispatcher) and value.signatures]
print(json.dumps({"modules": list(modules), "kernels": kernels, "collects": gc.isenabled()}))
"""


@pytest.fixture
def arguments(tmp_path):
    small().presence.to_pandas().astype(int).to_csv(tmp_path / "counts.csv")
    small().samples.to_csv(tmp_path / "samples.csv")
    files = [str(tmp_path / "counts.csv"), "--samples", str(tmp_path / "samples.csv")]
    return ["fit", *files, "--formula", "~ site + depth", "--seed", "1", "-o", str(tmp_path / "fit.nc")]


def state_after(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script + REPORT, *arguments], capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1]) | {"stderr": done.stderr}


def test_the_command_loads_and_compiles_only_what_it_needs(arguments):
    state = state_after("from pytrace.cli import main; assert main() == 0", *arguments)
    assert not {"dask", "sparse", *NOT_FOR_A_PLAIN_FIT} & set(state["modules"])
    assert state["kernels"]
    assert all(module.startswith(("pytrace.engine.ep.", "pytrace.numerics.")) for module in state["kernels"])
    assert state["collects"]
    assert "Numba" not in state["stderr"]

    # Called from a program, the command gives the same fit and leaves the process as it was.
    own_process = pt.open_fit(arguments[-1]).posterior
    frozen = gc.get_freeze_count()
    assert main(arguments) == 0
    xr.testing.assert_identical(pt.open_fit(arguments[-1]).posterior, own_process)
    assert gc.get_freeze_count() == frozen
    assert importlib.util.find_spec("dask")


def test_the_library_loads_only_what_a_fit_needs(arguments):
    script = "import sys, pytrace as pt; pt.fit(pt.read_survey(*sys.argv[1:]), '~ site + depth').summary()"
    state = state_after(script, arguments[1], arguments[3])
    assert not set(NOT_FOR_A_PLAIN_FIT) & set(state["modules"])

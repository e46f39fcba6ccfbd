"""A short, seeded run of the fuzzer, and proof that it notices each kind of fault. `make fuzz` is the long run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps on time and memory need Linux")

INPUTS = {"archives": 12, "formulas delimited lineages bridge trees": 80}
"""For each of these targets. An archive takes as long as some tens of the others."""

# In a process of its own, since the search forks, and pytest's process may have threads.
PLANTED = """
import os, signal, sys, warnings
from pathlib import Path
from hypothesis import strategies as st
import pytrace as pt
from fuzzing.running import report
from fuzzing.sandbox import Caps
from fuzzing.search import Target, search

def attempt(number):
    if number == 1:
        raise pt.InputError("refused")
    if number == 2:
        warnings.warn("advice", pt.TraceWarning)
    if number == 3:
        warnings.warn("overflow", RuntimeWarning)
    if number == 4:
        sum(range(10**15))  # a loop in C, which no handler in Python could interrupt
    if number == 5:
        bytearray(2**30)
    if number == 6:
        os.kill(os.getpid(), signal.SIGSEGV)
    if number >= 7:
        raise ValueError("planted")

findings = search(Target(st.integers(0, 19), attempt), Caps(0.5, 2**27), seed=1, seconds=600, inputs=20)
print(report("planted", findings, Path(sys.argv[1])))
"""


def run(*arguments):
    root = Path(__file__).parents[1]
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=root, capture_output=True, text=True)


@pytest.mark.parametrize(("targets", "inputs"), INPUTS.items())
def test_no_fault_is_found_and_inputs_get_through(targets, inputs, tmp_path):
    result = run("-m", "fuzzing", *targets.split(), "--seed", 1, "--inputs", inputs, "--output", tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    for target in targets.split():
        read = re.search(rf"{target}: {inputs} inputs, (\d+) read", result.stdout)[1]
        assert int(read) >= inputs / 10


def test_each_planted_fault_is_saved_with_its_smallest_input(tmp_path):
    result = run("-c", PLANTED, tmp_path)
    assert "20 inputs, 2 read, 1 refused, 5 distinct fault(s)" in result.stdout, result.stderr
    saved = [file.read_text().splitlines()[:2] for file in tmp_path.iterdir()]
    assert sorted(saved) == [
        ["3", "# RuntimeWarning"],
        ["4", "# Hang"],
        ["5", "# MemoryError"],
        ["6", "# Crash with exit code -11"],
        ["7", "# ValueError"],
    ]

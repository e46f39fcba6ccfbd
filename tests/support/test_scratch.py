"""A process that is told to stop while it writes. Each sends the signal to itself, at a known point."""

import signal
import subprocess
import sys
import threading

import pytest

from pytrace.support.files import replacing
from tests.surveys import small_fit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")

START = """
import os, signal, sys
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
"""
WRITE = """
from pytrace.support.files import replacing
with replacing("result") as scratch:
    scratch.write_text("new")
    {}
"""
STOP = "signal.raise_signal(signal.SIGTERM)"


def status_of(script, folder):
    return subprocess.run([sys.executable, "-c", START + script], cwd=folder, timeout=300).returncode


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("before", "during", "status", "left"),
    [
        ("", STOP, -signal.SIGTERM, "old"),
        ("", "signal.raise_signal(signal.SIGHUP)", -1, "old"),
        ("signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))", STOP, 7, "old"),
        ("signal.signal(signal.SIGTERM, lambda *_: None)", STOP, 0, "new"),
        ("signal.signal(signal.SIGHUP, signal.SIG_IGN)", "signal.raise_signal(signal.SIGHUP)", 0, "new"),
        ("", f"os.wait() if os.fork() else {STOP}", 0, "new"),
    ],
    ids=["term", "hup", "own handler exits", "own handler goes on", "nohup", "a child is stopped"],
)
def test_a_script_leaves_one_whole_file(before, during, status, left, tmp_path):
    (tmp_path / "result").write_text("old")
    assert status_of(before + WRITE.format(during), tmp_path) == status
    assert contents(tmp_path) == {"result": left}


def test_a_command_leaves_the_old_file(tmp_path):
    small_fit().to_netcdf(tmp_path / "fit.nc")
    (tmp_path / "é").mkdir()
    (tmp_path / "temporary").mkdir()
    (tmp_path / "é" / "new.nc").write_text("old")
    script = f"""
os.environ["TMPDIR"] = "temporary"
from pytrace.cli import main
from pytrace.support import netcdf
write = netcdf._write_group
netcdf._write_group = lambda *arguments: (write(*arguments), {STOP})
main(["predict", "fit.nc", "-o", "é/new.nc"])
"""
    assert status_of(script, tmp_path) == -signal.SIGTERM
    assert contents(tmp_path / "é") == {"new.nc": "old"}
    assert contents(tmp_path / "temporary") == {}


@pytest.mark.parametrize(("stopped_in", "left"), [("os.fsync", "old"), ("shutil.copymode", "new")])
def test_a_folder_of_tables_is_all_old_or_all_new(stopped_in, left, tmp_path):
    script = f"""
import pathlib, shutil, pandas as pd
from pytrace.analysis.tables import folder
folder.check_folder = lambda *_: None
{stopped_in} = lambda *_: {STOP}
folder.write_folder(dict.fromkeys("ab", pd.DataFrame(columns=["new"])), pathlib.Path.cwd())
"""
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("old\n")
    assert status_of(script, tmp_path) == -signal.SIGTERM
    assert contents(tmp_path) == {"a.csv": f"{left}\n", "b.csv": f"{left}\n"}


def test_any_thread_may_write_and_no_handler_stays_behind(tmp_path):
    def write(name):
        with replacing(tmp_path / name) as scratch:
            scratch.write_text("new")

    before = signal.getsignal(signal.SIGTERM)
    write("main")
    thread = threading.Thread(target=write, args=["other"])
    thread.start()
    thread.join()
    assert contents(tmp_path) == {"main": "new", "other": "new"}
    assert signal.getsignal(signal.SIGTERM) == before

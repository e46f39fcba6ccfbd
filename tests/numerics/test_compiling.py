import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "STEP = 1",
    "helpers.py": """
from pytrace.numerics.compiling import inlined
from toy.constants import STEP

@inlined
def advance(x):
    return x + STEP
""",
    "kernels.py": """
from pytrace.numerics.compiling import kernel
from toy.helpers import advance

@kernel
def twice(x):
    return advance(advance(x))
""",
}
CALL = "print(twice(0), bool(twice.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    """Calls a tiny kernel in a new process. Gives its result, whether that came from the cache, and what was said."""
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def run(before="", after="", **variables):
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))
        }
        environment |= {"PYTHONDONTWRITEBYTECODE": "1", "HOME": str(tmp_path / "home")} | variables
        script = "\n".join(["from toy.kernels import twice", before, CALL, after])
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return [*done.stdout.split(), done.stderr]

    return run


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".py"]


def test_a_cached_kernel_notices_a_change_in_what_it_imports(run, tmp_path):
    assert run() == ["2", "False", ""]
    assert run(after="print(twice(0.5))") == ["2", "True", "2.5", ""]
    (tmp_path / "toy" / "helpers.py").write_text(FILES["helpers.py"].replace("x + STEP", "x - STEP"))
    assert run() == ["-2", "False", ""]
    (tmp_path / "toy" / "constants.py").write_text("STEP = 5")
    assert run() == ["-10", "False", ""]
    assert files_in(tmp_path) == files_in(tmp_path / "home") != []


def test_the_chosen_folder_is_used_and_a_damaged_file_is_replaced(run, tmp_path):
    chosen = {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    run(**chosen)
    (file,) = files_in(tmp_path)
    assert file.is_relative_to(tmp_path / "chosen")
    whole = file.read_bytes()
    # The machine code, in which pickle would notice nothing.
    flipped = bytearray(whole)
    flipped[len(whole) // 4] ^= 1
    for damaged in (flipped, whole[: len(whole) // 2]):
        file.write_bytes(damaged)
        assert run(**chosen) == ["2", "False", ""]
    assert run(**chosen) == ["2", "True", ""]


@pytest.mark.parametrize(
    "trouble",
    [
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))",
        "open('home', 'w').close()",  # no folder can be made in it, even by root
        "import os, pwd; del os.environ['HOME']; pwd.getpwuid = {}.__getitem__",
    ],
    ids=["full", "unwritable", "no home"],
)
def test_a_kernel_runs_without_a_cache(run, tmp_path, trouble):
    result, _, second, said = run(before=trouble, after="print(twice(0.5))")
    assert (result, second) == ("2", "2.5")
    assert said.count("\n") == 1
    assert "NUMBA_CACHE_DIR" in said
    assert [file.name for file in files_in(tmp_path)] in ([], ["home"])


def test_the_cache_may_vanish_and_is_not_imposed_on_other_packages(run, tmp_path):
    after = "import numba, shutil; shutil.rmtree('home'); print(twice(0.5), repr(numba.config.CACHE_DIR))"
    assert run(after=after) == ["2", "False", "2.5", "''", ""]
    assert len(files_in(tmp_path / "home")) == 1


def test_with_the_compiler_off_files_are_read_and_a_fit_says_why_not(tmp_path):
    (tmp_path / "counts.csv").write_text("sample,ant,bee,fly\ns1,1,0,1\ns2,1,1,0\ns3,0,0,1\ns4,1,0,0\n")
    (tmp_path / "tree.nwk").write_text("((ant:1,bee:1):1,fly:2);")
    script = (
        "from pytrace.cli import main; survey = ['counts.csv', '--tree', 'tree.nwk', '--species-in', 'columns'];"
        "assert main(['check', *survey]) == 0; raise SystemExit(main(['fit', *survey, '-o', 'fit.nc']))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True, capture_output=True
    )
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("\n") == 1
    assert "NUMBA_DISABLE_JIT" in done.stderr

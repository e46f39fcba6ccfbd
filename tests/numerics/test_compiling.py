import os
import subprocess
import sys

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
SCRIPT = "from toy.kernels import twice; print(twice(0), bool(twice.stats.cache_hits))"


def test_a_cached_kernel_notices_a_change_in_what_it_imports(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def run():
        """The result, and whether it came from the cache."""
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True
        ).split()

    assert run() == ["2", "False"]
    assert run() == ["2", "True"]
    (package / "helpers.py").write_text(FILES["helpers.py"].replace("x + STEP", "x - STEP"))
    assert run() == ["-2", "False"]
    (package / "constants.py").write_text("STEP = 5")
    assert run() == ["-10", "False"]

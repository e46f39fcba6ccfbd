"""Prints pip constraints that hold every dependency in pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
project = settings["project"]
requirements = [*settings["build-system"]["requires"], *project["dependencies"]]
for extra, listed in project["optional-dependencies"].items():
    if extra not in ("test", "dev"):  # tools, which users do not need
        requirements += listed

for requirement in sorted(set(requirements)):
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if found is None:
        sys.exit(f"Write {requirement!r} as name>=version, so that its lower bound can be tested.")
    print(f"{found[1]}=={found[2]}")

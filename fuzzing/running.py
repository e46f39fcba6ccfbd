"""The command line: searches the targets, prints what was found, and saves each fault's input."""

import argparse
import ast
import importlib
import math
import multiprocessing
import random
import textwrap
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from fuzzing.sandbox import READ, REFUSED, Caps
from fuzzing.search import Findings, Target, sandbox_for, search

TARGETS = ("formulas", "delimited", "lineages", "archives", "bridge", "trees")
"""Each is a file in `targets`."""
SHOWN_CHARACTERS = 600
"""Of an input or a message. The saved file has all of both."""


def _target(name: str) -> Target:
    return importlib.import_module(f"fuzzing.targets.{name}").TARGET


def _search(options: argparse.Namespace, name: str) -> Findings:
    return search(_target(name), Caps(), options.seed, options.seconds, options.inputs)


def report(name: str, findings: Findings, folder: Path) -> str:
    """Saves each fault in the folder, as its input with the traceback in comments."""
    counts = findings.counts
    lines = [
        f"{name}: {counts.total():,} inputs, {counts[READ]:,} read, {counts[REFUSED]:,} refused, "
        f"{len(findings.faults)} distinct fault(s)"
    ]
    for number, (title, fault) in enumerate(findings.faults.items(), 1):
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / f"{name}-{number}.txt"
        comments = textwrap.indent(f"{title}\n{fault.details}".replace("\0", ""), "# ")
        file.write_text(f"{fault.case}\n{comments}", "utf-8", "backslashreplace")
        last_line = fault.details.strip().rpartition("\n")[2]
        lines.append(f"  {title}: {counts[title]:,} time(s), saved as {file}")
        lines.append(f"    {last_line[:SHOWN_CHARACTERS]!a}")
        lines.append(f"    {fault.case[:SHOWN_CHARACTERS]}")
    return "\n".join(lines)


def _replay(file: Path) -> bool:
    """Whether the input still shows a fault."""
    name, _, _ = file.name.partition("-")
    case = ast.literal_eval(file.read_text("utf-8"))
    with sandbox_for(_target(name), Caps()) as sandbox:
        outcome = sandbox.run(case)
    print(f"{file}: {outcome.name}\n{outcome.details}".strip())
    return outcome.is_fault


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m fuzzing", description="Search for input that breaks a parser."
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"by default all: {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=float, default=600, help="for each target (default: 600)")
    parser.add_argument("--inputs", type=int, default=math.inf, help="stop each target after this many")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="by default a new one")
    parser.add_argument("--jobs", type=int, default=1, help="targets to search at once (default: 1)")
    parser.add_argument("--output", type=Path, default=Path("build/fuzzing"), help="the folder for faults")
    parser.add_argument("--replay", type=Path, nargs="+", metavar="FILE", help="try saved faults again")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}. Choose from {', '.join(TARGETS)}.")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1.")
    return options


def main() -> int:
    """The exit status is 1 if there was a fault."""
    options = _options()
    if options.replay:
        return int(sum(map(_replay, options.replay)) > 0)
    names = options.targets or TARGETS
    print(f"Seed {options.seed}", flush=True)
    n_faults = 0
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("fork")) as pool:
        for name, findings in zip(names, pool.map(partial(_search, options), names), strict=True):
            print(report(name, findings, options.output), flush=True)
            n_faults += len(findings.faults)
    return int(n_faults > 0)

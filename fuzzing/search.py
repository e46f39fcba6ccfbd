"""Searching one target for faults. Hypothesis makes the inputs, and shrinks the first of each new fault."""

import contextlib
import itertools
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import hypothesis
from hypothesis import strategies as st

from fuzzing.sandbox import Caps, Outcome, Sandbox
from pytrace.errors import without_advice

ROUND_INPUTS = 10
"""After its first ten inputs, Hypothesis spends six in seven on near copies. Unrelated ones find faults sooner."""
SHRINKING_SHARE = 0.02
"""Of the search's time, for each fault, so that a few slow faults cannot use it all."""
MAX_SHRINKING_INPUTS = 300
"""For each fault. Hypothesis makes most of its progress in these."""

_SETTINGS = hypothesis.settings(
    max_examples=ROUND_INPUTS,
    phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    suppress_health_check=list(hypothesis.HealthCheck),
    verbosity=hypothesis.Verbosity.quiet,
    derandomize=False,
    deadline=None,
    database=None,
)


class Target(NamedTuple):
    cases: st.SearchStrategy[Any]
    """Each is a Python literal, so that it can be printed, saved and read back."""
    attempt: Callable[[Any], object]
    """Gives a case to the parser. It runs in the child, in a scratch folder."""
    prepare: Callable[[], object] = lambda: None
    """Runs once in that folder, outside the caps: makes valid files, and loads what every child would."""


class Fault(NamedTuple):
    case: str
    """The shortest that showed it, as Python."""
    details: str


@dataclass
class Findings:
    counts: Counter[str] = field(default_factory=Counter)
    """By the outcome's name."""
    faults: dict[str, Fault] = field(default_factory=dict)
    tried: dict[int, str] = field(default_factory=dict)
    """The outcome's name, by the hash of the case. Hypothesis repeats cases, and needs the same answer each time."""

    def add(self, case: str, outcome: Outcome) -> None:
        self.tried[hash(case)] = outcome.name
        self.counts[outcome.name] += 1
        known = self.faults.get(outcome.name)
        if outcome.is_fault and (known is None or (len(case), case) < (len(known.case), known.case)):
            self.faults[outcome.name] = Fault(case, outcome.details)


class _ReproducedError(Exception):
    """Tells Hypothesis that an input shows the fault being shrunk."""


class _EndOfRound(BaseException):
    """Hypothesis has no limit on time, but lets this through."""


@dataclass
class _Round:
    """Tries inputs until one shows a new fault, and then shrinks that. Other faults on the way are only noted."""

    sandbox: Sandbox
    findings: Findings
    deadline: float
    last_input: float
    shrinking_seconds: float
    shrinking: str | None = None

    @property
    def is_over(self) -> bool:
        return time.monotonic() > self.deadline or self.findings.counts.total() >= self.last_input

    def check(self, case: Any) -> None:
        if self.is_over:
            raise _EndOfRound
        text = repr(case)
        if hash(text) not in self.findings.tried:
            outcome = self.sandbox.run(case)
            if outcome.is_fault and outcome.name not in self.findings.faults and self.shrinking is None:
                self.shrinking = outcome.name
                self.deadline = min(self.deadline, time.monotonic() + self.shrinking_seconds)
                self.last_input = min(self.last_input, self.findings.counts.total() + MAX_SHRINKING_INPUTS)
            self.findings.add(text, outcome)
        if self.findings.tried[hash(text)] == self.shrinking:
            raise _ReproducedError

    def play(self, cases: st.SearchStrategy[Any], seed: str) -> None:
        @hypothesis.seed(seed)
        @_SETTINGS
        @hypothesis.given(cases)
        def test(case: Any) -> None:
            self.check(case)

        with contextlib.suppress(_ReproducedError, _EndOfRound):
            test()


@contextlib.contextmanager
def sandbox_for(target: Target, caps: Caps) -> Iterator[Sandbox]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with without_advice():
            target.prepare()
        with contextlib.closing(Sandbox(target.attempt, caps)) as sandbox:
            yield sandbox


def search(target: Target, caps: Caps, seed: int, seconds: float, inputs: float = math.inf) -> Findings:
    """Until the time or the number of inputs is reached, whatever is found on the way."""
    findings = Findings()
    with sandbox_for(target, caps) as sandbox:
        deadline = time.monotonic() + seconds
        for number in itertools.count():
            round_ = _Round(sandbox, findings, deadline, inputs, SHRINKING_SHARE * seconds)
            if round_.is_over:
                break
            round_.play(target.cases, f"{seed} {number}")
    return findings

"""The random terms of a formula, such as (1 | trap). Each kind has a file here, and an entry in `READERS`.

The engine sees a term only as its basis, so a new kind needs no change there. See `docs/development.md`.
"""

from collections.abc import Callable, Sequence

from pytrace.formula.evaluation import Evaluator
from pytrace.formula.random_terms.base import RandomTerm
from pytrace.formula.random_terms.level import read_levels
from pytrace.formula.random_terms.smooth import read_smooth, unpenalised_parts
from pytrace.formula.syntax import Call, Node

__all__ = ["READERS", "UNPENALISED", "RandomTerm"]

READERS: dict[str, Callable[[Call, Evaluator], Sequence[RandomTerm]]] = {
    "|": read_levels,
    "s": read_smooth,
}
"""By the function or operator that a formula uses: checks the call against the fitted samples, and gives its terms."""

UNPENALISED: dict[str, Callable[[Call], list[Node]]] = {
    "s": unpenalised_parts,
}
"""For the kinds that also add expressions to the design."""

"""What each method is given, and what it hands back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pytrace.engine.estimation.fit import Data
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.draws import MAX_DRAWS, Draws
from pytrace.errors import InputError
from pytrace.formula import Design
from pytrace.formula.scaling import Scaling
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import MAX_THREADS
from pytrace.priors import Priors
from pytrace.support.arguments import one_of, seed_of, whole
from pytrace.support.files import PathLike

if TYPE_CHECKING:
    from pytrace.engine.relatives.fit import Relatives
    from pytrace.fitting.borrowing import Borrowing

# Far above any real need. They catch a slip before it uses up the machine.
MAX_CHAINS = 64


@dataclass(frozen=True)
class Options:
    priors: Priors
    standardize: bool
    draws: int
    chains: int | None
    iterations: int | None
    seed: int
    threads: int | None
    progress: bool | None
    sample_effects: bool = False
    client: Any = None
    checkpoint: PathLike | None = None
    min_prevalence: int | None = None

    @classmethod
    def checked(
        cls,
        priors: Priors | None = None,
        standardize: bool = True,
        draws: int = 1000,
        chains: int | None = None,
        iterations: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Options":
        one_of("standardize", standardize, (True, False))
        if not isinstance(priors, Priors | None):
            raise InputError(
                f"priors must be a Priors, such as Priors(gamma=70), not a {type(priors).__name__}."
            )
        return cls(
            priors=priors or Priors(),
            standardize=bool(standardize),
            draws=whole("draws", draws, most=MAX_DRAWS),
            chains=None if chains is None else whole("chains", chains, most=MAX_CHAINS),
            iterations=None if iterations is None else whole("iterations", iterations),
            seed=seed_of(seed),
            threads=None if threads is None else whole("threads", threads, most=MAX_THREADS),
            progress=progress,
        )


@dataclass(frozen=True)
class Problem:
    data: Data
    design: Design
    scaling: Scaling
    options: Options
    borrowing: "Borrowing | None" = None

    def responses(self, nu: Floats, psi: Floats) -> dict[str, Floats]:
        """Draws of the responses' mean and covariance, as a mean and standard deviations in the user's units."""
        matrix = self.scaling.matrix[1:, 1:]
        return {"nu": nu @ matrix.T, "beta_sd": np.sqrt(np.sum((matrix @ psi) * matrix, axis=-1))}


@dataclass(frozen=True)
class Solution:
    draws: Draws
    """With the model."""
    chains: int
    hyperparameters: dict[str, Floats]
    """Draws, chain after chain."""
    diagnostics: dict[str, Any]
    advice: list[str]
    coords: dict[str, list[str]] = field(default_factory=dict)
    """Labels of the hyperparameters' dimensions, other than the covariates."""
    notes: dict[str, str] = field(default_factory=dict)
    """What a reader of some hyperparameters must know."""
    relatives: "Relatives | None" = None


class Borrowed(NamedTuple):
    """What traits and relatives add to a solution."""

    model: Model
    relatives: "Relatives | None"
    hyperparameters: dict[str, Floats]
    diagnostics: dict[str, Any]
    coords: dict[str, list[str]]
    advice: list[str]

    @classmethod
    def nothing(cls, model: Model) -> "Borrowed":
        return cls(model, None, {}, {}, {}, [])

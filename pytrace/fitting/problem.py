"""What each method is given, and what it hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.arrays import Floats
from pytrace.engine.draws import Draws
from pytrace.formula.scaling import Scaling
from pytrace.priors import Priors


@dataclass(frozen=True)
class Problem:
    present: csc_array
    """(sample, species), for the species that were found."""
    missing: csc_array
    x: Floats
    offset: Floats
    scaling: Scaling
    priors: Priors
    seed: int
    draws: int
    chains: int | None
    iterations: int | None
    progress: bool | None

    def community(self, nu: Floats, psi: Floats) -> dict[str, Floats]:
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

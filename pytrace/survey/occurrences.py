"""Which species were found in which samples, as sparse matrices: the form that the rest of the package reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.numerics.arrays import Flags, Ints, Signs
from pytrace.survey.matrices import Cells


@dataclass(frozen=True)
class Occurrences:
    present: sparse.csc_array
    """(sample, species), of booleans."""
    missing: sparse.csc_array
    """(sample, species): the cells that were not assessed."""
    samples: "pd.Index[Any]"
    species: "pd.Index[Any]"

    @property
    def prevalence(self) -> Ints:
        """The number of samples in which each species was found."""
        return np.diff(self.present.indptr).astype(np.intp)

    @property
    def assessed(self) -> Ints:
        """The number of samples in which each species was looked for."""
        return np.asarray(len(self.samples) - self.missing.sum(axis=0))

    @property
    def is_sample_assessed(self) -> Flags:
        """Whether anything was looked for in each sample. One in which nothing was carries no evidence."""
        return np.asarray(self.missing.sum(axis=1) < len(self.species))

    @property
    def minority(self) -> Ints:
        """Each species' presences or absences, whichever are fewer."""
        return np.asarray(np.minimum(self.prevalence, self.assessed - self.prevalence))

    @property
    def richness(self) -> Ints:
        """The number of species found in each sample."""
        return np.asarray(self.present.sum(axis=1))

    def of_species(self, columns: Ints) -> "Occurrences":
        return Occurrences(
            sparse.csc_array(self.present[:, columns]),
            sparse.csc_array(self.missing[:, columns]),
            self.samples,
            self.species[columns],
        )

    def seen(self) -> "Occurrences":
        """Of the species that were found at least once."""
        return self.of_species(np.flatnonzero(self.prevalence))

    def signs(self) -> Signs:
        """(sample, species), dense: +1 present, -1 absent, 0 not assessed."""
        signs = 2 * self.present.toarray().astype(np.int8) - 1
        signs[self.missing.toarray()] = 0
        return np.asarray(signs)

    def cells(self) -> Cells:
        """With 1 for a presence, and NaN where not assessed."""
        values = sparse.coo_array(self.present.astype(float) + self.missing * np.nan)
        return Cells(values, self.samples, self.species)

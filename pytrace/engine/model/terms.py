"""The linear predictor: the design, the offset, and the random terms (eq. 1.2 to 1.4).

A random term is a basis times normal weights. Levels, smooths, factors and sample effects differ only in their basis,
and in how the weights of different species are related, which is the term's `Kind`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.basis import Basis

SAMPLES = "(sample)"
"""The name of the basis that has a column for each sample."""


class Kind(StrEnum):
    """Eq. 1.3."""

    OWN = "own"
    """Each species has its own weights. They are integrated out with its other coefficients."""
    SHARED = "shared"
    """All species have the same weights."""
    FACTOR = "factor"
    """All species have the same weights, times a loading of their own."""


@dataclass(frozen=True)
class Term:
    name: str
    """Of its basis, such as "trap". Terms of several kinds may use one basis."""
    kind: Kind
    basis: Basis

    @property
    def is_of_places(self) -> bool:
        """Whether its units are the places, or times, of a field."""
        return self.basis.points is not None and self.basis.units is not None


@dataclass(frozen=True)
class Predictor:
    """The linear predictor of some samples (eq. 1.2).

    A species' coefficients b are those of the design, then the weights of the own terms, then a loading for each
    factor (eq. 1.4). The `grouped` term has no place in b: see `ep/unit_kernel.py`.
    """

    x: Floats
    """(sample, column): the design, whose first column is the intercept."""
    offset: Floats
    terms: tuple[Term, ...] = ()

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, samples: slice | Ints) -> "Predictor":
        terms = tuple(replace(term, basis=term.basis[samples]) for term in self.terms)
        return Predictor(self.x[samples], self.offset[samples], terms)

    def at(self, x: Floats, offset: Floats, bases: Mapping[str, Basis]) -> "Predictor":
        """The same terms at other samples. Where no basis is given, each sample is in a new unit of its own."""
        terms = tuple(
            replace(term, basis=bases.get(term.name) or term.basis.novel(len(x))) for term in self.terms
        )
        return Predictor(x, offset, terms)

    def resampled(self) -> "Predictor":
        """Further samples with the same covariates, in the same units."""
        return self.in_new_units(())

    def in_new_units(self, levels: Collection[str] | None = None) -> "Predictor":
        """Further samples with the same covariates, each in a new unit of these levels: by default, of all."""
        if levels is None:
            levels = [
                term.name for term in self.terms if term.basis.units is not None and not term.is_of_places
            ]
        bases = {term.name: term.basis for term in self.terms if term.name not in (SAMPLES, *levels)}
        return self.at(self.x, self.offset, bases)

    def centre(self) -> "Predictor":
        """One sample in new units, at the origin of the design."""
        return self.at(np.eye(1, self.design_size), np.zeros(1), {})

    def of_kind(self, kind: Kind) -> list[Term]:
        return [term for term in self.terms if term.kind == kind]

    def factors_of(self, name: str) -> Ints:
        """The positions among the factors of those that have this basis."""
        return np.flatnonzero([term.name == name for term in self.of_kind(Kind.FACTOR)])

    @property
    def has_sample_effects(self) -> bool:
        return any(term.name == SAMPLES for term in self.of_kind(Kind.SHARED))

    @property
    def shared_terms(self) -> list[Term]:
        """Apart from the sample effects."""
        return [term for term in self.of_kind(Kind.SHARED) if term.name != SAMPLES]

    @cached_property
    def grouped(self) -> int | None:
        """Among the own terms, the position of the random level with the most units."""
        widths = [0 if term.basis.units is None else term.basis.width for term in self.of_kind(Kind.OWN)]
        return int(np.argmax(widths)) if any(widths) else None

    @property
    def unit(self) -> Ints | None:
        """Each sample's unit in that level."""
        return None if self.grouped is None else self.of_kind(Kind.OWN)[self.grouped].basis.units

    @cached_property
    def own_term_of_column(self) -> Ints:
        """For each of the own terms' weights in b, the position of its term among those."""
        own = self.of_kind(Kind.OWN)
        widths = [0 if k == self.grouped else term.basis.width for k, term in enumerate(own)]
        return np.repeat(np.arange(len(own)), np.array(widths, np.intp))

    @property
    def design_size(self) -> int:
        return int(self.x.shape[1])

    @property
    def factor_count(self) -> int:
        return len(self.of_kind(Kind.FACTOR))

    @property
    def size(self) -> int:
        """The length of b."""
        return self.design_size + len(self.own_term_of_column) + self.factor_count

    @property
    def factor_columns(self) -> slice:
        return slice(self.size - self.factor_count, self.size)

    @cached_property
    def _known_columns(self) -> Floats:
        own = self.of_kind(Kind.OWN)
        bases = [term.basis.known.toarray() for k, term in enumerate(own) if k != self.grouped]
        return np.hstack([self.x, *bases])

    def columns(self, scores: Floats) -> Floats:
        """(sample, coefficient): what b multiplies, given the factors' scores (sample, factor). Eq. 1.4."""
        return np.hstack([self._known_columns, scores])

    def novel_variance(self, own_variances: Floats) -> Floats:
        """(sample): the variance of the own terms' weights that have no place in b, apart from the grouped term's."""
        total = np.zeros(len(self))
        for k, term in enumerate(self.of_kind(Kind.OWN)):
            if k != self.grouped:
                total += own_variances[k] * term.basis.novel_variance
        return total

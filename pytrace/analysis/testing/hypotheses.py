"""What a test asks: whether some columns matter, given others and the design of the study."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, null_space

from pytrace.analysis.testing.units import Units, levels_of
from pytrace.engine.model.field import KnotBasis
from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.basis import is_nested
from pytrace.numerics.least_squares import RANK_TOLERANCE, orthonormal_basis
from pytrace.record.record import Record

MAX_BENDS = 4
"""Of a smooth that is adjusted for. The later ones hold under a hundredth of its prior variance."""
SAMPLES_PER_COLUMN = 5
"""A small survey adjusts for fewer bends, so that it keeps degrees of freedom for the test."""
MAX_INFORMATION = 2 / np.pi
"""That one presence or absence has about a probit."""


@dataclass(frozen=True)
class Hypothesis:
    tested: Floats
    """(sample, column): X. A column's length says how much it counts."""
    nuisance: Floats
    """(sample, column): Z."""
    coefficients: Ints
    """The positions in a species' b that the null model has."""
    free: Floats
    """(coefficient, direction): the values that those may take under the null. The first is the intercept."""
    levels: tuple[Units, ...]
    """With the fewest units first."""
    fields: tuple[tuple[KnotBasis, Floats], ...]
    """Each one's kernel, and the samples' points."""
    bends: int = 0
    """How many of the last tested columns are a smooth's."""

    def given(self, columns: Floats) -> "Hypothesis":
        return replace(self, nuisance=np.column_stack([self.nuisance, columns]))


def bends_afforded(record: Record, columns: int, smooths: int) -> int:
    """For each of these smooths, beside so many other columns."""
    spare = len(record.samples) // SAMPLES_PER_COLUMN - columns
    return int(np.clip(spare // max(smooths, 1), 0, MAX_BENDS))


def _bends(record: Record) -> dict[str, Ints]:
    """By smooth: the positions of its weights in b, smoothest first."""
    predictor = record.model.predictor
    return {
        term.label: predictor.design_size + np.flatnonzero(predictor.own_term_of_column == k)
        for k, term in enumerate(record.design.random_terms)
        if term.family == "smooth"
    }


def _coefficients(record: Record, left_out: list[str]) -> Ints:
    """The positions in b of the design and of the smooths' first bends, without these terms."""
    design = [k for k, column in enumerate(record.design.columns) if column.term not in left_out]
    smooths = [bends for label, bends in _bends(record).items() if label not in left_out]
    count = max(bends_afforded(record, len(design), len(smooths)), 1)
    return np.concatenate([np.array(design), *(bends[:count] for bends in smooths)])


def _fields(record: Record) -> tuple[tuple[KnotBasis, Floats], ...]:
    points = {term.name: term.basis.points for term in record.model.predictor.terms}
    return tuple((field.basis, np.asarray(points[field.name])) for field in record.model.fields)


def of_term(record: Record, term: str) -> Hypothesis:
    """That no species responds to it, given the terms that do not contain it."""
    x = record.model.rows.x
    coefficients = _coefficients(record, [term, *record.design.interactions_of(term)])
    own = [k for k, column in enumerate(record.design.columns) if column.term == term]
    # Orthonormal columns make the test the same however a factor is coded. Bends count as their prior has them.
    straight = orthonormal_basis(x[:, own], against=orthonormal_basis(x[:, coefficients]))
    bends = x[:, _bends(record).get(term, [])] / np.sqrt(len(x))
    return Hypothesis(
        tested=np.hstack([straight, bends]),
        nuisance=x[:, coefficients],
        coefficients=coefficients,
        free=np.eye(len(coefficients)),
        levels=tuple(levels_of(record.model.predictor).values()),
        fields=_fields(record),
        bends=bends.shape[1],
    )


def _change_in_shares(predictor: Predictor, differences: Floats, level: str) -> Floats:
    """(unit): of the samples that are in each fitted unit. A new unit counts as the average of those."""
    change = differences @ next(term.basis for term in predictor.terms if term.name == level).known
    return np.asarray(change - change.mean())


def _best_estimator(x: Floats, change: Floats, prior_precisions: Floats) -> Floats:
    """(sample, 1): the samples' weights in a ridge estimate of change'b. It has no column if there is none."""
    with_prior = np.vstack([x, np.diag(np.sqrt(prior_precisions / MAX_INFORMATION))])
    weights = np.linalg.lstsq(with_prior.T, change, rcond=RANK_TOLERANCE)[0]
    is_estimable = change.any() and np.allclose(
        weights @ with_prior, change, atol=RANK_TOLERANCE**0.5 * np.abs(change).max()
    )
    return weights[: len(x), None] / np.linalg.norm(weights) if is_estimable else x[:, :0]


def of_contrast(record: Record, predictor: Predictor, differences: Floats) -> Hypothesis:
    """That a species' linear predictor has the same mean on both sides. Eq. 14.2.

    `differences` (sample) are those between the two sides' weights for the samples of `predictor`.
    """
    model = record.model
    coefficients = _coefficients(record, [])
    change = differences @ predictor.columns(np.zeros((len(predictor), 0)))[:, coefficients]
    change[np.abs(change) < RANK_TOLERANCE] = 0

    # Bends that the sides differ in keep their prior. Left free, their noise would hide every change along a smooth.
    is_shrunk = (coefficients >= predictor.design_size) & (change != 0)
    prior_precisions = np.diagonal(model.intensity.precision)[coefficients] * is_shrunk
    free = block_diag(np.ones((1, 1)), null_space(change[None, ~is_shrunk][:, 1:]))

    # Where the sides are in different units of a level, the question is about those units, and so they are fixed.
    x = model.rows.x[:, coefficients]
    levels = levels_of(model.predictor)
    random = list(levels.values())
    for name, units in levels.items():
        by_unit = _change_in_shares(predictor, differences, name)
        if np.abs(by_unit).max() > RANK_TOLERANCE:
            x = np.hstack([x, np.eye(len(by_unit))[units]])
            change = np.append(change, by_unit)
            prior_precisions = np.pad(prior_precisions, (0, len(by_unit)))
            random = [other for other in random if not is_nested(units, other)]

    is_fixed = prior_precisions == 0
    return Hypothesis(
        tested=_best_estimator(x, change, prior_precisions),
        nuisance=x[:, is_fixed] @ null_space(change[None, is_fixed]),
        coefficients=coefficients[~is_shrunk],
        free=free,
        levels=tuple(random),
        fields=_fields(record),
    )

"""Whether the common species occur together more than the model says (eq. 11.3)."""

import numpy as np
from scipy.linalg import orth

from pytrace.analysis.checks.design import Check
from pytrace.analysis.checks.grouping import group_sums
from pytrace.analysis.checks.residuals import Residuals
from pytrace.engine.model.terms import Kind
from pytrace.engine.prediction.occurrence import probabilities
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.numerics.arrays import TINY, Floats

MAX_SPECIES = 60
MIN_SIZE = 8
"""Species, and samples beyond the fitted columns."""
SIMULATIONS = 100


def association_check(residuals: Residuals, rng: np.random.Generator) -> list[Check]:
    """The residual correlations' largest eigenvalue, against that of tables simulated from the fit."""
    model = residuals.record.model
    samples = fitted_samples(model)[residuals.samples]
    species = residuals.common[:MAX_SPECIES]
    unit = samples.rows.unit
    units = np.zeros(len(samples), int) if unit is None else np.unique(unit, return_inverse=True)[1]

    def within_units(values: Floats) -> Floats:
        return np.asarray(values - (group_sums(values, units) / np.bincount(units)[:, None])[units])

    # The fit has taken these directions out of the real residuals, so they are taken out of all.
    fitted = orth(np.column_stack([np.ones(len(samples)), within_units(samples.rows.x)]))
    if min(len(species), len(samples) - fitted.shape[1] - units.max()) < MIN_SIZE:
        return []
    chance = probabilities(model, samples, species)
    is_assessed = residuals.signs(species) != 0
    of_effect = np.sqrt(chance * (1 - chance)) * is_assessed
    of_effect /= np.maximum(np.linalg.norm(of_effect, axis=1, keepdims=True), TINY)

    def largest_share(present: np.ndarray) -> float:
        left = (present - chance) * is_assessed
        if model.has_sample_effects:
            left -= of_effect * np.sum(left * of_effect, axis=1, keepdims=True)
        left = within_units(left)
        left -= fitted @ (fitted.T @ left)
        left /= np.maximum(np.linalg.norm(left, axis=0), 1e-6)
        return float(np.linalg.eigvalsh(left.T @ left)[-1] / len(species))

    observed = largest_share(residuals.signs(species) > 0)
    simulated = np.array([largest_share(rng.random(chance.shape) < chance) for _ in range(SIMULATIONS)])
    # Gumbel's law of a maximum, with the simulations' mean and variance, reaches beyond their range.
    z = (observed - simulated.mean()) / max(simulated.std(), TINY)
    p_value = -np.expm1(-np.exp(min(-z * np.pi / np.sqrt(6) - np.euler_gamma, 30)))
    factors = len(model.predictor.of_kind(Kind.FACTOR))
    remedy = f"fit again with factors={factors + 2}"
    if residuals.record.call["method"] != "ep":
        remedy = "see the fit's associations, or use the default method with factors=2"
    advice = (
        f"Species occur together more than the model says: one pattern holds {observed:.0%} of the common species' "
        f"residual variance, where chance gives {simulated.mean():.0%}. Add the covariate or level behind it, or "
        f"{remedy}."
    )
    return [Check("association", observed, float(p_value), advice)]

"""Borrowing strength: a species' responses are drawn towards those of its relatives, and of its traits.

The work is done in units where the community's responses are N(0, I). There species j has the responses (eq. 9.1)

    Gamma't_j + sum over ranks of its taxon's effect + its own part,

with normal effects whose variances are learned. Each species' fitted posterior is a message about its prior
mean. Only species that were found send one, so each is divided by that of the average found species.
Unseen species keep the community's law, which leaves forecasts as they were.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.numerics.arrays import Floats, Ints, matvec, transposed, with_eigenvalues

# Dividing one normal approximation by another can leave a negative precision. These floors, in the community's
# units, keep every result proper.
MIN_LIKELIHOOD_PRECISION = -0.3
MIN_PRECISION_CHANGE = -0.5

# A weak prior keeps each rank's variance near a tenth, and the total near the community's.
RANK_VARIANCE = 0.1
LOG_RANK_VARIANCE_SD = 2.0
LOG_RANK_VARIANCE_BOUNDS = (-9.0, 0.5)
LOG_OWN_VARIANCE_BOUNDS = (-3.0, 0.0)


@dataclass(frozen=True)
class Borrowed:
    model: Model
    shares: Floats
    """Of the responses' variance: each rank's, from the lowest, and last the species' own."""
    trait_mean: Floats
    """(trait column, response), in the engine's units."""
    trait_covariance: Floats


class _Messages(NamedTuple):
    """By node: the log likelihood of its prior mean mu is shift'mu - mu'precision mu / 2, if Gamma is zero."""

    shift: Floats
    precision: Floats
    coupling: Floats
    """(node, response, entry of Gamma): the shift falls by this times Gamma."""

    def gathered(self, parents: Ints) -> "_Messages":
        """The product of each parent's children's messages."""
        member = csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))
        sums = (np.asarray(member @ part.reshape(len(parents), part[0].size)) for part in self)
        return _Messages(
            *(total.reshape(len(total), *part.shape[1:]) for total, part in zip(sums, self, strict=True))
        )

    def shift_given(self, gamma: Floats) -> Floats:
        return self.shift - self.coupling @ gamma


class _Normals(NamedTuple):
    mean: Floats
    covariance: Floats


class _UpwardPass(NamedTuple):
    log_evidence: float
    gamma: _Normals
    messages: list[_Messages]
    """Of the species, and then of each rank from the lowest."""


class _Tree:
    """`parents[r]` maps the nodes below rank r, starting from the species, to that rank's taxa.

    `variances` are those of the ranks, from the lowest, and last that of the species' own part.
    """

    def __init__(self, mean: Floats, covariance: Floats, parents: list[Ints], traits: Floats) -> None:
        count, size = mean.shape
        self._parents = parents
        self._identity = np.eye(size)
        self._design = np.einsum("jt,ab->jatb", traits, self._identity).reshape(
            count, size, traits.shape[1] * size
        )
        # The posteriors by their eigenvectors, and last that of the average found species.
        centre = mean.mean(axis=0)
        spread = covariance.mean(axis=0) + (mean - centre).T @ (mean - centre) / count
        eigenvalues, self._axes = np.linalg.eigh(np.vstack([covariance, spread[None]]))
        self._precisions = 1 / eigenvalues
        self._shifts = matvec(transposed(self._axes), np.vstack([mean, centre])) / eigenvalues

    def _species_messages(self, own_variance: float) -> tuple[_Messages, float]:
        """And the sum of their log constants. Eq. 9.2."""
        joint = np.maximum(self._precisions - 1, MIN_LIKELIHOOD_PRECISION) + 1 / own_variance
        inverse = with_eigenvalues(self._axes, 1 / joint)
        mean = matvec(self._axes, self._shifts / joint)
        log_constants = np.sum(self._shifts**2 / joint - np.log(joint), axis=1) / 2
        eigenvalues, axes = np.linalg.eigh((inverse[-1] - inverse[:-1]) / own_variance**2)
        precision = with_eigenvalues(axes, np.maximum(eigenvalues, 0))
        messages = _Messages((mean[:-1] - mean[-1]) / own_variance, precision, precision @ self._design)
        return messages, float(np.sum(log_constants[:-1] - log_constants[-1]))

    def upwards(self, variances: Floats) -> _UpwardPass:
        """Integrate out each rank's effects in turn, and then Gamma, whose prior is standard normal."""
        passed, log_evidence = self._species_messages(variances[-1])
        by_rank = [passed]
        gamma_precision = np.tensordot(self._design, passed.coupling, ((0, 1), (0, 1)))
        gamma_precision += np.eye(len(gamma_precision))
        gamma_shift = np.tensordot(passed.shift, self._design, 2)
        for parents, variance in zip(self._parents, variances, strict=False):
            taxa = passed.gathered(parents)
            by_rank.append(taxa)
            widening = self._identity + variance * taxa.precision
            damping = np.linalg.inv(widening)
            passed = _Messages(matvec(damping, taxa.shift), damping @ taxa.precision, damping @ taxa.coupling)
            log_evidence += (
                variance * np.sum(taxa.shift * passed.shift) - np.linalg.slogdet(widening)[1].sum()
            ) / 2
            gamma_precision -= variance * np.tensordot(taxa.coupling, passed.coupling, ((0, 1), (0, 1)))
            gamma_shift -= variance * np.tensordot(passed.shift, taxa.coupling, 2)
        covariance = np.linalg.inv(gamma_precision)
        log_evidence += (gamma_shift @ covariance @ gamma_shift - np.linalg.slogdet(gamma_precision)[1]) / 2
        return _UpwardPass(log_evidence, _Normals(covariance @ gamma_shift, covariance), by_rank)

    def downwards(self, variances: Floats, upward: _UpwardPass) -> _Normals:
        """Each species' prior, given all the other species."""
        gamma = upward.gamma
        mean = np.zeros_like(upward.messages[-1].shift)
        covariance = np.zeros_like(upward.messages[-1].precision)
        for rank in reversed(range(len(self._parents))):
            parents = self._parents[rank]
            children = upward.messages[rank]
            taxa = upward.messages[rank + 1]
            child_variance = variances[rank - 1] if rank else 0
            damping = np.linalg.inv(self._identity + child_variance * children.precision)
            siblings_precision = taxa.precision[parents] - damping @ children.precision
            siblings_shift = taxa.shift_given(gamma.mean)[parents] - matvec(
                damping, children.shift_given(gamma.mean)
            )
            precision_from_above = np.linalg.inv(covariance + variances[rank] * self._identity)[parents]
            covariance = np.linalg.inv(precision_from_above + siblings_precision)
            mean = matvec(covariance, matvec(precision_from_above, mean[parents]) + siblings_shift)
        covariance = covariance + self._design @ gamma.covariance @ transposed(self._design)
        return _Normals(mean + self._design @ gamma.mean, covariance + variances[-1] * self._identity)


def _best_variances(tree: _Tree, ranks: int) -> Floats:
    from scipy.optimize import minimize

    def loss(logs: Floats) -> float:
        penalty = np.sum(((logs[:-1] - np.log(RANK_VARIANCE)) / LOG_RANK_VARIANCE_SD) ** 2) / 2
        penalty += np.log(np.exp(logs).sum()) ** 2 / 2
        return float(penalty - tree.upwards(np.exp(logs)).log_evidence) / 10  # shortens the first step

    start = np.log(np.append(np.full(ranks, 0.3 / max(ranks, 1)), 0.7))
    bounds = [LOG_RANK_VARIANCE_BOUNDS] * ranks + [LOG_OWN_VARIANCE_BOUNDS]
    best = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-5, "eps": 1e-5})
    return np.asarray(np.exp(best.x))


def _with_added(species: Posteriors, columns: Ints, precision: Floats, shift: Floats) -> Posteriors:
    """With these added to the natural parameters of some coefficients. Eq. 9.3."""
    joint_precision = np.linalg.inv(species.covariance)
    joint_shift = matvec(joint_precision, species.mean)
    joint_precision[:, columns[:, None], columns] += precision
    joint_shift[:, columns] += shift
    covariance = np.linalg.inv(joint_precision)
    symmetric = (covariance + transposed(covariance)) / 2
    return replace(species, mean=matvec(covariance, joint_shift), covariance=symmetric)


def borrow(model: Model, columns: Ints, parents: list[Ints], traits: Floats) -> Borrowed:
    """`columns` are the coefficients that are shared. `traits` is (species, column), centred, with no intercept."""
    precision = model.intensity.precision[np.ix_(columns, columns)]
    centre = np.linalg.solve(precision, model.intensity.shift[columns])
    whiten = np.linalg.cholesky(precision)
    unwhiten = np.linalg.inv(whiten)
    mean = (model.species.mean[:, columns] - centre) @ whiten
    covariance = whiten.T @ model.species.covariance[:, columns][:, :, columns] @ whiten

    tree = _Tree(mean, covariance, parents, traits)
    variances = _best_variances(tree, len(parents))
    upward = tree.upwards(variances)
    priors = tree.downwards(variances, upward)

    # Swap the community's prior for the species' own, in each posterior.
    eigenvalues, axes = np.linalg.eigh(np.linalg.inv(priors.covariance) - np.eye(len(columns)))
    added_precision = (
        whiten @ with_eigenvalues(axes, np.maximum(eigenvalues, MIN_PRECISION_CHANGE)) @ whiten.T
    )
    added_shift = matvec(precision + added_precision, centre + priors.mean @ unwhiten) - precision @ centre
    to_engine_units = np.kron(np.eye(traits.shape[1]), unwhiten.T)
    return Borrowed(
        model=replace(model, species=_with_added(model.species, columns, added_precision, added_shift)),
        shares=variances / variances.sum(),
        trait_mean=(to_engine_units @ upward.gamma.mean).reshape(traits.shape[1], len(columns)),
        trait_covariance=to_engine_units @ upward.gamma.covariance @ to_engine_units.T,
    )

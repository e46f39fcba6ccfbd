"""A regression on traits whose errors follow a tree, given normal messages about each species' mean.

Species j has the mean Gamma't_j + loading_j u[node_j], where u is Brownian motion from the root (eq. 9.2). Time and
memory are linear in the species. Gamma is flattened to (trait column, direction).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.relatives.kernel import downwards, upwards
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.numerics.arrays import Floats, diagonals, transposed


class Effects(NamedTuple):
    """The posterior of Gamma."""

    mean: Floats
    covariance: Floats
    log_evidence: float


class Layout:
    """The species' places in the tree, and their traits (species, column), which begin with a column of ones."""

    def __init__(self, relatedness: Relatedness, traits: Floats) -> None:
        self.relatedness = relatedness
        self.traits = traits
        shape = (len(relatedness.parent), len(traits))
        self._members = csr_array((relatedness.loading, (relatedness.node, np.arange(len(traits)))), shape)

    def gathered(self, values: Floats, weights: Floats) -> Floats:
        """By inner node: the sum over the species that hang from it, each times its loading and its weight."""
        sums = np.asarray(self._members @ (values.reshape(len(values), -1) * weights[:, None]))
        return sums.reshape(len(sums), *values.shape[1:])


class TreeRegression:
    """`variances` are (inner node, direction): of the steps along the branches.

    Everything is linear in Gamma. So the passes carry a shift for the messages themselves, and one for each entry
    of Gamma, by which that entry lowers it.
    """

    def __init__(self, layout: Layout, messages: Messages, variances: Floats) -> None:
        self._layout = layout
        tree = layout.relatedness
        traits = layout.traits
        own = layout.gathered(messages.shift[:, :, None], np.ones(len(traits)))
        gathered = np.concatenate([own, *(layout.gathered(messages.precision, t) for t in traits.T)], axis=2)
        self._shift = gathered.copy()
        self._precision = layout.gathered(messages.precision, tree.loading)
        log_determinants = upwards(tree.parent, variances, self._precision, self._shift)
        self._mean, self._covariance = downwards(tree.parent, variances, self._precision, self._shift)

        # Eq. 9.8: what the species say of Gamma, less what the tree could explain as well.
        explained = np.tensordot(gathered, self._mean, ((0, 1), (0, 1)))
        direct = np.hstack([np.tensordot(traits * t[:, None], messages.precision, (0, 0)) for t in traits.T])
        size = messages.shift.shape[1]
        direct = direct.reshape(traits.shape[1], traits.shape[1], size, size).transpose(0, 2, 1, 3)
        self._gamma_precision = direct.reshape(explained[1:, 1:].shape) - explained[1:, 1:]
        self._gamma_shift = (traits.T @ messages.shift).ravel() - explained[1:, 0]
        self._log_evidence = float(explained[0, 0] - log_determinants.sum()) / 2

    def effects(self, prior: Floats) -> Effects:
        """Gamma has this prior precision, about zero."""
        precision = (self._gamma_precision + self._gamma_precision.T) / 2 + prior
        covariance = np.linalg.inv(precision)
        mean = covariance @ self._gamma_shift
        log_volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(precision)[1]
        return Effects(
            mean, covariance, self._log_evidence + float(mean @ self._gamma_shift + log_volume) / 2
        )

    def species_means(self, effects: Effects) -> Normals:
        """Their posteriors."""
        tree = self._layout.relatedness
        traits = self._layout.traits
        columns = traits.shape[1]
        size = self._mean.shape[1]
        by_gamma = self._mean[:, :, 1:]
        node_mean = self._mean[:, :, 0] - by_gamma @ effects.mean
        with_gamma = -(by_gamma.reshape(-1, columns * size) @ effects.covariance).reshape(by_gamma.shape)
        node_covariance = self._covariance - with_gamma @ transposed(by_gamma)

        loading = tree.loading[:, None, None]
        mean = traits @ effects.mean.reshape(columns, size) + loading[:, 0] * node_mean[tree.node]
        covariance = loading**2 * node_covariance[tree.node]
        blocks = effects.covariance.reshape(columns, size, columns, size)
        for column, t in enumerate(traits.T):
            cross = with_gamma[:, :, column * size : (column + 1) * size][tree.node]
            cross *= loading
            from_traits = np.tensordot(traits, blocks[column], (1, 1))
            covariance += t[:, None, None] * (cross + transposed(cross) + from_traits)
        return Normals(mean, covariance)

    def by_variances(self, effects: Effects) -> Floats:
        """(inner node, direction): the derivative of the log evidence by each branch's variance. Eq. 9.9."""
        above = np.maximum(self._layout.relatedness.parent, 0)
        residuals = self._shift - self._precision @ self._mean[above]
        by_gamma = residuals[:, :, 1:]
        slope = residuals[:, :, 0] - by_gamma @ effects.mean
        flat = by_gamma.reshape(-1, by_gamma.shape[2])
        from_gamma = np.einsum("ia,ia->i", flat @ effects.covariance, flat).reshape(slope.shape)
        from_above = np.einsum("jab,jab->ja", self._precision @ self._covariance[above], self._precision)
        return np.asarray((slope**2 + from_gamma + from_above - diagonals(self._precision)) / 2)

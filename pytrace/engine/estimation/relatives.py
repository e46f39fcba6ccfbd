"""Borrowing strength: a species' responses are drawn towards those of its relatives, and of its traits.

In units where the community's responses are N(0, I), species j has the responses

    Gamma't_j + sum over ranks of its taxon's effect + its own part,

with normal effects whose variances are learned. Each species' fitted posterior is a message about its prior
mean. Only species that were found send one, so each is divided by that of the average found species.
Unseen species keep the community's law, which leaves forecasts as they were.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.model.fitted import Model
from pytrace.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Borrowed:
    model: Model
    shares: Floats
    """Of the responses' variance: each rank's, from the lowest, and last the species' own."""
    trait_mean: Floats
    """(trait column, response), in the engine's units."""
    trait_covariance: Floats


def _add_up(parents: Ints, values: Floats) -> Floats:
    member = csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))
    return np.asarray(member @ values.reshape(len(parents), values[0].size)).reshape(
        member.shape[0], *values.shape[1:]
    )


class _Tree:
    """`parents[r]` maps the nodes below rank r, starting from the species, to that rank's taxa."""

    def __init__(self, mean: Floats, covariance: Floats, parents: list[Ints], traits: Floats) -> None:
        self.parents, self.size = parents, mean.shape[1]
        self.design = np.einsum("jt,ab->jatb", traits, np.eye(self.size)).reshape(
            len(mean), self.size, traits.shape[1] * self.size
        )
        centre = mean.mean(axis=0)
        everyone = covariance.mean(axis=0) + (mean - centre).T @ (mean - centre) / len(mean)
        sizes, self._axes = np.linalg.eigh(np.vstack([covariance, everyone[None]]))
        self._precisions = 1 / sizes
        self._shifts = np.einsum("jab,ja->jb", self._axes, np.vstack([mean, centre])) / sizes

    def messages(self, own: float) -> tuple[Floats, Floats, float]:
        """Each species' log likelihood of its prior mean mu, as constant + shift'mu - mu'precision mu / 2."""
        joint = np.maximum(self._precisions - 1, -0.3) + 1 / own
        inverse = (self._axes / joint[:, None, :]) @ self._axes.transpose(0, 2, 1)
        shift = np.einsum("jab,jb->ja", self._axes, self._shifts / joint)
        logs = np.sum(self._shifts**2 / joint - np.log(joint), axis=1) / 2
        sizes, axes = np.linalg.eigh((inverse[-1] - inverse[:-1]) / own**2)
        precision = (axes * np.maximum(sizes, 0)[:, None, :]) @ axes.transpose(0, 2, 1)
        return (shift[:-1] - shift[-1]) / own, precision, float(np.sum(logs[:-1] - logs[-1]))

    def upwards(self, shares: Floats) -> tuple[float, Floats, Floats, list[tuple[Floats, Floats, Floats]]]:
        """The log evidence; the trait effects' mean and covariance; and each rank's messages, species first."""
        shift, precision, value = self.messages(shares[-1])
        coupling = precision @ self.design
        gram = np.tensordot(self.design, coupling, ((0, 1), (0, 1))) + np.eye(self.design.shape[2])
        moment, ranks = np.tensordot(shift, self.design, 2), [(shift, precision, coupling)]
        for parents, share in zip(self.parents, shares, strict=False):
            shift, precision, coupling = (_add_up(parents, part) for part in (shift, precision, coupling))
            ranks.append((shift, precision, coupling))
            widened = np.eye(self.size) + share * precision
            kept = np.linalg.inv(widened)
            passed, linked = np.einsum("nab,nb->na", kept, shift), kept @ coupling
            value += (share * np.sum(shift * passed) - np.linalg.slogdet(widened)[1].sum()) / 2
            gram -= share * np.tensordot(coupling, linked, ((0, 1), (0, 1)))
            moment -= share * np.tensordot(passed, coupling, 2)
            shift, precision, coupling = passed, kept @ precision, linked
        covariance = np.linalg.inv(gram)
        return (
            value + (moment @ covariance @ moment - np.linalg.slogdet(gram)[1]) / 2,
            covariance @ moment,
            covariance,
            ranks,
        )

    def priors(self, shares: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each species' prior mean and covariance, given all the other species; and the trait effects."""
        _, effects, uncertainty, ranks = self.upwards(shares)
        identity, top = np.eye(self.size), len(ranks[-1][0])
        mean: Floats = np.zeros((top, self.size))
        covariance: Floats = np.zeros((top, self.size, self.size))
        for rank in reversed(range(len(self.parents))):
            parents, (shift, precision, coupling) = self.parents[rank], ranks[rank + 1]
            below_shift, below_precision, below_coupling = ranks[rank]
            kept = np.linalg.inv(identity + (shares[rank - 1] if rank else 0) * below_precision)
            others = (precision[parents] - kept @ below_precision, (shift - coupling @ effects)[parents])
            shift = others[1] - np.einsum("nab,nb->na", kept, below_shift - below_coupling @ effects)
            before = np.linalg.inv(covariance + shares[rank] * identity)[parents]
            covariance = np.linalg.inv(before + others[0])
            mean = np.einsum("nab,nb->na", covariance, np.einsum("nab,nb->na", before, mean[parents]) + shift)
        covariance = covariance + self.design @ uncertainty @ self.design.transpose(0, 2, 1)
        return mean + self.design @ effects, covariance + shares[-1] * identity, effects, uncertainty


def borrow(model: Model, columns: Ints, parents: list[Ints], traits: Floats) -> Borrowed:
    """`columns` are the coefficients that are shared. `traits` is (species, column), centred, with no intercept."""
    from scipy.optimize import minimize

    precision = model.intensity.precision[np.ix_(columns, columns)]
    whiten, centre = np.linalg.cholesky(precision), np.linalg.solve(precision, model.intensity.shift[columns])
    block = model.covariance[:, columns][:, :, columns]
    tree = _Tree((model.mean[:, columns] - centre) @ whiten, whiten.T @ block @ whiten, parents, traits)

    def loss(logs: Floats) -> float:
        # A weak prior keeps each rank's share near a tenth, and the total near the community's variance.
        prior = np.sum((logs[:-1] - np.log(0.1)) ** 2) / 8 + np.log(np.exp(logs).sum()) ** 2 / 2
        return float(prior - tree.upwards(np.exp(logs))[0]) / 10

    start = np.log(np.append(np.full(len(parents), 0.3 / max(len(parents), 1)), 0.7))
    bounds = [(-9.0, 0.5)] * len(parents) + [(-3.0, 0.0)]
    shares = np.exp(
        minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-5, "eps": 1e-5}).x
    )
    mean, covariance, effects, uncertainty = tree.priors(shares)

    # Swap the community's prior for the species' own, in each posterior.
    unwhiten = np.linalg.inv(whiten)
    sizes, axes = np.linalg.eigh(np.linalg.inv(covariance) - np.eye(len(columns)))
    change = whiten @ ((axes * np.maximum(sizes, -0.5)[:, None, :]) @ axes.transpose(0, 2, 1)) @ whiten.T
    joint = np.linalg.inv(model.covariance)
    shift = np.einsum("jab,jb->ja", joint, model.mean)
    joint[:, columns[:, None], columns] += change
    shift[:, columns] += (
        np.einsum("jab,jb->ja", precision + change, centre + mean @ unwhiten) - precision @ centre
    )
    updated = np.linalg.inv(joint)
    back = np.kron(np.eye(traits.shape[1]), unwhiten.T)
    fitted = replace(
        model,
        mean=np.einsum("jab,jb->ja", updated, shift),
        covariance=(updated + updated.transpose(0, 2, 1)) / 2,
    )
    return Borrowed(
        fitted,
        shares / shares.sum(),
        (back @ effects).reshape(traits.shape[1], len(columns)),
        back @ uncertainty @ back.T,
    )

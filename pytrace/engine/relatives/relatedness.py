"""How species are related: one tree, whether its branches are times or steps between ranks (eq. 9.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import kernel
from pytrace.numerics.tree_walks import clade_sums, path_sums


@kernel
def _shared_ancestors(parent: Ints, below: Floats) -> Ints:
    """For each inner node, the nearest one at or above it that has two species below it, or else the root."""
    ancestor = np.zeros(len(parent), np.intp)
    for each in range(1, len(parent)):
        ancestor[each] = each if below[each] > 1 else ancestor[parent[each]]
    return ancestor


@dataclass(frozen=True)
class Relatedness:
    """Each branch has a length in each *part* of the variance. A phylogeny is one part, and each rank is one.

    In every part, the lengths from the root to a species add up to 1, once the species' loading is applied.
    """

    parent: Ints
    """(inner node), in preorder. The root's is -1."""
    lengths: Floats
    """(inner node, part): of the branch above."""
    node: Ints
    """(species): the inner node from which it hangs."""
    loading: Floats
    """(species): it inherits this multiple of that node's value."""
    tip_lengths: Floats
    """(species, part): of the branch that it shares with no other."""

    @property
    def parts(self) -> int:
        return int(self.lengths.shape[1])

    def mean_correlations(self) -> Floats:
        """(part): of two species drawn at random. That much of a part's variance does not show among the species."""
        below = clade_sums(self.parent, np.bincount(self.node, self.loading, len(self.parent)))
        return np.asarray((below**2 @ self.lengths + self.tip_lengths.sum(axis=0)) / len(self.node) ** 2)

    def with_anchors(self, count: int) -> "Relatedness":
        """With the first `count` species once more at the end, where they would hang if there were no others."""
        hanging = np.bincount(self.node[:count], minlength=len(self.parent)).astype(float)
        node = _shared_ancestors(self.parent, clade_sums(self.parent, hanging))[self.node[:count]]
        loading = self.loading[:count]
        unshared = self.tip_lengths[:count].copy()
        for part in range(self.parts):
            depth = path_sums(self.parent, self.lengths[:, part].copy())
            unshared[:, part] += loading**2 * (depth[self.node[:count]] - depth[node])
        return replace(
            self,
            node=np.append(self.node, node),
            loading=np.append(self.loading, loading),
            tip_lengths=np.vstack([self.tip_lengths, unshared]),
        )

    @classmethod
    def none(cls, count: int) -> "Relatedness":
        root = np.zeros(count, np.intp)
        return cls(np.array([-1]), np.zeros((1, 0)), root, np.ones(count), np.zeros((count, 0)))

    @classmethod
    def of_phylogeny(cls, parent: Ints, length: Floats, tips: Ints) -> "Relatedness":
        """Brownian motion, scaled to variance 1 at every tip. A species whose tip is -1 is related to none."""
        depth = path_sums(np.array(parent, np.intp), np.array(length, float))
        is_inner = np.isin(np.arange(len(parent)), parent)
        is_inner[0] = True
        number = np.cumsum(is_inner) - 1
        is_placed = (tips > 0) & (depth[tips] > 0)
        unit = depth.max() or 1.0  # any would do; this one keeps the numbers near 1
        tip_depth = np.where(is_placed, depth[tips], unit)
        return cls(
            parent=np.append(-1, number[parent[is_inner][1:]]),
            lengths=length[is_inner, None] / unit,
            node=np.where(is_placed, number[parent[tips]], 0),
            loading=np.sqrt(unit / tip_depth),
            tip_lengths=np.where(is_placed, length[tips] / tip_depth, 1.0)[:, None],
        )

    @classmethod
    def of_ranks(cls, taxa: Sequence[Ints], count: int) -> "Relatedness":
        """From each species' taxon at each rank, the highest first, with -1 for unknown.

        A taxon is its whole path of names, and an unknown one is shared with nobody.
        """
        parents = [np.array([-1])]
        lengths = [np.zeros((1, len(taxa)))]
        node = np.zeros(count, np.intp)
        unshared = np.zeros((count, len(taxa)))
        is_alone = np.zeros(count, bool)
        for rank, taxon in enumerate(taxa):
            unshared[:, rank] = 1
            known = np.flatnonzero((taxon >= 0) & ~is_alone)
            paths = node[known] * (taxon.max() + 1) + taxon[known]
            _, path, sizes = np.unique(paths, return_inverse=True, return_counts=True)
            shared = known[sizes[path] > 1]
            _, first, number = np.unique(path[sizes[path] > 1], return_index=True, return_inverse=True)
            so_far = sum(map(len, parents))
            parents.append(node[shared[first]])
            lengths.append(unshared[shared[first]])
            node[shared] = so_far + number
            unshared[shared] = 0
            is_alone[known[sizes[path] == 1]] = True
        return cls(np.concatenate(parents), np.vstack(lengths), node, np.ones(count), unshared)

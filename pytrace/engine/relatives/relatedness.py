"""How species are related: one tree, whether its branches are times or steps between ranks (eq. 9.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.compiling import kernel


@kernel
def _depths(parent: Ints, length: Floats) -> Floats:
    depth = np.zeros(len(parent))
    for node in range(1, len(parent)):
        depth[node] = depth[parent[node]] + length[node]
    return depth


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

    @classmethod
    def none(cls, count: int) -> "Relatedness":
        root = np.zeros(count, np.intp)
        return cls(np.array([-1]), np.zeros((1, 0)), root, np.ones(count), np.zeros((count, 0)))

    @classmethod
    def of_phylogeny(cls, parent: Ints, length: Floats, tips: Ints) -> "Relatedness":
        """Brownian motion, scaled to variance 1 at every tip. A species whose tip is -1 is related to none."""
        depth = _depths(np.array(parent, np.intp), np.array(length, float))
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
        for rank, taxon in enumerate(taxa):
            unshared[:, rank] = 1
            known = np.flatnonzero(taxon >= 0)
            paths = node[known] * (taxon.max() + 1) + taxon[known]
            _, first, number = np.unique(paths, return_index=True, return_inverse=True)
            so_far = sum(map(len, parents))
            parents.append(node[known[first]])
            lengths.append(unshared[known[first]])
            node[known] = so_far + number
            unshared[known] = 0
        return cls(np.concatenate(parents), np.vstack(lengths), node, np.ones(count), unshared)

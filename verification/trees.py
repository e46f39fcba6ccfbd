"""Simulated trees, and values that evolve along them. Tips are named by their number."""

from typing import NamedTuple

import numpy as np


class SimulatedTree(NamedTuple):
    """Tips come first, and every parent after its children."""

    parent: np.ndarray
    length: np.ndarray

    @property
    def tips(self):
        return (len(self.parent) + 1) // 2

    def newick(self):
        children = [[] for _ in self.parent]
        for node, parent in enumerate(self.parent[:-1]):
            children[parent].append(node)
        text = []
        waiting = [len(self.parent) - 1]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str):
                text.append(item)
            elif item < self.tips:
                text.append(f"{item}:{self.length[item]:.8g}")
            else:
                first, second = children[item]
                waiting += [f"):{self.length[item]:.8g}", second, ",", first, "("]
        return "".join(text) + ";"

    def _summed(self, steps):
        for node in range(len(steps) - 2, -1, -1):
            steps[node] += steps[self.parent[node]]
        return steps[: self.tips]

    def correlation(self):
        """(tip, tip), for a small tree."""
        paths = self._summed(np.diag(np.sqrt(self.length)))
        paths /= np.linalg.norm(paths, axis=1, keepdims=True)
        return paths @ paths.T

    def evolved(self, rng, signal=1.0, columns=1):
        """(tip, column), each of variance 1: Brownian motion, with this share, plus independent noise."""
        steps = rng.normal(size=(len(self.parent), columns)) * np.sqrt(self.length)[:, None]
        brownian = self._summed(steps) / np.sqrt(self._summed(self.length.copy()))[:, None]
        return np.sqrt(signal) * brownian + np.sqrt(1 - signal) * rng.normal(size=brownian.shape)


def simulated_tree(rng, tips, kind="birth"):
    """Lineages join in random pairs, backwards in time.

    "birth" has the waits of a pure birth process, and "coalescent" Kingman's. "uneven" is a birth tree whose
    branches have rates of their own, as in a tree from sequences.
    """
    parent = np.full(2 * tips - 1, -1)
    age = np.zeros(2 * tips - 1)
    lineages = list(range(tips))
    for node in range(tips, 2 * tips - 1):
        count = len(lineages)
        age[node] = age[node - 1] + rng.exponential(
            2 / (count * (count - 1)) if kind == "coalescent" else 1 / count
        )
        for _ in range(2):
            k = rng.integers(len(lineages))
            lineages[k], lineages[-1] = lineages[-1], lineages[k]
            parent[lineages.pop()] = node
        lineages.append(node)
    length = (age[parent] - age) / age[-1]
    if kind == "uneven":
        length *= rng.lognormal(0, 0.7, len(length))
    return SimulatedTree(parent, length)

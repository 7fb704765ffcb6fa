"""Groups that links form: the connected components of a graph, and the trees of a forest."""

from dataclasses import dataclass

import numpy as np

from otuclust.arrays import Ints
from otuclust.core.rows import Rows


def connected_components(count: int, pairs: Ints) -> Ints:
    """Return each node's component, numbered from 0 in order of their first members."""
    root: Ints = np.arange(count)
    ends: Ints = np.asarray(pairs, np.int64).reshape(-1, 2)
    first, second = ends[:, 0], ends[:, 1]
    while True:
        first, second = root[first], root[second]
        apart = first != second
        if not apart.any():
            return (np.cumsum(root == np.arange(count)) - 1)[root]
        first, second = first[apart], second[apart]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        root = roots_of(root)


def roots_of(parent: Ints) -> Ints:
    """Return the root of each node of a forest. A root is its own parent."""
    while not np.array_equal(higher := parent[parent], parent):
        parent = higher
    return parent


@dataclass(frozen=True)
class Contraction:
    """Cliques in which one member, the head, stands for all.

    A problem is solved on the heads alone, and each point then goes wherever its head goes.
    """

    heads: Ints  # ascending
    clique: Ints  # for each point, the position of its head in `heads`

    @classmethod
    def along(cls, parent: Ints) -> "Contraction":
        """Make each tree of a forest a clique, with its root as the head."""
        root = roots_of(parent)
        is_head = root == np.arange(len(root))
        return cls(np.flatnonzero(is_head), (np.cumsum(is_head) - 1)[root])

    @property
    def head_of(self) -> Ints:
        return self.heads[self.clique]

    def weights(self, of_points: Ints) -> Ints:
        """Add up the points' weights in each clique."""
        return np.bincount(self.clique, of_points, len(self.heads)).astype(of_points.dtype)

    def expand(self, of_heads: Rows) -> Rows:
        """Copy each head's probabilities to its clique. The rounding never separates equal rows."""
        return of_heads.take(self.clique)

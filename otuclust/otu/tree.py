"""`--also tree`: a rooted tree of the OTUs' centres, for UniFrac and phylogenetic diversity.

It needs no multiple alignment. Edit distances are corrected for repeated changes, and scikit-bio
builds the tree of balanced minimum evolution from them (Desper and Gascuel 2002).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otuclust.arrays import Floats
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.all_pairs import edit_distances, on_one_strand

# Jukes and Cantor's correction has 0.75 here, the share of bases in which unrelated sequences
# differ. With gaps for the price of a mismatch, they differ by little over 0.5. A lower value
# lengthens the deep branches, and makes them noisier. benchmarks/tree.py measures the result.
_SATURATION = 0.6
_GREATEST_DISTANCE = 0.95 * _SATURATION  # which keeps the correction finite

TREE_METHODS = (
    "A tree of the centres was built by balanced minimum evolution (Desper and Gascuel 2002) in "
    "scikit-bio, from pairwise edit distances corrected for multiple substitutions, and rooted at "
    "its midpoint."
)


def newick_tree(
    names: Sequence[str],
    sequences: Sequence[bytes],
    workers: Workers = ONE_THREAD,
    progress: Progress = silent,
) -> str:
    """Return a rooted binary tree. The names must need no quotation marks in Newick."""
    if len(names) < 2:
        return "".join(f"({name}:0)" for name in names) + ";"
    distances = _corrected(edit_distances(on_one_strand(sequences), workers, progress))
    if len(names) == 2:
        return "(" + ",".join(f"{name}:{distances[0, 1] / 2:.6f}" for name in names) + ");"
    progress("Building the tree", 0, 0)
    return _as_newick(_rooted_tree(names, distances))


def _corrected(distances: Floats) -> Floats:
    """Turn differences into changes for each base. The matrix is large, so it is reused."""
    np.minimum(distances, _GREATEST_DISTANCE, out=distances)
    distances /= -_SATURATION
    np.log1p(distances, out=distances)
    distances *= -_SATURATION
    return distances


def _rooted_tree(names: Sequence[str], distances: Floats) -> Any:
    from skbio import DistanceMatrix
    from skbio.tree import bme, nni

    matrix = DistanceMatrix(distances, names, validate=False)
    # scikit-bio's own threads would ignore --threads, and stall on a machine that is shared.
    tree = bme(matrix, parallel=False)
    if len(names) > 3:
        tree = nni(tree, matrix)
    tree = tree.root_at_midpoint(inplace=True)
    tree.bifurcate()  # where the midpoint is a node. phyloseq's UniFrac needs two branches at each
    return tree


def _as_newick(tree: Any) -> str:
    """scikit-bio would put OTU_1 in quotation marks, which R reads as part of the name."""
    texts: dict[int, str] = {}
    for node in tree.postorder():
        inside = ",".join(texts.pop(id(child)) for child in node.children)
        text = f"({inside})" if node.children else node.name
        texts[id(node)] = text + (";" if node is tree else f":{abs(node.length or 0):.6f}")
    return texts[id(tree)]

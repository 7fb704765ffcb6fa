"""The tree, and the distances that it is built from."""

import random
from itertools import combinations

import numpy as np
import pytest
from Bio.Align import PairwiseAligner

from otuclust.otu.tree import newick_tree
from otuclust.runtime.workers import Threads
from otuclust.sequences.all_pairs import edit_distances, on_one_strand
from tests.support import A, B, dna, turned


def evolved(sequence, changes, generator):
    bases = list(sequence)
    for _ in range(changes):
        at = generator.randrange(len(bases))
        bases[at : at + 1] = generator.choices("ACGT", k=generator.choice([0, 1, 1, 1, 1, 1, 2]))
    return "".join(bases)


def tree_of(*sequences, workers=1):
    skbio = pytest.importorskip("skbio")
    names = [f"OTU_{at}" for at in range(len(sequences))]
    text = newick_tree(names, [each.encode() for each in sequences], Threads(workers))
    tree = skbio.TreeNode.read([text], convert_underscores=False)
    assert sorted(tip.name for tip in tree.tips()) == sorted(names) and "'" not in text
    return tree


def test_distances_equal_biopythons():
    generator, gene = random.Random(1), dna(1, 700)
    cuts = [(0, 700), (5, 640), (300, 364), (0, 129), (9, 10), (0, 253), (0, 253)]
    sequences = [evolved(gene[a:b], (b - a) // 8, generator) for a, b in cuts * 10]
    found = edit_distances([each.encode() for each in sequences], Threads(2))
    aligner = PairwiseAligner(mode="global", match_score=0, mismatch_score=-1, gap_score=-1)
    aligner.end_deletion_score = 0  # of the longer sequence's ends
    for one, other in generator.sample(list(combinations(range(len(sequences)), 2)), 300):
        shorter, longer = sorted((sequences[one], sequences[other]), key=lambda x: (len(x), x))
        edits = -aligner.score(longer, shorter)
        assert found[one, other] == found[other, one] == pytest.approx(edits / len(shorter))
    assert not found.diagonal().any()


def test_an_ambiguous_base_is_no_difference():
    assert edit_distances([A.encode(), f"{A[:40]}NR{A[42:]}".encode()]).max() == 0


def simulated_clades(depth, generator):
    """Return the tips of a balanced tree, in its order."""
    tips = [dna(5, 400)]
    for _ in range(depth):
        tips = [evolved(tip, 14, generator) for tip in tips for _ in range(2)]
    return tips


def test_the_true_tree_is_found_on_either_strand_and_with_any_threads():
    generator = random.Random(2)
    tips = simulated_clades(4, generator)
    mixed = [tips[0], *(turned(tip) if generator.random() < 0.5 else tip for tip in tips[1:])]
    assert on_one_strand([each.encode() for each in mixed]) == [each.encode() for each in tips]
    tree = tree_of(*mixed, workers=2)
    assert str(tree) == str(tree_of(*tips))
    true_clades = {
        frozenset(f"OTU_{at}" for at in range(start, start + size))
        for size in (2, 4, 8)
        for start in range(0, 16, size)
    }
    assert tree.subsets() == true_clades
    depths = [max(tip.depth() for tip in side.tips()) for side in tree.children]
    assert depths[0] == pytest.approx(depths[1], abs=1e-4)


@pytest.mark.parametrize(
    "sequences",
    [
        [A, B],
        [A, B, A[:60]],
        [A, A[:60], A[:50], A[20:]],  # every distance is 0
        ["A", "C", "NNNN"],
        [dna(seed, 30 + 9 * seed) for seed in range(12)],
    ],
)
def test_few_or_unrelated_sequences_give_a_rooted_binary_tree(sequences):
    tree = tree_of(*sequences)
    assert all(len(node.children) == 2 for node in tree.non_tips(include_self=True))
    assert all(0 <= node.length < 2 for node in tree.traverse(include_self=False))


def test_one_otu_and_none():
    assert newick_tree(["OTU_1"], [b"ACGT"]) == "(OTU_1:0);"
    assert newick_tree([], []) == ";"


def test_an_unrelated_sequence_is_the_outgroup():
    tree = tree_of(*simulated_clades(2, random.Random(3)), dna(9, 400))
    assert "OTU_4" in [child.name for child in tree.children]
    assert np.isfinite(tree.total_length())

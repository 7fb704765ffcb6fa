"""Sequencing errors: rare sequences that are a few differences from a far more abundant one.

That abundant sequence is the error's *parent*, and the ratio of their reads is the *skew*.
`likely_errors` finds such pairs. Without `--denoise` they become constraints (see links.py). With
it, `denoise` counts each error as its parent, and only the parents are clustered.
"""

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.core.components import roots_of
from otuclust.reads.study import Study
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import EPSILON, IdentityRule
from otuclust.sequences.search import Neighbours, Search

# The least skew for an error with 1, 2 or 3 differences: 2^(2d + 1), the rule of UNOISE with
# vsearch's default. Lower values remove more errors, but also rare real variants.
LEAST_SKEW = {1: 8, 2: 32, 3: 128}
# No error is less identical than this to its parent. It limits how far a chain of errors can lead.
LEAST_ERROR_IDENTITY = 0.95
# A fragment matches many species, so two sequences are related only if the shorter has this share
# of the other's length. A higher value would miss errors among reads that were trimmed unevenly.
LENGTH_RATIO = 0.9

# The span of abundance searched at once. It affects only the speed.
_BAND_RATIO = 4


def denoise(
    study: Study, earlier_parent: Ints, is_new: Flags, rule: IdentityRule, workers: Workers
) -> Ints:
    """Return what each sequence counts as: a more abundant one that is no error, or else itself.

    Only the sequences flagged `is_new` are judged. The others count as `earlier_parent` says.
    """
    involved = is_new | (study.abundance >= min(LEAST_SKEW.values()))
    involved[earlier_parent[involved]] = True
    members = np.flatnonzero(involved)
    if not len(members):
        return earlier_parent
    sequences = [study.sequences[at] for at in members.tolist()]
    overlap = rule.min_overlap * min(map(len, sequences))
    # The higher the threshold that a search is built for, the longer its seeds.
    threshold = max(1 - max(LEAST_SKEW) / overlap, LEAST_ERROR_IDENTITY)
    search = Search(sequences, threshold, rule, workers)
    pairs = likely_errors(search, study.abundance[members], is_new[members])
    parent = np.searchsorted(members, earlier_parent[members])
    errors, most_abundant = np.unique(pairs.second, return_index=True)
    parent[errors] = pairs.first[most_abundant]
    counted_as = earlier_parent.copy()
    counted_as[members] = members[_sources_of_errors(search, parent)]
    return counted_as


def likely_errors(search: Search, abundance: Ints, may_be_error: Flags) -> Neighbours:
    """Return (parent, error) pairs. Once an error has a near parent, no farther one is sought."""
    found = []
    unexplained = may_be_error.copy()
    for differences, skew in LEAST_SKEW.items():
        rare = np.flatnonzero(unexplained & (abundance <= abundance.max(initial=0) // skew))
        # A less rare sequence has fewer possible parents, so each band of abundance is searched
        # on its own.
        while len(rare):
            least = abundance[rare].min()
            in_band = abundance[rare] // _BAND_RATIO < least
            parents = np.flatnonzero(abundance // skew >= least)
            pairs = search.between(
                parents, rare[in_band], max_differences=differences, length_ratio=LENGTH_RATIO
            )
            found.append(pairs.where(abundance[pairs.first] // skew >= abundance[pairs.second]))
            unexplained[found[-1].second] = False
            rare = rare[~in_band]
    return Neighbours.join(found)


def _sources_of_errors(search: Search, parent: Ints) -> Ints:
    """Follow errors of errors to their source, but cut a chain where it gets too far from that."""
    unchecked = np.ones(len(parent), bool)
    while True:
        root = roots_of(parent)
        chained = np.flatnonzero(unchecked & (root != parent))
        far = np.zeros(len(parent), bool)
        far[chained] = search.identities(root[chained], chained) < LEAST_ERROR_IDENTITY - EPSILON
        if not far.any():
            return root
        cut = np.flatnonzero(far & ~far[parent])
        parent[cut] = cut
        unchecked = np.isin(root, root[cut])

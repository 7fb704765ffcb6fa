"""Each sequence's best matches in a reference, by the identity that clustering uses.

Shared words choose the candidates, and only the stretch that a sequence falls in is aligned.
"""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.rows import Rows
from otuclust.otu.taxonomy.classifier.neighbours import ReferenceIndex
from otuclust.otu.taxonomy.classifier.overlaps import bands
from otuclust.otu.taxonomy.classifier.words import WORD, encode, shared_words
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import Threads
from otuclust.sequences.identity import EPSILON, IdentityRule
from otuclust.sequences.search import Search

MOST_MATCHES = 1000

_MOST_LOST = 0.75  # of the words; about 15% of differences take as many
_SLACK = 2 * WORD
_WORK = 1 << 21  # references × queries in a batch, which must not hold Ctrl-C up
_NONE: tuple[Ints, Ints, Floats] = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)


def best_matches(
    index: ReferenceIndex,
    queries: Sequence[bytes],
    least: float,
    rule: IdentityRule,
    threads: Threads,
    progress: Progress = silent,
) -> Rows:
    """Return queries × the index's references: those of highest identity, if it reaches `least`."""
    step = min(max(_WORK // len(index.sequences), 4), 64)
    batches = (queries[start : start + step] for start in range(0, len(queries), step))
    parts = [_NONE]
    for number, (rows, columns, values) in enumerate(
        threads.map(_match_batch, (index, least, rule), batches)
    ):
        parts.append((rows + number * step, columns, values))
        progress("Matching the reference", number * step, len(queries))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Rows.from_entries(rows, columns, values, len(queries))


def _match_batch(
    shared: tuple[ReferenceIndex, float, IdentityRule], queries: Sequence[bytes]
) -> tuple[Ints, Ints, Floats]:
    index, least, rule = shared
    pairs: dict[tuple[int, bytes], int] = {}  # many references are alike in one stretch
    references: list[int] = []
    pair_of: list[int] = []
    for at, query in enumerate(queries):
        chosen, stretches = _stretches(index, query, _candidates(index, query, least, rule), rule)
        references += chosen
        pair_of += [pairs.setdefault(pair, len(pairs)) for pair in zip(repeat(at), stretches)]
    if not pairs:
        return _NONE
    asking = np.array([at for at, _ in pairs])
    search = Search([*queries, *(stretch for _, stretch in pairs)], least, rule)
    identity = search.identities(asking, len(queries) + np.arange(len(pairs)))
    highest = np.zeros(len(queries))
    np.maximum.at(highest, asking, identity)
    best = ((identity == highest[asking]) & (identity >= least - EPSILON))[pair_of]
    return asking[pair_of][best], np.array(references)[best], identity[pair_of][best]


def _candidates(index: ReferenceIndex, query: bytes, least: float, rule: IdentityRule) -> Ints:
    """A difference costs up to WORD shared words, and an overhang one for each base."""
    shared, words = shared_words(index.words, query)
    allowed = min(WORD * (1 - least) / least + 1 - rule.min_overlap, _MOST_LOST)
    near = np.flatnonzero(shared >= (1 - allowed) * min(words, index.fewest_words))
    possible = np.minimum(index.lengths[near] - WORD + 1, words)
    lost = possible - shared[near]
    within = (lost <= allowed * possible) & (possible > 0)
    near, lost = near[within], lost[within]
    fewest = max(lost.min(initial=words), 0)
    close = np.flatnonzero(lost <= fewest + _SLACK + fewest // 2)
    return near[close[np.argsort(lost[close], kind="stable")[:MOST_MATCHES]]]


def _stretches(
    index: ReferenceIndex, query: bytes, candidates: Ints, rule: IdentityRule
) -> tuple[list[int], list[bytes]]:
    """Return the candidates on a strand that counts, and what to align of each."""
    if not len(candidates):
        return [], []
    sequences = [index.sequences[at] for at in candidates.tolist()]
    reverse, low, high = bands(query, encode(sequences)).T
    lengths = index.lengths[candidates]
    # A stretch stays longer than the query, as the overlap is measured on the shorter of a pair.
    starts = np.maximum(np.minimum(low, lengths - len(query) - 1), 0)
    ends = np.maximum(high, 1) + len(query)
    if rule.terminal_gaps:
        starts, ends = 0 * starts, lengths
    kept = np.flatnonzero((reverse == 0) | rule.both_strands)
    cuts = zip(kept.tolist(), starts[kept].tolist(), ends[kept].tolist(), strict=True)
    return candidates[kept].tolist(), [sequences[at][start:end] for at, start, end in cuts]

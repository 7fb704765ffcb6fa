"""Choosing OTU centres so that linked sequences can stay together.

A plain greedy cover strands the errors of a sequence at an OTU's edge outside the radius. Here a
sequence counts as covered only together with its followers; otherwise it becomes a centre.
"""

import numpy as np

from otuclust.arrays import Flags, Ints, distinct, starts_of
from otuclust.core.algorithms.algorithm4_given_radius import greedy_cover
from otuclust.core.components import connected_components
from otuclust.core.rows import Rows
from otuclust.otu.centres.terms import Terms
from otuclust.otu.constraints.ranked import REFERENCE, REFERENCE_MUST_LINK, USER_MUST_LINK, Ranked
from otuclust.otu.reach import reach_of
from otuclust.runtime.log import Progress
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Search

# A sequence leads its errors, their errors, and so on, this many steps down.
_GENERATIONS = 3


def cover_sequences(
    search: Search,
    constraints: Ranked,
    errors: Ints,
    terms: Terms,
    progress: Progress,
    fast: bool = False,
) -> Rows:
    """Return each sequence's identity to every centre in range that it may join.

    `errors` holds the (parent, error) pairs that are one difference apart. A sequence that may
    found no OTU can be left with no centre.
    """
    count, reach = len(search.sequences), reach_of(search)
    everyone = np.arange(count)
    hub: Ints = everyone
    # Each round merges the cliques of the one before only where the whole can still be covered.
    for rank in (USER_MUST_LINK, REFERENCE_MUST_LINK):
        hub = _contract(search, hub, constraints.pairs_up_to(rank), terms)
    founders = terms.common & terms.fresh
    cover = greedy_cover(
        count,
        reach,
        _followers(search, hub, errors),
        everyone[founders & (hub == everyone)],
        progress,
        given=terms.earlier_centres,
        may_found=terms.may_found,
        looking_back=np.unique(constraints.pairs_up_to(REFERENCE)),
        glance=reach_of(search, fast=True) if fast and search.is_slow else None,
    )
    # A hub that may found no OTU leaves its clique to fend for itself.
    orphans = everyone[founders & (hub != everyone) & (cover.in_range.sizes == 0)]
    if not len(orphans):
        return cover.in_range
    rest = greedy_cover(count, reach, candidates=orphans, may_found=terms.may_found)
    return merged_rows(cover.in_range, rest.in_range)


def merged_rows(first: Rows, second: Rows) -> Rows:
    """Join two tables that have no entry in common."""
    fields = ((rows.rows, rows.columns, rows.values) for rows in (first, second))
    rows, columns, values = (np.concatenate(field) for field in zip(*fields, strict=True))
    return Rows.from_entries(rows, columns, values, len(first))


def _in_range(search: Search, first: Ints, second: Ints) -> Flags:
    return search.identities(first, second) >= search.threshold - EPSILON


def _contract(search: Search, hub: Ints, pairs: Ints, terms: Terms) -> Ints:
    """Close the pairs into cliques, and give each a hub: a sequence in range of all its members.

    The hub is the most abundant member if that will do, and otherwise the most abundant sequence
    that does. A clique with no hub is left as it was.
    """
    everyone = np.arange(len(hub))
    pairs = pairs[hub[pairs[:, 0]] != hub[pairs[:, 1]]]
    if not len(pairs):
        return hub
    contracted = np.column_stack([everyone, hub])[hub != everyone]
    clique = connected_components(len(hub), np.concatenate([pairs, contracted]))
    cliques = Rows.from_entries(clique, everyone, np.ones(len(hub)), int(clique.max()) + 1)
    cliques = cliques.take(np.unique(clique[pairs[:, 0]]))
    leader = cliques.columns[cliques.starts[:-1]][cliques.rows]
    beyond = ~_in_range(search, leader, cliques.columns)
    too_wide = np.bincount(cliques.rows[beyond], minlength=len(cliques)) > 0
    hub = hub.copy()
    hub[cliques.columns[~too_wide[cliques.rows]]] = leader[~too_wide[cliques.rows]]
    if too_wide.any():
        _seek_hubs(search, hub, cliques.take(np.flatnonzero(too_wide)), terms)
    return hub


def _seek_hubs(search: Search, hub: Ints, cliques: Rows, terms: Terms) -> None:
    """Any hub is in range of a clique's first member, so look among that one's neighbours."""
    leaders = cliques.columns[cliques.starts[:-1]]
    near = search.between(leaders, np.arange(len(hub)))
    starts = starts_of(np.bincount(near.first, minlength=len(hub)))
    for row, leader in enumerate(leaders):
        members = cliques.columns[cliques.starts[row] : cliques.starts[row + 1]]
        # An earlier clique may have taken one of these members as its hub, and so joined it.
        members = np.flatnonzero(np.isin(hub, hub[members]))
        candidates = near.second[starts[leader] : starts[leader + 1]]
        for member in members[::-1]:
            candidates = candidates[_in_range(search, candidates, np.full(len(candidates), member))]
        for candidate in candidates[terms.may_found(candidates)]:
            # A centre is in its own OTU, so it brings along whatever is already linked to it.
            brought = np.flatnonzero(hub == hub[candidate])
            if _in_range(search, np.full(len(brought), candidate), brought).all():
                hub[members] = hub[brought] = candidate
                break


def _followers(search: Search, hub: Ints, pairs: Ints) -> Rows:
    """Per hub: its clique, and the rarer sequences that links lead to, where they are in range."""
    count, reached = len(hub), _descendants(hub, pairs)
    others = np.flatnonzero(hub != np.arange(count))
    own = hub[others] << 32 | others
    members = _rows_of(own, count).take(reached.columns)
    leader = np.concatenate([reached.rows, reached.rows[members.rows]])
    follower = np.concatenate([reached.columns, members.columns])
    near = _in_range(search, leader, follower)
    return _rows_of(np.concatenate([leader[near] << 32 | follower[near], own]), count)


def _descendants(hub: Ints, pairs: Ints) -> Rows:
    """Per hub: the rarer hubs that a few links lead to."""
    linked = np.sort(hub[pairs], axis=1)
    linked = distinct(linked[:, 0] << 32 | linked[:, 1])
    reached = steps = _rows_of(linked[linked >> 32 != linked & 0xFFFFFFFF], len(hub))
    for _ in range(_GENERATIONS - 1):
        further = steps.take(reached.columns)
        keys = [reached.rows << 32 | reached.columns]
        keys.append(reached.rows[further.rows] << 32 | further.columns)
        reached = _rows_of(distinct(np.concatenate(keys)), len(hub))
    return reached


def _rows_of(keys: Ints, count: int) -> Rows:
    return Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, np.ones(len(keys)), count)

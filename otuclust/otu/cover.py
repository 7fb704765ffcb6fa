"""Choosing the centres of OTUs, so that linked sequences can stay together.

The usual way is greedy: in order of abundance, a sequence becomes a centre unless an earlier centre
is in range. But then a sequence at the edge of an OTU is split from its own errors, which lie just
outside. So here a sequence counts as covered only together with its *followers*: its errors, and
whatever is must-linked to it. Otherwise it becomes a centre itself.

Sequences that must-links join form a *clique*. Its *hub* is a sequence in range of all of them,
which stands for the clique while centres are chosen.

`cover_sequences` does this. After the LP, `add_helpful_centres` adds centres where that helps to
meet the user's or the reference's constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, distinct, starts_of
from otuclust.core.components import connected_components
from otuclust.core.given_radius import greedy_cover
from otuclust.core.lp.ranked import independent_parts, set_excess
from otuclust.core.pair_sets import TOLERANCE
from otuclust.core.rows import Rows
from otuclust.otu.links import RANKS, REFERENCE, REFERENCE_MUST_LINK, USER_MUST_LINK, RankedLinks
from otuclust.otu.neighbours import reach_of
from otuclust.runtime.log import Progress
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Search

# The followers of a sequence are its errors, their errors, and so on for this many generations.
# More keeps longer chains together, and makes more centres.
_GENERATIONS = 3
# Helpful centres are proposed this many times. Each round can meet more, and solves more LPs.
_ROUNDS = 3


@dataclass(frozen=True)
class CentreRules:
    """Which sequences may start an OTU, and which already have one. Each array is by sequence."""

    weights: Ints  # its reads, with those of its errors
    fixed_centre: Ints  # the centre that an earlier result gave it, or -1
    has_enough_reads: Flags  # for --min-center-size
    is_artefact: Callable[[Ints], Flags] | None = None  # slow, so asked only of would-be centres

    @classmethod
    def free(cls, abundance: Ints) -> "CentreRules":
        """Return the rules under which any sequence may start an OTU."""
        return cls(abundance, np.full(len(abundance), -1), np.ones(len(abundance), bool))

    @cached_property
    def is_new(self) -> Flags:
        return self.fixed_centre < 0

    @cached_property
    def earlier_centres(self) -> Ints:
        return np.flatnonzero(self.fixed_centre == np.arange(len(self.fixed_centre)))

    def may_start_otu(self, sequences: Ints) -> Flags:
        allowed = self.has_enough_reads[sequences] & self.is_new[sequences]
        if self.is_artefact:
            allowed[allowed] = ~self.is_artefact(sequences[allowed])
        return allowed


def cover_sequences(
    search: Search,
    constraints: RankedLinks,
    errors: Ints,
    rules: CentreRules,
    progress: Progress,
    fast: bool = False,
) -> Rows:
    """Choose centres, and return each sequence's identity to every centre that it may join.

    `errors` holds the (parent, error) pairs that are one difference apart. A sequence that may not
    start an OTU can be left with no centre.
    """
    count, reach = len(search.sequences), reach_of(search)
    everyone = np.arange(count)
    hub: Ints = everyone
    # Each round merges the cliques of the one before only where the whole can still be covered.
    for rank in (USER_MUST_LINK, REFERENCE_MUST_LINK):
        hub = _with_hubs(search, hub, constraints.pairs_up_to(rank), rules)
    eligible = rules.has_enough_reads & rules.is_new
    cover = greedy_cover(
        count,
        reach,
        _followers(search, hub, errors),
        everyone[eligible & (hub == everyone)],
        progress,
        given=rules.earlier_centres,
        may_found=rules.may_start_otu,
        looking_back=np.unique(constraints.pairs_up_to(REFERENCE)),
        glance=reach_of(search, fast=True) if fast and search.is_slow else None,
    )
    # If a hub may not start an OTU, the members of its clique need centres of their own.
    uncovered = everyone[eligible & (hub != everyone) & (cover.in_range.sizes == 0)]
    if not len(uncovered):
        return cover.in_range
    rest = greedy_cover(count, reach, candidates=uncovered, may_found=rules.may_start_otu)
    return merged_rows(cover.in_range, rest.in_range)


def add_helpful_centres(
    search: Search,
    constraints: RankedLinks,
    in_range: Rows,
    probabilities: Rows,
    costs_of: Callable[[Rows], Rows],
    rules: CentreRules,
) -> Rows:
    """Return the centres in range of each sequence, with the new ones that help.

    A centre helps if it lowers the *excess*: how far the constraints of the user or the reference
    are over their bounds. None is added for a conspecific bound or a triplet, since that would
    split a real organism. The trials solve only the parts concerned, so the caller must solve the
    LP again if a centre was added.
    """
    if not (constraints.ranks <= REFERENCE).any():
        return in_range
    # Sets that share no sequence do not affect each other, so each part is judged on its own.
    part = independent_parts(constraints.sets, np.ones(len(in_range), bool))
    excess = set_excess(probabilities, constraints.sets)
    tried = ~(rules.has_enough_reads & rules.is_new)
    tried[in_range.columns] = True
    for _ in range(_ROUNDS):
        centres, served = _propose_centres(search, constraints, part, excess, tried)
        if not len(centres):
            break
        tried[centres] = True
        allowed = rules.may_start_otu(centres)
        centres, served = centres[allowed], served[allowed]
        if not len(centres):
            continue
        near = search.between(centres, np.arange(len(in_range)))
        offers = Rows.from_entries(near.second, near.first, near.identity, len(in_range))
        # The first trial shows which new centres help. The second confirms those, without the rest.
        for _trial in range(2):
            with_new = merged_rows(in_range, offers.where(np.isin(offers.columns, centres)))
            touched = constraints.sets.totals(np.isin(constraints.sets.pairs, centres).sum(axis=1))
            again = np.isin(part, np.concatenate([served, part[touched > 0]]))
            concerned, after = constraints.where(again), excess.copy()
            trial = concerned.assign(costs_of(with_new), search.workers)
            after[again] = set_excess(trial, concerned.sets)
            helps = _excess_falls(after - excess, constraints.ranks, part)[served]
            if (
                helps.all()
                and _excess_falls(after - excess, constraints.ranks, np.zeros_like(part))[0]
            ):
                in_range, excess = with_new, after
            if helps.all() or not helps.any():
                break
            centres, served = centres[helps], served[helps]
    return in_range


def merged_rows(first: Rows, second: Rows) -> Rows:
    """Join two tables that have no entry in common."""
    fields = ((rows.rows, rows.columns, rows.values) for rows in (first, second))
    rows, columns, values = (np.concatenate(field) for field in zip(*fields, strict=True))
    return Rows.from_entries(rows, columns, values, len(first))


def _in_range(search: Search, first: Ints, second: Ints) -> Flags:
    return search.identities(first, second) >= search.threshold - EPSILON


def _with_hubs(search: Search, hub: Ints, pairs: Ints, rules: CentreRules) -> Ints:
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
    first = cliques.columns[cliques.starts[:-1]][cliques.rows]
    beyond = ~_in_range(search, first, cliques.columns)
    too_wide = np.bincount(cliques.rows[beyond], minlength=len(cliques)) > 0
    hub = hub.copy()
    hub[cliques.columns[~too_wide[cliques.rows]]] = first[~too_wide[cliques.rows]]
    if too_wide.any():
        _seek_hubs(search, hub, cliques.take(np.flatnonzero(too_wide)), rules)
    return hub


def _seek_hubs(search: Search, hub: Ints, cliques: Rows, rules: CentreRules) -> None:
    """Find hubs for cliques that are too wide for their first member, and write them to `hub`.

    Any hub is in range of a clique's first member, so only that one's neighbours are tried.
    """
    firsts = cliques.columns[cliques.starts[:-1]]
    near = search.between(firsts, np.arange(len(hub)))
    starts = starts_of(np.bincount(near.first, minlength=len(hub)))
    for row, first in enumerate(firsts):
        members = cliques.columns[cliques.starts[row] : cliques.starts[row + 1]]
        # An earlier clique may have taken one of these members as its hub, and so joined it.
        members = np.flatnonzero(np.isin(hub, hub[members]))
        candidates = near.second[starts[first] : starts[first + 1]]
        for member in members[::-1]:
            candidates = candidates[_in_range(search, candidates, np.full(len(candidates), member))]
        for candidate in candidates[rules.may_start_otu(candidates)]:
            # A centre is in its own OTU, so it brings along whatever is already linked to it.
            brought = np.flatnonzero(hub == hub[candidate])
            if _in_range(search, np.full(len(brought), candidate), brought).all():
                hub[members] = hub[brought] = candidate
                break


def _followers(search: Search, hub: Ints, pairs: Ints) -> Rows:
    """For each hub, return its clique and its errors, as far as they are in range of it."""
    count, reached = len(hub), _descendants(hub, pairs)
    others = np.flatnonzero(hub != np.arange(count))
    own = hub[others] << 32 | others
    members = _rows_of(own, count).take(reached.columns)
    leader = np.concatenate([reached.rows, reached.rows[members.rows]])
    follower = np.concatenate([reached.columns, members.columns])
    near = _in_range(search, leader, follower)
    return _rows_of(np.concatenate([leader[near] << 32 | follower[near], own]), count)


def _descendants(hub: Ints, pairs: Ints) -> Rows:
    """For each hub, return the rarer hubs that a few links lead to."""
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
    """Make a table from keys that have the row in their upper 32 bits, and the column below."""
    return Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, np.ones(len(keys)), count)


def _propose_centres(
    search: Search,
    constraints: RankedLinks,
    part: Ints,
    excess: Floats,
    tried: Flags,
) -> tuple[Ints, Ints]:
    """Return one new centre per part, in range of both ends of an unmet pair, and those parts."""
    sets = constraints.sets
    unmet = np.flatnonzero(((excess > 0) & (constraints.ranks <= REFERENCE))[sets.owner])
    owner = sets.owner[unmet]
    unmet = unmet[np.lexsort((-excess[owner], constraints.ranks[owner]))]
    owner, (first, second) = sets.owner[unmet], np.sort(sets.pairs[unmet], axis=1).T
    # The more abundant end is the natural centre.
    centre = np.where(tried[first], -1, first)
    far = search.identities(first, second) < search.threshold - EPSILON
    sought = far | (centre < 0)
    centre[far] = -1
    centre[sought] = _common_neighbours(search, first[sought], second[sought], ~tried)
    served, best = np.unique(part[owner[centre >= 0]], return_index=True)
    centres, distinct = np.unique(centre[centre >= 0][best], return_index=True)
    return centres, served[distinct]


def _common_neighbours(search: Search, first: Ints, second: Ints, allowed: Flags) -> Ints:
    """Return each pair's most abundant allowed sequence in range of both ends, or -1."""
    found = search.between(np.union1d(first, second), np.flatnonzero(allowed))
    near = Rows.from_entries(found.first, found.second, found.identity, len(allowed))
    own = near.take(first)
    shared = own.where(near.find(second[own.rows], own.columns) >= 0)
    return np.where(shared.sizes > 0, np.append(shared.columns, -1)[shared.starts[:-1]], -1)


def _excess_falls(change: Floats, ranks: Ints, part: Ints) -> Flags:
    """Flag the parts whose excess falls in the first rank where it changes."""
    table = np.zeros((int(part.max()) + 1, len(RANKS)))
    np.add.at(table, (part, ranks), change)
    deciding = np.argmax(np.abs(table) > 100 * TOLERANCE, axis=1)
    return table[np.arange(len(table)), deciding] < -100 * TOLERANCE

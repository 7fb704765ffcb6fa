"""Stochastic pairwise constraints as flat arrays, the form in which algorithms use them.

- `PairSets` holds constraints whose pairs are listed.
- `CommunitySets` holds constraints over all pairs of a group, without listing the pairs.
- `ConstraintTable` holds all that the caller asked for, on points.
- `SoftSets` holds what is left for the LP once the must-links have joined points into cliques.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otuclust.arrays import Flags, Floats, Ints, spans, starts_of
from otuclust.core.components import connected_components
from otuclust.core.rounding import separation, strict_bound, total_variation
from otuclust.core.rows import Rows
from otuclust.errors import InputError

# An exact separation may pass its bound by this much, the LP solver's tolerance, and still be met.
TOLERANCE = 1e-6

# A community of up to so many cliques has its pairs listed. Listed pairs can go to the exact LP
# solver and into the lower bound, but their number grows with the square of the size.
_LARGEST_LISTED_COMMUNITY = 24
# A community's pairs are summed in blocks of this many: larger is faster, but takes memory.
_PAIRS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class PairSets:
    """Set s requires Σ share · Pr[pair separated] ≤ psi[s] over the pairs that it owns."""

    pairs: Ints  # (m, 2) points
    owner: Ints  # (m,) the set of each pair
    share: Floats  # (m,) sums to 1 within a set, or less once settled pairs are left out
    psi: Floats  # one per set

    @classmethod
    def singles(cls, pairs: Ints, psi: Floats) -> "PairSets":
        """One set per pair: pairwise bounds (PBS), and must-links where psi is 0."""
        return cls(pairs, np.arange(len(pairs)), np.ones(len(pairs)), psi)

    @classmethod
    def groups(cls, pairs: Ints, owner: Ints, psi: Floats) -> "PairSets":
        """Sets whose pairs count equally."""
        return cls(pairs, owner, 1 / np.bincount(owner, minlength=len(psi))[owner], psi)

    @classmethod
    def empty(cls) -> "PairSets":
        return cls.singles(np.zeros((0, 2), np.int64), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence["PairSets"]) -> "PairSets":
        parts = [cls.empty(), *parts]
        firsts = starts_of(np.array([len(part) for part in parts]))
        return cls(
            np.concatenate([part.pairs for part in parts]),
            np.concatenate([part.owner + at for part, at in zip(parts, firsts, strict=False)]),
            np.concatenate([part.share for part in parts]),
            np.concatenate([part.psi for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.psi)

    def totals(self, per_pair: Floats | Flags) -> Floats:
        """Return each set's share-weighted sum of a value per pair."""
        return np.bincount(self.owner, self.share * per_pair, len(self)).astype(float)

    def where(self, keep: Flags) -> "PairSets":
        """Keep the flagged sets, in order."""
        kept = keep[self.owner]
        owner = starts_of(keep.astype(np.int64))[self.owner[kept]]
        return PairSets(self.pairs[kept], owner, self.share[kept], self.psi[keep])


@dataclass(frozen=True)
class CommunitySets:
    """Community c requires that at most the share psi[c] of its pairs of people be separated.

    That holds in expectation. People at one point are never separated. Communities may overlap.
    """

    members: Rows  # rows are communities, columns points, values the people at that point
    psi: Floats

    @classmethod
    def from_members(
        cls, members: Sequence[Ints], psi: Floats, weights: Floats | None = None
    ) -> "CommunitySets":
        """Build from each community's distinct points, and the people at every point."""
        points = np.concatenate([np.zeros(0, np.int64), *members])
        owner = np.repeat(np.arange(len(members)), [len(part) for part in members])
        people = np.ones(len(points)) if weights is None else weights[points].astype(float)
        return cls(Rows.from_entries(owner, points, people, len(members)), psi)

    @classmethod
    def empty(cls) -> "CommunitySets":
        return cls.from_members([], np.zeros(0))

    def __len__(self) -> int:
        return len(self.psi)

    def where(self, keep: Flags) -> "CommunitySets":
        """Keep the flagged communities, in order."""
        return CommunitySets(self.members.take(np.flatnonzero(keep)), self.psi[keep])

    @cached_property
    def people(self) -> Floats:
        return np.bincount(self.members.rows, self.members.values, len(self)).astype(float)

    @cached_property
    def pair_counts(self) -> Floats:
        """W(W − 1)/2 for W people; W²/2 where weights are not whole numbers; 1 if no pair."""
        fractional = np.bincount(self.members.rows, self.members.values % 1 != 0, len(self)) > 0
        counts = self.people * np.where(fractional, self.people, self.people - 1) / 2
        return np.where(counts > 0, counts, 1.0)

    def connecting_pairs(self) -> Ints:
        """Pair each member with its community's first, which is enough to connect them all."""
        members = self.members
        return np.column_stack([members.columns[members.starts[members.rows]], members.columns])

    def parted(self, labels: Ints) -> Floats:
        """Return the share of each community's pairs that one assignment separates."""
        keys = self.members.rows << 32 | labels[self.members.columns]
        keys, part = np.unique(keys, return_inverse=True)
        sizes = np.bincount(part, self.members.values, len(keys))
        total = np.bincount(keys >> 32, sizes, len(self))
        apart = np.bincount(keys >> 32, sizes * (total[keys >> 32] - sizes), len(self))
        return apart / 2 / self.pair_counts

    def separation(self, probabilities: Rows) -> Floats:
        """Return the exact expected share of each community's pairs that the rounding separates."""
        return self._mean_over_pairs(probabilities, _summed_separation)

    def variation(self, probabilities: Rows) -> Floats:
        """Return what the LP bounds: the mean of z over each community's pairs of people."""
        return self._mean_over_pairs(probabilities, _summed_variation)

    def listed(self, keep: Flags | None = None) -> PairSets:
        """Return one set per community, with all its pairs, or with none where not kept."""
        members = self.members
        later = members.starts[1:][members.rows] - np.arange(len(members.rows)) - 1
        if keep is not None:
            later = later * keep[members.rows]
        first = np.repeat(np.arange(len(later)), later)
        second = spans(np.arange(len(later)) + 1, later)
        owner = members.rows[first]
        share = members.values[first] * members.values[second] / self.pair_counts[owner]
        pairs = np.column_stack([members.columns[first], members.columns[second]])
        return PairSets(pairs, owner, share, self.psi)

    def _mean_over_pairs(
        self, probabilities: Rows, summed: Callable[[Floats, Floats], float]
    ) -> Floats:
        """`summed` is given a community's distinct rows, and the people who have each."""
        totals = np.zeros(len(self))
        for community in np.flatnonzero(self.members.sizes > 1):
            entries = slice(*self.members.starts[community : community + 2])
            rows = probabilities.take(self.members.columns[entries])
            used, columns = np.unique(rows.columns, return_inverse=True)
            dense = Rows(rows.starts, columns, rows.values).to_dense(len(used))
            distinct, kind = np.unique(dense, axis=0, return_inverse=True)
            people = np.bincount(kind.ravel(), self.members.values[entries]).astype(float)
            totals[community] = summed(distinct, people)
        return totals / self.pair_counts


def _summed_variation(rows: Floats, people: Floats) -> float:
    """Return Σ z over all pairs. A gap in a sorted column counts for each pair that spans it."""
    order = np.argsort(rows, axis=0)
    below = np.cumsum(people[order], axis=0)[:-1]
    gaps = np.diff(np.take_along_axis(rows, order, axis=0), axis=0)
    return float((gaps * below * (people.sum() - below)).sum()) / 2


def _summed_separation(rows: Floats, people: Floats) -> float:
    """Sum the formula of `rounding.separation` over all pairs, a block of rows at a time."""
    total = 0.0
    step = max(1, _PAIRS_AT_ONCE // len(rows))
    for start in range(0, len(rows), step):
        block, rest = rows[start : start + step], rows[start:]
        z, rejoined = np.zeros((2, len(block), len(rest)))
        for own, other in zip(block.T, np.ascontiguousarray(rest.T), strict=True):
            gap = np.abs(own[:, None] - other)
            z += gap / 2
            rejoined += gap * np.minimum(own[:, None], other)
        chances = np.triu((2 * z - rejoined) / (1 + z), 1)
        total += float(people[start : start + step] @ chances @ people[start:])
    return total


@dataclass(frozen=True)
class SoftSets:
    """The constraints that reach the LP: listed sets, then the communities too large to list."""

    sets: PairSets  # pairs are in order of their sets, and no set is empty
    communities: CommunitySets
    strict: bool  # whether ψ bounds the exact separation, or only the LP's z
    numbers: Ints  # the caller's number for each set and community

    @classmethod
    def empty(cls) -> "SoftSets":
        return cls(PairSets.empty(), CommunitySets.empty(), True, np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def psi(self) -> Floats:
        return np.concatenate([self.sets.psi, self.communities.psi])

    @cached_property
    def safe_bounds(self) -> Floats:
        """LP bounds on z that keep the promise, whatever the solution looks like."""
        return strict_bound(self.psi) if self.strict else self.psi

    @cached_property
    def set_starts(self) -> Ints:
        """Where each set's pairs start."""
        return starts_of(np.bincount(self.sets.owner, minlength=len(self.sets)))

    @cached_property
    def points(self) -> Ints:
        """The points that some constraint mentions."""
        return np.union1d(self.sets.pairs, self.communities.members.columns)

    @property
    def lp_rows(self) -> int:
        """The rows that the LP needs for each centre: one for each pair and each member."""
        return len(self.sets.pairs) + len(self.communities.members.columns)

    def separation(self, probabilities: Rows) -> Floats:
        """Return each constraint's exact separation."""
        listed = self.sets.totals(separation(probabilities, self.sets.pairs))
        return np.concatenate([listed, self.communities.separation(probabilities)])

    def variation(self, probabilities: Rows) -> Floats:
        """Return what the LP bounds: each constraint's Σ share · z."""
        listed = self.sets.totals(total_variation(probabilities, self.sets.pairs))
        return np.concatenate([listed, self.communities.variation(probabilities)])

    def promised(self, probabilities: Rows) -> Floats:
        """Return the figure that must not pass ψ."""
        return self.separation(probabilities) if self.strict else self.variation(probabilities)

    def components(self, count: int) -> Ints:
        """Label the points so that no constraint spans two labels."""
        pairs = self.sets.pairs
        first_of_set = pairs[self.set_starts[self.sets.owner], 0]
        within_sets = np.column_stack([first_of_set, pairs[:, 0]])
        links = np.concatenate([pairs, within_sets, self.communities.connecting_pairs()])
        return connected_components(count, links)

    def among(self, inside: Flags) -> "SoftSets":
        """Keep the constraints of the flagged points, whole components, and renumber the points."""
        number = np.cumsum(inside) - 1
        members = self.communities.members
        kept_sets = inside[self.sets.pairs[self.set_starts[:-1], 0]]
        kept_communities = inside[members.columns[members.starts[:-1]]]
        sets, communities = self.sets.where(kept_sets), self.communities.where(kept_communities)
        members = communities.members
        return SoftSets(
            PairSets(number[sets.pairs], sets.owner, sets.share, sets.psi),
            CommunitySets(
                Rows(members.starts, number[members.columns], members.values), communities.psi
            ),
            self.strict,
            self.numbers[np.concatenate([kept_sets, kept_communities])],
        )


@dataclass(frozen=True)
class ConstraintTable:
    """All of the caller's constraints, on points: the listed sets, then the communities."""

    sets: PairSets
    communities: CommunitySets
    numbers: Ints  # the caller's number for each set and community
    kinds: NDArray[np.str_]  # in the caller's order

    @property
    def psi(self) -> Floats:
        """Each constraint's ψ, in the caller's order."""
        return self._in_callers_order(self.sets.psi, self.communities.psi)

    def separation(self, probabilities: Rows) -> Floats:
        """Return each constraint's exact separation, in the caller's order."""
        listed = self.sets.totals(separation(probabilities, self.sets.pairs))
        return self._in_callers_order(listed, self.communities.separation(probabilities))

    def cliques(self, count: int) -> Ints:
        """Label the points so that those that may never be separated share a label."""
        links = self.sets.pairs[self.sets.psi[self.sets.owner] == 0]
        whole_communities = self.communities.where(self.communities.psi == 0).connecting_pairs()
        return connected_components(count, np.concatenate([links, whole_communities]))

    def between_cliques(self, cliques: Ints, strict: bool) -> SoftSets:
        """Restate the constraints that can still be broken, with cliques in place of points."""
        members = self.communities.members
        keys, entry = np.unique(members.rows << 32 | cliques[members.columns], return_inverse=True)
        people = np.bincount(entry, members.values, len(keys)).astype(float)
        merged = Rows.from_entries(keys >> 32, keys & 0xFFFFFFFF, people, len(members))
        communities = CommunitySets(merged, self.communities.psi)
        large = merged.sizes > _LARGEST_LISTED_COMMUNITY

        pairs = cliques[self.sets.pairs]
        apart = pairs[:, 0] != pairs[:, 1]
        own = PairSets(pairs[apart], self.sets.owner[apart], self.sets.share[apart], self.sets.psi)
        sets = PairSets.join([own, communities.listed(~large)])

        breakable = (sets.totals(np.ones(len(sets.pairs))) > sets.psi) & (sets.psi < 1)
        large &= communities.psi < 1
        numbers = np.concatenate([self.numbers[breakable], self.numbers[len(own) :][large]])
        return SoftSets(sets.where(breakable), communities.where(large), strict, numbers)

    def check_points(self, count: int) -> None:
        """Refuse a constraint on a point that does not exist."""
        members = self.communities.members
        points = np.concatenate([self.sets.pairs.max(axis=1), members.columns])
        owners = np.concatenate([self.sets.owner, members.rows + len(self.sets)])
        if (unknown := points >= count).any():
            raise InputError(
                f"Point {points[unknown][0]} in {self.describe(self.numbers[owners[unknown][0]])} "
                f"does not exist: the points are numbered 0 to {count - 1}."
            )

    def describe(self, number: int) -> str:
        """Name a constraint for an error message."""
        at = int(np.flatnonzero(self.numbers == number)[0])
        if at < len(self.sets):
            points = np.unique(self.sets.pairs[self.sets.owner == at])
        else:
            points = self.communities.members.take(np.array([at - len(self.sets)])).columns
        kind, psi = self.kinds[number], self.psi[number]
        return f"constraint {number} ({kind} on points {list_points(points, 4)}, psi {psi:g})"

    def _in_callers_order(self, of_sets: Floats, of_communities: Floats) -> Floats:
        ordered = np.empty(len(self.numbers))
        ordered[self.numbers] = np.concatenate([of_sets, of_communities])
        return ordered


def list_points(points: Ints, most: int) -> str:
    """List the first few points for a message.

    Put the word "point" or "points" right before the list. `solve` and the command look for that,
    and replace the numbers by the caller's IDs.
    """
    return ", ".join(map(str, points[:most])) + (", …" if len(points) > most else "")

"""Limits on the centres: which sets of them may open, and how much weight each may take.

The paper allows four families of sets: any set, at most k, a knapsack, and a matroid. Each is a
subclass of `AllowedSets`, so that the algorithms need not know which they work under. Limits on
loads go beyond the paper.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core import pickles
from otuclust.core.arguments import (
    Axis,
    as_count,
    as_number,
    as_numbers,
    index_of,
    one_column,
    one_for_each,
)
from otuclust.errors import InfeasibleError, InputError

# Sums of weights may be off by this share through rounding error, and still count as equal.
WEIGHT_ERROR = 1e-11


class PartitionMatroid:
    """A limit on centres for `solve`: facilities fall into parts, and each part opens only so many.

    Parameters
    ----------
    parts : list, Series or dict
        The part of each facility, as any label. A Series or dict is matched with the facilities
        by its index or keys.
    limits : int, dict or list, default 1
        The most centres in a part: one number for all parts, a dict from label to number, or a
        list of numbers for the labels 0, 1, 2 …

    Examples
    --------
    One centre in the west, and two in the east:

    >>> from otuclust import PartitionMatroid, solve
    >>> regions = PartitionMatroid(["west"] * 3 + ["east"] * 2, {"west": 1, "east": 2})
    >>> solve([0, 1, 2, 10, 15], "median", matroid=regions).centers.tolist()
    [1, 3, 4]
    """

    __module__ = "otuclust"  # the name that pickles use

    def __init__(
        self, parts: Iterable[Hashable], limits: int | Mapping[Any, int] | Iterable[int] = 1
    ) -> None:
        self._keys, parts = index_of(parts), one_column(parts, "parts")
        if np.ma.is_masked(parts):
            raise InputError("parts has masked entries, but every facility needs a part.")
        if (keys := index_of(limits)) and not keys.is_default:
            limits = dict(zip(keys.names, one_column(limits, "limits"), strict=True))
        numbers: dict[Hashable, int] = {}
        self._parts = np.array([numbers.setdefault(part, len(numbers)) for part in parts], np.int64)
        if not isinstance(limits, Iterable):
            limits = dict.fromkeys(numbers, limits)
        by_label: Mapping[Any, int]
        by_label = limits if isinstance(limits, Mapping) else dict(enumerate(limits))
        if missing := [label for label in numbers if label not in by_label]:
            raise InputError(f"limits has no entry for the part {missing[0]}.")
        self._limits = np.array(
            [as_count(by_label[label], f"The limit of part {label}", 0) for label in numbers]
        )

    def __getstate__(self) -> pickles.Plain:
        state = {
            "keys": pickles.plain_keys(self._keys),
            "parts": self._parts,
            "limits": self._limits,
            "attributes": pickles.other_attributes(self, "_keys", "_parts", "_limits"),
        }
        return pickles.stamped(state)

    def __setstate__(self, state: pickles.Plain) -> None:
        state = pickles.current("PartitionMatroid", state)
        self._keys = pickles.keys_from(state["keys"])
        self._parts, self._limits = state["parts"], state["limits"]
        vars(self).update(state["attributes"])


Matroid = PartitionMatroid | Callable[[list[int]], bool]


def allowed_sets(
    facilities: Axis, k: int | None, costs: Any, budget: float | None, matroid: Matroid | None
) -> "AllowedSets":
    """Check the arguments of `solve` that limit the centres, and return the limit they describe."""
    count = facilities.count
    if sum(limit is not None for limit in (k, budget, matroid)) > 1:
        raise InputError("Give at most one of k, budget and matroid.")
    if (costs is None) != (budget is None):
        raise InputError("Give both costs and budget, or neither.")
    if costs is not None:
        return _knapsack(one_for_each(costs, "costs", facilities), as_number(budget, "budget"))
    if matroid is None:
        return AtMost(count, count if k is None else as_count(k, "k"))
    if isinstance(matroid, PartitionMatroid):
        parts = matroid._parts
        if matroid._keys:
            parts = parts[facilities.order(matroid._keys, "parts")]
        if len(parts) != count:
            raise InputError(f"The matroid has {len(parts)} facilities, not {count}.")
        return AtMostPerPart(parts, matroid._limits)
    if not callable(matroid):
        raise InputError(
            "matroid must be a PartitionMatroid or a function of a list of facilities."
        )
    return MatroidOracle(matroid, count)


def _knapsack(prices: Floats, budget: float) -> "Knapsack":
    knapsack = Knapsack(prices, budget * (1 + 1e-12))  # so that 0.1 + 0.2 fits in 0.3
    if not knapsack.usable().any():
        raise InfeasibleError(
            f"The budget {budget:g} is {prices.min() - budget:g} short of the cheapest facility, "
            f"number {prices.argmin()}, which costs {prices.min():g}."
        )
    return knapsack


class AllowedSets:
    """A family of sets of facilities that holds every subset of its members.

    The methods here need only `admits`, and are right for any matroid. Subclasses override them
    where they know a quicker way.
    """

    name = "matroid"  # for messages
    is_unrestricted = False

    def __init__(self, facility_count: int) -> None:
        self.facility_count = facility_count

    def admits(self, chosen: Ints) -> bool:
        """Whether these facilities may be open together."""
        raise NotImplementedError

    def usable(self) -> Flags:
        """Flag the facilities that may be opened alone."""
        return np.array([self.admits(np.array([site])) for site in range(self.facility_count)])

    def moves(self, chosen: Ints, candidates: Ints) -> Flags:
        """Flag whether each candidate may replace each chosen facility or, last, join them.

        This only spares work: a flagged move must still pass `admits`.
        """
        return np.ones((len(candidates), len(chosen) + 1), bool)

    def most_profitable(self, profits: Floats, sites: Ints) -> Floats:
        """Return how far to open each site for a profit that no allowed set of them exceeds."""
        taken: list[int] = []
        for position in np.argsort(-profits)[: np.count_nonzero(profits > 0)]:
            if self.admits(sites[[*taken, position]]):
                taken.append(position)
        return np.bincount(np.array(taken, np.int64), minlength=len(sites)).astype(float)

    def one_from_each(self, balls: list[Ints]) -> Ints | None:
        """Return an allowed set with a facility of each of these disjoint sets, if there is one.

        This is matroid intersection, by a shortest augmenting path for each ball in turn.
        """
        chosen: Ints = np.zeros(0, np.int64)
        for _ in balls:
            if (grown := self._augment(chosen, balls)) is None:
                return None
            chosen = grown
        return chosen

    def without_the_first(self, chosen: Ints) -> Ints:
        """Drop facilities from the front until the rest are allowed."""
        while not self.admits(chosen):
            chosen = chosen[1:]
        return chosen

    def _augment(self, chosen: Ints, balls: list[Ints]) -> Ints | None:
        """Serve one more ball. Earlier balls may have to change to another of their facilities."""
        new = len(chosen)
        displaced_by: dict[int, tuple[int, int] | None] = {new: None}
        waiting = deque([new])
        while waiting:
            ball = waiting.popleft()
            for site in np.setdiff1d(balls[ball], chosen, assume_unique=True):
                if self.admits(grown := np.append(chosen, site)):
                    step: tuple[int, int] | None = (ball, site)
                    while step is not None:
                        grown[step[0]], step = step[1], displaced_by[step[0]]
                    return grown
                for other in range(new):
                    if other not in displaced_by and self.admits(np.delete(grown, other)):
                        displaced_by[other] = (ball, site)
                        waiting.append(other)
        return None


class AtMost(AllowedSets):
    """At most k facilities. If k is the number of facilities, the problem is unrestricted."""

    name = "k"

    def __init__(self, facility_count: int, k: int) -> None:
        super().__init__(facility_count)
        self.k = min(k, facility_count)
        self.is_unrestricted = k >= facility_count

    def admits(self, chosen: Ints) -> bool:
        return len(chosen) <= self.k

    def usable(self) -> Flags:
        return np.ones(self.facility_count, bool)

    def moves(self, chosen: Ints, candidates: Ints) -> Flags:
        flags = super().moves(chosen, candidates)
        flags[:, -1] = len(chosen) < self.k
        return flags

    def most_profitable(self, profits: Floats, sites: Ints) -> Floats:
        return np.bincount(np.argsort(-profits)[: self.k], minlength=len(sites)).astype(float)

    def one_from_each(self, balls: list[Ints]) -> Ints | None:
        return np.array([ball[0] for ball in balls]) if len(balls) <= self.k else None


class Knapsack(AllowedSets):
    """Facilities whose prices add up to at most the budget."""

    name = "knapsack"

    def __init__(self, prices: Floats, budget: float) -> None:
        super().__init__(len(prices))
        self.prices, self.budget = prices, budget

    def admits(self, chosen: Ints) -> bool:
        return bool(self.prices[chosen].sum() <= self.budget)

    def usable(self) -> Flags:
        return self.prices <= self.budget

    def moves(self, chosen: Ints, candidates: Ints) -> Flags:
        freed = np.append(self.prices[chosen], 0)
        return self.prices[candidates, None] <= self.budget - freed.sum() + freed

    def most_profitable(self, profits: Floats, sites: Ints) -> Floats:
        """Open by profit for the price. The last site may open in part."""
        prices = self.prices[sites]
        paid = np.flatnonzero(prices > 0)
        order = paid[np.argsort(-profits[paid] / prices[paid])]
        left = self.budget - np.cumsum(prices[order]) + prices[order]
        opened = np.ones(len(sites))
        opened[order] = np.clip(left / prices[order], 0, 1)
        return opened

    def one_from_each(self, balls: list[Ints]) -> Ints | None:
        cheapest = np.array([ball[self.prices[ball].argmin()] for ball in balls])
        return cheapest if self.admits(cheapest) else None


class AtMostPerPart(AllowedSets):
    """A partition matroid: at most limits[p] of the facilities whose part is p."""

    def __init__(self, parts: Ints, limits: Ints) -> None:
        super().__init__(len(parts))
        self.parts, self.limits = parts, limits

    def admits(self, chosen: Ints) -> bool:
        return bool((self._room(chosen) >= 0).all())

    def usable(self) -> Flags:
        return self.limits[self.parts] > 0

    def moves(self, chosen: Ints, candidates: Ints) -> Flags:
        parts = self.parts[candidates, None]
        return (self._room(chosen)[parts] > 0) | (parts == np.append(self.parts[chosen], -1))

    def most_profitable(self, profits: Floats, sites: Ints) -> Floats:
        order = np.lexsort((-profits, self.parts[sites]))
        parts = self.parts[sites][order]
        opened = np.empty(len(sites))
        opened[order] = np.arange(len(sites)) - np.searchsorted(parts, parts) < self.limits[parts]
        return opened

    def one_from_each(self, balls: list[Ints]) -> Ints | None:
        # Within a ball, one facility of a part is as good as another.
        firsts = [np.sort(np.unique(self.parts[ball], return_index=True)[1]) for ball in balls]
        return super().one_from_each([ball[at] for ball, at in zip(balls, firsts, strict=True)])

    def _room(self, chosen: Ints) -> Ints:
        return self.limits - np.bincount(self.parts[chosen], minlength=len(self.limits))


class MatroidOracle(AllowedSets):
    """A matroid known only through the caller's function, which says if a set is independent."""

    def __init__(self, function: Callable[[list[int]], bool], facility_count: int) -> None:
        super().__init__(facility_count)
        self.function = function

    def admits(self, chosen: Ints) -> bool:
        return bool(self.function(sorted(chosen.tolist())))


# Limits on loads


@dataclass(frozen=True)
class Loads:
    """Limits for given centres: centre c's expected weight lies between lower[c] and upper[c]."""

    weights: Floats  # of each row of the LP
    lower: Floats
    upper: Floats  # may be infinite

    @property
    def slack(self) -> float:
        """By how much a load may miss its limit: a little more than the LP solver's tolerance."""
        return 1e-7 * float(self.weights.max(initial=0)) + WEIGHT_ERROR * float(self.weights.sum())

    def admit(self, reached: Floats, slacks: float = 1) -> bool:
        """Whether these loads keep the limits, to within so many times the slack."""
        missed = np.maximum(reached - self.upper, self.lower - reached)
        return bool(missed.max() <= slacks * self.slack)

    def kept_by(self, x: Floats) -> bool:
        return self.admit(self.weights @ x)


@dataclass(frozen=True)
class LoadLimits:
    """The least and the most weight that each facility takes if it opens."""

    lower: Floats
    upper: Floats  # may be infinite
    total: float  # the weight of all points

    @cached_property
    def usable(self) -> Flags:
        """Flags for the facilities that some load would suit."""
        return (self.lower <= np.minimum(self.upper, self.total + self._slack)) & (self.upper > 0)

    def at(self, centres: Ints, weights: Floats) -> Loads:
        return Loads(weights, self.lower[centres], self.upper[centres])

    def fit(self, centres: Ints) -> bool:
        """Whether these centres could share the total, if it were finely divided."""
        least, most = self.lower[centres].sum(), self.upper[centres].sum()
        return bool(least - self._slack <= self.total <= most + self._slack)

    def most_open(self, sites: Ints) -> int:
        """Return how many of these sites the total can fill to their minimums."""
        return int((np.cumsum(np.sort(self.lower[sites])) <= self.total + self._slack).sum())

    def could_take(self, load: float) -> Flags:
        """Flag the facilities that could take this load, give or take 1%."""
        return (self.lower <= load * 1.01) & (load * 0.99 <= self.upper)

    def for_undivided(self, weights: Floats) -> "LoadLimits":
        """Round the limits inwards, to loads that whole items of these weights can add up to."""
        sizes = np.unique(weights[weights > 0])
        are_integers = sizes.max() < 2**53 and not (sizes % 1).any()
        if len(sizes) > 1 and not are_integers:
            return self
        step = float(np.gcd.reduce(sizes.astype(np.int64)) if are_integers else sizes[0])
        lower = np.ceil(self.lower / step * (1 - WEIGHT_ERROR)) * step
        upper = np.floor(self.upper / step * (1 + WEIGHT_ERROR)) * step
        return LoadLimits(lower, upper, self.total)

    @property
    def _slack(self) -> float:
        return WEIGHT_ERROR * self.total


def load_limits(facilities: Axis, min_load: Any, max_load: Any, total: float) -> LoadLimits | None:
    """Check the arguments `min_load` and `max_load`. Return None if neither could ever bind."""
    lower = load_limit(min_load, "min_load", facilities)
    upper = load_limit(np.inf if max_load is None else max_load, "max_load", facilities)
    if (crossed := lower > upper).any():
        at = int(crossed.argmax())
        place = "" if crossed.all() else f" at facility {at}"
        raise InputError(f"min_load {lower[at]:g} is above max_load {upper[at]:g}{place}.")
    return LoadLimits(lower, upper, total) if lower.any() or (upper < total).any() else None


def load_limit(values: Any, name: str, facilities: Axis) -> Floats:
    """Return a limit for each facility. Only a maximum may be infinite."""
    values = 0 if values is None else facilities.arrange(values, name)
    limit = as_numbers(values, name, least=0, infinite=name == "max_load")
    if limit.shape not in ((), (facilities.count,)):
        raise InputError(
            f"{name} must be one number, or one for each of {facilities.count} {facilities.what}, "
            f"not {limit.shape}."
        )
    return np.full(facilities.count, limit)

"""`Constraints`, in which callers collect their constraints, by row number or by ID."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from otuclust.arrays import Ints
from otuclust.core import old_pickles, pickles
from otuclust.core.arguments import (
    Axis,
    Keys,
    as_ids,
    as_number,
    index_of,
    is_missing,
    numbered_members,
    numbered_pairs,
    one_column,
    split_psi,
)
from otuclust.core.pair_sets import CommunitySets, ConstraintTable, PairSets
from otuclust.errors import InputError

Stated = old_pickles.OldObject  # pickles of 0.1.0 look for this name here


class _Added(NamedTuple):
    """The constraints that one call added."""

    kind: str  # as the audit names it
    sets: PairSets | CommunitySets
    keys: Keys | None  # if given, the points are positions among these labels, and not rows

    def renumbered(self, number: Callable[[Ints], Ints], keys: Keys | None) -> "_Added":
        if isinstance(self.sets, PairSets):
            return _Added(self.kind, replace(self.sets, pairs=number(self.sets.pairs)), keys)
        members = number(self.sets.members.columns)
        return _Added(self.kind, CommunitySets.from_members([members], self.sets.psi), keys)


class Constraints:
    """Bounds on how often points may be put in different clusters.

    Each method adds constraints and returns the object itself, so calls can be chained.
    `Solution.audit()` lists the constraints in the order of adding. `len` counts them, and `a + b`
    is a new object with the constraints of both.

    Parameters
    ----------
    ids : list, Index or Series, optional
        A distinct ID for each point. The methods then take IDs, and otherwise row numbers from 0.
        The IDs are looked up in the index of the points. If there is none, they name the rows in
        order.

    Examples
    --------
    >>> from otuclust import Constraints, solve
    >>> constraints = Constraints(ids=["Ash", "Elm", "Fir", "Oak"]).must_link([("Elm", "Fir")])
    >>> print(solve([0, 1, 10, 11], k=2, constraints=constraints).audit())
    1 of 1 constraints met
    """

    __module__ = "otuclust"  # the name that pickles use

    def __init__(self, ids: Iterable[Any] | None = None) -> None:
        self._added: list[_Added] = []
        self._ids = None if ids is None else as_ids(ids)

    def must_link(self, pairs: Any) -> Self:
        """Never separate any of these pairs.

        Parameters
        ----------
        pairs : array of shape (m, 2)
            Each pair is a constraint of its own.

        Examples
        --------
        >>> from otuclust import Constraints
        >>> Constraints().must_link([(0, 1), (1, 5)])
        <Constraints: 2>
        """
        return self._link(numbered_pairs(pairs, self._ids), self._ids)

    def must_link_labels(self, labels: Iterable[Any]) -> Self:
        """Never separate points that have the same label. Different labels may share a cluster.

        Parameters
        ----------
        labels : list, Series or dict
            A label for each point, or a Series or dict from points to labels. None, NaN, "" and
            -1 mean that a point has no label.

        Examples
        --------
        >>> from otuclust import Constraints
        >>> Constraints().must_link_labels(["cat", None, "cat", "dog"])
        <Constraints: 1>
        """
        keys, entries = index_of(labels), list(one_column(labels, "labels"))
        pairs = _pairs_with_one_label(entries)
        if (ids := self._ids) is None:
            return self._link(pairs, keys)
        if keys is not None:
            axis = Axis("ids", len(ids.names), ids.comparable_with(keys))
            pairs = _placed(pairs, keys, axis, axis.positions(keys, "labels"))
        elif len(entries) != len(ids.names):
            raise InputError(f"labels has {len(entries)} entries for {len(ids.names)} ids.")
        return self._link(pairs, ids)

    def bound(self, pairs: Any, psi: Any = None) -> Self:
        """Separate each of these pairs with a probability of at most psi.

        Parameters
        ----------
        pairs : array of shape (m, 2), or DataFrame
            Each pair is a constraint of its own.
        psi : float, array or str
            From 0 to 1: one number for all pairs, or one for each. If `pairs` is a DataFrame, it
            may be the name of a column, and by default is the column "psi".

        Examples
        --------
        >>> from otuclust import Constraints
        >>> Constraints().bound([(0, 1), (1, 2)], psi=[0.1, 0.5])
        <Constraints: 2>
        """
        pairs, limits = split_psi(pairs, psi)
        checked = numbered_pairs(pairs, self._ids)
        if limits.shape not in ((), (len(checked),)):
            raise InputError(f"psi must be one number or {len(checked)}, not {limits.shape}.")
        sets = PairSets.singles(checked, np.full(len(checked), limits))
        return self._add("bound", sets, self._ids)

    def group(self, pairs: Any, psi: float) -> Self:
        """Separate at most the share psi of these pairs, on average over the draws.

        Parameters
        ----------
        pairs : array of shape (m, 2)
            Together they are one constraint, so some of them may always be separated.
        psi : float
            The share of the pairs, from 0 to 1.

        Examples
        --------
        >>> from otuclust import Constraints
        >>> Constraints().group([(0, 1), (2, 3), (4, 5)], psi=0.4)
        <Constraints: 1>
        """
        checked, limit = numbered_pairs(pairs, self._ids), as_number(psi, "psi", 0, 1)
        owner = np.zeros(len(checked), np.int64)
        return self._add("group", PairSets.groups(checked, owner, np.array([limit])), self._ids)

    def community(self, members: Any, psi: float) -> Self:
        """Separate at most the share psi of all pairs of these points, on average over the draws.

        Parameters
        ----------
        members : list
            The points. The pairs of a large community are never listed, so it takes little memory.
        psi : float
            The share of the pairs, from 0 to 1.

        Examples
        --------
        >>> from otuclust import Constraints
        >>> Constraints().community(range(100), psi=0.2)
        <Constraints: 1>
        """
        checked, limit = numbered_members(members, self._ids), as_number(psi, "psi", 0, 1)
        if checked.ndim != 1:
            raise InputError(f"members must be a list of points, not of shape {checked.shape}.")
        community = CommunitySets.from_members([np.unique(checked)], np.array([limit]))
        return self._add("community", community, self._ids)

    def __add__(self, other: "Constraints") -> "Constraints":
        if not isinstance(other, Constraints):
            return NotImplemented
        both = Constraints()
        both._ids, both._added = self._ids or other._ids, self._added + other._added
        if self._ids and other._ids and self._ids.names != other._ids.names:
            # The same ID must mean the same point, so all constraints go by one list.
            names = tuple(dict.fromkeys(self._ids.names + other._ids.names))
            both._ids = self._ids if names == self._ids.names else Keys(names, "ids")
            both._added = [_with_other_ids(added, both._ids) for added in both._added]
        return both

    def __radd__(self, other: int) -> "Constraints":
        """Let `sum` start from 0."""
        return Constraints() + self if other == 0 else NotImplemented

    def __len__(self) -> int:
        return sum(len(added.sets) for added in self._added)

    def __repr__(self) -> str:
        return f"<Constraints: {len(self)}>"

    def __getstate__(self) -> pickles.Plain:
        plain_keys = _once_for_each_object(pickles.plain_keys)
        parts = [
            {"kind": kind, "sets": pickles.plain_sets(sets), "keys": plain_keys(keys)}
            for kind, sets, keys in self._added
        ]
        others = pickles.other_attributes(self, "_ids", "_added")
        return pickles.stamped({"ids": plain_keys(self._ids), "parts": parts, "attributes": others})

    def __setstate__(self, state: pickles.Plain) -> None:
        state = pickles.current("Constraints", state)
        keys_from = _once_for_each_object(pickles.keys_from)
        self._ids, self._added = keys_from(state["ids"]), []
        for part in state["parts"]:
            is_community = part["kind"] == "community"
            sets_from = pickles.communities_from if is_community else pickles.pair_sets_from
            self._add(part["kind"], sets_from(part["sets"]), keys_from(part["keys"]))
        vars(self).update(state["attributes"])

    def _link(self, pairs: Ints, keys: Keys | None) -> Self:
        return self._add("must_link", PairSets.singles(pairs, np.zeros(len(pairs))), keys)

    def _add(self, kind: str, sets: PairSets | CommunitySets, keys: Keys | None) -> Self:
        self._added.append(_Added(kind, sets, keys))
        return self


def by_position(constraints: Constraints | None, points: Axis, advice: str = "") -> Constraints:
    """Return a copy in which every point goes by its row. Warn where a number may be a label."""
    if constraints is None:
        return Constraints()
    if not isinstance(constraints, Constraints):
        raise InputError("constraints must be an otuclust.Constraints object.")

    @_once_for_each_object
    def rows_of(keys: Keys) -> Ints:
        return points.positions(keys, "Constraints" if keys.source == "ids" else "labels")

    plain = Constraints()
    for added in constraints._added:
        if keys := added.keys:
            place = partial(_placed, keys=keys, axis=points, places=rows_of(keys))
            added = added.renumbered(place, None)
        plain._added.append(added)
    has_numbers = any(len(added.sets) and not added.keys for added in constraints._added)
    if has_numbers and points.has_other_numbers:
        warnings.warn(
            "The numbers in the constraints count rows from 0, but the index of the points holds "
            f"other numbers. To go by the index, use Constraints(ids=...).{advice}",
            stacklevel=3,
        )
    return plain


def constraint_table(constraints: Constraints, point_count: int) -> ConstraintTable:
    """Join constraints that go by position into flat arrays, and check that their points exist."""
    added = constraints._added
    kinds = np.repeat(np.array([one.kind for one in added], str), [len(one.sets) for one in added])
    communities = [one.sets for one in added if isinstance(one.sets, CommunitySets)]
    table = ConstraintTable(
        PairSets.join([one.sets for one in added if isinstance(one.sets, PairSets)]),
        CommunitySets.from_members(
            [one.members.columns for one in communities],
            np.array([one.psi[0] for one in communities]),
        ),
        np.argsort(kinds == "community", kind="stable"),
        kinds,
    )
    table.check_points(point_count)
    return table


def ids_by_row(constraints: Constraints | None, points: Axis) -> Keys | None:
    """Return each point's ID, if the constraints have IDs. A point that they lack has its label."""
    if constraints is None or (ids := constraints._ids) is None:
        return None
    names = list(points.keys.names if points.keys else range(points.count))
    for name, row in zip(ids.names, points.positions(ids, "Constraints"), strict=True):
        if row >= 0:
            names[row] = name
    return Keys(tuple(names), "ids")


def _pairs_with_one_label(labels: list[Any]) -> Ints:
    """Pair each labelled point with the first point that has its label."""
    first_with: dict[Any, int] = {}
    pairs = []
    for point, label in enumerate(labels):
        if is_missing(label) or label in (-1, ""):
            continue
        if (first := first_with.setdefault(label, point)) != point:
            pairs.append((first, point))
    return np.array(pairs, np.int64).reshape(-1, 2)


def _with_other_ids(added: _Added, ids: Keys) -> _Added:
    if added.keys is None or added.keys.source != "ids":
        return added
    numbers = np.array([ids.numbers[name] for name in added.keys.names])
    return added.renumbered(numbers.__getitem__, ids)


def _placed(numbers: Ints, keys: Keys, axis: Axis, places: Ints) -> Ints:
    """Turn positions among the keys into positions on the axis, where each key has its place."""
    found = places[numbers]
    if (found < 0).any():
        raise InputError(
            f"The constraints name {keys.names[numbers[found < 0][0]]!r}, which is not in the "
            f"index of the {axis.what}."
        )
    return found


def _once_for_each_object(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Remember results by the argument's identity. Thousands of parts may share one list of IDs."""
    results: dict[int, Any] = {}

    def remembering(argument: Any) -> Any:
        if id(argument) not in results:
            results[id(argument)] = function(argument)
        return results[id(argument)]

    return remembering

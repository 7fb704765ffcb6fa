"""Checks on what callers pass in, and matching by labels.

Each error names the argument, the place and the cause.

An index, column names or the keys of a dict are *labels*. They are either honoured or refused, and
never ignored. `Keys` holds the labels of one argument, and `Axis` matches them with those of the
points, facilities or coordinates. pandas is never imported. Its default index 0, 1, 2 … counts as
labels only where it matches.
"""

from collections.abc import ItemsView, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.errors import InputError

# Labels


@dataclass(frozen=True)
class Keys:
    """The labels of an argument's entries, and where they came from."""

    names: tuple[Any, ...]
    source: Literal["index", "dict", "ids", "rows"]  # "rows": the index of the points themselves
    rows: "Keys | None" = None  # for IDs that came in a Series, its index

    @cached_property
    def numbers(self) -> dict[Any, int]:
        """The position of each label."""
        return {name: number for number, name in enumerate(self.names)}

    @property
    def is_default(self) -> bool:
        """Whether this is the index 0, 1, 2 … that pandas gives to unlabelled data."""
        return self.source in ("index", "rows") and all(
            type(name) is int and name == number for number, name in enumerate(self.names)
        )

    def comparable_with(self, other: "Keys") -> "Keys":
        """Return these IDs or, if that is what the other keys go by, the index they came with."""
        if self.rows is None or other.source != "index":
            return self
        by_id = other.names != self.rows.names and all(key in self.numbers for key in other.names)
        return self if by_id else self.rows

    def repeated(self) -> list[Any]:
        return [name for number, name in enumerate(self.names) if self.numbers[name] != number]


@dataclass(frozen=True)
class Axis:
    """The points, facilities or coordinates, with their labels if they came with any."""

    what: str
    count: int
    keys: Keys | None = None

    @cached_property
    def is_labelled(self) -> bool:
        return self.keys is not None and not self.keys.is_default

    @property
    def has_other_numbers(self) -> bool:
        """Whether a number could mean a label as well as a position."""
        return self.is_labelled and self.keys is not None and type(self.keys.names[0]) is int

    def positions(self, keys: Keys, name: str) -> Ints:
        """Return where each key lies on this axis, or -1. `name` is the argument's, for errors.

        Keys go by label. They go by position only where one side has no labels to compare.
        """
        own, in_order = self.keys or Keys(tuple(range(self.count)), "index"), np.arange(self.count)
        if keys.names == own.names:
            return in_order
        found = np.array([own.numbers.get(key, -1) for key in keys.names], np.int64)
        as_many = len(found) == self.count
        same_labels = as_many and np.array_equal(np.sort(found), in_order)
        if keys.source == "ids":
            # IDs that came in a Series may stand for its index. IDs that label nothing name rows.
            if keys.rows and (keys.rows.names == own.names or (self.keys and found.max() < 0)):
                return self.positions(keys.rows, name)
            if not self.is_labelled or found.max() < 0:
                if not as_many:
                    raise InputError(f"{name} has {len(found)} ids for {self.count} {self.what}.")
                return in_order
        elif keys.source == "rows" and self.keys is None:
            return np.arange(len(found))  # the same points, now without their index
        elif keys.source != "dict" and as_many:
            if not same_labels and (keys.is_default or not self.is_labelled):
                return in_order  # one side has no labels, so there is nothing to go by
            if self.keys is None:
                raise InputError(
                    f"The index of {name} is in another order than 0, 1, 2 …, and the {self.what} "
                    "have none to match it with. Use .sort_index() to go by the index, or "
                    ".to_numpy() to go by position."
                )
        if repeated := own.repeated() or keys.repeated():
            raise InputError(
                f"{name} cannot be matched with the {self.what} by index, since the label "
                f"{repeated[0]!r} repeats. Use .to_numpy() to go by position."
            )
        return found

    def order(self, keys: Keys, name: str) -> Ints:
        """Return which of the keys belongs to each place on this axis."""
        found, order = self.positions(keys, name), np.full(self.count, -1)
        order[found[found >= 0]] = np.flatnonzero(found >= 0)
        if (order < 0).any():
            missing = int(order.argmin())
            label = self.keys.names[missing] if self.keys else missing
            raise InputError(
                f"The {'keys' if keys.source == 'dict' else 'index'} of {name} must cover all "
                f"{self.count} {self.what}, but there is no label {label!r}."
            )
        if len(found) > self.count and not self.is_labelled:
            raise InputError(f"{name} has {len(found)} entries for {self.count} {self.what}.")
        return order

    def arrange(self, values: Any, name: str) -> Any:
        """Return a value for each place, in order. Unlabelled values come back as they are."""
        if (keys := index_of(values)) is None:
            return values
        return np.asanyarray(one_column(values, name))[self.order(keys, name)]


def index_of(values: Any) -> Keys | None:
    """Return the row labels of a dict, or of a pandas or xarray object."""
    if isinstance(values, Mapping):
        return Keys(tuple(values), "dict")
    index = getattr(values, "index", None)
    if getattr(values, "dims", None) and values.dims[0] in values.indexes:  # xarray
        index = values.indexes[values.dims[0]]
    listed = getattr(index, "tolist", None)  # a list's `index` is a method
    return Keys(tuple(listed()), "index") if listed else None


def columns_of(values: Any) -> Keys | None:
    """Return the column names of a pandas, Polars, Arrow or xarray table."""
    columns = getattr(values, "column_names", None) if hasattr(values, "schema") else None
    columns = getattr(values, "columns", None) if columns is None else columns
    if len(getattr(values, "dims", ())) == 2:
        columns = values.indexes.get(values.dims[1])
    if columns is None:
        return None
    return Keys(tuple(columns.tolist() if hasattr(columns, "tolist") else columns), "index")


def one_column(values: Any, name: str) -> Any:
    """Return the entries of a dict, a Series or a table of one column, without their labels."""
    if isinstance(values, Mapping):
        return list(values.values())
    if isinstance(values, set | frozenset):
        raise InputError(f"{name} needs an order, which a set lacks.")
    if columns_of(values) is None and getattr(values, "ndim", 1) < 2:
        return values
    table = np.asanyarray(values)
    if table.shape[1:] != (1,):
        raise InputError(f"{name} must have one column, but its shape is {table.shape}.")
    return table[:, 0]


def with_columns(table: Any, wanted: Keys | None, name: str) -> Any:
    """Return the table with its columns in the order of the points' own."""
    own = columns_of(table)
    if own is None or wanted is None or own.names == wanted.names:
        return table
    spelled, sought = ([str(one).strip().lower() for one in keys.names] for keys in (own, wanted))
    for names, others in ((own.names, wanted.names), (spelled, sought)):
        if len(set(names)) == len(names) == len(others) and set(names) == set(others):
            return np.asarray(table)[:, [names.index(other) for other in others]]
    if own.is_default or wanted.is_default:
        return table
    raise InputError(
        f"The columns of {name} are {_listing(own)}, but those of the points are "
        f"{_listing(wanted)}. Name them alike, or use .to_numpy() to go by position."
    )


def _listing(keys: Keys) -> str:
    return ", ".join(map(repr, keys.names[:6])) + (", …" if len(keys.names) > 6 else "")


# Numbers


def as_numbers(
    values: Any, name: str, least: float = -np.inf, most: float = np.inf, infinite: bool = False
) -> Floats:
    """Return numbers within the limits, all finite unless `infinite`."""
    if hasattr(values, "toarray"):
        raise InputError(f"{name} is sparse. If what it leaves out is 0, use .toarray().")
    if np.ma.is_masked(values):
        refuse(np.ma.getmaskarray(values), np.ma.getdata(values), name, "is masked")
    try:
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError("complex numbers have no order")
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a dense array of real numbers: {error}") from None
    # Two reductions find any fault without a temporary as large as a distance matrix.
    lowest, highest = (numbers.min(), numbers.max()) if numbers.size else (0.0, 0.0)
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        refuse(
            np.isnan(numbers) if infinite else ~np.isfinite(numbers),
            numbers,
            name,
            "is not a finite number",
        )
    if numbers.size and (lowest < least or highest > most):
        cause = f"is outside [{least:g}, {most:g}]" if most < np.inf else f"is below {least:g}"
        refuse((numbers < least) | (numbers > most), numbers, name, cause)
    return numbers


def as_number(
    value: Any, name: str, least: float = 0, most: float = np.inf, infinite: bool = False
) -> float:
    number = as_numbers(value, name, least, most, infinite)
    if number.ndim:
        raise InputError(f"{name} must be one number.")
    return float(number)


def as_count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_for_each(values: Any, name: str, axis: Axis) -> Floats:
    """Return a non-negative number for each place on the axis, in its order."""
    numbers = as_numbers(axis.arrange(values, name), name, least=0)
    if numbers.shape != (axis.count,):
        raise InputError(
            f"{name} needs one number for each of {axis.count} {axis.what}, not {numbers.shape}."
        )
    return numbers.copy()


def checked_weights(values: Any, points: Axis, name: str) -> Floats:
    weights = np.ones(points.count) if values is None else one_for_each(values, name, points)
    if not 0 < weights.sum() < 1e50:
        raise InputError(f"{name} must not be all zero, and must add up to less than 1e50.")
    return weights


def as_indices(values: Any, name: str, count: int | None = None) -> Ints:
    """Return whole numbers from 0 up to, but without, `count`."""
    if isinstance(values, set | frozenset):
        values = sorted(values)
    elif hasattr(values, "__next__"):
        values = list(values)
    numbers = as_numbers(values, name, 0, 2**31 - 1)
    if numbers.size and isinstance(np.asarray(values).flat[0], bool | np.bool_):
        raise InputError(f"{name} must hold indices, not True and False; see numpy.flatnonzero.")
    refuse(numbers % 1 != 0, numbers, name, "is not a whole number")
    if count is not None:
        refuse(numbers >= count, numbers, name, f"is not among the indices 0 to {count - 1}")
    return numbers.astype(np.int64)


def refuse(wrong: Flags, values: Floats, name: str, cause: str) -> None:
    """Raise an error about the first flagged value, if there is one."""
    if wrong.any():
        index = np.unravel_index(np.argmax(wrong), wrong.shape)
        place = ", ".join(
            f"{axis} {at}" for axis, at in zip(("row", "column"), index, strict=False)
        )
        raise InputError(f"{name}{', ' if place else ''}{place}: {values[index]:g} {cause}.")


# The points of a constraint, by number or by ID


def as_ids(ids: Iterable[Any]) -> Keys:
    """Check the argument `ids` of `Constraints`."""
    entries = one_column(ids, "ids")
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        raise InputError("ids must list an ID for each point.")
    names = tuple(entries.tolist() if hasattr(entries, "tolist") else entries)
    keys = Keys(names, "ids", index_of(ids))
    if not names or any(map(is_missing, names)):
        raise InputError("ids must not be empty, nor hold a missing value.")
    if repeated := keys.repeated():
        raise InputError(f"ids must be distinct, but {repeated[0]!r} repeats.")
    return keys


def numbered_members(members: Any, ids: Keys | None) -> Ints:
    """Return the numbers of these points. With `ids`, they are given by ID."""
    if columns_of(members) is not None or isinstance(members, dict):
        members = one_column(list(members) if isinstance(members, dict) else members, "members")
    if ids is None:
        return as_indices(_refuse_text(members, "members"), "members")
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputError("members must be a list of IDs.")
    return np.array([_number(member, ids, "members") for member in members], np.int64)


def numbered_pairs(pairs: Any, ids: Keys | None, count: int | None = None) -> Ints:
    """Return an (m, 2) array of the numbers of these points. With `ids`, they are given by ID."""
    if isinstance(pairs, Mapping):
        raise InputError("pairs is a dict. If each key is paired with its value, use .items().")
    pairs = list(pairs) if isinstance(pairs, ItemsView) else pairs
    if ids is None:
        return _as_pairs(_refuse_text(pairs, "pairs"), "pairs", count)
    try:
        rows = list(np.asarray(pairs, object) if columns_of(pairs) else pairs)
        if len(rows) == 2 and not any(isinstance(row, list | tuple | np.ndarray) for row in rows):
            rows = [rows]
        if any(isinstance(row, str) or len(row) != 2 for row in rows):
            raise TypeError
    except TypeError:
        raise InputError("pairs must have the shape (m, 2).") from None
    numbers = [_number(one, ids, "pairs") for row in rows for one in row]
    return np.array(numbers, np.int64).reshape(-1, 2)


def split_psi(pairs: Any, psi: Any) -> tuple[Any, Floats]:
    """Return the pairs and their psi, which may be a column of their table, or a Series."""
    columns, rows = columns_of(pairs), index_of(pairs)
    if psi is None or (isinstance(psi, str) and columns):
        wanted = psi or "psi"
        if columns is None or wanted not in columns.names:
            raise InputError(f"Give psi, or pairs as a table with a column {wanted!r}.")
        pairs, psi = pairs[[name for name in columns.names if name != wanted]], pairs[wanted]
    elif index_of(psi) is not None:
        pairs = pairs if hasattr(pairs, "__len__") else list(pairs)
        psi = Axis("pairs", len(pairs), rows).arrange(psi, "psi")
    return pairs, as_numbers(psi, "psi", 0, 1)


def is_missing(value: Any) -> bool:
    try:
        return bool(value is None or value is np.ma.masked or value != value)
    except TypeError:  # pandas.NA is neither true nor false
        return True


def holds_text(values: Any) -> bool:
    """Whether points are given by name. Only the first pair is looked at."""
    try:
        return any(isinstance(one, str) and not one.isdigit() for one in np.ravel(values)[:2])
    except ValueError:  # ragged, which the check of the shape will name
        return False


def _as_pairs(values: Any, name: str, count: int | None) -> Ints:
    pairs = as_indices(values, name, count)
    if pairs.size and (pairs.ndim not in (1, 2) or pairs.shape[-1] != 2):
        raise InputError(f"{name} must have the shape (m, 2), not {pairs.shape}.")
    return pairs.reshape(-1, 2)


def _refuse_text(values: Any, name: str) -> Any:
    if holds_text(values):
        raise InputError(f"{name} must hold numbers of points. For IDs, use Constraints(ids=...).")
    return values


def _number(name: Any, ids: Keys, argument: str) -> int:
    if isinstance(name, bool | np.bool_):
        raise InputError(f"{argument} must hold IDs, not True and False.")
    try:
        return ids.numbers[name]
    except (KeyError, TypeError):
        shown = name.item() if isinstance(name, np.generic) else name
        raise InputError(f"{argument}: {shown!r} is not among the ids.") from None

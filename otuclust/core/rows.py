"""A sparse table in plain NumPy arrays, which the solver and all commands pass to each other.

SciPy's sparse arrays do not serve here. Importing them would dominate a small run, and they treat
a stored zero as no entry.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otuclust.arrays import Flags, Floats, Ints, places_in, spans, starts_of


@dataclass(frozen=True)
class Rows:
    """CSR layout: row r holds entries starts[r]:starts[r + 1], in ascending column order.

    Most often rows are points, columns are centres, and values are costs or probabilities. A
    stored zero is an entry like any other, so a table of costs also says which centres a point
    may use.
    """

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def from_entries(cls, rows: Ints, columns: Ints, values: Floats, height: int) -> "Rows":
        """Build from distinct (row, column) entries in any order."""
        order = np.argsort(rows.astype(np.int64) << 32 | columns)
        return cls(starts_of(np.bincount(rows, minlength=height)), columns[order], values[order])

    @classmethod
    def from_dense(cls, values: Floats, keep: Flags | None = None) -> "Rows":
        """Build from a matrix: all its cells, or the flagged ones."""
        keep = np.ones(values.shape, bool) if keep is None else keep
        return cls(starts_of(keep.sum(axis=1)), np.nonzero(keep)[1], values[keep])

    @classmethod
    def certain(cls, columns: Ints) -> "Rows":
        """Build the probabilities that always give each row this column."""
        return cls(np.arange(len(columns) + 1), columns, np.ones(len(columns)))

    def to_dense(self, width: int) -> Floats:
        dense = np.zeros((len(self), width))
        dense[self.rows, self.columns] = self.values
        return dense

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Ints:
        """The number of entries in each row."""
        return np.diff(self.starts)

    @cached_property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def _keys(self) -> Ints:
        return self.rows << 32 | self.columns

    def entries(self, rows: Ints) -> Ints:
        """Return the positions of these rows' entries, row after row."""
        return spans(self.starts[rows], self.sizes[rows])

    def take(self, rows: Ints) -> "Rows":
        """Keep these rows, in this order."""
        entries = self.entries(rows)
        return Rows(starts_of(self.sizes[rows]), self.columns[entries], self.values[entries])

    def where(self, keep: np.ndarray) -> "Rows":
        """Keep the flagged entries."""
        return Rows(starts_of(keep)[self.starts], self.columns[keep], self.values[keep])

    def with_values(self, values: Floats) -> "Rows":
        return Rows(self.starts, self.columns, values)

    def with_rows(self, numbers: Ints, new: "Rows") -> "Rows":
        """Replace the rows with these ascending numbers by the `new` ones."""
        if len(numbers) == len(self):
            return new
        kept = ~np.isin(self.rows, numbers)
        return Rows.from_entries(
            np.concatenate([self.rows[kept], numbers[new.rows]]),
            np.concatenate([self.columns[kept], new.columns]),
            np.concatenate([self.values[kept], new.values]),
            len(self),
        )

    def transposed(self, width: int) -> "Rows":
        """Return a row for each of the `width` columns."""
        return Rows.from_entries(self.columns, self.rows, self.values, width)

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """Return the position of each (row, column), or -1 where there is no entry."""
        return places_in(self._keys, rows.astype(np.int64) << 32 | columns)

    def values_at(self, rows: Ints, columns: Ints) -> Floats:
        """Return the value of each (row, column), or 0 where there is no entry."""
        found = self.find(rows, columns)
        return np.where(found >= 0, self.values[found], 0.0)

    def least(self) -> Ints:
        """Return the position of each row's least value, the first of equals. No row is empty."""
        if not len(self):
            return np.zeros(0, np.int64)
        lowest = np.minimum.reduceat(self.values, self.starts[:-1])
        tied = np.flatnonzero(self.values == lowest[self.rows])
        return tied[np.searchsorted(tied, self.starts[:-1])]

"""Tables with a pair of IDs in each row: constraints, neighbours, trips and assignments.

`read_pairs` reads a file of constraints before its IDs can be looked up, so it goes by the titles.
`find_id_pair` is for callers that know the IDs. It goes by the cells too, so it needs no header.
"""

import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.errors import InputError
from otuclust.files.table.cells import key_of, words_of
from otuclust.files.table.model import Table, as_whole
from otuclust.files.table.reader import TableSource, read_table
from otuclust.wording import counted

# Constraints: the columns a and b, then psi or probability, and optionally group

_CONSTRAINT_COLUMNS = ("a", "b", "psi", "probability", "group")


@dataclass(frozen=True)
class PairFile:
    """Constraints whose IDs have not been looked up yet. The rows of a group are one constraint."""

    table: Table
    columns: tuple[int, int]  # of the IDs
    ends: list[tuple[str, str]]  # for each row: its two IDs
    owner: Ints  # for each row: its constraint
    psi: Floats  # for each constraint: how often its pairs may be separated
    names: list[str]  # for each constraint

    @property
    def ids(self) -> frozenset[str]:
        return frozenset(name for pair in self.ends for name in pair)


def read_pairs(source: TableSource, clean_id: Callable[[str], str] = str) -> PairFile:
    """Read constraints. One without a bound is a must-link. `clean_id` is applied to every ID."""
    expected = (*_CONSTRAINT_COLUMNS, "ψ")
    table = read_table(source, expected, label="pairs", sheet_words="pair|link|constraint")
    columns = _id_columns(table)
    ends = list(zip(*(_read_ids(table, column, clean_id) for column in columns), strict=True))
    psi_by_row, psi_column = _read_bounds(table, columns)
    group_column = table.find("group")
    groups = [""] * len(table) if group_column is None else table.labels(group_column)

    # A constraint is known by its group's name, or else by its row.
    keys = [name or row for row, name in enumerate(groups)]
    psi_by_key: dict[str | int, float] = {}
    for row, (key, own) in enumerate(zip(keys, psi_by_row.tolist(), strict=True)):
        if np.isnan(psi_by_key.get(key, np.nan)):  # a group's bound may stand in any of its rows
            psi_by_key[key] = own
        elif abs(own - psi_by_key[key]) > 1e-12:
            cause = f"the group '{key}' has another bound in an earlier row"
            raise table.error(row, psi_column, cause)
    number_of = {key: at for at, key in enumerate(psi_by_key)}
    psi = np.array(list(psi_by_key.values()), float)

    notice = _columns_used(table, columns, psi_column, group_column, psi)
    return PairFile(
        replace(table, notices=[*table.notices, notice]),
        columns,
        ends,
        np.array([number_of[key] for key in keys], np.int64),
        np.nan_to_num(psi),
        [key if isinstance(key, str) else f"row {table.row_numbers[key]}" for key in psi_by_key],
    )


def _columns_used(
    table: Table, ids: tuple[int, int], psi_column: int, group_column: int | None, psi: Floats
) -> str:
    used = [f"IDs from columns {table.title(ids[0])} and {table.title(ids[1])}"]
    if np.isfinite(psi).any():
        used.append(f"bounds from {table.title(psi_column)}")
    if group_column is not None:
        used.append(f"groups from {table.title(group_column)}")
    if unbounded := int(np.isnan(psi).sum()):
        used.append(f"{counted(unbounded, 'constraint')} with no bound, kept as must-links")
    return f"{table.path}: {'; '.join(used)}."


def _id_columns(table: Table) -> tuple[int, int]:
    """Take the columns a and b, or else the only two whose titles make a pair."""
    if None in (table.find("a"), table.find("b")) and len(paired := paired_titles(table)) == 1:
        return paired[0]
    return table.column("a"), table.column("b")


def _read_ids(table: Table, column: int, clean_id: Callable[[str], str]) -> list[str]:
    names = table.texts(column)
    if "" in names:
        raise table.error(names.index(""), column, "the ID is blank")
    return list(map(clean_id, names))


def _read_bounds(table: Table, ends: tuple[int, int]) -> tuple[Floats, int]:
    """Return each row's psi, NaN where it is blank, and the column that gives it."""
    psi, probability = table.find("psi", "ψ"), table.find("probability")
    if psi is None and probability is None:
        # A misspelt title would silently turn every soft bound into a must-link.
        known = {*ends, *map(table.find, _CONSTRAINT_COLUMNS)}
        for at, title in enumerate(table.header):
            cells = table.texts(at)
            if at not in known and any(cell.startswith(("0.", "0,", ".")) for cell in cells):
                raise InputError(f"{table.path}: name the column '{title}' psi or probability")
    bounds = np.full(len(table), np.nan)
    if psi is not None:
        bounds = table.numbers(psi, 0, 1, blank=np.nan)
    if probability is None:
        return bounds, psi or 0
    implied = 1 - table.numbers(probability, 0, 1, blank=np.nan)
    for row in np.flatnonzero(np.abs(bounds - implied) > 1e-9):
        raise table.error(int(row), probability, "it is not 1 minus this row's psi")
    return np.where(np.isnan(bounds), implied, bounds), probability


# Which two columns hold the IDs

# The words by which the titles of a pair differ.
_FIRST_WORDS = {"a", "1", "x", "i", "from", "src", "source", "origin", "focal", "left"}
_SECOND_WORDS = {
    *("b", "2", "y", "j", "to", "nbr", "dst", "target", "destination"),
    *("neighbor", "neighbour", "right"),
}
_COLUMNS_SEARCHED = 50  # every two are tried, so more would be slow on a wide table


class PairSide(NamedTuple):
    """What is known of the first or of the second ID of each pair."""

    known: Container[str]  # the IDs that it may be
    names: Sequence[str] = ()  # likely titles of its column, the likeliest first

    def has(self, cell: str) -> bool:
        return cell in self.known or as_whole(cell) in self.known

    def share(self, table: Table, column: int) -> float:
        """Estimate the share of a column's cells that are such IDs."""
        cells = table.probe(column)
        return sum(map(self.has, cells)) / max(len(cells), 1)


def find_id_pair(table: Table, first: PairSide, second: PairSide) -> tuple[int, int]:
    """Return the two columns. Go by the titles, then by the cells. Stop if two readings remain."""
    width, row_numbers = len(table.header), table.row_number_columns
    if width < 2:
        raise table.lacks("second column of IDs")
    columns = list(range(min(width, _COLUMNS_SEARCHED)))
    if width - len(row_numbers) >= 2:
        columns = [at for at in columns if at not in row_numbers]
    firsts = [at for at in columns if first.share(table, at) > 0.5]
    seconds = [at for at in columns if second.share(table, at) > 0.5]

    for one in _titled_columns(table, first):
        for other in _titled_columns(table, second):
            if one != other and one in firsts and other in seconds:
                return one, other
            is_swapped = one not in firsts and one in seconds and other in firsts
            if is_swapped and (width == 2 or not table.counts_rows(one)):
                return other, one

    same_kind = first.known is second.known
    pairs = [(one, other) for one in firsts for other in seconds if one != other]
    if same_kind:
        pairs = [(one, other) for one, other in pairs if one < other]
    if not pairs:
        return _likeliest_pair(table, columns, first, second)  # reading them names the fault
    titled = [pair for pair in paired_titles(table) if pair in pairs]
    if not titled and len(pairs) > 1:
        return _choose_among(table, pairs, first, second)
    chosen = (titled or pairs)[0]
    if same_kind:
        _refuse_third_column(table, chosen, seconds)
    return chosen


def starts_with_titles(row: list[str], first: PairSide, second: PairSide) -> bool:
    """Whether a first row is a header: a row of data has IDs among its first cells."""
    names = [{key_of(name) for name in side.names} for side in (first, second)]
    is_named = len(row) > 1 and all(key_of(row[at]) in names[at] for at in (0, 1))
    if is_named or not row[0]:
        return True
    return not any(first.has(cell) or second.has(cell) for cell in row[:2])


def paired_titles(table: Table) -> list[tuple[int, int]]:
    """Return columns with titles such as a and b, unit1 and unit2, or src_ID and nbr_ID."""
    if not table.has_header:
        return []
    words = [words_of(title) for title in table.header[:_COLUMNS_SEARCHED]]
    found = []
    for one, other in combinations(range(len(words)), 2):
        ours, theirs = set(words[one]) - set(words[other]), set(words[other]) - set(words[one])
        if words[one] and ours <= _FIRST_WORDS and len(theirs) == 1 and theirs <= _SECOND_WORDS:
            found.append((one, other))
    return [pair for pair in found if [table.keys[at] for at in pair] != ["x", "y"]]


def _titled_columns(table: Table, side: PairSide) -> list[int]:
    found = (table.find(name) for name in side.names if table.has_header)
    return [at for at in found if at is not None]


def _likeliest_pair(
    table: Table, columns: list[int], first: PairSide, second: PairSide
) -> tuple[int, int]:
    one = next(iter(_titled_columns(table, first)), columns[0])
    other = next(at for at in [*_titled_columns(table, second), *columns] if at != one)
    return one, other


def _choose_among(
    table: Table, pairs: list[tuple[int, int]], first: PairSide, second: PairSide
) -> tuple[int, int]:
    """IDs that are small numbers also fit a column of row numbers, weights or minutes.

    Prefer known titles, then the best fit, then the leftmost columns.
    """
    for at, side in enumerate((first, second)):
        pairs = [pair for pair in pairs if pair[at] in _titled_columns(table, side)] or pairs
    fits = {pair: first.share(table, pair[0]) + second.share(table, pair[1]) for pair in pairs}
    pairs = [pair for pair in pairs if fits[pair] == max(fits.values())]
    one, other = min(pairs, key=lambda pair: (max(pair), min(pair), pair))

    # If the first column only numbers the rows, two later ones could be the pair.
    same_kind = first.known is second.known
    later = [pair for pair in pairs if one not in pair and len(set(table.probe(max(pair)))) > 1]
    has_spare_column = (same_kind or len(table.header) > 3) and not table.row_number_columns
    counts_up = len(table) > 1 and table.counts_rows(one)
    if later and has_spare_column and counts_up and one not in _titled_columns(table, first):
        raise InputError(
            f"{table.where}: column {table.title(one)} may hold row numbers or IDs. "
            f"Call the two columns of IDs '{first.names[0]}' and '{second.names[0]}'."
        )
    if same_kind:
        _refuse_third_column(table, (one, other), [at for _, at in pairs])
    return one, other


def _refuse_third_column(table: Table, pair: tuple[int, int], fitting: list[int]) -> None:
    """A row of three siblings, or a list of neighbours, must not pass for a pair."""
    for at in (at for at in fitting if at > max(pair)):
        stems = {re.sub(r"\d+$", "", table.keys[column]) for column in (at, pair[1])}
        is_ragged = any(not row[at] for row in table.rows)
        is_alike = len(stems) == 1 and (
            table.has_header or is_ragged or not table.holds_numbers(at)
        )
        if is_alike:
            raise InputError(
                f"{table.where}: column {table.title(at)} holds IDs too. Give one pair to a row."
            )

"""Tables with two IDs in each row: linked units, units that touch, and locks."""

import re

import numpy as np

from otuclust.arrays import Ints
from otuclust.communities.inputs.places import Places
from otuclust.communities.problem import NOT_LOCKED
from otuclust.files.table import Table, TableSource, read_table
from otuclust.files.table.model import as_whole
from otuclust.files.table.pairs import PairSide, find_id_pair, starts_with_titles
from otuclust.runtime.log import Log
from otuclust.wording import counted

# A 0 in a column of such a title marks two units that do not touch, or touch only at a corner.
_CONTACT = re.compile(r"weights?|length|shared(perim(eter)?|length|border)|adjacent|touch(es|ing)")
_UNIT_TITLES = ("unit", "id", "unit_id", "a")
_CENTRE_TITLES = ("center", "centre", "school", "facility", "district", "b")


def read_links(source: TableSource, units: Places, log: Log) -> Ints:
    """Return the pairs of units that must be in one zone."""
    return _read_unit_pairs(source, units, log, are_links=True)


def read_adjacency(source: TableSource, units: Places, log: Log) -> Ints:
    """Return the pairs of units that touch."""
    return _read_unit_pairs(source, units, log, are_links=False)


def read_locks(source: TableSource, units: Places, sites: Places, log: Log) -> Ints:
    """Return each unit's site, or NOT_LOCKED. The table has a unit and a centre in each row."""
    unit_rows, site_rows = units.rows_by_any_name, sites.rows_by_any_name
    ends = PairSide(unit_rows, _UNIT_TITLES), PairSide(site_rows, _CENTRE_TITLES)
    table = read_table(
        source,
        [*_UNIT_TITLES, *_CENTRE_TITLES],
        header=lambda row: starts_with_titles(row, *ends),
        label="lock",
        is_value=lambda cell: ends[0].has(cell) or ends[1].has(cell),
        sheet_words="lock|fix",
    )
    unit_column, centre_column = find_id_pair(table, *ends)
    unit_of_row = table.indices(unit_column, unit_rows, f"an ID in {units.table.path}")
    locks = np.full(len(units.rows), NOT_LOCKED)
    for row, name in enumerate(table.labels(centre_column, keep=site_rows)):
        if not name:
            continue
        site = site_rows.get(name, site_rows.get(as_whole(name)))
        if site is None:
            hint = ". Without facilities, a centre is a unit" if sites is units else ""
            cause = f"'{name[:80]}' is not an ID or name in {sites.table.path}{hint}"
            raise table.error(row, centre_column, cause)
        if locks[unit_of_row[row]] not in (NOT_LOCKED, site):
            raise table.error(row, centre_column, "another row locks this unit to another centre")
        locks[unit_of_row[row]] = site
    count = counted(int((locks != NOT_LOCKED).sum()), "lock")
    used = f"columns {table.title(unit_column)} and {table.title(centre_column)}"
    log.tell([*table.notices, f"{table.path}: {count} from {used}."])
    return locks


def _read_unit_pairs(source: TableSource, units: Places, log: Log, *, are_links: bool) -> Ints:
    """Read two columns of IDs, which need no header, or a square table of 0 and 1."""
    ends = PairSide(units.rows_by_any_name, ["a"]), PairSide(units.rows_by_any_name, ["b"])
    table = read_table(
        source,
        ["a", "b"],
        header=lambda row: starts_with_titles(row, *ends) or _is_square_of_units(row, units),
        label="pairs" if are_links else "adjacency",
        is_value=ends[0].has,
        sheet_words="pair|link|sibling" if are_links else "adjacen|neighbo|touch|border|edge",
    )
    what = f"an ID in {units.table.path}"
    if _is_square_of_units(table.header, units) and table.has_header:
        pairs, used = _marked_cells(table, units, what), "its cells that are not 0"
    else:
        columns = find_id_pair(table, *ends)
        pairs = np.column_stack(
            [table.indices(column, units.rows_by_any_name, what) for column in columns]
        )
        used = f"columns {table.title(columns[0])} and {table.title(columns[1])}"
        if are_links:
            _refuse_soft_pairs(table)
        elif (contact := _contact_column(table, columns)) is not None:
            pairs = pairs[table.numbers(contact, blank=1) != 0]
            used += f", where {table.title(contact)} is not 0"
    log.tell([*table.notices, f"{table.path}: {counted(len(pairs), 'pair')} from {used}."])
    return pairs


def _is_square_of_units(titles: list[str], units: Places) -> bool:
    """Whether the titles are all the units. R's write.table leaves the corner cell out."""
    named = titles[titles[0] not in units.rows :]
    return len(titles) > 3 and len(named) == len(units.rows) and set(named) == set(units.rows)


def _marked_cells(table: Table, units: Places, what: str) -> Ints:
    if table.header[0] in units.rows:
        raise table.lacks("column that names the rows")
    rows = table.indices(0, units.rows_by_any_name, what)
    columns = np.array([units.rows[title] for title in table.header[1:]])
    row, column = np.nonzero(table.grid(range(1, len(table.header)), 0, 1, blank=0))
    return np.unique(np.sort(np.column_stack([rows[row], columns[column]])), axis=0)


def _contact_column(table: Table, ends: tuple[int, int]) -> int | None:
    titled = (at for at, key in enumerate(table.keys) if _CONTACT.fullmatch(key))
    return next((at for at in titled if at not in ends and table.holds_numbers(at)), None)


def _refuse_soft_pairs(table: Table) -> None:
    for names, certain in ((("psi", "ψ"), 0), (("probability",), 1)):
        if (column := table.find(*names)) is not None:
            for row in np.flatnonzero(table.numbers(column, 0, 1, blank=certain) != certain):
                cause = f"linked units are never split, so it must be {certain}; or use --group"
                raise table.error(int(row), column, cause)

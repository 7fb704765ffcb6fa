"""Tables of travel times: a grid of units and sites, or a list of trips.

Routing programs write lists with many columns, under titles of their own. The columns are found
by what they hold and by the words in their titles. Where two could be the time, the reader stops.
"""

import re
from dataclasses import replace

import numpy as np

from otuclust.arrays import Floats
from otuclust.communities.inputs.places import Places
from otuclust.errors import InputError
from otuclust.files.table import Table, TableSource, read_table
from otuclust.files.table.cells import key_of, words_of
from otuclust.files.table.model import as_whole
from otuclust.files.table.pairs import PairSide, find_id_pair
from otuclust.files.table.places import MAX_MAGNITUDE, is_id_title
from otuclust.runtime.log import Log
from otuclust.wording import counted, some_of

_FROM_TITLES = (
    *("unit", "from", "origin", "origin_name", "origin_id", "from_id", "unit_id", "input_id"),
    *("source", "src", "a", "id"),
)
_TO_TITLES = (
    *("facility", "to", "destination", "destination_name", "destination_id", "to_id", "school"),
    *("center", "centre", "facility_id", "school_id", "site", "target_id", "target", "dst", "b"),
)
# Titles that say no more than what they measure. Others, such as `walk_time`, are one of a kind.
_PLAIN_TIMES = (
    *("time", "minutes", "travel_time", "duration", "seconds", "hours"),
    *("total_time", "total_travel_time", "total_minutes"),
)
_PLAIN_LENGTHS = ("distance", "km", "miles", "meters", "metres", "cost", "total_cost")
_COST_TITLES = (*_PLAIN_TIMES, *_PLAIN_LENGTHS)

_MEASURES = {
    "minutes": "minutes?|mins?",
    "seconds": "seconds?|secs?|s",
    "hours": "hours?|hrs?|h",
    "km": "kms?|kilomet(er|re)s?",
    "miles": "miles?|mi",
    "metres": "met(er|re)s?",
}
_TIME_WORD = re.compile(r"\w*times?|durations?|trav|tt|minutes?|mins?|seconds?|secs?|hours?|hrs?")
_NOT_A_COST = re.compile(
    r"rank|depart(ure)?|arriv(al|e)|start|end|date|day|percentile|lat|lon|lng|x|y|shape"
    r"|latitude|longitude|[fo]id|objectid|index|destinat|destinatio"
)
# ArcGIS numbers origins by itself, in columns that look like IDs.
_ARCGIS_NUMBERS = re.compile(r"originid|originoid|infid")
_ARCGIS_MARKS = re.compile(r"destinationrank|destinat1|nearfid|originoid")
# Two columns are one measure if they are in proportion to within this share of their largest.
# It allows for times that are rounded to whole minutes.
_PROPORTION_TOLERANCE = 0.02


def read_travel_times(
    source: TableSource,
    units: Places,
    sites: Places,
    log: Log,
    *,
    sheet: str | None = None,
    from_column: str | None = None,
    to_column: str | None = None,
    time_column: str | None = None,
) -> tuple[Floats, str]:
    """Return the times as units × sites, and their measure, such as "minutes", if it is named.

    A trip that the table lacks is impossible, and its time is infinite.
    """
    named = [name for name in (from_column, to_column, time_column) if name]
    site_titles = [name for name in list(sites.rows)[:50] if not name.isdecimal()]
    table = read_table(
        source,
        [*_FROM_TITLES, *_TO_TITLES, *_COST_TITLES, *named, *site_titles],
        header=lambda row: not _is_trip(row, units, sites),
        sheet=sheet,
        label="travel_times",
        is_value=lambda cell: cell in units.rows_by_any_name or cell in sites.rows_by_any_name,
        sheet_words="time|travel|trip|matri|dist|^od",
    )
    measure = ""
    if not to_column and not time_column and _is_grid(table, units, sites):
        times, used = _read_grid(table, units, sites, from_column)
    elif not named and _is_grid(table, sites, units):
        times, used = _read_grid(table, sites, units, None)
        times = times.T
    else:
        end_titles = from_column, to_column
        times, used, measure = _read_trip_list(table, units, sites, end_titles, time_column)
    if sites is units:
        times = _made_symmetric(table, times, list(units.rows))
    if impossible := int(np.isinf(times).sum()):
        used += f". Trips with no time are impossible: {impossible:,} of {times.size:,}"
    log.tell([*table.notices, f"{table.path}: {used}."])
    return times, measure


def _is_trip(row: list[str], units: Places, sites: Places) -> bool:
    """Whether a first row is data. A grid's corner is no ID, and a list's third cell no title."""
    if sorted(row) == sorted(sites.rows):  # R's write.table leaves the corner out
        return False
    # The IDs may come after a column of row numbers.
    starts = [0, 1] if row[0] in ("0", "1") and len(row) > 3 else [0]
    for origin, destination, *rest in (row[at:] for at in starts if len(row) > at + 1):
        is_titled = any(re.match(r"[^\W\d]{5}", cell) for cell in rest[:1])
        if (
            origin in units.rows_by_any_name
            and destination in sites.rows_by_any_name
            and not is_titled
        ):
            return True
    return False


def _made_symmetric(table: Table, times: Floats, ids: list[str]) -> Floats:
    """Between units a trip may be given in one direction only, but not with two lengths."""
    times = np.where(np.isinf(times), times.T, times)
    for first, second in np.argwhere(~np.isclose(times, times.T, rtol=1e-6, atol=0)):
        raise InputError(
            f"{table.path}: the table is not symmetric. From '{ids[first]}' to '{ids[second]}' is "
            f"{times[first, second]:g}, and back is {times[second, first]:g}. "
            "Average the two directions, or list the possible centres in --facilities."
        )
    np.fill_diagonal(times, np.where(np.isinf(times.diagonal()), 0, times.diagonal()))
    return times


# A grid.


def _columns_named_after(table: Table, sites: Places) -> dict[int, int]:
    """Return the site that each column is named after. R turns 312 into X312."""
    known = {
        _as_r_spells(name): row for name, row in sites.rows_by_any_name.items()
    } | sites.rows_by_any_name
    titles = [as_whole(title) for title in table.header if table.has_header]
    if not any(title in known for title in titles[1:]):
        folded = {name.casefold(): row for name, row in known.items()}
        if len(folded) == len(known):
            known, titles = folded, [title.casefold() for title in titles]
    found = {at: known[title] for at, title in enumerate(titles) if title in known}
    is_corner = len(found) == len(titles) or list(found.values()).count(found.get(0, -1)) > 1
    return {at: site for at, site in found.items() if at or not is_corner}


def _as_r_spells(name: str) -> str:
    return "X" * name[:1].isdigit() + re.sub(r"[^\w.]", ".", name)


def _is_grid(table: Table, rows: Places, columns: Places) -> bool:
    titled = _columns_named_after(table, columns)
    if len(set(titled.values())) == len(columns.rows):
        return True
    end = PairSide(columns.rows_by_any_name)
    lists_sites = any(end.share(table, at) == 1 for at in range(1, min(len(table.header), 9)))
    is_most = 2 * len(titled) >= len(table.header) - 1 and (len(titled) > 2 or not lists_sites)
    return bool(titled) and is_most and (rows is columns or not _columns_named_after(table, rows))


def _read_grid(
    table: Table, down: Places, across: Places, id_title: str | None
) -> tuple[Floats, str]:
    """Return the times as `down` × `across`, and how the table was read."""
    titled = _columns_named_after(table, across)
    column_of = {site: at for at, site in titled.items()}
    if len(column_of) < len(titled):
        raise InputError(f"{table.where}: two columns have the same title.")
    end, spare = PairSide(down.rows_by_any_name), table.row_number_columns
    key = table.chosen(id_title) if id_title else None
    if key is None:
        untitled = [at for at in range(len(table.header)) if at not in titled]
        key = max(untitled, key=lambda at: (end.share(table, at) > 0.5, at not in spare))
    row_of: dict[int, int] = {}
    unused = []
    for name, row in table.ids(key).items():
        place = down.rows_by_any_name.get(name, down.rows_by_any_name.get(as_whole(name)))
        if place is None:
            unused.append(name)
        elif row_of.setdefault(place, row) != row:
            raise table.error(row, key, f"'{name[:80]}' has an earlier row, under another name")
    for kind, present, wanted in (("row", row_of, down), ("column", column_of, across)):
        if missing := [name for name, at in wanted.rows.items() if at not in present]:
            raise InputError(
                f"{table.where}: no {kind} for {len(missing):,} of the IDs in "
                f"{wanted.table.path}, such as {some_of(missing[:3])}."
            )
    columns = [column_of[site] for site in range(len(across.rows))]
    times = table.grid(columns, 0, MAX_MAGNITUDE, blank=np.inf)
    used = f"a grid, with the IDs of {down.table.path} in column {table.title(key)}"
    if unused:
        used += f"; {counted(len(unused), 'row')} with other IDs not used: {some_of(unused)}"
    return times[[row_of[at] for at in range(len(down.rows))]], used


# A list of trips.


def _read_trip_list(
    table: Table,
    units: Places,
    sites: Places,
    titles: tuple[str | None, str | None],
    time_title: str | None,
) -> tuple[Floats, str, str]:
    """Return the times as units × sites, how the table was read, and the times' measure."""
    if len(table.header) < 3:
        raise table.lacks("three columns 'from', 'to' and 'minutes', nor a column for each centre")
    table, origin, destination = _find_end_columns(table, units, sites, titles)
    starts = table.indices(origin, units.rows_by_any_name, f"an ID in {units.table.path}")
    ends = table.indices(destination, sites.rows_by_any_name, f"an ID in {sites.table.path}")
    time, others = (
        (table.chosen(time_title), [])
        if time_title
        else _find_cost_column(table, (origin, destination))
    )
    values = table.numbers(time, 0, MAX_MAGNITUDE, blank=np.inf)
    times = np.full((len(units.rows), len(sites.rows)), np.inf)
    times[starts, ends] = values
    for row in np.flatnonzero(times[starts, ends] != values):
        raise table.error(int(row), time, "another row gives this trip a different time")
    used = (
        f"trips from column {table.title(origin)} to {table.title(destination)}, "
        f"measured by {table.title(time)}"
    )
    if others:
        passed = some_of([table.header[at] for at in others])
        used += f" and not by {passed} (see --travel-time-column)"
    return times, used, _measure_in(table.header[time])


def _find_end_columns(
    table: Table, units: Places, sites: Places, titles: tuple[str | None, str | None]
) -> tuple[Table, int, int]:
    """Return the columns of units and of sites, in a table that may have gained them."""
    ends = (
        PairSide(units.rows_by_any_name, _FROM_TITLES),
        PairSide(sites.rows_by_any_name, _TO_TITLES),
    )
    from_title, to_title = titles
    if from_title and to_title:
        return table, table.chosen(from_title), table.chosen(to_title)
    if from_title:
        origin = table.chosen(from_title)
        return table, origin, _likeliest_column(table, ends[1], origin)
    if to_title:
        destination = table.chosen(to_title)
        return table, _likeliest_column(table, ends[0], destination), destination
    if split := _with_name_split(table, *ends):
        return split, len(table.header), len(table.header) + 1
    origin, destination = find_id_pair(table, *ends)
    _refuse_arcgis_numbers(table, origin, units)
    return table, origin, destination


def _likeliest_column(table: Table, end: PairSide, taken: int) -> int:
    others, titled = [at for at in range(len(table.header)) if at != taken], table.find(*end.names)
    return max(
        others,
        key=lambda at: (at not in table.row_number_columns, end.share(table, at), at == titled),
    )


def _refuse_arcgis_numbers(table: Table, origin: int, units: Places) -> None:
    is_arcgis = any(map(_ARCGIS_MARKS.fullmatch, table.keys)) or (
        "name" in table.keys and any(key.startswith("total") for key in table.keys)
    )
    is_own_number = is_arcgis and any(map(_ARCGIS_NUMBERS.fullmatch, table.keys))
    if is_own_number and all(map(str.isdecimal, table.probe(origin))):
        title = table.header[origin]
        if _ARCGIS_NUMBERS.fullmatch(key_of(title)) or table.keys[origin].startswith("dest"):
            raise InputError(
                f"{table.where}: '{title}' holds ArcGIS's own numbers, which need not be the IDs "
                f"in {units.table.path}. Load the IDs into the Name fields of the analysis, or "
                "confirm the columns with --travel-from-column and --travel-to-column."
            )


def _with_name_split(table: Table, first: PairSide, second: PairSide) -> Table | None:
    """ArcGIS calls a line "origin - destination". The IDs may hold that dash too."""
    column = table.find("name")
    if column is None or not table.rows or not all(" - " in cell for cell in table.probe(column)):
        return None
    rows, fitted = [], 0
    for at, (row, name) in enumerate(zip(table.rows, table.texts(column), strict=True)):
        cuts = [[name[: m.start()], name[m.start() + 3 :]] for m in re.finditer("(?= - )", name)]
        fitting = [cut for cut in cuts if first.has(cut[0]) and second.has(cut[1])]
        fitting = fitting or [c[::-1] for c in cuts if first.has(c[1]) and second.has(c[0])]
        if len(fitting) > 1:
            raise table.error(at, column, f"'{name[:80]}' can be split into IDs in two ways")
        fitted += len(fitting)
        rows.append([*row, *(fitting or cuts or [[name, ""]])[0]])
    titles = [f"{table.header[column]} ({end})" for end in ("origin", "destination")]
    return replace(table, header=[*table.header, *titles], rows=rows) if fitted else None


def _find_cost_column(table: Table, ends: tuple[int, int]) -> tuple[int, list[int]]:
    """Return the column of times, or else of lengths, and the costs that were passed over."""
    others = [
        at
        for at in range(len(table.header))
        if at not in ends and at not in table.row_number_columns
    ]
    costs = [at for at in others if _may_be_cost(table, at)] if len(others) > 1 else others
    if not costs:
        raise table.lacks("column of times", "Name it with --travel-time-column.")
    times = [at for at in costs if _is_time(table.header[at])]
    plain_keys = [key_of(name) for name in _COST_TITLES]
    plain = [at for at in times or costs if table.keys[at] in plain_keys]
    likely = sorted(plain, key=lambda at: plain_keys.index(table.keys[at])) or times or costs
    if not all(_in_proportion(table, likely[0], at) for at in likely[1:]):
        titles = some_of([table.header[at] for at in times or costs])
        raise InputError(
            f"{table.where}: several columns may be the travel time: {titles}. "
            "Choose one with --travel-time-column."
        )
    return likely[0], [at for at in costs if at != likely[0]]


def _measure_in(title: str) -> str:
    words = words_of(title)
    found = (unit for unit, form in _MEASURES.items() if any(re.fullmatch(form, w) for w in words))
    return next(found, "")


def _may_be_cost(table: Table, column: int) -> bool:
    title = table.header[column]
    if is_id_title(title) or any(map(_NOT_A_COST.fullmatch, words_of(title))):
        return False
    if not table.has_header and len(table) > 1 and table.counts_rows(column) and column == 0:
        return False
    return table.holds_numbers(column) or _is_time(title)


def _is_time(title: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, words_of(title)))


def _in_proportion(table: Table, one: int, other: int) -> bool:
    """Whether two columns are one measure in two units, as minutes and seconds are."""
    if len({_measure_in(table.header[one]), _measure_in(table.header[other])}) < 2:
        return False
    first, second = np.nan_to_num(table.grid([one, other], blank=np.inf), posinf=0).T
    if not first.any() or not second.any():
        return False
    return np.allclose(
        first / first.max(), second / second.max(), rtol=0, atol=_PROPORTION_TOLERANCE
    )

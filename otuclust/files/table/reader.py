"""Reading a table: from a file's stored rows to its header and its data.

People put more than the table into a file. Above it there may be a title or comments. Below the
header there may be a row of labels, and at the end a row of sums or footnotes. This module tells
those from the data. Whatever it skips below the header gets a notice.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice, pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from otuclust.errors import InputError
from otuclust.files.streams import open_input
from otuclust.files.table.cells import (
    NO_VALUE,
    NO_VALUE_CAUSE,
    MergedCell,
    NumberedRow,
    StoredRows,
    TableHints,
    is_failed_formula,
    is_missing,
    is_number,
    key_of,
    parse_number,
    tidy_rows,
)
from otuclust.files.table.model import Table, table_of_frame
from otuclust.files.table.text import text_rows
from otuclust.wording import counted

TableSource = Any  # a path, a pandas DataFrame or a Table
# Whether there is a header: yes, no, None to judge by the cells, or a test of the first row.
HeaderRule = bool | None | Callable[[list[str]], bool]

# A table is held whole, as text, so these bound its memory. The bytes are those after unpacking.
MAX_BYTES = 1 << 30
MAX_CELLS = 50_000_000
MAX_STREAMED_BYTES = 1 << 35  # for a `large` table

# The layout is judged by so many rows, and the header must be among the first few of them. More
# would allow longer preambles, and give data more chances to pass for a header.
ROWS_PROBED, _HEADER_WITHIN = 120, 30
_ROWS_AHEAD = 2 * ROWS_PROBED  # read at the start, to leave room for what stands above the table
_COLUMNS_PROBED = 200


def read_table(
    source: TableSource,
    expect: Iterable[str] = (),
    *,
    header: HeaderRule = True,
    sheet: str | None = None,
    label: str = "the table",
    is_value: Callable[[str], bool] | None = None,
    sheet_words: str = "",
    large: bool = False,
) -> Table:
    """Read a table without its titles, comments, empty rows, footnotes and row of sums.

    `expect` lists column names that may occur, `is_value` tells known IDs, and `sheet_words` is a
    pattern for the name of a likely sheet: they help to find the sheet, delimiter and header.
    `sheet` is a sheet's name, or its number from 1. Messages call a DataFrame by `label`.
    `large` lifts the limits, for the tables that otuclust writes itself.
    """
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | PathLike):
        return table_of_frame(label, source)
    hints = TableHints({key_of(name) for name in expect}, is_value, sheet_words)
    with open_table(Path(source), hints, header, sheet, large=large) as (table, rows):
        for number, row in rows:
            table.rows.append(row)
            table.row_numbers.append(number)
            if len(table.rows) * len(row) > MAX_CELLS and not large:
                raise InputError(
                    f"{source}, row {number}: a table may hold at most {MAX_CELLS:,} cells."
                )
    if not table.has_header:  # later rows may have widened it
        for row in table.rows:
            row.extend([""] * (len(table.header) - len(row)))
    _drop_footer(table)
    return table


def read_header(path: Path, expect: Iterable[str] = ()) -> Table:
    """Return the table without its rows, however large it is."""
    with open_table(path, TableHints({key_of(name) for name in expect}), large=True) as (table, _):
        return table


@contextmanager
def open_table(
    path: Path,
    hints: TableHints,
    header: HeaderRule = True,
    sheet: str | None = None,
    *,
    large: bool = False,
) -> Iterator[tuple[Table, Iterator[NumberedRow]]]:
    """Yield a table that has no rows yet, and its rows as they are read."""
    with open_input(path) as stream:
        if stream.head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if re.match(rb'\s*\{\s*"[^"]*"\s*:', stream.head):
            raise InputError(f"{path}: this is JSON, not a table. Save it as CSV, with the IDs.")
        if stream.head.startswith(b"PK\x03\x04"):  # a ZIP archive
            from otuclust.files.table.workbook import workbook_rows  # openpyxl loads slowly

            stored = workbook_rows(path, stream.read_whole(MAX_BYTES), hints, sheet, MAX_BYTES)
        elif sheet is not None:
            raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
        else:
            stored = text_rows(path, stream, hints, MAX_STREAMED_BYTES if large else MAX_BYTES)
        yield _header_and_rows(path, stored, hints, header)


def _header_and_rows(
    path: Path, stored: StoredRows, hints: TableHints, rule: HeaderRule
) -> tuple[Table, Iterator[NumberedRow]]:
    untrimmed = list(islice(stored.rows, _ROWS_AHEAD))
    later_rows = tidy_rows(chain(untrimmed, stored.rows))
    rows = list(islice(later_rows, _ROWS_AHEAD))
    if not rows:
        raise InputError(f"{path}: the file is empty.")
    rows = _from_first_row(rows, hints, rule)
    table = Table(path, [], [], [], False, stored.delimiter, stored.notices, stored.sheet)
    below = [(number, row) for number, row in rows[1:] if not _is_comment(row, len(row))]

    if _is_header(rows[0][1], below, hints, rule):
        number, titles = rows.pop(0)
        if NO_VALUE in titles:
            place = f"row {number}, column {titles.index(NO_VALUE) + 1}"
            raise InputError(f"{path}, {place}: {NO_VALUE_CAUSE}.")
        ends_blank = any(not row[-1] for at, row in untrimmed if at == number)
        like_write_table = stored.delimiter in (" ", "\t") and not ends_blank
        if titles[0] == "#" and stored.delimiter == " " and titles[1:]:  # NumPy's savetxt
            titles = titles[1:]
        elif _has_untitled_row_names(titles, below, hints, like_write_table):
            titles = ["", *titles]
        if _is_label_row(titles, below, hints):
            rows.remove(below[0])
            table.notices.append(f"{path}: row {below[0][0]} holds labels, and was skipped.")
        table = replace(table, header=titles, has_header=True)
    return table, _data_rows(table, chain(rows, later_rows), len(rows[0][1]) if rows else 0)


def _data_rows(
    table: Table, rows: Iterable[NumberedRow], first_width: int
) -> Iterator[NumberedRow]:
    """Yield the rows of data, padded. A table without a header widens to its longest row."""
    titles, skipped = table.header, []
    for number, row in rows:
        is_header_again = table.has_header and len(titles) > 2 and row == titles
        if is_header_again or _is_comment(row, len(titles) or first_width):
            skipped.append(number)
            continue
        if len(row) > len(titles) and table.has_header:
            raise InputError(
                f"{table.path}, row {number}: {len(row)} cells, but the header has {len(titles)}. "
                "A cell that holds the delimiter must be in quotation marks."
            )
        if len(row) > len(titles):
            titles.extend(str(at + 1) for at in range(len(titles), len(row)))
        elif len(row) < len(titles):
            row = row + [""] * (len(titles) - len(row))
        yield number, row
    if skipped:
        table.notices.append(
            f"{table.path}: {counted(len(skipped), 'row')} skipped as a comment or a repeated "
            f"header, starting with row {skipped[0]}."
        )


# What stands above the table


def _from_first_row(
    rows: list[NumberedRow], hints: TableHints, rule: HeaderRule
) -> list[NumberedRow]:
    """Drop what stands above the table."""
    rows = rows[_leading_comments(rows, hints, rule) :]
    at = _first_table_row(rows, hints, rule)
    # Of two rows of titles that merged cells join, the lower one tells the columns apart.
    while (
        rule is not False and at + 1 < len(rows) and _is_merged_with(rows[at][1], rows[at + 1][1])
    ):
        if looks_like_data(rows[at][1], [rows[at + 1][1]], hints):
            break
        at += 1
    return rows[at:]


def _is_comment(row: list[str], width: int) -> bool:
    """An ID may begin with # too, so a comment must differ from a row of data in another way."""
    first = row[0]
    if len(row) == 1 and first.startswith("```"):  # pasted from Markdown
        return True
    if not first.startswith("#") or is_missing(first) or is_failed_formula(first):
        return False
    if re.match(r"#(q2:|#|$|\s+\D)", first):
        return True
    return len(row) > width or (len(row) == 1 < width and not first[1:].strip().isdecimal())


def _leading_comments(rows: list[NumberedRow], hints: TableHints, rule: HeaderRule) -> int:
    """Count the comments at the top. The last may be the header, as NumPy and `biom` write it."""
    count = next((at for at, (_, row) in enumerate(rows) if not _is_comment(row, len(row))), 0)
    if not count:
        return 0
    last, below = rows[count - 1][1], rows[count][1]
    if rule is False or len(last) < len(below):
        return count
    has_more_titles = hints.titles_in(last) > hints.titles_in(below)
    is_as_wide = len(last) - (last[0] == "#") <= len(below)
    stands_on_data = is_as_wide and not hints.titles_in(below) and any(map(is_number, below))
    is_header = (has_more_titles or stands_on_data) and not (callable(rule) and rule(below))
    return count - 1 if is_header else count


def _first_table_row(rows: list[NumberedRow], hints: TableHints, rule: HeaderRule) -> int:
    """Take the row with the most known titles, or else the first that is as wide as most."""
    top = [row for _, row in rows[:_HEADER_WITHIN]]
    widths = Counter(len(row) for _, row in rows[:ROWS_PROBED] if not _is_comment(row, len(row)))
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    first_full = next((at for at, row in enumerate(top) if len(row) >= width), 0)

    known = list(map(hints.titles_in, top))
    titled = max(range(len(top)), key=lambda at: (known[at], len(top[at]) >= min(width, 2)))
    # A one-word caption, such as "Schools", may be a known title by chance. So may an ID.
    is_caption = len(top[titled]) == 1 and width > 2
    is_below_data = any(map(hints.values_in, top[first_full:titled]))
    enough = 1 if titled <= first_full else 2
    if rule is not False and not is_caption and not is_below_data and known[titled] >= enough:
        return titled

    # A short row is a caption, unless it is data or a header that leaves the row names untitled.
    for at, row in enumerate(top[:first_full]):
        if all(map(is_number, row)) or 1 < len(row) == width - 1 or hints.values_in(row) > 1:
            return at
    return first_full


def _is_merged_with(upper: list[str], lower: list[str]) -> bool:
    joined = any(isinstance(b, MergedCell) and a == b for a, b in zip(upper, lower, strict=False))
    return joined and not any(map(is_number, upper))


# Whether the first row is a header

# Titles that a column of row names often has.
_ROW_TITLE = re.compile(
    r".*name|(sample|site|point|item|key|label|gene|unit|block|tract|zone|area|region|city"
    r"|town|county|state|country|from|origin|place|location|station|species|otu|asv)s?"
)
_OFFICIAL_IDS = ("geoid", "gisjoin")


def _is_header(
    first: list[str], below: list[NumberedRow], hints: TableHints, rule: HeaderRule
) -> bool:
    if rule is None:
        return not looks_like_data(first, [row for _, row in below[: ROWS_PROBED - 1]], hints)
    return rule(first) if callable(rule) else rule


def looks_like_data(first: list[str], below: list[list[str]], hints: TableHints) -> bool:
    """Whether a first row with numbers in it is like the rows below, and so is no header."""
    if all(map(is_number, first)):
        return not _is_numbered_by_pandas(first, below)
    if not below or not first[0] or not any(map(is_number, first)):
        return False

    # Each cell of the first row, with the column below it.
    columns = [
        (cell, [row[at] for row in below if at < len(row)])
        for at, cell in enumerate(first[:_COLUMNS_PROBED])
    ]
    numbers = [(cell, column) for cell, column in columns if is_number(cell)]
    texts = [
        (cell, column) for cell, column in columns if not (is_number(cell) or is_missing(cell))
    ]
    if any(column and all(map(is_number, column)) for _, column in texts):
        return False
    if all(_without_digits(cell) in map(_without_digits, column) for cell, column in texts):
        return True
    is_titled = hints.titles_in(first) or _ROW_TITLE.fullmatch(key_of(first[0]))
    if is_titled or _are_numbered_titles([cell for cell, _ in numbers]):
        return False
    return 2 * sum(_is_near_range(cell, column) for cell, column in numbers) > len(numbers)


def _is_numbered_by_pandas(first: list[str], below: list[list[str]]) -> bool:
    """pandas calls untitled columns 0, 1, 2 and so on. A distance matrix may begin so too."""
    counts_up = len(first) > 1 and first == [str(at) for at in range(len(first))]
    is_square = len(below) + 1 == len(first)
    has_fractions = any("." in cell for row in below for cell in row)
    return counts_up and has_fractions and not is_square


def _without_digits(cell: str) -> str:
    """Give u12 and u3 the same form."""
    return re.sub(r"\d+", "0", cell)


def _are_numbered_titles(cells: list[str]) -> bool:
    """Whether these are years, or other whole numbers that rise in even steps."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    are_years = all(1800 < int(cell) < 2100 for cell in cells) and min(steps) > 0
    return are_years or steps == {1} or (len(cells) > 2 and len(steps) == 1 and min(steps) > 0)


def _is_near_range(cell: str, column: list[str]) -> bool:
    """Whether a number lies within three times the column's spread of the column's values."""
    value, *others = (parse_number(text, "," if "," in text else ".") for text in [cell, *column])
    known = [other for other in others if other is not None]
    if value is None or not known:
        return False
    reach = 3 * max(max(known) - min(known), abs(known[0]) / 10)
    return min(known) - reach <= value <= max(known) + reach


def _has_untitled_row_names(
    titles: list[str], rows: list[NumberedRow], hints: TableHints, like_write_table: bool
) -> bool:
    """Whether the rows have one cell more than the header because R gave their names no title.

    Decimal commas in a file of commas also make rows longer, and those must stay an error.
    """
    widths = [len(row) for _, row in rows]
    if max(widths, default=0) != len(titles) + 1:
        return False
    are_numbered = all(row[0] == str(at) for at, (_, row) in enumerate(rows, 1))
    are_distinct = len({row[0] for _, row in rows}) == len(rows)
    most_are_longer = 2 * widths.count(len(titles) + 1) > len(rows)
    return (
        are_numbered
        or (like_write_table and most_are_longer and are_distinct)
        or (len(set(widths)) == 1 and not hints.titles_in(titles))
    )


def _is_label_row(titles: list[str], rows: list[NumberedRow], hints: TableHints) -> bool:
    """Whether the first row describes the columns, as in the Census Bureau's downloads."""
    if len(rows) < 2 or any(map(is_number, rows[0][1])):
        return False
    first, below = rows[0][1], [row for _, row in rows[1:ROWS_PROBED]]

    def cells(at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for row in below]

    for at, (title, cell) in enumerate(zip(titles, first, strict=False)):
        if key_of(title) in _OFFICIAL_IDS and cell and not re.search(r"\d", cell):
            return all(re.search(r"\d{2}", other) for other in cells(at))
    columns = range(1, min(len(titles), _COLUMNS_PROBED))
    numeric = [at for at in columns if all(map(is_number, cells(at)))]
    if not titles[0] and len(first) == 1:  # pandas puts the name of an index in a row of its own
        return len(numeric) > 1 and not hints.values_in(first)
    describes_numbers = any(at < len(first) and not is_missing(first[at]) for at in numeric)
    return describes_numbers and (not first[0] or key_of(first[0]) == key_of(titles[0]))


# What stands below the table

_SUM_TITLE = re.compile(r"(?i)(grand ?)?totals?:?|sum|summe|gesamt|all")
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?)\s*:|\*+\s*\w")


def _drop_footer(table: Table) -> None:
    rows, numbers = table.rows, table.row_numbers
    while len(rows) > 1:
        is_note = is_footnote(rows[-1], numbers[-1] > numbers[-2] + 1)
        if not is_note and not _ends_in_sums(rows):
            return
        what = "a footnote" if is_note else "a row of sums"
        table.notices.append(f"{table.path}: row {numbers.pop()} is {what}, and was skipped.")
        rows.pop()


def is_footnote(row: list[str], after_gap: bool) -> bool:
    """Whether a row is one cell that begins as notes do, or is a sentence after an empty row."""
    if len(row) < 2 or any(row[1:]):
        return False
    return bool(_FOOTNOTE.match(row[0])) or (after_gap and row[0].count(" ") > 2)


def _ends_in_sums(rows: list[list[str]]) -> bool:
    """Whether the last row is called a total, and one of its cells bears that out."""
    if not any(_SUM_TITLE.fullmatch(cell) for cell in rows[-1][:3]):
        return False
    for at, cell in enumerate(rows[-1]):
        if stated := parse_number(cell, "."):
            added = sum(parse_number(row[at], ".") or 0 for row in rows[:-1])
            if math.isclose(stated, added, rel_tol=1e-6):
                return True
    return NO_VALUE in rows[-1]

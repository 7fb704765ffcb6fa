"""The `Table`: rows of text cells, and the ways to find a column and read it.

A column is read as plain text (`texts`), as names that may be missing (`labels`), as IDs (`ids`,
`indices`) or as numbers (`numbers`, `grid`). Each of these raises an error that names the file,
row and column of a bad cell. Data that is already in memory becomes a `Table` too, so that it is
checked in the same way.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.errors import InputError
from otuclust.files.table.cells import (
    NO_VALUE,
    NO_VALUE_CAUSE,
    MarkedText,
    MergedCell,
    NumberStyle,
    is_failed_formula,
    is_failed_result,
    is_missing,
    is_missing_name,
    is_number,
    key_of,
    mark_of_file,
    number_text,
    read_numbers,
    tidy_cell,
)
from otuclust.wording import counted, some_of

MERGED_CAUSE = "merged cells share this number. Give each its own"

# A column is judged by about this many of its cells. More would be surer, and slower.
_CELLS_PROBED = 200
_ROW_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")
# What R, readr, pandas and spreadsheets call a column that had no title.
_UNTITLED = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+|__index_level_\d__|level_\d")
# Titles of row numbers, where the cells bear it out. The second line has those of GIS programs.
_SERIAL_TITLE = re.compile(
    r"#|index|idx|row(s|id|n|no|num|number|names?)?|rn|no|nr|sno|x\d?|(field|column|v)1"
    r"|(ogc)?fid|oid|objectid\d?|gid"
)


@dataclass(frozen=True)
class Table:
    """Trimmed text cells. Rows and columns are addressed by position, from 0."""

    path: Path
    header: list[str]  # "1", "2" … where the file has none
    rows: list[list[str]]  # each as long as the header
    row_numbers: list[int]  # as a spreadsheet shows them
    has_header: bool = True
    delimiter: str = ","  # empty for a workbook
    notices: list[str] = field(default_factory=list)  # guesses that the user should hear of
    guessed_sheet: str | None = None  # if the workbook has several, and the user named none

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names, whatever its case and punctuation."""
        for name in names:
            key = key_of(name)
            found = [at for at, title in enumerate(self.header) if title == name]
            found = found or [at for at, other in enumerate(self.keys) if other == key]
            if len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are named '{name}'.")
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        """Like `find`, but the column must exist."""
        found = self.find(*names)
        if found is None:
            raise self.lacks(f"column {' or '.join(map(repr, names[:3]))}")
        return found

    def chosen(self, name: str) -> int:
        """Return the column that an option names, by its title or else by its number from 1."""
        numbered = {str(at + 1): at for at in range(len(self.header))}
        return numbered[name] if name in numbered and self.find(name) is None else self.column(name)

    def lacks(self, what: str, advice: str = "") -> InputError:
        """Return the error that the table has no `what`. It lists the columns that there are."""
        present = "Its columns are: " + ", ".join(title[:40] for title in self.header[:20])
        if not self.has_header:
            present = f"The file has no header, so its columns are called 1 to {len(self.header)}"
        return InputError(f"{self.where}: no {what}. {present}. {advice}".rstrip())

    @property
    def where(self) -> str:
        """How messages name the table."""
        return (
            f"{self.path}, sheet '{self.guessed_sheet}'" if self.guessed_sheet else f"{self.path}"
        )

    def title(self, column: int) -> str:
        """How messages name a column, after the word "column"."""
        title = self.header[column]
        return f"'{title[:80]}'" if title and self.has_header else str(column + 1)

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = f"row {self.row_numbers[row]}, column {self.title(column)}"
        return InputError(f"{self.where}, {place}: {cause}.")

    def texts(self, column: int) -> list[str]:
        cells = [row[column] for row in self.rows]
        if not self.delimiter and NO_VALUE in cells:
            raise self.error(cells.index(NO_VALUE), column, NO_VALUE_CAUSE)
        return cells

    def probe(self, column: int) -> list[str]:
        """Return an even sample of the cells that are not missing, to judge a column by."""
        rows = self.rows[:: len(self) // _CELLS_PROBED + 1]
        return [row[column] for row in rows if not is_missing(row[column])]

    def labels(self, column: int, keep: Collection[str] = ()) -> list[str]:
        """Like `texts`, but a missing value is blank. Those in `keep` are names all the same."""
        cells = self.texts(column)
        for row, cell in enumerate(cells):
            if is_failed_formula(cell) and cell not in keep:
                raise self.error(row, column, f"{cell} is the error of a formula")
        return ["" if is_missing_name(cell) and cell not in keep else cell for cell in cells]

    def missing_notice(self, column: int, labels: list[str], meaning: str) -> list[str]:
        """Say which cells became blank in `labels`."""
        pairs = zip(self.texts(column), labels, strict=True)
        lost = [cell for cell, label in pairs if cell and not label]
        if not lost:
            return []
        return [
            f"{self.path}, column {self.title(column)}: {some_of(list(dict.fromkeys(lost)))} read "
            f"as {meaning} in {counted(len(lost), 'row')}. For a real name, add "
            f"--not-missing={lost[0]}."
        ]

    def ids(self, column: int) -> dict[str, int]:
        """Return each ID's row, in file order. IDs must be present and distinct."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self.texts(column)):
            if not name:
                raise self.error(row, column, "the ID is blank")
            if rows.setdefault(name, row) != row:
                cause = f"the ID '{name[:80]}' is also in row {self.row_numbers[rows[name]]}"
                raise self.error(row, column, cause + _rounding_hint(name))
            if row == len(self) - 1 and name.casefold() in ("total", "totals", "grand total"):
                raise self.error(row, column, f"'{name}' looks like a row of sums. Remove it")
        return rows

    def indices(self, column: int, known: Mapping[str, int], what: str = "a known ID") -> Ints:
        """Look every cell up. `what` completes the message "'x' is not …"."""
        names = self.texts(column)
        found = [known[name] if name in known else known.get(as_whole(name), -1) for name in names]
        if -1 in found:
            name = names[row := found.index(-1)]
            alike = next((key for key in known if key.lstrip("0") == name.lstrip("0")), None)
            hint = f" ('{alike}' is; were leading zeros lost?)" if alike and name else ""
            cause = f"'{name[:80]}' is not {what}{hint}{_rounding_hint(name)}"
            raise self.error(row, column, cause if name else "the ID is blank")
        return np.array(found, np.int64)

    def numbers(
        self,
        column: int,
        least: float = -math.inf,
        most: float = math.inf,
        *,
        blank: float | None = None,
    ) -> Floats:
        """Return finite numbers within the limits. A missing one is `blank`, or else an error."""
        cells = self.texts(column)
        is_share = most <= 1
        # A merged share holds for each of its rows. A merged count of people may be their sum.
        if not is_share and not self.delimiter:
            for row, cell in enumerate(cells):
                if isinstance(cell, MergedCell):
                    raise self.error(row, column, MERGED_CAUSE)
        # A missing bound is the strictest one, so it must not come from a failed calculation.
        if is_share and blank is not None:
            for row, cell in enumerate(cells):
                if is_failed_result(cell):
                    raise self.error(row, column, f"'{cell}' is not a number. Leave it blank")
        style = NumberStyle(self.delimiter, lambda: self._decimal_mark)
        return read_numbers(
            cells, (least, most), blank, style, lambda row, cause: self.error(row, column, cause)
        )

    def grid(
        self,
        columns: Iterable[int],
        least: float = -math.inf,
        most: float = math.inf,
        *,
        blank: float | None = None,
    ) -> Floats:
        """Return several columns of numbers as a rows × columns array."""
        found = [self.numbers(column, least, most, blank=blank) for column in columns]
        return np.column_stack(found) if found else np.zeros((len(self), 0))

    def holds_numbers(self, column: int) -> bool:
        return any(map(is_number, self.probe(column)))

    def counts_rows(self, column: int) -> bool:
        """Whether the cells are 0, 1, 2 … or 1, 2, 3 …"""
        start = int(bool(self.rows) and self.rows[0][column] == "1")
        return all(row[column] == str(at) for at, row in enumerate(self.rows, start))

    @cached_property
    def row_number_columns(self) -> list[int]:
        """The columns that R, pandas and GIS programs add. They are IDs only if no other is."""
        return [
            at for at in range(len(self.header)) if self.has_header and self._holds_row_numbers(at)
        ]

    @cached_property
    def keys(self) -> list[str]:
        """The titles, as they are compared."""
        return [key_of(title) for title in self.header]

    def _holds_row_numbers(self, column: int) -> bool:
        title, key = self.header[column], self.keys[column]
        if not is_untitled(title) and not is_serial_title(title):
            return False
        cells = [row[column] for row in self.rows]
        if not all(map(_ROW_NUMBER.fullmatch, cells)):
            return False
        if is_untitled(title):
            return True
        if re.fullmatch(r"x\d?|\D+1", key):  # R and QGIS also give such names to real columns
            has_no_partner = not {"y", re.sub(r"\d", "", key) + "2"} & set(self.keys)
            is_beside_real_x = title == "X" and "x" in self.header
            is_added = is_beside_real_x or (has_no_partner and title != "x")
            return is_added and self.counts_rows(column)
        if key == "row" and {"col", "column"} & set(self.keys):  # the cells of a grid
            return False
        is_first = all(map(is_untitled, self.header[:column])) or key.endswith("id")
        return len(set(cells)) == len(cells) if is_first else self.counts_rows(column)

    @cached_property
    def _decimal_mark(self) -> str | None:
        return mark_of_file(chain.from_iterable(self.rows), self.delimiter)


def is_untitled(title: str) -> bool:
    return _UNTITLED.fullmatch(title) is not None


def is_serial_title(title: str) -> bool:
    """Whether this is a title that programs give to a column of row numbers."""
    return _SERIAL_TITLE.fullmatch(key_of(title)) is not None


def as_whole(name: str) -> str:
    """pandas writes the IDs 1 and 2 as 1.0 and 2.0 once their column has had a gap."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name


def _rounding_hint(name: str) -> str:
    is_rounded = re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d", name)
    return ". A long ID was rounded to a number; save the column as text" if is_rounded else ""


# Tables that are already in memory


def table_of_columns(label: str | Path, columns: Mapping[str, Iterable[object]]) -> Table:
    """Build a table whose rows are numbered from 1. None and NaN become blank cells."""
    return _from_values(label, list(columns), list(columns.values()))


def table_of_frame(label: str, frame: Any) -> Table:
    """Build a table from a pandas DataFrame. Its index comes first, as `to_csv` would write it."""
    if not all(hasattr(frame, name) for name in ("columns", "index", "iloc")):
        raise InputError(f"{label} must be a path or a DataFrame, not {type(frame).__name__}.")
    if frame.columns.nlevels > 1:
        raise InputError(f"{label}: the columns have several levels of names. Keep one.")
    levels = [
        frame.index.get_level_values(level)
        for level, name in enumerate(frame.index.names)
        if name is None or name not in frame.columns
    ]
    columns = [*levels, *(frame.iloc[:, at] for at in range(frame.shape[1]))]
    values = [map(_frame_value, column, column.isna()) for column in columns]
    return _from_values(label, [*(level.name for level in levels), *frame.columns], values)


def _frame_value(value: object, is_absent: bool) -> object:
    """pandas has its own mark for what is missing, so the text NA is a name."""
    if is_absent:
        return None
    return MarkedText(value) if isinstance(value, str) and value == "NA" else value


def _from_values(label: str | Path, titles: list[Any], columns: list[Any]) -> Table:
    rows = [list(row) for row in zip(*(map(_cell_text, column) for column in columns), strict=True)]
    numbers = list(range(1, len(rows) + 1))
    return Table(Path(label), list(map(_cell_text, titles)), rows, numbers, delimiter="")


def _cell_text(value: object) -> str:
    if isinstance(value, float | np.floating):
        # One missing value turns a column of whole numbers, such as IDs, into floats.
        whole = float(value).is_integer() and abs(float(value)) < 1e18
        return "" if np.isnan(value) else number_text(int(value) if whole else value)
    if isinstance(value, MarkedText):
        return value
    return "" if value is None else tidy_cell(str(value))

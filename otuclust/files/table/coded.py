"""Reading a table of counts that is too large to hold as text.

Such a table is mostly zeros, and its other cells repeat. So each distinct text gets a number, its
*code*, and only the cells that are not 0 are kept. They are not read as numbers here, since it is
not yet known which rows and columns hold counts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from otuclust.errors import InputError
from otuclust.files.table.cells import MergedCell, NumberedRow, TableHints, is_number
from otuclust.files.table.model import MERGED_CAUSE, Table
from otuclust.files.table.reader import MAX_CELLS, is_footnote, open_table

MAX_FILLED_CELLS = 250_000_000  # these take 3 GB
# The texts 0, 0.0 and a blank have the first codes, whether they occur or not.
_ZERO, _DECIMAL_ZERO, _BLANK, FIXED_CODES = range(4)

_CELLS_AT_ONCE = 1 << 18  # larger blocks take more memory, and smaller ones more time
_ROWS_KEPT = 100  # as text, for the caller to judge the layout by
_NAME_COLUMNS = 3  # in the first few columns, 0.0 may be a name and not a count

Codes = NDArray[np.int32]


@dataclass(frozen=True)
class CodedTable:
    top: Table  # its first rows, but the numbers of all
    texts: list[str]  # by code; the first is "0"
    # The cells that are not 0, by row, then column.
    row: Codes
    column: Codes
    code: Codes

    def __len__(self) -> int:
        return len(self.top.row_numbers)

    def columns(self, wanted: list[int]) -> Table:
        """Return a few whole columns as text, under their own titles."""
        position = np.full(len(self.top.header), -1, np.int32)
        position[wanted] = np.arange(len(wanted))
        chosen = np.flatnonzero((position >= 0)[self.column])
        codes = np.zeros((len(self), len(wanted)), np.int32)
        codes[self.row[chosen], position[self.column[chosen]]] = self.code[chosen]
        rows = [[self.texts[code] for code in row] for row in codes.tolist()]
        return replace(self.top, header=[self.top.header[at] for at in wanted], rows=rows)


def read_coded(path: Path, hints: TableHints) -> CodedTable:
    fixed = {"0": _ZERO, "0.0": _DECIMAL_ZERO, "": _BLANK}
    code_of: dict[str, int] = defaultdict(count(FIXED_CODES).__next__, fixed)
    parts: list[list[Codes]] = [[np.zeros(0, np.int32)] for _ in range(3)]  # rows, columns, codes
    filled = blank = 0
    with open_table(path, hints, large=True) as (table, numbered):
        width, rows = len(table.header), _noting_rows(table, numbered)
        while block := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
            cells = map(code_of.__getitem__, chain.from_iterable(block))
            codes = np.fromiter(cells, np.int32, len(block) * width).reshape(-1, width)
            counts = codes[:, _NAME_COLUMNS:]
            counts[counts == _DECIMAL_ZERO] = _ZERO

            row, column = np.nonzero(codes)
            blank += int((codes == _BLANK).sum())
            filled += len(row)
            _check_size(path, blank, filled)
            first_row = len(table.row_numbers) - len(block)
            found = first_row + row, column, codes[row, column]
            for part, values in zip(parts, found, strict=True):
                part.append(np.asarray(values, np.int32))
    joined = [np.concatenate(parts.pop(0)) for _ in range(3)]  # each is freed once it is joined
    return CodedTable(table, list(code_of), *joined)


def _check_size(path: Path, blank: int, filled: int) -> None:
    if blank > MAX_CELLS:
        raise InputError(f"{path}: a table may hold at most {MAX_CELLS:,} cells left blank.")
    if filled > MAX_FILLED_CELLS:
        raise InputError(
            f"{path}: a table may hold at most {MAX_FILLED_CELLS:,} cells that are not 0."
        )


def _noting_rows(table: Table, rows: Iterable[NumberedRow]) -> Iterator[list[str]]:
    """Pass the rows on. Note all their numbers in `table`, and keep the first rows there too."""
    for number, row in rows:
        if len(table) and is_footnote(row, number > table.row_numbers[-1] + 1):
            table.notices.append(f"{table.path}: row {number} is a footnote, and was skipped.")
            continue
        table.row_numbers.append(number)
        if len(table) < _ROWS_KEPT:
            table.rows.append(row)
        for at, cell in enumerate(() if table.delimiter else row):
            if isinstance(cell, MergedCell) and is_number(cell):
                raise table.error(-1, at, MERGED_CAUSE)
        yield row

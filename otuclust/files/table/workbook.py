"""The rows of an .xlsx workbook: from the right sheet, with its formulas and merged cells.

openpyxl reads the values. In its quick mode it hides which formulas have no stored value, and which
cells are merged. Either would look like a blank, so the sheet's XML is searched for them too.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from statistics import median_high
from typing import Any
from xml.etree.ElementTree import iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from otuclust.errors import InputError
from otuclust.files.table.cells import (
    NO_VALUE,
    MarkedText,
    MergedCell,
    NumberedRow,
    StoredRows,
    TableHints,
    key_of,
    number_text,
    tidy_rows,
)
from otuclust.wording import some_of

_SAMPLE_ROWS = 60  # a sheet is judged by these; more would be surer, and slower
_LAST_ROW = 1 << 20  # of any sheet

_Range = tuple[int, int, int, int]  # left, top, right, bottom, from 1


def workbook_rows(
    path: Path, data: bytes, hints: TableHints, name: str | None, most_bytes: int
) -> StoredRows:
    """Read the sheet with this name or number, or else the one that best fits the hints."""
    with _plain_errors(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.filelist) > most_bytes:
            raise InputError(f"{path}: a workbook may unpack to at most {most_bytes:,} bytes.")
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        reader.read()
        book = reader.wb
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if name is None:
            sheet, rivals = _likeliest_sheet(path, book, visible, hints)
        else:
            sheet, rivals = _named_sheet(path, book.worksheets, name), []
        part_of = {each.name: link.target for each, link in reader.parser.find_sheets()}
        xml = archive.read(part_of[sheet.title])
        without_value, merged = _find_hidden(xml, _was_never_calculated(archive))
    rows = _completed_rows(path, sheet, without_value, merged)
    if name is not None or len(visible) < 2:
        return StoredRows(rows)
    others = f", though {some_of(rivals)} would fit too" if rivals else ""
    notice = f"{path} has several sheets; '{sheet.title}' was read{others}."
    return StoredRows(rows, notices=[notice], sheet=sheet.title)


@contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its XML parser through
        raise InputError(f"{path}: not a readable .xlsx file. Save it as .xlsx or CSV.") from error


# Which sheet


def _named_sheet(path: Path, sheets: list[Any], name: str) -> Any:
    found = [sheet for sheet in sheets if sheet.title == name]
    found = found or [sheet for sheet in sheets if key_of(sheet.title) == key_of(name)]
    found = found or [sheet for at, sheet in enumerate(sheets, 1) if str(at) == name]
    if not found:
        present = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"{path}: no sheet '{name}'. Its sheets are: {present}.")
    return found[0]


def _likeliest_sheet(
    path: Path, book: Any, sheets: list[Any], hints: TableHints
) -> tuple[Any, list[str]]:
    """Return the sheet that best fits the hints, and the names of those that fit as well."""
    if len(sheets) == 1:
        return sheets[0], []
    fits = {sheet: _fit(sheet, hints) for sheet in sheets}
    # A sheet whose name says its role comes first, if it is not empty and fits at all.
    enough = min(max(fits.values())[0], 2)
    well_named = [
        sheet
        for sheet, (known, shape) in fits.items()
        if known >= enough and shape > 0 and re.search(hints.sheet_words or "$^", sheet.title, re.I)
    ]
    best = max(fits[sheet] for sheet in well_named or sheets)
    tied = [sheet for sheet in well_named or sheets if fits[sheet] == best]
    if book.active in tied[1:]:  # the user last looked at another than the first
        raise InputError(
            f"{path}: the sheets {some_of([sheet.title for sheet in tied])} fit equally well. "
            "Name the one to read, or save it as a file of its own."
        )
    return tied[0], [sheet.title for sheet in tied[1:]]


def _fit(sheet: Any, hints: TableHints) -> tuple[int, int]:
    """Return how much of the sheet is known, and whether it is a table (2), text (1) or empty."""
    top = [row for _, row in islice(tidy_rows(enumerate(_stored_rows(sheet))), _SAMPLE_ROWS)]
    if not top:
        return -1, 0
    values = list(map(hints.values_in, top))
    known = max(*map(hints.titles_in, top), median_high(values), values[0])
    return known, 1 + (2 * sum(len(row) > 1 for row in top) > len(top))


# Its cells


def _completed_rows(
    path: Path, sheet: Any, without_value: dict[int, list[int]], merged: list[_Range]
) -> Iterator[NumberedRow]:
    """Yield the rows with NO_VALUE and merged values filled in. `merged` has the top range last."""
    stored, number = _stored_rows(sheet), 0
    covering: list[tuple[_Range, str]] = []
    while True:
        with _plain_errors(path):
            row, number = next(stored, None), number + 1
        if row is None:
            return
        for column in without_value.get(number, ()):
            row[column - 1 : column] = [NO_VALUE]
        while merged and merged[-1][1] <= number:
            area = merged.pop()
            covering += [(area, value) for value in row[area[0] - 1 : area[0]] if value]
        covering = [(area, value) for area, value in covering if area[3] >= number]
        is_caption = sum(map(bool, row)) < 2  # one value across the sheet is not repeated
        for (left, top, right, _), value in covering:
            right = left if is_caption else right
            row += [""] * (right - len(row))
            for at in range(left - 1 + (top == number), right):
                row[at] = MergedCell(value)
        yield number, row


def _stored_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs store a wrong size
    for number, row in enumerate(sheet.iter_rows()):
        if number >= _LAST_ROW:
            raise ValueError("a row lies below the end of the sheet")
        yield [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if value == "NA" and (cell.style_array.quotePrefix or cell.number_format == "@"):
        return MarkedText(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value % 1:
        return number_text(value)
    # An ID such as 00123 is often stored as a number with the display format 00000.
    shown = cell.number_format or ""
    return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)


def _find_hidden(xml: bytes, distrust_zero: bool) -> tuple[dict[int, list[int]], list[_Range]]:
    """Return the columns of each row's formulas that have no value, and the merged ranges."""
    without_value: dict[int, list[int]] = {}
    merged: list[Any] = []
    if not re.search(rb"<(\w+:)?(f|mergeCell)[ />]", xml):
        return without_value, merged
    row = 0
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(range_boundaries(element.attrib["ref"]))
        elif tag == "row":
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None and _lacks_value(cell, distrust_zero):
                    without_value.setdefault(row, []).append(column)
            element.clear()
    return without_value, sorted((area for area in merged if all(area)), key=lambda area: -area[1])


def _lacks_value(cell: Any, distrust_zero: bool) -> bool:
    value = cell.findtext("{*}v")
    if value == "":  # a formula may well give empty text
        return cell.get("t") != "str"
    return value is None or (distrust_zero and value == "0")


def _was_never_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether a library wrote the formulas without calculating them. Some store 0 meanwhile."""
    names = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in names)

"""What the text of a cell means: a name, a title, a missing value or a number.

Every cell is held as trimmed text, whatever its file. Where a file knows more about a cell than its
text shows, the cell is one of the subclasses of `str` below.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats
from otuclust.errors import InputError

NO_VALUE = "#NO VALUE!"  # stands for a formula whose result the workbook does not hold
NO_VALUE_CAUSE = (
    "this is a formula with no value. Open the workbook in a spreadsheet program, "
    "recalculate and save it"
)

NumberedRow = tuple[int, list[str]]  # the number is the one that a spreadsheet shows


class MarkedText(str):
    """Text that its file marks as text. R writes the name NA as "NA", and a missing value as NA."""


class StoredNumber(str):
    """A number that was stored as one, such as 1.234. Its point cannot separate thousands."""


class MergedCell(str):
    """The value of a merged range, in one of the cells that the range covers."""


@dataclass(frozen=True)
class TableHints:
    """What the caller knows of a table. It helps to find the sheet, delimiter and header."""

    titles: Collection[str] = ()  # those that may occur, as `key_of` gives them
    is_value: Callable[[str], bool] | None = None  # whether a cell is a known ID
    sheet_words: str = ""  # a pattern for the name of a likely sheet

    # Only the start of a huge row or cell is looked at, so that guessing stays quick.
    def titles_in(self, row: list[str]) -> int:
        return len({key_of(cell[:100]) for cell in row[:1000]}.intersection(self.titles))

    def values_in(self, row: list[str]) -> int:
        return sum(map(self.is_value, row[:1000])) if self.is_value else 0


@dataclass
class StoredRows:
    """A file's rows as they are stored, before anything is trimmed or taken for a header."""

    rows: Iterator[NumberedRow]
    delimiter: str = ""  # empty for a workbook
    notices: list[str] = field(default_factory=list)  # may grow while the rows are read
    sheet: str | None = None  # the one that was picked from several


# Text

_PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff\x1a"
# The ways to keep a spreadsheet from changing text into something else: '=x, 'NA and ="007".
_KEPT_AS_TEXT = re.compile(r"""'('*[=+\-@].*|NA)|="([^"]*)\"""", re.DOTALL)


def key_of(title: str) -> str:
    """Return the form in which titles are compared: without their case and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", title).casefold()) or title


def words_of(title: str) -> list[str]:
    """Split `Total_TravelTime`, `CustomerID` or `unit2` into lower-case words and numbers."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200])
    return re.findall(r"[^\W\d_]+|\d+", parted.casefold())


def tidy_rows(rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
    """Trim the cells, and leave out empty rows and the empty cells at the end of a row."""
    for number, row in rows:
        joined = "".join(row)
        if not joined.isascii() or any(mark in joined for mark in " \t\r\n\x1a'="):
            row = list(map(_tidy_stored, row))
        end = len(row)
        while end and not row[end - 1]:
            end -= 1
        if end:
            yield number, row if end == len(row) else row[:end]


def tidy_cell(cell: str) -> str:
    """Trim a cell and normalise its Unicode, so that names which look the same are the same."""
    cell = cell.strip(_PADDING)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def _tidy_stored(cell: str) -> str:
    text = tidy_cell(cell)
    if text.startswith(("'", "=")) and (kept := _KEPT_AS_TEXT.fullmatch(text)):
        text = kept[1] or kept[2]
        return MarkedText(text) if text == "NA" else text
    return text if type(cell) is str else type(cell)(text)


def number_text(value: object) -> str:
    """Return the text of a stored number. It is marked only where it could be misread."""
    text = str(value)
    return StoredNumber(text) if text[-4:-3] == "." else text


# Missing values, as R, pandas, spreadsheets, databases and GIS programs spell them

# Case matters: Nan is a province, and Na an element.
_MISSING_ANYWHERE = re.compile(
    r"|NA|<NA>|NA_(character|real|integer)_|-?(NaN|nan|NAN)|NaT|None|\\N|missing"
    r"|#(N/A|NA|NV|N/D|N/B|NULL!)|(?i:n/a|n\.a\.|null|<null>|\(null\)|\[null\]|\(blank\))"
)
# Among numbers, these could also stand for 0, or be a typing error.
_MISSING_AMONG_NAMES = re.compile(r"[-–—.?]|--|na|none|NONE|-9{3,}(\.0+)?")
_FAILED_FORMULA = re.compile(r"#(DIV/0!|NAME\?|NUM!|REF!|VALUE!|SPILL!|CALC!|ERROR!)|Err:\d{3}")


def is_missing(cell: str) -> bool:
    return _MISSING_ANYWHERE.fullmatch(cell) is not None


def is_missing_name(cell: str) -> bool:
    if isinstance(cell, MarkedText):
        return False
    return is_missing(cell) or _MISSING_AMONG_NAMES.fullmatch(cell) is not None


def is_failed_formula(cell: str) -> bool:
    return _FAILED_FORMULA.fullmatch(cell) is not None


def is_failed_result(cell: str) -> bool:
    """Whether a value is missing because a division or a look-up failed."""
    return is_missing(cell) and (cell.startswith("#") or "nan" in cell.lower())


# Numbers, as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 and 12%
#
# A column has one *decimal mark*, a point or a comma. It is taken from the first cell that can be
# read in only one way, else from the column's limits, else from the rest of the file.

# 1,234 and 1.234 are each either a thousand and more, or one and a bit.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")
_SPACING = re.compile(r"(?<=\d)[ \xa0\u2009\u202f'’](?=\d{3}(?!\d)|%)")
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:\{group}\d{{2,3}})*\{group}\d{{3}}|\d+)(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][-+]?\d+)?%?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_INFINITE = re.compile(r"(?i)\+?(inf|infinity|∞)")


class NumberStyle(NamedTuple):
    """What the rest of a file says of how its numbers are written."""

    delimiter: str
    mark_elsewhere: Callable[[], str | None]


def read_numbers(
    cells: list[str],
    limits: tuple[float, float],
    blank: float | None,
    style: NumberStyle,
    fault: Callable[[int, str], InputError],
) -> Floats:
    """Return a column's finite numbers, which must lie within the limits.

    A missing number becomes `blank`, or is an error if that is None. `fault` makes the error from
    a cell's position and the cause.
    """
    least, most = limits
    values = _read_plain_numbers(cells, style.delimiter)
    if values is None:
        values = _read_written_numbers(cells, max(-least, most), blank, style, fault)
    valid = np.isfinite(values) & (values >= least) & (values <= most)
    for at in np.flatnonzero(~valid).tolist():
        means_no_limit = blank == math.inf and _INFINITE.fullmatch(cells[at])
        if not is_missing(cells[at]) and not means_no_limit:
            raise fault(at, f"{cells[at][:80]} {_out_of_range(least, most)}")
        if blank is None:
            raise fault(at, _not_a_number(cells[at]))
        values[at] = blank
    return values


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.isdigit():
        return True
    return any(pattern.fullmatch(_without_spacing(cell)) for pattern in _NUMBER_BY_MARK.values())


def parse_number(cell: str, mark: str) -> float | None:
    """Return the number in a cell with this decimal mark, or None if it holds none."""
    text = _without_spacing(cell)
    if not _NUMBER_BY_MARK[mark].fullmatch(text):
        return None
    text = text.replace("," if mark == "." else ".", "").replace(",", ".")
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def mark_of_file(cells: Iterable[str], delimiter: str) -> str | None:
    """Return a file's decimal mark. A workbook's stored numbers say nothing of its typed ones."""
    mark = _decimal_mark(cells)
    return mark if delimiter or mark == "," else None


def _read_plain_numbers(cells: list[str], delimiter: str) -> Floats | None:
    """The quick way, for a column that NumPy reads correctly as it stands. Else return None."""
    joined = "".join(cells)
    may_group_thousands = "." in joined and delimiter not in (",", " ")
    if "_" in joined or (may_group_thousands and _decimal_mark(cells) != "."):
        return None
    try:
        return np.array(cells, float)
    except ValueError:
        return None


def _read_written_numbers(
    cells: list[str],
    largest: float,
    blank: float | None,
    style: NumberStyle,
    fault: Callable[[int, str], InputError],
) -> Floats:
    mark = _decimal_mark(cells) or _mark_from_limits(cells, largest) or style.mark_elsewhere()
    values = np.empty(len(cells))
    for at, cell in enumerate(cells):
        value = parse_number(cell, mark or ".")
        if value is None:
            value = math.inf if _INFINITE.fullmatch(cell) else blank if is_missing(cell) else None
        if value is None:
            raise fault(at, _not_a_number(cell))
        if not mark and ("," in cell or style.delimiter == ";") and _is_ambiguous(cell):
            whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise fault(
                at,
                f"'{cell}' may mean {whole} or {fraction}. "
                "Save it without thousands separators, or with a fourth decimal",
            )
        values[at] = value
    return values


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, StoredNumber):
            return "."
        if "." in cell or "," in cell:
            fitting = [
                mark
                for mark, form in _NUMBER_BY_MARK.items()
                if form.fullmatch(_without_spacing(cell))
            ]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _mark_from_limits(cells: list[str], largest: float) -> str | None:
    """A latitude cannot be 41901, so the point of 41.901 is a decimal mark."""
    doubtful = next(filter(_is_ambiguous, cells), None) if largest < 1000 else None
    return doubtful and ("." if "." in doubtful else ",")


def _is_ambiguous(cell: str) -> bool:
    return _AMBIGUOUS.fullmatch(_without_spacing(cell)) is not None


def _without_spacing(cell: str) -> str:
    return _SPACING.sub("", cell).replace("−", "-")


def _not_a_number(cell: str) -> str:
    if cell == NO_VALUE:
        return NO_VALUE_CAUSE
    if is_number(cell):
        return f"'{cell[:80]}' has another decimal mark than the rest of the column"
    return f"'{cell[:80]}' is not a number" if cell else "a number is missing"


def _out_of_range(least: float, most: float) -> str:
    if most < math.inf:
        return f"is not between {least:g} and {most:g}"
    return f"is not a number of {least:g} or more" if least > -math.inf else "is not finite"

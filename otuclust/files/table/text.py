"""Tables as delimited text, such as CSV and TSV: reading their rows, and writing them.

Reading goes from bytes to text, to lines, to cells, a piece at a time, so that a large file is
never held whole. The encoding and the delimiter are found from the content and not from the name.
"""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from otuclust.errors import InputError
from otuclust.files.streams import MEBIBYTE, Stream
from otuclust.files.table.cells import NumberedRow, StoredRows, TableHints, is_number

# In characters. These stop a file that is not a table before it fills the memory.
MAX_CELL_LENGTH = 1 << 24
MAX_LINE_LENGTH = 1 << 28

# In order of preference: a comma is more often part of a cell than a semicolon or a tab is.
_DELIMITERS = "\t;,|"
_SAMPLE_ROWS = 60  # the delimiter is judged by these; more would be surer, and slower
_PIECE_BYTES = 4 * MEBIBYTE  # larger pieces take more memory, and smaller ones more time
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINE = re.compile(r"[^\r\n]*(?:\r{0,3}\n|\r)")


def text_rows(path: Path, stream: Stream, hints: TableHints, most_bytes: int) -> StoredRows:
    notices: list[str] = []
    pieces = _decoded(path, stream, most_bytes, notices)
    sample = next(pieces, "")
    stated = re.match(r'"?sep=([^"\r\n])"?[\r\n]', sample)  # a first line that Excel understands
    delimiter = stated[1] if stated else _find_delimiter(path, sample, hints)
    lines = _lines(path, chain([sample], pieces))
    rows = _split_into_cells(path, lines, delimiter, _quotes_only_text(sample[:100_000], delimiter))
    return StoredRows(islice(rows, 1 if stated else 0, None), delimiter, notices)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 with tabs for a .tsv name and commas otherwise. None and NaN are left blank."""
    with path.open("w", encoding="utf-8", newline="") as file:
        delimiter = "\t" if path.suffix == ".tsv" else ","
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerows(map(_cell_to_write, row) for row in chain([header], rows))


def as_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. Reading removes it."""
    is_formula = _FORMULA_START.match(text) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


# From bytes to lines


def _decoded(path: Path, stream: Stream, most_bytes: int, notices: list[str]) -> Iterator[str]:
    """Yield the text in pieces. Without a byte-order mark, the first that is not ASCII decides."""
    encoding = _marked_encoding(stream.head)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    unreadable = InputError(
        f"{path}: not a table in UTF-8, UTF-16 or Windows-1252. Save it as CSV UTF-8 or .xlsx."
    )
    size = lines = 0
    while data := stream.read(_PIECE_BYTES):
        size += len(data)
        if size > most_bytes:
            raise InputError(f"{path}: a table may hold at most {most_bytes:,} bytes.")
        if not encoding and not data.isascii():
            encoding = "utf-8" if _is_utf8(data, stream.exhausted) else "cp1252"
            decoder = codecs.getincrementaldecoder(encoding)()
            if encoding == "cp1252":
                notices.append(
                    f"{path} is not UTF-8, so it was read as Windows-1252. Check accented names."
                )
        try:
            text = decoder.decode(data, stream.exhausted)
        except UnicodeError as error:
            if encoding != "utf-8" or not isinstance(error, UnicodeDecodeError):
                raise unreadable from error
            row = lines + data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, row {row}: a byte that is not UTF-8. Save it as CSV UTF-8."
            ) from error
        is_guess = encoding in ("utf-16-le", "utf-16-be") and size == len(data)
        if is_guess and not re.search("[\r\n]", text):
            raise unreadable
        if "\0" in text:
            row = lines + text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"{path}, row {row}: a NUL byte. Save it as CSV UTF-8 or .xlsx.")
        lines += text.count("\n")
        yield text


def _marked_encoding(head: bytes) -> str | None:
    """Go by a byte-order mark, or by the zero bytes that UTF-16 has beside each ASCII letter."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if marked or head[:200].count(0) < 3:
        return marked
    return "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"


def _is_utf8(data: bytes, is_last: bool) -> bool:
    """Damaged UTF-8 counts too: reading it as Windows-1252 would garble every accented name."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data, is_last)
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(data, is_last)
        return True
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _lines(path: Path, pieces: Iterable[str]) -> Iterator[str]:
    """Yield the lines with their endings, which may be those of any system."""
    rest = ""
    for piece in pieces:
        text = rest + piece
        # Returns at the very end may belong to a line feed in the next piece.
        end = max(text.rfind("\n"), text.rfind("\r", 0, -3)) + 1
        if "\r" in text:
            yield from _LINE.findall(text, 0, end)
        else:
            yield from (line + "\n" for line in text[:end].split("\n")[:-1])
        rest = text[end:]
        if len(rest) > MAX_LINE_LENGTH:
            raise InputError(f"{path}: a row may hold at most {MAX_LINE_LENGTH:,} characters.")
    yield from _LINE.findall(rest + "\n") if rest else ()


# From lines to cells


def _find_delimiter(path: Path, sample: str, hints: TableHints) -> str:
    """Choose the delimiter that reveals the most known titles, then the most rows of one width."""
    if re.match(r'"[^"\r\n]*"( "[^"\r\n]*")+[\r\n]', sample):  # as R's write.table does
        return " "
    lines = list(islice(filter(str.strip, _lines(path, [sample])), _SAMPLE_ROWS))
    lines = [line for line in lines if not line.startswith("# ")] or lines

    def rows_by(delimiter: str) -> list[list[str]]:
        rows: list[list[str]] = []
        with suppress(InputError):
            for _, row in _split_into_cells(path, iter(lines), delimiter):
                rows.append([cell.strip() for cell in row])
        return rows

    def fit(delimiter: str) -> tuple[int, int]:
        rows = rows_by(delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(map(hints.titles_in, rows), default=0), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=fit)
    known_titles, rows_of_one_width = fit(best)
    if rows_of_one_width or known_titles >= 2:
        return best

    # No row was split. So the table has one column, or else spaces between its columns.
    spaced = rows_by(" ")
    has_only_numbers = re.fullmatch(r"[-+.\deE\s]*", "".join(lines)[:10_000])
    reveals_titles = fit(" ")[0] > 1
    rows_with_ids = sum(hints.values_in(row) > 1 for row in spaced)
    reveals_ids = rows_with_ids > sum(map(hints.values_in, rows_by(best)))
    reveals_numbers = spaced[1:] and all(sum(map(is_number, row[:9])) > 1 for row in spaced[1:])
    return " " if has_only_numbers or reveals_titles or reveals_ids or reveals_numbers else best


def _quotes_only_text(sample: str, delimiter: str) -> bool:
    """Whether some cells have no quotation marks. Only then do the marks show that one is text."""
    whole_lines = sample[: max(sample.rfind("\n"), sample.rfind("\r"))]
    return bool(re.sub(rf'"[^"]*"|[\s{re.escape(delimiter)}]', "", whole_lines))


def _split_into_cells(
    path: Path, lines: Iterator[str], delimiter: str, keep_quoted_na: bool = False
) -> Iterator[NumberedRow]:
    """Yield each row. With `keep_quoted_na`, "NA" becomes 'NA, which `tidy_rows` keeps as text."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_LENGTH))
    mark = re.escape(delimiter)
    quoted_na = re.compile(rf'(?<![^{mark}])"NA"(?![^{mark}\r\n])')
    for number, line in enumerate(lines, 1):
        if '"' not in line and delimiter != " " and len(line) < MAX_CELL_LENGTH:
            yield number, line.rstrip("\r\n").split(delimiter)
            continue
        if keep_quoted_na and '"NA"' in line:
            line = quoted_na.sub("'NA", line)
        is_comment = line.startswith("# ")
        source = [line] if is_comment else chain([line], lines)
        try:
            row = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            if is_comment:
                continue
            cause = "a quotation mark is not closed, or text follows a closing one"
            if "limit" in str(error):
                cause = f"a cell may hold at most {MAX_CELL_LENGTH:,} characters"
            raise InputError(f"{path}, row {number}: {cause}.") from error
        yield number, row


# Writing, so that a spreadsheet runs no cell as a formula

_FORMULA_START = re.compile(r"'*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?([eE][-+]?\d+)?")


def _cell_to_write(value: object) -> object:
    if isinstance(value, str):
        return as_text(value).replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.12g}"
    return value

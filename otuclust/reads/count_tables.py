"""Tables that say how many reads each sequence has in each sample, and mothur's forms of them.

Every kind of table is read into a `CountTable`, through the checks of `checked_counts`. This module
reads mothur's compressed count table and its names and groups files. Tables with rows and columns
are read in count_sheets.py, and BIOM files in biom.py. `inputs.read_counts` chooses among them.
"""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from otuclust.arrays import Ints
from otuclust.errors import InputError
from otuclust.files.streams import MEBIBYTE, open_input, text_lines
from otuclust.files.table.cells import is_number
from otuclust.reads.study import MOST_READS, sum_cells
from otuclust.wording import some_of

# What tools call the column of IDs.
MOTHUR_ID_TITLE = "Representative_Sequence"
ID_TITLES = ("#OTU ID", "Feature ID", "ASV ID", "OTU", "ASV", "ID", MOTHUR_ID_TITLE)
LONGEST_LINE = 256 * MEBIBYTE  # one line of a names or list file can name millions of reads

_CELL = re.compile(r"([0-9]{1,9}),([0-9]{1,16})")
_SEPARATOR = re.compile(r"[\t ,;]+")


@dataclass(frozen=True)
class CountTable:
    """Reads by ID and sample."""

    label: str  # how messages name the table
    ids: list[str]
    samples: list[str]
    # The non-zero cells, by ID, then sample.
    row: Ints
    sample: Ints
    reads: Ints
    notices: list[str] = field(default_factory=list)
    # The columns that hold no counts, such as lineages, by title.
    described: dict[str, list[str]] = field(default_factory=dict)

    def description(self, row: int) -> dict[str, str]:
        return {title: cells[row] for title, cells in self.described.items()}


def checked_counts(
    label: str,
    ids: list[str],
    samples: list[str],
    cells: tuple[ArrayLike, ArrayLike, ArrayLike],
    notices: Sequence[str] = (),
) -> CountTable:
    """Make a table from (row, sample, reads) cells in any order. Refuse what is not a count."""
    refuse_repeated(label, ids, "IDs")
    if not samples or not all(samples):
        raise InputError(f"{label}: a sample has no name" if samples else f"{label}: no samples")
    refuse_repeated(label, samples, "samples")
    row, sample, reads = np.asarray(cells[0]), np.asarray(cells[1]), np.asarray(cells[2], float)
    for indices, size in ((row, len(ids)), (sample, len(samples))):
        is_whole = indices.dtype.kind in "iu" or (np.floor(indices) == indices).all()
        if not is_whole or not ((indices >= 0) & (indices < size)).all():
            raise InputError(f"{label}: a count lies outside the table's rows and columns")
    rows, columns = row.astype(np.int64, copy=False), sample.astype(np.int64, copy=False)
    for at in np.flatnonzero(~((reads >= 0) & (reads <= MOST_READS) & (np.floor(reads) == reads))):
        raise InputError(
            f"{label}, ID '{ids[rows[at]][:80]}', sample '{samples[columns[at]][:80]}': "
            f"{reads[at]:g} is not a number of reads. The table must hold counts, not proportions"
        )
    if reads.sum() > MOST_READS:
        raise InputError(f"{label}: the counts add up to more than {MOST_READS:,} reads")
    if not (filled := reads > 0).all():
        rows, columns, reads = rows[filled], columns[filled], reads[filled]
    found: tuple[Ints, Ints, Ints] = rows, columns, reads.astype(np.int64)
    is_sorted = (np.diff(rows * len(samples) + columns) > 0).all()
    found = found if is_sorted else sum_cells(*found)
    return CountTable(label, ids, samples, *found, list(notices))


def refuse_repeated(label: str, names: list[str], what: str) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"{label}: these {what} occur more than once: {some_of(repeated)}")


def is_mothur_compressed(head: str) -> bool:
    return head.lstrip('"').startswith("#Compressed Format")


def read_mothur_compressed(path: Path) -> CountTable:
    """Read mothur's compressed count table, whose cells are "sample number,reads"."""
    ids: list[str] = []
    numbers: dict[str, int] = {}
    samples: list[str] = []
    rows, columns, reads = array("q"), array("q"), array("q")
    for number, cells in _compressed_rows(path):
        if cells[0].startswith("#") and not numbers:
            for cell in cells:
                key, _, name = cell.removeprefix("#").partition(",")
                numbers[key] = len(samples)
                samples.append(name)
        elif cells[0] != MOTHUR_ID_TITLE:
            pairs = [found for found in map(_CELL.fullmatch, cells[2:]) if found]
            if len(pairs) != len(cells) - 2 or any(pair[1] not in numbers for pair in pairs):
                raise InputError(
                    f"{path}, line {number}: expected an ID, a total, then 'sample,reads' cells "
                    "with the sample numbers of line 2"
                )
            if cells[1] != str(sum(int(pair[2]) for pair in pairs)):
                raise InputError(f"{path}, line {number}: the counts do not add up to the total")
            rows.extend([len(ids)] * len(pairs))
            columns.extend(numbers[pair[1]] for pair in pairs)
            reads.extend(int(pair[2]) for pair in pairs)
            ids.append(cells[0])
    return checked_counts(str(path), ids, samples, (rows, columns, reads))


def mothur_listing_kind(path: Path, head: str) -> str | None:
    """Return "names" or "groups" if a file is one of those two of mothur's, else None.

    They have no header, so the name of the file and the `head` of its text must tell.
    """
    if ending := re.search(r"(?i)\.(name|group)s?(\.(gz|bz2|xz|zst))?$", path.name):
        return f"{ending[1].lower()}s"
    rows = [_two_columns(line) for line in head.splitlines()[:20] if line.strip()]
    if not rows or rows[0][0].startswith("#") or rows[0][0] in ID_TITLES:
        return None
    if rows[0][0] and rows[0][0] == rows[0][1].partition(",")[0]:
        return "names"
    whole = rows[:-1] or rows  # the last may be cut short
    if all(name and re.fullmatch(r"[^\t,;]+", group) for name, group in whole):
        words = (word for _, group in rows[1:] or rows for word in group.split())
        return None if all(map(is_number, words)) else "groups"
    return None


def read_mothur_names_and_groups(names: Path | None, groups: Path | None) -> CountTable:
    """Count the reads that mothur lists one by one.

    Without a names file every read stands for itself. Without a groups file there is one sample.
    """
    grouped = list(_two_column_rows(groups, "a read and its group")) if groups else []
    refuse_repeated(str(groups), [read for read, _ in grouped], "reads")
    group_of = dict(grouped)
    if names:
        listed = list(_two_column_rows(names, "a sequence and its reads"))
        ids = [name for name, _ in listed]
        members = [text.split(",") for _, text in listed]
    else:
        ids, members = list(group_of), [[read] for read in group_of]
    reads = [read for group in members for read in group]
    refuse_repeated(str(names), reads, "reads")

    if not groups:
        group_of = dict.fromkeys(reads, Path(str(names)).name.partition(".")[0] or "total")
    if missing := [read for read in reads if read not in group_of]:
        raise InputError(f"{groups} gives no group for these reads of {names}: {some_of(missing)}")
    if len(group_of) > len(reads):
        spare = sorted(group_of.keys() - set(reads))
        raise InputError(f"{names} lacks these reads of {groups}: {some_of(spare)}")
    codes: dict[str, int] = {}
    columns = [codes.setdefault(group_of[read], len(codes)) for read in reads]
    rows = np.repeat(np.arange(len(ids)), np.array([len(group) for group in members], np.int64))
    cells = rows, columns, np.ones(len(reads))
    return checked_counts(str(names or groups), ids, list(codes), cells)


def _compressed_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_input(path) as stream:
        delimiter = ""
        for number, line in text_lines(stream, LONGEST_LINE):
            if is_mothur_compressed(line.lstrip()):
                continue
            if not delimiter:  # commas separate the cells only where a spreadsheet has quoted them
                marks = "\t;," if line.startswith('"') else "\t; "
                delimiter = next((mark for mark in marks if mark in line), "\t")
            try:
                row = next(csv.reader([line], delimiter=delimiter))
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}") from error
            if cells := [cell.strip() for cell in row if cell.strip()]:
                yield number, cells


def _two_column_rows(path: Path, what: str) -> Iterator[tuple[str, str]]:
    with open_input(path) as stream:
        for number, line in text_lines(stream, LONGEST_LINE):
            first, second = _two_columns(line)
            if bool(first) != bool(second) or "\t" in second:
                raise InputError(f"{path}, line {number}: expected two columns, {what}")
            if first:
                yield first, second


def _two_columns(line: str) -> tuple[str, str]:
    first, second, *_ = (*_SEPARATOR.split(line.strip("\t ,;"), maxsplit=1), "")
    return first.strip('"'), second.strip('"')

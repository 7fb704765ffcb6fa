"""`--metadata`: what the user knows about each sample, and the groups that this gives.

A sheet may hold other samples than the run, in any order, and its IDs may be in any column. IDs are
matched exactly, since `1`, `01` and `1.0` can be three samples. Those that do not match are named.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats
from otuclust.errors import InputError
from otuclust.files.table import Table, TableSource, read_table, write_table
from otuclust.files.table.cells import is_missing, is_number, key_of
from otuclust.files.table.model import as_whole, is_untitled
from otuclust.runtime.log import Log
from otuclust.wording import counted, some_of

_ID_TITLES = ("sample-id", "sample name", "sample", "id", "run", "run accession")
# These help to find the table below the settings in an Illumina sheet.
_OTHER_TITLES = ("description", "index", "index2", "sample project")


@dataclass(frozen=True)
class SampleSheet:
    columns: list[str]
    rows: dict[str, dict[str, str]]  # by sample, then by column. All cells are text

    def column(self, title: str, samples: Sequence[str]) -> list[str]:
        """Return each sample's cell, which is blank if the sheet lacks it."""
        return [self.rows.get(sample, {}).get(title, "") for sample in samples]

    def updated(self, later: "SampleSheet") -> "SampleSheet":
        """Add a later sheet's samples and columns. Where both have a cell, the later one counts."""
        rows = {name: self.rows.get(name, {}) | row for name, row in later.rows.items()}
        return SampleSheet(list(dict.fromkeys(self.columns + later.columns)), self.rows | rows)


def write_sample_sheet(path: Path, sheet: SampleSheet, samples: Sequence[str]) -> None:
    """Write a row for each sample, in the form that QIIME 2 and R read."""
    columns = [sheet.column(title, samples) for title in sheet.columns]
    write_table(path, ["sample-id", *sheet.columns], zip(samples, *columns, strict=True))


def read_sample_sheet(source: TableSource, samples: Sequence[str], log: Log) -> SampleSheet:
    """Return the rows of these samples. `warn_of_unlisted` names the samples that have none."""
    known = set(samples)
    table = read_table(
        source,
        _ID_TITLES + _OTHER_TITLES,
        label="metadata",
        is_value=known.__contains__,
        sheet_words="meta|sample|map",
    )
    log.tell(table.notices)
    id_column = _id_column(table, samples)
    table = _rows_with_ids(table, id_column, log)
    row_of = {_as_sample(name, known): row for name, row in table.ids(id_column).items()}
    columns = {table.header[at]: _cells(table, at) for at in _data_columns(table, id_column, log)}

    if others := [name for name in row_of if name not in known]:
        unlisted = [name for name in samples if name not in row_of]
        notice = (
            f"{table.where}: no sample of this run has {'these IDs' if others[1:] else 'this ID'}"
            f": {some_of(others)}.{_spelling_hint(others, unlisted)}"
        )
        if unlisted:  # then these may be misspelt
            log.tell(warnings=[notice])
        else:
            log.tell([notice])
    rows = {
        name: {title: cells[row] for title, cells in columns.items()}
        for name, row in row_of.items()
        if name in known
    }
    return SampleSheet(list(columns), rows)


def warn_of_unlisted(sheet: SampleSheet, samples: Sequence[str], log: Log) -> None:
    if unlisted := [name for name in samples if not any(sheet.rows.get(name, {}).values())]:
        warning = (
            f"--metadata says nothing of {counted(len(unlisted), 'sample')}: {some_of(unlisted)}. "
            "They stay in the results, with blank cells."
        )
        log.tell(warnings=[warning])


def _id_column(table: Table, samples: Sequence[str]) -> int:
    """Take the column that names the most samples. Of equals, prefer one that is titled as IDs."""
    known, id_keys = set(samples), list(map(key_of, _ID_TITLES))
    if known.intersection(table.header) and set(id_keys).isdisjoint(table.keys):
        raise InputError(
            f"{table.where}: its first row names the sample "
            f"{some_of(sorted(known.intersection(table.header))[:1])}. A sample sheet needs a "
            "first row of column titles, and then a row for each sample."
        )

    def fit(at: int) -> tuple[int, bool, bool]:
        found = known.intersection(_as_sample(row[at], known) for row in table.rows)
        # A column of counts or row numbers may hold the names of numbered samples by chance.
        return len(found), table.keys[at] in id_keys, at not in table.row_number_columns

    best = max(range(len(table.header)), key=fit)
    titled = [at for at, key in enumerate(table.keys) if key == id_keys[0] and fit(at)[0]]
    best = titled[0] if titled and all(map(is_number, table.probe(best))) else best
    if not fit(best)[0]:
        ids = list(filter(None, table.texts(best)))
        raise InputError(
            f"{table.where}: no column holds the names of the samples. The samples are "
            f"{some_of(samples)}, and column {table.title(best)} has {some_of(ids) or 'no rows'}."
            f"{_spelling_hint(ids, samples)}"
        )
    return best


def _as_sample(cell: str, known: set[str]) -> str:
    return as_whole(cell) if cell not in known and as_whole(cell) in known else cell


def _rows_with_ids(table: Table, id_column: int, log: Log) -> Table:
    """A plate's sheet often has rows for wells that stayed empty."""
    listed = [at for at, row in enumerate(table.rows) if row[id_column]]
    if skipped := len(table) - len(listed):
        log.tell([f"{table.where}: {counted(skipped, 'row')} with no sample ID skipped."])
    rows, numbers = [table.rows[at] for at in listed], [table.row_numbers[at] for at in listed]
    return replace(table, rows=rows, row_numbers=numbers)


def _data_columns(table: Table, id_column: int, log: Log) -> list[int]:
    columns = [at for at in range(len(table.header)) if at != id_column]
    untitled = [at for at in columns if is_untitled(table.header[at])]
    if lost := [
        str(at + 1) for at in untitled if table.probe(at) and at not in table.row_number_columns
    ]:
        log.tell(
            warnings=[f"{table.where}: left out for having no title: column {', '.join(lost)}."]
        )
    columns = [at for at in columns if at not in untitled]
    for title, count in Counter(table.header[at] for at in columns).items():
        if count > 1:
            raise InputError(f"{table.where}: {count} columns are named '{title[:80]}'.")
    if not columns:
        raise table.lacks("column beside the samples' IDs")
    return columns


def _cells(table: Table, column: int) -> list[str]:
    """Return the cells as they are, but numbers such as 1,5 or −2 as R and QIIME 2 read them."""
    cells = table.texts(column)
    text = "".join(cells)
    if ("," in text or not text.isascii()) and "%" not in text:
        with suppress(InputError):  # then it is a column of text
            numbers = table.numbers(column, blank=np.nan).tolist()
            return ["" if np.isnan(number) else f"{number:.12g}" for number in numbers]
    return cells


def _spelling_hint(ids: Sequence[str], samples: Sequence[str]) -> str:
    """Point to an ID that differs from a sample only in case, punctuation, zeros or its ending."""

    def words(name: str) -> tuple[str, ...]:
        return tuple(word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()))

    sample_of = {
        parts[:length]: name
        for name in samples
        for parts in [words(name)]
        for length in range(min(2, len(parts)), len(parts) + 1)
    }
    alike = next((name for name in ids if words(name) in sample_of), None)
    if alike is None:
        return ""
    sample = sample_of[words(alike)]
    return f" Is {some_of([alike])} the sample {some_of([sample])}? They must be spelled alike."


# The groups of samples that a column gives, for the report

MOST_GROUPS = 12  # more colours could not be told apart
_RANGES = 5  # for a column of many numbers


class SampleGroups(NamedTuple):
    labels: list[str]
    group: list[int]  # for each sample, or -1 if it has no value
    are_ordered: bool  # the groups are ranges of a number


def sample_groups(cells: list[str]) -> SampleGroups | None:
    """Return None for a column that says the same of all samples, or is one more ID."""
    # "None" is a common treatment.
    cells = [cell if cell == "None" or not is_missing(cell) else "" for cell in cells]
    counts, numbers = Counter(filter(None, cells)), _as_numbers(cells)
    if not counts or len(set(cells)) < 2:
        return None
    if numbers is not None and len(counts) > MOST_GROUPS:
        return _ranges(numbers)
    if len(counts) > MOST_GROUPS and max(counts.values()) == 1:
        return None

    shown = sorted(counts, key=lambda label: (-counts[label], _natural_order(label)))
    has_others = len(shown) > MOST_GROUPS
    shown = sorted(
        shown[: MOST_GROUPS - has_others], key=_natural_order if numbers is None else float
    )
    number_of = {"": -1} | {label: at for at, label in enumerate(shown)}
    labels = shown + [counted(len(counts) - len(shown), "other")] * has_others
    return SampleGroups(labels, [number_of.get(cell, len(shown)) for cell in cells], False)


def _as_numbers(cells: list[str]) -> Floats | None:
    try:
        numbers = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
    # Python also reads "inf", and 1_2 as 12.
    return None if np.isinf(numbers).any() or "_" in "".join(cells) else numbers


def _ranges(numbers: Floats) -> SampleGroups:
    """Cut the numbers into ranges that hold about equally many samples."""
    known = ~np.isnan(numbers)
    cuts = np.quantile(numbers[known], np.arange(1, _RANGES) / _RANGES, method="lower")
    group = np.full(len(numbers), -1)
    group[known] = np.unique(np.searchsorted(cuts, numbers[known]), return_inverse=True)[1]
    ends = [numbers[group == at] for at in range(group.max() + 1)]
    labels = [
        " to ".join(dict.fromkeys(f"{end:.10g}" for end in (each.min(), each.max())))
        for each in ends
    ]
    return SampleGroups(labels, group.tolist(), True)


def _natural_order(label: str) -> list[str]:
    """Put day2 before day10."""
    return [
        part.zfill(30) if part.isdecimal() else part
        for part in re.split(r"(\d+)", label.casefold())
    ]

"""Count tables with rows and columns, as text files or workbooks, in the ways people keep them.

Nothing says how such a table is laid out, so `read_count_sheet` works that out in three steps:

1. Where are the IDs? They may be a column, or the header. Or the table is a long list with a row
   for each ID and sample.
2. Which fields are samples? A *field* is a column or, where the IDs are the header, a row. Fields
   may also describe a sequence (its lineage or length), or number the rows.
3. Is one of those a total? Read as a sample, it would double every count.

A notice tells the user what was decided. Where a guess would change the counts, it is an error.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.errors import InputError
from otuclust.files.table import Table
from otuclust.files.table.cells import (
    NO_VALUE,
    NumberStyle,
    TableHints,
    is_failed_formula,
    is_missing,
    is_number,
    key_of,
    mark_of_file,
    read_numbers,
)
from otuclust.files.table.coded import FIXED_CODES, CodedTable, Codes, read_coded
from otuclust.files.table.model import is_serial_title, is_untitled
from otuclust.reads.count_tables import ID_TITLES, MOTHUR_ID_TITLE, CountTable, checked_counts
from otuclust.reads.study import MOST_READS
from otuclust.wording import counted, some_of

# What tools call the fields of a count table. The patterns match titles as `key_of` gives them.
_SAMPLE_TITLE = re.compile(r"samples?(id|names?)?|group|run")
_READS_TITLE = re.compile(r"abundance|counts?|n?reads|readcounts?|value|n|freq(uency)?|size")
_TOTAL_TITLE = re.compile(
    r"(grand|row|otu|asv|taxa)?(totals?|sums?)(abundance|counts?|reads|size|freq(uency)?)?"
    r"|(n|nb|num|no|numberof)?(reads|seqs)(total|sum)?|(read)?counts?|(otu|asv|cluster)?size"
    r"|abund(ance)?|freq(uency)?|summe|gesamt|somme|suma"
)
# These may be samples. They are totals only where they equal the sum.
_MAYBE_TOTAL_TITLE = re.compile(r"all|n|overall|depth|.*(total|sum).*")
_RANKS = r"(sub|super)?(domain|kingdom|phylum|division|class|order|family|genus|species)"
_SUPPORT = r"(boot|conf|score|support|prob)"
_RANK_TITLE = re.compile(r"tax(on|onomy|a)?|(consensus)?lineage|seq(uence)?|" + _RANKS)
_LENGTH_TITLE = re.compile(
    r"(seq|sequence|amplicon|asv|otu|read|align(ment)?|ali)?(len|length|width|nchar)(bp)?"
)
_MEASURE_TITLE = re.compile(
    r"(tax(onomy|on)?)?(confidence|consensus)|.*(bootstrap|confidence|taxid|evalue|bitscore)"
    r"|(p|pc|perc|percent|best)ident(ity)?.*|identity|similarity|qcov(s|hsp)?|prevalence"
    r"|(n|num|nb)samples|samplecount|occurrences?|obi(clean|tag).*|gc(content|percent)"
    r"|rel(ative)?abund(ance)?|(forward|reverse)(errors?|score|mismatch)"
    rf"|{_SUPPORT}{_RANKS}|{_RANKS}{_SUPPORT}|mismatch(es)?|gapopen|[qs](len|start|end)"
)
# These too may be samples. They are measures if they hold fractions, or a total leaves them out.
_MAYBE_MEASURE_TITLE = re.compile(
    r"gc|mean|average|median|max|min|score|coverage|quality|cloud|spread|chimera|cluster|rank"
    r"|boot.*|percent(age)?|%|pct|prop(ortion)?|share|fraction|conf"
)
# Columns that mothur's shared file has beside those of the OTUs.
_MOTHUR_SHARED_TITLE = re.compile(r"label|num(otus|asvs|phylos|repseqs)")
_OBITOOLS_SAMPLE_TITLE = re.compile(r"(?i)(?:merged_)?sample:(.+)")

_SEQUENCE = re.compile(r"(?i)[ACGTURYSWKMBDHVN]{8,}")
_ID_KEYS = {key_of(name) for name in ID_TITLES}
# IDs are sought in so many columns, and so many describing fields are kept. More take longer.
_COLUMNS_PROBED, _MOST_DESCRIPTIONS = 2000, 50
# The cells of a table that otuclust wrote.
_OUR_CELL = re.compile(r"(OTU_)?[0-9]+|[0-9a-f]{32}")
# The kinds of cell.
_NUMBER, _MISSING, _TEXT = range(3)


def read_count_sheet(
    path: Path, is_id: Callable[[str], bool], length_of: Callable[[str], int]
) -> CountTable:
    """Read a table of IDs × samples or of samples × IDs, or a list of ID, sample and reads.

    `is_id` says whether a text is the ID of a sequence, and `length_of` gives its length.
    """

    def is_value(cell: str) -> bool:
        return bool(cell) and not is_number(cell) and is_id(cell)

    sheet_names = "count|abund|reads|(otu|asv|feature).?tab|seqtab"
    table = read_coded(path, TableHints({*_ID_KEYS, "total"}, is_value, sheet_names))
    top = table.top
    key, share_of_ids = _id_column(top, is_id)
    title_is_id = [bool(title) and is_id(title) for title in top.header]
    other_titles = [title for at, title in enumerate(top.header) if at != key]
    if title_is_id[key] and share_of_ids and other_titles and all(map(is_number, other_titles)):
        raise InputError(f"{top.where}: the table has no header. Add a row of the samples' names")

    if _header_holds_ids(top, title_is_id, key, share_of_ids):
        grid = CountGrid.of(table, _sample_column(table, title_is_id), transposed=True)
    elif columns := _long_list_columns(table, key):
        return _read_long_list(table, key, *columns)
    else:
        grid = CountGrid.of(table, key, transposed=False)
    return _read_grid(grid, is_id, length_of)


def read_sequence_table(path: Path) -> CountTable:
    """Read a table, such as DADA2's, whose column or row names are the sequences themselves."""
    return read_count_sheet(path, is_sequence, len)


def is_sequence(name: str) -> bool:
    return bool(_SEQUENCE.fullmatch(name))


# Step 1: where the IDs are.


def _id_column(top: Table, is_id: Callable[[str], bool]) -> tuple[int, float]:
    """Return the column with the greatest share of known IDs, and that share.

    IDs that are numbers cannot be told from counts, so they must come first or be titled.
    """
    columns = range(min(len(top.header), _COLUMNS_PROBED))
    titled = [at for at in columns if top.keys[at] in _ID_KEYS]
    textual = [at for at in columns if top.rows and not is_number(top.rows[0][at])]
    last = len(top.header) - 1
    share = {
        at: sum(bool(row[at]) and is_id(row[at]) for row in top.rows) / max(len(top), 1)
        for at in [0, *titled, *textual, *([last] if last >= _COLUMNS_PROBED else [])]
    }
    key = max(share, key=lambda at: (share[at], at not in top.row_number_columns))
    return key, share[key]


def _header_holds_ids(top: Table, title_is_id: list[bool], key: int, share_of_ids: float) -> bool:
    """Whether the header fits the IDs better than the best column, `key`, does."""
    share_in_header = sum(title_is_id) / max(len(title_is_id) - 1, 1)
    if share_of_ids < 1 and share_in_header > share_of_ids:
        return True
    # Where the IDs are numbers, a column that only numbers the rows can seem to hold them.
    has_sample_column = any(_SAMPLE_TITLE.fullmatch(name) for name in top.keys[:3])
    return has_sample_column and title_is_id[-1] and key in top.row_number_columns


def _sample_column(table: CodedTable, title_is_id: list[bool]) -> int:
    """Return the column that names the samples, in a table whose header holds the IDs."""
    top = table.top
    candidates = [
        at
        for at, key in enumerate(top.keys)
        if not (
            title_is_id[at] or _MOTHUR_SHARED_TITLE.fullmatch(key) or _TOTAL_TITLE.fullmatch(key)
        )
    ]
    if not candidates:
        raise InputError(f"{top.where}: no column names the samples")
    chosen = candidates[0]
    untitled = is_untitled(top.header[chosen])
    numbers_rows = chosen in top.row_number_columns or (untitled and top.holds_numbers(chosen))
    # R and pandas write the names of rows in an untitled first column. Otherwise, look further.
    if numbers_rows or not (untitled or is_serial_title(top.header[chosen])):
        # Only in mothur's shared file does "group" mean a sample.
        is_shared_file = "label" in top.keys[:1]
        titled = _titled_as_samples(top, candidates)
        titled = [at for at in titled if is_shared_file or top.keys[at] != "group"]
        all_different = [
            at
            for at in (candidates[1:] if numbers_rows else [])
            if not top.holds_numbers(at) and len(set(top.probe(at))) == len(top)
        ]
        chosen = (titled or all_different or candidates)[0]
    if (
        chosen
        and top.keys[0] == "label"
        and any(map(_MOTHUR_SHARED_TITLE.fullmatch, top.keys[1:3]))
    ):
        _refuse_several_labels(table)
    return chosen


def _titled_as_samples(top: Table, columns: list[int]) -> list[int]:
    """Return the columns whose titles could mean a sample, with "sample" itself first."""
    titled = [at for at in columns if _SAMPLE_TITLE.fullmatch(top.keys[at])]
    return sorted(titled, key=lambda at: not top.keys[at].startswith("sample"))


def _refuse_several_labels(table: CodedTable) -> None:
    """mothur's shared file can hold the same samples at several identities."""
    labels = table.columns([0]).texts(0)
    for row, label in enumerate(labels):
        if label != labels[0]:
            raise table.top.error(
                row, 0, "the shared file has several labels. Keep the rows of one"
            )


def _long_list_columns(table: CodedTable, key: int) -> tuple[int, int, list[int]] | None:
    """If the table is a long list, return its columns of samples, of reads and of ranks."""
    top = table.top
    others = [at for at in range(len(top.header)) if at != key and at not in top.row_number_columns]
    reads = [at for at in others if _READS_TITLE.fullmatch(top.keys[at])]
    samples = _titled_as_samples(top, others)
    if not samples and len(others) == 2:
        samples = [at for at in others if at not in reads]
    if len(reads) != 1 or not samples:
        return None

    # A table with a column for each sample can have such titles too, but it never repeats an ID.
    ids, rest = table.columns([key]).texts(0), set(others) - {reads[0]}
    titled_sample = top.keys[samples[0]].startswith("sample")
    may_be_wide = not titled_sample or any(map(top.holds_numbers, {samples[0], *rest}))
    from_phyloseq = {"otu", "sample", "abundance"} <= set(top.keys)
    if len(set(ids)) == len(ids) and may_be_wide and not from_phyloseq:
        return None
    return samples[0], reads[0], [at for at in others if _RANK_TITLE.fullmatch(top.keys[at])]


def _read_long_list(
    table: CodedTable, key: int, sample_column: int, reads_column: int, rank_columns: list[int]
) -> CountTable:
    """Read a row for each ID and sample, as phyloseq's psmelt writes."""
    top = table.top
    listed = table.columns(list(dict.fromkeys([key, sample_column, reads_column, *rank_columns])))
    ids, names = listed.texts(0), listed.texts(1)
    values = listed.numbers(2, 0, MOST_READS)
    for row in np.flatnonzero(values % 1).tolist():
        raise listed.error(row, 2, f"{values[row]:g} is not a whole number of reads")
    seen: dict[tuple[str, str], int] = {}
    for row, cell in enumerate(zip(ids, names, strict=True)):
        if seen.setdefault(cell, row) != row:
            earlier = top.row_numbers[seen[cell]]
            raise listed.error(row, 1, f"this ID and sample are also in row {earlier}")

    row_of_id = {name: row for row, name in enumerate(ids)}
    id_codes = {name: at for at, name in enumerate(row_of_id)}
    codes = {name: at for at, name in enumerate(dict.fromkeys(names))}
    notice = (
        f"{top.path}: IDs from column {top.title(key)}, {counted(len(codes), 'sample')} from "
        f"{top.title(sample_column)}, and reads from {top.title(reads_column)}."
    )
    cells = [id_codes[name] for name in ids], [codes[name] for name in names], values
    counts = checked_counts(str(top.path), [*id_codes], [*codes], cells, [*top.notices, notice])
    labels = {listed.header[at]: listed.labels(at) for at in range(3, len(listed.header))}
    described = {title: [cells[at] for at in row_of_id.values()] for title, cells in labels.items()}
    return replace(counts, described=described)


# Step 2: which fields are samples.


@dataclass(frozen=True)
class CountGrid:
    """A table's cells that are not 0, by ID and field, whichever way round it lies."""

    top: Table  # the header and the first rows
    texts: list[str]  # each distinct text of a cell
    key: int  # the column that names the rows
    transposed: bool  # whether the IDs are the columns
    ids: list[str]
    fields: list[str]
    # For each cell: its ID, its field and its text.
    id: Codes
    field: Codes
    code: Codes

    @classmethod
    def of(cls, table: CodedTable, key: int, *, transposed: bool) -> "CountGrid":
        top, names = table.top, table.columns([key]).texts(0)
        if transposed:
            return cls(
                top, table.texts, key, True, top.header, names, table.column, table.row, table.code
            )
        return cls(
            top, table.texts, key, False, names, top.header, table.row, table.column, table.code
        )

    def error(self, id_at: int, field: int, cause: str) -> InputError:
        row, column = (field, id_at) if self.transposed else (id_at, field)
        return self.top.error(int(row), int(column), cause)

    def where(self, kept: np.ndarray) -> "CountGrid":
        return replace(self, id=self.id[kept], field=self.field[kept], code=self.code[kept])

    def cells_of(self, field: int, ids: list[int]) -> list[str]:
        codes, chosen = np.zeros(len(self.ids), np.int32), self.field == field
        codes[self.id[chosen]] = self.code[chosen]
        return [self.texts[code] for code in codes[ids].tolist()]

    @cached_property
    def kinds(self) -> np.ndarray:
        """By cell: a number, missing or text. A formula that failed was meant for a number."""
        return np.array(list(map(_kind_of_cell, self.texts)), np.int8)[self.code]


def _read_grid(
    grid: CountGrid, is_id: Callable[[str], bool], length_of: Callable[[str], int]
) -> CountTable:
    """Decide which fields are samples, and return their counts."""
    ids, not_ids = _ids_and_others(grid, is_id)
    if not_ids or grid.transposed:
        grid = grid.where(_flags_of(ids, len(grid.ids))[grid.id])
    fields = [at for at in range(len(grid.fields)) if grid.transposed or at != grid.key]
    is_ours = _written_by_otuclust(grid, ids, fields)
    describing = [] if is_ours else _describing_fields(grid, ids, fields)
    candidates = sorted(set(fields) - set(describing))

    name_of_sample, cells, reads = _sample_fields(grid, ids, candidates, is_ours, length_of)
    samples, names = list(name_of_sample), list(name_of_sample.values())
    if not (kept := _flags_of(samples, len(grid.fields))[cells.field]).all():
        cells, reads = cells.where(kept), reads[kept]
    for at in np.flatnonzero(reads % 1)[:1]:
        cause = f"{reads[at]:g} is not a whole number of reads. Give counts, not shares"
        raise cells.error(cells.id[at], cells.field[at], cause)

    top = grid.top
    if top.header[0] == MOTHUR_ID_TITLE and names == ["total"]:  # mothur's table with no groups
        names = [top.path.name.partition(".")[0] or "total"]
    not_samples = [grid.fields[at] or "row numbers" for at in fields if at not in name_of_sample]
    notices = [*top.notices, _layout_notice(grid, names, not_samples, not_ids)]
    placed = _renumbered(ids, cells.id), _renumbered(samples, cells.field), reads
    counts = checked_counts(str(top.path), [grid.ids[at] for at in ids], names, placed, notices)
    return replace(counts, described=_descriptions(grid, ids, describing))


def _sample_fields(
    grid: CountGrid,
    ids: list[int],
    fields: list[int],
    is_ours: bool,
    length_of: Callable[[str], int],
) -> tuple[dict[int, str], CountGrid, Floats]:
    """Return the name of each field that is a sample, and the cells that were read as numbers."""

    def numbers_in(chosen: list[int]) -> tuple[CountGrid, Floats]:
        cells = grid.where(_flags_of(chosen, len(grid.fields))[grid.field])
        return cells, _numbers_of(cells)

    # OBITools marks its samples, so nothing need be guessed.
    marks = {at: _OBITOOLS_SAMPLE_TITLE.fullmatch(grid.fields[at]) for at in fields}
    marked = {at: found[1] for at, found in marks.items() if found}
    if marked and not is_ours:
        return marked, *numbers_in(list(marked))

    if is_ours:
        cells, reads = numbers_in(fields)
        samples = _without_added_total(cells, reads, fields)
    else:
        samples = [at for at in fields if not _is_row_number(grid, ids, at)]
        cells, reads = numbers_in(samples)
        samples = _without_lengths(cells, reads, ids, samples, length_of)
        samples = _without_totals(cells, reads, samples)
    if not samples:
        raise InputError(
            f"{grid.top.where}: expected a column of IDs, then one of counts for each sample"
        )
    return {at: grid.fields[at] for at in samples}, cells, reads


def _descriptions(grid: CountGrid, ids: list[int], fields: list[int]) -> dict[str, list[str]]:
    """Return the texts of the describing fields. OBITools adds one for each sample: not those."""
    kept = [at for at in fields if not grid.fields[at].startswith("obiclean")]
    return {
        grid.fields[at]: [_text_or_blank(cell) for cell in grid.cells_of(at, ids)]
        for at in kept[:_MOST_DESCRIPTIONS]
    }


def _ids_and_others(grid: CountGrid, is_id: Callable[[str], bool]) -> tuple[list[int], list[str]]:
    """Separate the IDs from the sums, labels and comments. Unknown IDs with counts stay."""
    width, row_numbers = len(grid.fields), grid.top.row_number_columns
    words = np.bincount(grid.id[grid.kinds != _NUMBER], minlength=len(grid.ids))
    ids, others = [], []
    first: dict[str, int] = {}
    for at, name in enumerate(grid.ids):
        if grid.transposed and at == grid.key:
            continue
        if not name or not is_id(name):
            key = key_of(name)
            is_label = words[at] >= width - (0 if grid.transposed else len(row_numbers))
            is_sum = key == "all" or _TOTAL_TITLE.fullmatch(key) or key == "depth"
            is_bookkeeping = (
                at in row_numbers or is_untitled(name) or _MOTHUR_SHARED_TITLE.fullmatch(key)
            )
            is_extra = grid.transposed and is_bookkeeping
            if is_label or is_sum or is_extra or name.startswith("#"):
                others.append(name or "row numbers")
                continue
        if not grid.transposed and not name:
            raise grid.error(at, grid.key, "the ID is blank")
        if not grid.transposed and first.setdefault(name, at) != at:
            earlier = grid.top.row_numbers[first[name]]
            raise grid.error(at, grid.key, f"the ID '{name[:80]}' is also in row {earlier}")
        ids.append(at)
    return ids, others


def _written_by_otuclust(grid: CountGrid, ids: list[int], fields: list[int]) -> bool:
    """In a table that otuclust wrote and nobody added to, even `size` or `length` is a sample."""
    if grid.transposed:
        return grid.top.header[:3] == ["label", "Group", "numOtus"] and not grid.kinds.any()
    names = [grid.fields[at] for at in fields]
    if (grid.top.header[0], grid.top.delimiter) != ("#OTU ID", "\t") or names != sorted(names):
        return False
    used = np.flatnonzero(np.bincount(grid.code)).tolist()
    if not all(_OUR_CELL.fullmatch(grid.texts[code]) for code in used):
        return False
    for at in (at for at in fields if _LENGTH_TITLE.fullmatch(key_of(grid.fields[at]))):
        lengths = [float(cell) for cell in grid.cells_of(at, ids) if cell.isdecimal()]
        if lengths and min(lengths) >= 20 and max(lengths) <= min(3 * min(lengths), 5000):
            return False
    return True


def _describing_fields(grid: CountGrid, ids: list[int], fields: list[int]) -> list[int]:
    """Return the fields that say what a sequence is, not how often it was seen."""
    size = len(grid.fields)
    filled = np.bincount(grid.field, minlength=size)
    missing, text = (
        np.bincount(grid.field[grid.kinds == kind], minlength=size) for kind in (_MISSING, _TEXT)
    )

    def describes(at: int) -> bool:
        title, others = grid.fields[at], missing[at] + text[at]
        key = key_of(title)
        if _OBITOOLS_SAMPLE_TITLE.fullmatch(title) or not ids:
            return False
        if _RANK_TITLE.fullmatch(key) or is_untitled(title):
            return bool(others)
        if _TOTAL_TITLE.fullmatch(key) and NO_VALUE in grid.cells_of(at, ids):
            return True
        if _LENGTH_TITLE.fullmatch(key):
            return bool(filled[at] == len(ids))  # no sequence has the length 0
        return bool(_MEASURE_TITLE.fullmatch(key) or (text[at] and others == len(ids)))

    return list(filter(describes, fields))


def _is_row_number(grid: CountGrid, ids: list[int], field: int) -> bool:
    """Whether a field only numbers the rows."""
    title = grid.fields[field]
    is_id_title = re.fullmatch(r"(otu|asv|feature)?(id|no|number)|otu|asv", key_of(title))
    is_titled_so = is_untitled(title) or is_serial_title(title) or bool(is_id_title)
    if grid.transposed or not (is_titled_so or (field == 0 and len(ids) > 2)):
        return False
    if is_untitled(title) and field < grid.key:
        return True
    cells = grid.cells_of(field, ids)
    is_counted = any(cells == [str(start + at) for at in range(len(ids))] for start in (0, 1))
    if field < grid.key:
        return is_counted or bool(is_id_title and len(set(cells)) == len(cells))
    return is_counted and (bool(is_id_title) or key_of(title).startswith("row")) and len(ids) > 2


def _without_lengths(
    cells: CountGrid,
    reads: Floats,
    ids: list[int],
    fields: list[int],
    length_of: Callable[[str], int],
) -> list[int]:
    """Whatever its title, a field that gives each sequence's length is no sample."""
    lengths = np.zeros(len(cells.ids))
    lengths[ids] = [length_of(cells.ids[at]) for at in ids]
    agreeing = np.bincount(cells.field[reads == lengths[cells.id]], minlength=len(cells.fields))
    may_be_chance = len(set(lengths[ids].tolist())) < 2

    def is_length(at: int) -> bool:
        is_titled = re.search("bp|^nt$|base|len|size", key_of(cells.fields[at]))
        return agreeing[at] == len(ids) and (bool(is_titled) or not may_be_chance)

    return [at for at in fields if not is_length(at)] or fields


def _layout_notice(
    grid: CountGrid, samples: list[str], others: list[str], no_ids: list[str]
) -> str:
    key = f"column {grid.top.title(grid.key)}"
    parts = [
        f"IDs from {'the header' if grid.transposed else key}",
        f"{counted(len(samples), 'sample')}{f' from {key}' * grid.transposed}: {some_of(samples)}",
        *([f"not samples: {some_of(others)}"] if others else []),
        *([f"not IDs: {some_of(no_ids)}"] if no_ids else []),
    ]
    return f"{grid.top.path}: {'; '.join(parts)}."


def _renumbered(members: list[int], values: Codes) -> Ints:
    position = np.zeros(max(members, default=0) + 1, np.int64)
    position[members] = np.arange(len(members))
    return position[values]


def _text_or_blank(cell: str) -> str:
    return "" if is_missing(cell) or cell == NO_VALUE else cell


def _numbers_of(cells: CountGrid) -> Floats:
    """Return the number in each cell. Each distinct text is parsed once."""
    used = np.flatnonzero(np.bincount(cells.code, minlength=len(cells.texts)))

    def fault(at: int, cause: str) -> InputError:
        first = int(np.argmax(cells.code == used[at]))
        hint = ". Write 0 where there are no reads" * is_missing(cells.texts[used[at]])
        return cells.error(cells.id[first], cells.field[first], cause + hint)

    texts = [cells.texts[code] for code in used.tolist()]
    # Among plain whole numbers, 1.000 could mean a thousand, as it can in a file with semicolons.
    delimiter = ";" if any(map(str.isdecimal, texts)) else cells.top.delimiter
    style = NumberStyle(
        delimiter, lambda: mark_of_file(cells.texts[FIXED_CODES:], cells.top.delimiter)
    )
    values = np.zeros(len(cells.texts))
    values[used] = read_numbers(texts, (0, MOST_READS), None, style, fault)
    return values[cells.code]


def _kind_of_cell(text: str) -> int:
    if is_number(text) or text == NO_VALUE or is_failed_formula(text):
        return _NUMBER
    return _MISSING if is_missing(text) else _TEXT


def _flags_of(members: list[int], size: int) -> np.ndarray:
    flags = np.zeros(size, bool)
    flags[members] = True
    return flags


# Step 3: totals.


def _without_totals(cells: CountGrid, reads: Floats, fields: list[int]) -> list[int]:
    """Return the fields without the totals, and without any that the totals leave out."""

    def sums(members: list[int]) -> Floats:
        return _sums(cells, reads, members)

    def titled(pattern: re.Pattern[str]) -> list[int]:
        return [at for at in fields if pattern.fullmatch(key_of(cells.fields[at]))]

    totals, maybe_measures = titled(_TOTAL_TITLE), titled(_MAYBE_MEASURE_TITLE)
    if cells.top.header[0] == MOTHUR_ID_TITLE:
        totals, maybe_measures = [at for at in totals if at == 1], []
    plain = [at for at in fields if at not in totals]
    plain = [at for at in plain if at not in maybe_measures or not (sums([at]) % 1).any()]
    if not totals:
        return _without_unnamed_total(cells, reads, plain)
    if not plain:  # they are the only counts
        if any((sums([at]) != sums(totals[:1])).any() for at in totals[1:]):
            names = some_of([cells.fields[at] for at in totals])
            raise InputError(f"{cells.top.where}: several columns may hold the counts: {names}")
        return totals[:1]
    sure = [at for at in plain if at not in maybe_measures]
    for samples in (plain, sure):
        matching = [at for at in totals if (sums([at]) == sums(samples)).all()]
        # Beside a true total, swarm's `abundance` is that of the OTU's seed.
        if matching and (matching == totals or sure != plain):
            return samples
    at = next(at for at in totals if (sums([at]) != sums(plain)).any())
    names = some_of([cells.fields[other] for other in plain])
    raise cells.error(
        int(np.argmax(sums([at]) != sums(plain))),
        at,
        f"this is not the sum of the samples' counts ({names}). If it is a total, remove it "
        "and any other number that is no count. If it is a sample, rename it",
    )


def _without_added_total(cells: CountGrid, reads: Floats, fields: list[int]) -> list[int]:
    """The same for a table that otuclust wrote. There a total must have the title and the sum."""
    total = _sum_of_the_rest(cells, reads, fields)
    is_total = total is not None and _TOTAL_TITLE.fullmatch(key_of(cells.fields[total]))
    return [at for at in fields if not is_total or at != total]


def _without_unnamed_total(cells: CountGrid, reads: Floats, fields: list[int]) -> list[int]:
    total = _sum_of_the_rest(cells, reads, fields)
    if total is None:
        return fields
    title = cells.fields[total]
    if not title or _MAYBE_TOTAL_TITLE.fullmatch(key_of(title)):
        return [at for at in fields if at != total]
    if np.count_nonzero(_sums(cells, reads, [total])) < 3:  # so few rows agree by chance
        return fields
    raise InputError(
        f"{cells.top.where}: '{title}' is the sum of the other samples in every row. "
        "If it is a total, remove it or call it 'total'"
    )


def _sum_of_the_rest(cells: CountGrid, reads: Floats, fields: list[int]) -> int | None:
    """Return the field that equals the sum of the other fields for every ID, if there is one."""
    by_field = np.bincount(cells.field, reads, len(cells.fields))[fields]
    if np.count_nonzero(by_field) < 3 or 2 * by_field.max() != by_field.sum():
        return None
    largest = fields[int(by_field.argmax())]
    is_sum = (2 * _sums(cells, reads, [largest]) == _sums(cells, reads, fields)).all()
    return largest if is_sum else None


def _sums(cells: CountGrid, reads: Floats, fields: list[int]) -> Floats:
    """Return each ID's reads in these fields."""
    chosen = _flags_of(fields, len(cells.fields))[cells.field]
    return np.bincount(cells.id[chosen], reads[chosen], len(cells.ids)).astype(float)

"""A study: the unique sequences of all samples and their counts, and how reads become one.

`Study` is what reading produces and what clustering takes. `ReadAccount` says what happened to the
reads that are not in it. Reads are dereplicated in two steps: `tally` does one block, and a
`Dereplicator` adds the blocks up. So memory grows with the unique sequences and the non-zero cells
of their table, never with the reads.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from otuclust.arrays import Flags, Ints

MOST_READS = 10**15  # up to here, floating-point sums of reads are exact
LONGEST_SEQUENCE = 50_000
KEPT = -1  # in an array of causes: the read was not dropped

Cells = tuple[Ints, Ints, Ints]  # a sparse table: the row, the sample and the reads of each cell

_NO_CELLS: Cells = (np.zeros(0, np.int64),) * 3
# So many cells may wait before equal ones are added up. More is quicker, and takes more memory.
_LOOSE_CELLS = 1 << 20


@dataclass(frozen=True)
class Study:
    """Unique sequences by falling abundance, then alphabetically; samples in name order.

    Nothing here but `ids` depends on the order or the names of the reads.
    """

    sequences: list[bytes]  # upper-case IUPAC DNA
    ids: list[str]
    abundance: Ints  # each sequence's reads in all samples
    samples: list[str]
    # The non-zero cells of the sequence × sample table, by sequence, then sample.
    cell_sequence: Ints
    cell_sample: Ints
    cell_reads: Ints

    def sequences_at(self, positions: Ints) -> list[bytes]:
        return [self.sequences[at] for at in positions.tolist()]

    def subset(self, kept: Ints) -> "Study":
        """Keep some sequences, given in rising order, and all samples."""
        if len(kept) == len(self.ids):
            return self
        rows = positions_of(kept, len(self.ids))[self.cell_sequence]
        cells = rows >= 0
        return Study(
            sequences=self.sequences_at(kept),
            ids=[self.ids[at] for at in kept.tolist()],
            abundance=self.abundance[kept],
            samples=self.samples,
            cell_sequence=rows[cells],
            cell_sample=self.cell_sample[cells],
            cell_reads=self.cell_reads[cells],
        )

    def among_samples(self, samples: list[str]) -> "Study":
        """Return the same reads in a table of more samples, which are in name order too."""
        columns = sample_columns(samples, self.samples)
        return replace(self, samples=samples, cell_sample=columns[self.cell_sample])

    def reads_by_sample(self, chosen: Flags | None = None) -> Ints:
        """Return each sample's reads of the flagged sequences, or of all."""
        cells = slice(None) if chosen is None else chosen[self.cell_sequence]
        return totals(self.cell_sample[cells], self.cell_reads[cells], len(self.samples))


@dataclass(frozen=True)
class ReadAccount:
    """Where each sample's reads went: `read` = `kept` + the sum of `dropped`."""

    read: Ints
    kept: Ints
    dropped: dict[str, Ints]  # by the key of the cause
    recovered: Ints  # those of the kept reads that were dropped at first

    def after_dropping(self, cause: str, reads: Ints) -> "ReadAccount":
        dropped = self.dropped | {cause: self.dropped[cause] + reads}
        return replace(self, kept=self.kept - reads, dropped=dropped)

    def after_recovering(self, cause: str, reads: Ints) -> "ReadAccount":
        return replace(self.after_dropping(cause, -reads), recovered=self.recovered + reads)

    def of_samples(self, chosen: Ints) -> "ReadAccount":
        dropped = {cause: reads[chosen] for cause, reads in self.dropped.items()}
        return ReadAccount(self.read[chosen], self.kept[chosen], dropped, self.recovered[chosen])


def merge_studies(first: Study, second: Study) -> tuple[Study, Ints, Ints]:
    """Add two studies up, and return where the sequences of each went. The first's IDs stay."""
    number = {sequence: at for at, sequence in enumerate(first.sequences)}
    numbers = [number.setdefault(sequence, len(number)) for sequence in second.sequences]
    of_second = np.array(numbers, np.int64)
    added = np.flatnonzero(of_second >= len(first.ids)).tolist()
    sequences, ids = list(number), distinct_ids(first.ids + [second.ids[at] for at in added])
    abundance = np.concatenate([first.abundance, np.zeros(len(added), np.int64)])
    abundance[of_second] += second.abundance

    order = _by_abundance(sequences, abundance)
    position = positions_of(order, len(order))
    samples = sorted({*first.samples, *second.samples})
    rows = position[np.concatenate([first.cell_sequence, of_second[second.cell_sequence]])]
    columns = [sample_columns(samples, one.samples)[one.cell_sample] for one in (first, second)]
    reads = np.concatenate([first.cell_reads, second.cell_reads])
    study = Study(
        [sequences[at] for at in order.tolist()],
        [ids[at] for at in order.tolist()],
        abundance[order],
        samples,
        *sum_cells(rows, np.concatenate(columns), reads),
    )
    return study, position[: len(first.ids)], position[of_second]


@dataclass(frozen=True)
class Tally:
    """The unique sequences of some records, and their reads by sample."""

    sequences: list[bytes]
    ids: list[str]  # of the first record with each sequence
    samples: list[str]
    kept: Cells  # rows are sequences
    dropped: Cells  # rows are causes
    read: Ints  # per sample


def tally(
    sequences: list[bytes],
    causes: Ints,
    cells: Cells,
    samples: list[str],
    ids_of: Callable[[list[int]], list[str]],
) -> Tally:
    """Dereplicate some records.

    `causes` has `KEPT` for each record, or the number of its cause. The rows of `cells` are
    records. `ids_of` is asked only for the records that name a sequence, which saves time.
    """
    record, sample, reads = cells
    kept = causes[record] == KEPT
    kept_records = record[kept]
    # For each kept cell, find the first cell with the same sequence.
    first: dict[bytes, int] = {}
    chosen = map(sequences.__getitem__, kept_records.tolist())
    first_cell = np.fromiter(map(first.setdefault, chosen, count()), np.int64, len(kept_records))
    firsts = np.fromiter(first.values(), np.int64, len(first))
    return Tally(
        sequences=list(first),
        ids=ids_of(kept_records[firsts].tolist()),
        samples=samples,
        kept=sum_cells(np.searchsorted(firsts, first_cell), sample[kept], reads[kept]),
        dropped=sum_cells(causes[record[~kept]], sample[~kept], reads[~kept]),
        read=totals(sample, reads, len(samples)),
    )


class Dereplicator:
    """Adds tallies up. A sequence keeps the ID of the first record that had it."""

    def __init__(self) -> None:
        # A sequence's key is the number of entries that were offered before it. So keys rise, but
        # with gaps, and a whole tally can be looked up without a Python step for each sequence.
        self._keys: dict[bytes, int] = {}
        self._offered = 0
        self._ids: list[str] = []
        self._samples: dict[str, int] = {}
        self._kept, self._dropped, self._read = _GrowingTable(), _GrowingTable(), _GrowingTable()

    def add(self, part: Tally) -> None:
        samples = self.add_samples(part.samples)
        row, sample, reads = part.kept
        self._add_kept(part.sequences, part.ids, (row, samples[sample], reads))
        cause, sample, reads = part.dropped
        self._dropped.add(cause, samples[sample], reads)
        self._read.add(np.zeros_like(samples), samples, part.read)

    def add_samples(self, names: Iterable[str]) -> Ints:
        """Make sure that these samples have a column, and return their numbers."""
        known = self._samples
        return np.array([known.setdefault(name, len(known)) for name in names], np.int64)

    def most_abundant_first(self) -> list[bytes]:
        sequences = list(self._keys)
        _, abundance = self._kept_cells()
        return [sequences[at] for at in _by_abundance(sequences, abundance).tolist()]

    def rewrite(self, changes: Mapping[bytes, bytes]) -> int:
        """Put some sequences in the place of others, and return the reads that this changed."""
        sequences, ids = list(self._keys), self._ids
        cells, abundance = self._kept_cells()
        self._keys, self._offered, self._ids, self._kept = {}, 0, [], _GrowingTable()
        self._add_kept([changes.get(text, text) for text in sequences], ids, cells)
        return int(abundance[[text in changes for text in sequences]].sum())

    def study(self) -> Study:
        """Return the kept reads. Different sequences may still share an ID."""
        sequences = list(self._keys)
        (row, sample, reads), abundance = self._kept_cells()
        order = _by_abundance(sequences, abundance)
        return Study(
            list(map(sequences.__getitem__, order.tolist())),
            list(map(self._ids.__getitem__, order.tolist())),
            abundance[order],
            sorted(self._samples),
            *sum_cells(positions_of(order, len(sequences))[row], self._columns()[sample], reads),
        )

    def account(self, causes: Sequence[str]) -> ReadAccount:
        """Return the account of all reads. `causes` has the key of each cause's number."""
        column, width = self._columns(), len(self._samples)
        cause, sample, reads = self._dropped.cells()
        dropped = {
            key: totals(column[sample[cause == number]], reads[cause == number], width)
            for number, key in enumerate(causes)
        }
        _, sample, reads = self._read.cells()
        read = totals(column[sample], reads, width)
        return ReadAccount(read, read - sum(dropped.values()), dropped, np.zeros_like(read))

    def _add_kept(self, sequences: list[bytes], ids: list[str], cells: Cells) -> None:
        found = map(self._keys.setdefault, sequences, count(self._offered))
        keys = np.fromiter(found, np.int64, len(sequences))
        new = keys == np.arange(self._offered, self._offered + len(keys))
        self._ids += map(ids.__getitem__, np.flatnonzero(new).tolist())
        self._offered += len(keys)
        row, sample, reads = cells
        self._kept.add(keys[row], sample, reads)

    def _kept_cells(self) -> tuple[Cells, Ints]:
        """Return the kept cells, with sequences as rows, and each sequence's reads."""
        key, sample, reads = self._kept.cells()
        row = np.searchsorted(np.fromiter(self._keys.values(), np.int64, len(self._keys)), key)
        return (row, sample, reads), totals(row, reads, len(self._keys))

    def _columns(self) -> Ints:
        """Return where each sample stands in name order."""
        return sample_columns(sorted(self._samples), list(self._samples))


class _GrowingTable:
    """A sparse table to which cells are added. Equal cells are summed from time to time."""

    def __init__(self) -> None:
        self._parts = [_NO_CELLS]
        self._loose = 0

    def add(self, rows: Ints, samples: Ints, reads: Ints) -> None:
        self._parts.append((rows, samples, reads))
        self._loose += len(rows)
        if self._loose > max(_LOOSE_CELLS, len(self._parts[0][0])):
            self._parts, self._loose = [sum_cells(*self.cells())], 0

    def cells(self) -> Cells:
        rows, samples, reads = map(np.concatenate, zip(*self._parts, strict=True))
        return rows, samples, reads


def distinct_ids(ids: list[str]) -> list[str]:
    """Give the second and later holders of an ID the endings .2, .3 and so on."""
    taken = set(ids)
    if len(taken) == len(ids):
        return ids
    holders: dict[str, int] = {}
    renamed = []
    for name in ids:
        number = holders.get(name, 0) + 1
        while number > 1 and f"{name}.{number}" in taken:
            number += 1
        holders[name] = number
        renamed.append(name if number == 1 else f"{name}.{number}")
    return renamed


def sum_cells(rows: Ints, columns: Ints, reads: Ints) -> Cells:
    """Add up the cells that share a row and a column, and sort them by row, then column."""
    width = int(columns.max(initial=0)) + 1
    keys = rows.astype(np.int64) * width + columns
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    rows, columns = np.divmod(keys[firsts], width)
    return rows, columns, np.add.reduceat(reads[order], firsts)


def totals(groups: Ints, reads: Ints, count: int) -> Ints:
    """Return the reads of each of `count` groups."""
    return np.bincount(groups, reads, count).astype(np.int64)


def positions_of(kept: Ints, count: int) -> Ints:
    """Return where each of `count` items stands among the kept ones, or -1."""
    position = np.full(count, -1)
    position[kept] = np.arange(len(kept))
    return position


def sample_columns(samples: list[str], names: list[str]) -> Ints:
    """Return where each of the names stands among the samples."""
    place = {name: at for at, name in enumerate(samples)}
    return np.array([place[name] for name in names], np.int64)


def _by_abundance(sequences: list[bytes], abundance: Ints) -> Ints:
    """Return the order of a study: by falling abundance, then alphabetically."""
    order = np.array(sorted(range(len(sequences)), key=sequences.__getitem__), np.int64)
    return order[np.argsort(-abundance[order], kind="stable")]

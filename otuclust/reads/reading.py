"""Reading a whole study: `read_study` is the way into this package.

The workers take the files through the steps of blocks.py, and a `_Collector` adds their results
up. The counts of a sequence come from one of three places: from its records and their headers, from
a `--table` that has its ID, or from a table whose IDs are the sequences themselves.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from otuclust.errors import InputError
from otuclust.files.streams import decode
from otuclust.reads.blocks import BlockJob, BlockNotes, BlockReader, NamedRecord, WantedIds, jobs_of
from otuclust.reads.count_sheets import is_sequence
from otuclust.reads.count_tables import CountTable, refuse_repeated
from otuclust.reads.filters import MinLength, causes_of_reading, loss_warnings
from otuclust.reads.headers import bare_id, ids_of
from otuclust.reads.inputs import ReadInputs, read_counts
from otuclust.reads.preparation import Preparation
from otuclust.reads.primer_detection import PrimerCensus, choose_primers
from otuclust.reads.primers import Primers
from otuclust.reads.samples import SampleSource
from otuclust.reads.settings import ReadSettings
from otuclust.reads.study import (
    KEPT,
    MOST_READS,
    Dereplicator,
    ReadAccount,
    Study,
    Tally,
    distinct_ids,
    tally,
    totals,
)
from otuclust.reads.trimming import on_opposite_strand
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.identity import reverse_complement
from otuclust.wording import some_of

MOST_SAMPLES = 1_000_000
# In `Reading.index`: the ID's reads were dropped, or different sequences have that ID.
DROPPED, AMBIGUOUS = -1, -2

# The primers are first guessed from this many reads, in at most this many blocks. More makes a
# second pass over the files less likely, but those reads are prepared twice and held in memory.
_READS_AHEAD, _BLOCKS_AHEAD = 1000, 16


@dataclass(frozen=True)
class Reading:
    """A study, and all else that was learnt in reading it."""

    study: Study
    account: ReadAccount
    low_quality: Study | None  # with --recover: the reads that failed only --max-ee
    preparation: Preparation
    named: list[NamedRecord]  # the records whose IDs were wanted, in input order
    notices: list[str]
    warnings: list[str]

    @cached_property
    def index(self) -> dict[str, int]:
        """From each wanted ID that was found to its sequence, or `DROPPED` or `AMBIGUOUS`."""
        if not self.named:
            return {}
        position = {sequence: at for at, sequence in enumerate(self.study.sequences)}
        first: dict[str, bytes] = {}
        index: dict[str, int] = {}
        for record in self.named:
            place = position.get(record.sequence, DROPPED) if record.kept else DROPPED
            if first.setdefault(record.id, record.sequence) != record.sequence:
                index[record.id] = AMBIGUOUS
            elif index.get(record.id, DROPPED) == DROPPED:
                index[record.id] = place
        return index


def read_study(
    inputs: ReadInputs,
    settings: ReadSettings,
    wanted: WantedIds = frozenset(),
    workers: Workers = ONE_THREAD,
    progress: Progress = silent,
) -> Reading:
    """Merge, trim, filter and dereplicate all reads.

    Dereplication keeps one ID for each sequence, so a caller that needs to find other IDs names
    them in `wanted`.
    """
    if settings.tables and inputs.sequence_tables:
        label = inputs.sequence_tables[0].label
        raise InputError(f"{label} is a table of counts, so it cannot take a --table")
    collector = _collect_with_primers(inputs, settings, wanted, workers, progress)
    _refuse_false_mates(inputs, collector.preparation)
    primers = collector.preparation.primers.by_side().values()
    if settings.long_reads and not any(primer.required for primer in primers):
        progress("Turning reads to one strand", 0, 0)
        collector.turn_to_one_strand()
    return collector.finish()


def _collect_with_primers(
    inputs: ReadInputs,
    settings: ReadSettings,
    wanted: WantedIds,
    workers: Workers,
    progress: Progress,
) -> "_Collector":
    """Guess the primers from the first reads. If all reads suggest others, read again."""

    def reader_for(census: PrimerCensus) -> BlockReader:
        given = settings.forward_primer, settings.reverse_primer
        primers = choose_primers(*given, census if settings.detects_primers else None)
        return BlockReader(settings, primers, wanted)

    empty_files: list[SampleSource] = []
    jobs, census = jobs_of(inputs.files, empty_files, progress), PrimerCensus()
    if settings.detects_primers:
        jobs, census = _look_ahead(jobs, BlockReader(settings, Primers(), wanted))
    first_reader = reader_for(census)
    collector = _Collector(inputs, first_reader, empty_files)
    collector.read(jobs, workers)

    reader = reader_for(collector.preparation.census)
    if reader.primers == first_reader.primers:
        return collector
    if all(file.can_be_read_twice for file in inputs.files):
        collector = _Collector(inputs, reader, empty_files)
        collector.read(jobs_of(inputs.files, [], progress), workers)
    else:
        collector.warnings.append(
            "The primers were chosen from the first reads, because a pipe cannot be read twice, "
            "but the rest of the file suggests different primers. Give --forward-primer and "
            "--reverse-primer. Either can be `none`."
        )
    return collector


def _look_ahead(
    jobs: Iterator[BlockJob], reader: BlockReader
) -> tuple[Iterator[BlockJob], PrimerCensus]:
    """Return the jobs, still all of them, and a census of the primers in the first few."""
    held, census = [], PrimerCensus()
    for job in islice(jobs, _BLOCKS_AHEAD):
        held.append(job)
        census += reader.prepare_uncounted(job).notes.preparation.census
        if census.reads >= _READS_AHEAD:
            break
    return chain(held, jobs), census


def _refuse_false_mates(inputs: ReadInputs, preparation: Preparation) -> None:
    """Stop if files were paired by a guess, and not one pair merged."""
    file = next((file for file in inputs.files if file.guessed), None)
    if file and file.mate and preparation.pairs and not preparation.reads["pairs_merged"]:
        raise InputError(
            f"{file.label} and {file.mate.label} seem to be mates, but they do not merge: no pair "
            "overlaps. If the mates are too short, cluster the forward reads alone. If the files "
            "are samples, list them in a manifest"
        )


class _Collector:
    """Adds up the blocks and tables of one pass over the inputs. Each remark is made once."""

    def __init__(
        self, inputs: ReadInputs, reader: BlockReader, empty_files: list[SampleSource]
    ) -> None:
        """`empty_files` is complete only once the jobs have been read."""
        self.preparation = Preparation(reader.primers)
        self.notices, self.warnings = list(inputs.notices), list(inputs.warnings)
        self._inputs, self._reader, self._settings = inputs, reader, reader.settings
        self._empty_files = empty_files
        self._reads, self._low_quality = Dereplicator(), Dereplicator()
        self._named: list[NamedRecord] = []
        self._total_reads = 0
        # Dictionaries with no values serve as sets that keep their order.
        self._files_of_sample: dict[str, dict[str, None]] = {}
        self._files_of_notice: dict[str, dict[str, None]] = {}
        self._files_of_warning: dict[str, dict[str, None]] = {}

    def read(self, jobs: Iterator[BlockJob], workers: Workers) -> None:
        if self._settings.tables:
            self._read_with_table(jobs, workers)
            return
        for block in workers.map(BlockReader.tally, self._reader, jobs):
            self._add(block.notes.label, block.reads, block.named)
            self._add_notes(block.notes)
            if block.low_quality:
                self._low_quality.add(block.low_quality)
        for file in self._empty_files:
            _check_sample_name(file.sample, file.label)
            self._reads.add_samples([file.sample])
        for table in self._inputs.sequence_tables:
            self._add_table_of_sequences(table)

    def turn_to_one_strand(self) -> None:
        parts = self._reads, self._low_quality
        turned = on_opposite_strand([text for part in parts for text in part.most_abundant_first()])
        changes = {text: reverse_complement(text) for text in turned}
        self.preparation.reads["turned_by_content"] = sum(part.rewrite(changes) for part in parts)
        self._named = [
            record._replace(sequence=changes.get(record.sequence, record.sequence))
            for record in self._named
        ]

    def finish(self) -> Reading:
        """Run the filters that need the whole study, and word what happened."""
        settings, preparation = self._settings, self.preparation
        account = self._reads.account([cause.key for cause in settings.causes])
        study, account = _filter_sequences(self._reads.study(), account, settings)
        study, renamed = _with_distinct_ids(study)
        self._low_quality.add_samples(study.samples)
        low_quality = self._low_quality.study() if settings.recover else None
        notices = [
            *self.notices,
            *_by_file(self._files_of_notice),
            *self._lane_notices(),
            *preparation.notices(),
            *renamed,
        ]
        truncated = bool(settings.filter(MinLength).truncate)
        warnings = [
            *self.warnings,
            *_by_file(self._files_of_warning),
            *loss_warnings(
                account, study.samples, causes_of_reading(settings.filters), preparation
            ),
            *preparation.warnings(int(account.read.sum()), truncated),
            *self._emptiness_warnings(study.samples, account),
        ]
        return Reading(study, account, low_quality, preparation, self._named, notices, warnings)

    def _read_with_table(self, jobs: Iterator[BlockJob], workers: Workers) -> None:
        """Give each record the counts that `--table` has for its ID."""
        headers: list[bytes] = []
        sequences: list[bytes] = []
        causes: list[int] = []
        for block in workers.map(BlockReader.prepare_uncounted, self._reader, jobs):
            headers += block.records.headers
            sequences += block.records.sequences
            causes += block.causes.tolist()
            self._add_notes(block.notes)
        ids = ids_of(headers)
        source = _and_others([file.label for file in self._inputs.files] or ["the input"])
        table, record_of_row = _read_matching_table(self._settings.tables, ids, sequences, source)

        cells = np.array(record_of_row, np.int64)[table.row], table.sample, table.reads
        reads = totals(cells[0], table.reads, len(ids)).tolist()
        named = [
            NamedRecord(
                ids[at],
                decode(headers[at]),
                sequences[at],
                reads[at],
                causes[at] == KEPT,
                table.description(row),
            )
            for row, at in enumerate(record_of_row)
            if table.described or self._reader.wants(ids[at])
        ]
        part = tally(
            sequences, np.array(causes, np.int64), cells, table.samples, partial(_pick, ids)
        )
        self._add(str(self._settings.tables[0]), part, named)
        self.notices += _table_notices(table)

    def _add_table_of_sequences(self, table: CountTable) -> None:
        """Take the table's IDs as the sequences, and name each by its MD5, as QIIME 2 does."""
        if others := [name for name in table.ids if not is_sequence(name)]:
            raise InputError(
                f"{table.label}: these IDs are not sequences: {some_of(others)}. "
                "Give the sequences as INPUT, and this file as --table"
            )
        as_given = [name.upper().replace("U", "T").encode() for name in table.ids]
        ids = [hashlib.md5(sequence, usedforsecurity=False).hexdigest() for sequence in as_given]
        prepared = self._reader.prepare_table(table.label, as_given)
        sequences, causes = prepared.records.sequences, prepared.causes

        reads = totals(table.row, table.reads, len(ids)).tolist()
        # A user may call a row by its MD5 or by its sequence.
        named = [
            NamedRecord(
                name, name, sequences[at], reads[at], causes[at] == KEPT, table.description(at)
            )
            for at, md5 in enumerate(ids)
            for name in ([md5] if self._reader.wanted == "all" else [md5, table.ids[at]])
            if self._reader.wants(name) or (table.described and name == md5)
        ]
        cells = table.row, table.sample, table.reads
        part = tally(sequences, causes, cells, table.samples, partial(_pick, ids))
        self._add(table.label, part, named)
        self._add_notes(prepared.notes)
        self.notices += _table_notices(table)

    def _add(self, label: str, part: Tally, named: list[NamedRecord]) -> None:
        self._total_reads += int(part.read.sum())
        for sample in part.samples:
            _check_sample_name(sample, label)
            self._files_of_sample.setdefault(sample, {})[label] = None
        if self._total_reads > MOST_READS:
            raise InputError(f"{label}: the study passes the limit of {MOST_READS:,} reads")
        if len(self._files_of_sample) > MOST_SAMPLES:
            raise InputError(f"{label}: the study passes the limit of {MOST_SAMPLES:,} samples")
        self._reads.add(part)
        self._named += named

    def _add_notes(self, notes: BlockNotes) -> None:
        self.preparation.add(notes.preparation)
        for text in notes.notices:
            self._files_of_notice.setdefault(text, {})[notes.label] = None
        for text in notes.warnings:
            self._files_of_warning.setdefault(text, {})[notes.label] = None

    def _lane_notices(self) -> list[str]:
        shared = sorted(name for name, files in self._files_of_sample.items() if len(files) > 1)
        if not shared:
            return []
        files = some_of(list(self._files_of_sample[shared[0]]))
        others = f" So were those of {some_of(shared[1:])}." if shared[1:] else ""
        return [f"Files of the sample '{shared[0]}' were summed, as lanes: {files}.{others}"]

    def _emptiness_warnings(self, samples: list[str], account: ReadAccount) -> list[str]:
        none_read = _pick(samples, np.flatnonzero(account.read == 0).tolist())
        none_kept = _pick(
            samples, np.flatnonzero((account.kept == 0) & (account.read > 0)).tolist()
        )
        found = (
            ("These files are empty", [file.label for file in self._empty_files]),
            ("These samples have no reads, and get a column of zeros", none_read),
            ("The filters left these samples no reads, so they get a column of zeros", none_kept),
        )
        return [f"{text}: {some_of(names)}." for text, names in found if names]


def _filter_sequences(
    study: Study, account: ReadAccount, settings: ReadSettings
) -> tuple[Study, ReadAccount]:
    for each in settings.sequence_filters:
        rejected = np.asarray(each.rejects(study), bool)
        account = account.after_dropping(each.key, study.reads_by_sample(rejected))
        study = study.subset(np.flatnonzero(~rejected))
    return study, account


def _with_distinct_ids(study: Study) -> tuple[Study, list[str]]:
    """Return the study with an ID of its own for each sequence, and a notice if any changed."""
    ids = distinct_ids(study.ids)
    if ids is study.ids:
        return study, []
    changed = [new for new, old in zip(ids, study.ids, strict=True) if new != old]
    notice = f"Different sequences share IDs, so some are written {some_of(changed)}."
    return replace(study, ids=ids), [notice]


def _read_matching_table(
    paths: Sequence[Path], ids: list[str], sequences: list[bytes], source: str
) -> tuple[CountTable, list[int]]:
    """Return a table, and the record of each of its rows. Every ID must be on both sides."""
    record_of = _records_by_id(ids, sequences, source)
    # mothur turns the colons of read names into underscores.
    known = {name.replace(":", "_"): at for name, at in record_of.items()} | record_of
    # DADA2's table names the sequences themselves, whatever the FASTA calls them.
    by_sequence = {sequences[at]: at for at in reversed(record_of.values())}

    def find(name: str) -> int | None:
        if name in known:
            return known[name]
        return known.get(bare_id(name), by_sequence.get(name.upper().encode(errors="replace")))

    def length_of(name: str) -> int:
        return 0 if (at := find(name)) is None else len(sequences[at])

    table = read_counts(paths, lambda name: find(name) is not None, length_of)
    found = list(map(find, table.ids))
    records = [at for at in found if at is not None]
    faults = []
    if unknown := [name for name, at in zip(table.ids, found, strict=True) if at is None]:
        faults.append(f"IDs in {table.label} but not in {source}: {some_of(unknown)}")
    if uncounted := sorted(set(record_of.values()) - set(records)):
        faults.append(f"IDs in {source} but not in {table.label}: {some_of(_pick(ids, uncounted))}")
    if faults:
        raise InputError(". ".join(faults))
    refuse_repeated(table.label, _pick(ids, records), "IDs")
    return table, records


def _records_by_id(ids: list[str], sequences: list[bytes], source: str) -> dict[str, int]:
    record_of: dict[str, int] = {}
    clashes = [
        name
        for at, name in enumerate(ids)
        if sequences[record_of.setdefault(name, at)] != sequences[at]
    ]
    if clashes:
        raise InputError(
            f"{source}: these IDs are ambiguous, as each names different sequences: "
            f"{some_of(list(dict.fromkeys(clashes)))}"
        )
    return record_of


def _table_notices(counts: CountTable) -> list[str]:
    unseen = np.flatnonzero(np.bincount(counts.row, minlength=len(counts.ids)) == 0).tolist()
    if not unseen:
        return counts.notices
    names = some_of(_pick(counts.ids, unseen))
    return [
        *counts.notices,
        f"{counts.label}: these IDs have no reads, and were left out: {names}.",
    ]


def _pick(names: list[str], chosen: list[int]) -> list[str]:
    return [names[at] for at in chosen]


def _check_sample_name(sample: str, label: str) -> None:
    if not sample or re.search(r"[\x00-\x1f]", sample):
        raise InputError(f"{label}: the sample {sample[:80]!r} is blank or has a control character")


def _by_file(files_of_text: dict[str, dict[str, None]]) -> list[str]:
    return [f"{_and_others(list(files))}: {text}." for text, files in files_of_text.items()]


def _and_others(labels: list[str]) -> str:
    others = len(labels) - 1
    return labels[0] + (f" and {others:,} other file{'s' * (others > 1)}" if others else "")

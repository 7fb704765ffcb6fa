"""The steps that every read goes through, a block of reads at a time.

`jobs_of` cuts the files into jobs, keeping mates in step. A `BlockReader` then takes one job
through the steps: parse, merge, trim, truncate, filter and dereplicate. It touches no file, so it
runs on any thread or machine. A new step for raw reads goes into `BlockReader._prepare`.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from otuclust.arrays import Flags, Ints
from otuclust.errors import InputError
from otuclust.files.streams import decode
from otuclust.reads.fastx import (
    Block,
    Records,
    first_headers,
    in_phred33,
    is_phred64,
    join_blocks,
    parse_block,
    split_block,
)
from otuclust.reads.filters import (
    EmptyRead,
    MaxExpectedErrors,
    MaxLength,
    MinLength,
    NoPrimer,
    NotMerged,
    ReadBatch,
)
from otuclust.reads.headers import (
    first_word,
    header_hints,
    ids_of,
    is_interleaved,
    names_agree,
    read_annotations,
)
from otuclust.reads.merging import FAILURES, MERGED, merge_records
from otuclust.reads.preparation import Preparation
from otuclust.reads.primer_detection import take_census
from otuclust.reads.primers import Primers
from otuclust.reads.samples import SampleSource
from otuclust.reads.settings import ReadSettings
from otuclust.reads.study import KEPT, LONGEST_SEQUENCE, MOST_READS, Cells, Tally, tally, totals
from otuclust.reads.trimming import apply_cuts, find_cuts
from otuclust.runtime.log import Progress

WantedIds = Collection[str] | Literal["all"]


@dataclass(frozen=True)
class BlockJob:
    """A block of records, with all that a worker must know about its file."""

    block: Block
    sample: str
    sample_is_fixed: bool  # the headers cannot change the sample
    qiime1: bool = False  # the headers are known to be >SAMPLE_17
    mates: Block | None = None
    interleaved: bool = False

    @property
    def is_paired(self) -> bool:
        return self.mates is not None or self.interleaved


class NamedRecord(NamedTuple):
    """A record whose ID was asked for, such as one that `--pairs` or `--taxonomy` names."""

    id: str
    header: str
    sequence: bytes  # as it is in the study
    reads: int
    kept: bool  # by the filters of reads. Its sequence may still be dropped as too rare
    described: Mapping[str, str] = {}  # the cells of text in its row of a table


@dataclass(frozen=True)
class BlockNotes:
    """What there is to say about one block."""

    label: str  # how messages name its file
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    preparation: Preparation = field(default_factory=Preparation)


@dataclass(frozen=True)
class PreparedReads:
    """Records after all steps but dereplication."""

    records: Records
    causes: Ints  # for each record: `KEPT`, or the number of its cause among `settings.causes`
    low_quality: Flags  # it failed --max-ee, and nothing else
    notes: BlockNotes


@dataclass(frozen=True)
class BlockTally:
    """A block after all steps."""

    reads: Tally
    low_quality: Tally | None  # with --recover
    named: list[NamedRecord]
    notes: BlockNotes


class BlockReader:
    """Prepares, filters and dereplicates reads. It is sent to the workers."""

    def __init__(self, settings: ReadSettings, primers: Primers, wanted: WantedIds) -> None:
        self.settings = replace(settings, inputs=())  # samples in memory need not travel with it
        self.primers, self.wanted = primers, wanted
        self._filters = settings.read_filters
        self._cause_number = {cause.key: at for at, cause in enumerate(settings.causes)}

    def wants(self, name: str) -> bool:
        return self.wanted == "all" or name in self.wanted

    def tally(self, job: BlockJob) -> BlockTally:
        """Take reads through all steps. Their headers give their counts and samples."""
        notes = BlockNotes(job.block.label)
        records, mates = self._parse(job, notes)
        cells, samples = self._counts_in_headers(job, records, notes)
        sizes = totals(cells[0], cells[2], len(records.headers))
        prepared = self._prepare(records, mates, sizes, notes)
        headers, sequences, causes = records.headers, prepared.records.sequences, prepared.causes

        def tally_of(causes: Ints) -> Tally:
            return tally(
                sequences, causes, cells, samples, lambda some: ids_of([headers[at] for at in some])
            )

        low_quality = None
        if self.settings.recover:
            # Only the kept reads of this tally are used, so the others can have any cause.
            low_quality = tally_of(np.where(prepared.low_quality, KEPT, 0))
        named = [
            NamedRecord(
                name, decode(headers[at]), sequences[at], int(sizes[at]), causes[at] == KEPT
            )
            for at, name in enumerate(ids_of(headers) if self.wanted else [])
            if self.wants(name)
        ]
        return BlockTally(tally_of(causes), low_quality, named, notes)

    def prepare_uncounted(self, job: BlockJob) -> PreparedReads:
        """Prepare and filter records, without reading counts from their headers."""
        notes = BlockNotes(job.block.label)
        records, mates = self._parse(job, notes)
        return self._prepare(records, mates, np.ones(len(records.headers), np.int64), notes)

    def prepare_table(self, label: str, sequences: list[bytes]) -> PreparedReads:
        """Trim and filter the sequences that are the IDs of a table."""
        notes, count = BlockNotes(label), len(sequences)
        records, causes = Records(label, 1, [], sequences, None, False), np.full(count, KEPT)
        self._check_filters_without_qualities("a table", notes)
        # These are variants and not reads, so the report of the trimming leaves them out.
        records, causes = self._trim(
            records, causes, np.ones(count, np.int64), self.settings.long_reads, Preparation()
        )
        prepared = self._filter(records, causes, notes)
        if fault := _first_too_long(prepared):
            raise InputError(f"{label}, sequence {fault[0] + 1}: {fault[1]}")
        return prepared

    def _prepare(
        self, records: Records, mates: Records | None, sizes: Ints, notes: BlockNotes
    ) -> PreparedReads:
        """Merge, trim and filter. `sizes` gives the reads that each record stands for."""
        causes, preparation = np.full(len(sizes), KEPT), notes.preparation
        whole = mates is not None or self.settings.long_reads  # the reads span the amplicon
        if mates:
            records, causes = self._merge(records, mates, sizes, preparation)
        if records.qualities is None:
            self._check_filters_without_qualities("FASTA", notes)
        preparation.reads["with_qualities"] += len(records.qualities or ())
        if self.settings.preset or self.primers.by_side():
            preparation.census = take_census(records.sequences, whole, sizes)
        records, causes = self._trim(records, causes, sizes, whole, preparation)
        prepared = self._filter(records, causes, notes)
        if fault := _first_too_long(prepared):
            raise records.error(*fault)
        return prepared

    def _parse(self, job: BlockJob, notes: BlockNotes) -> tuple[Records, Records | None]:
        """Return the records, and their mates if they have any."""
        uses_qualities = job.is_paired or any(each.needs_qualities for each in self._filters)

        def parsed(block: Block) -> Records:
            records = parse_block(block)
            if records.degapped:
                notes.notices.append("the sequences are aligned, so their gaps were removed")
            if not uses_qualities:
                return records
            if block.phred64:
                notes.notices.append("the qualities were read as Phred+64")
            return in_phred33(records, block.phred64)

        if job.interleaved:
            notes.notices.append("the reads are interleaved mates")
            forward, reverse = _split_interleaved(parsed(job.block))
        elif job.mates:
            forward, reverse = parsed(job.block), parsed(job.mates)
        else:
            return parsed(job.block), None
        _check_in_step(forward, reverse)
        return forward, reverse

    def _counts_in_headers(
        self, job: BlockJob, records: Records, notes: BlockNotes
    ) -> tuple[Cells, list[str]]:
        """Return the (record, sample, reads) cells, and the names of those samples."""
        qiime1 = job.qiime1 or self.settings.qiime1_headers
        size_suffix = self.settings.size_suffix and not job.qiime1
        cells, names = read_annotations(records, qiime1=qiime1, size_suffix=size_suffix)
        if cells[2].sum(dtype=float) > MOST_READS:
            raise InputError(f"{records.label}: the sizes add up to more than {MOST_READS:,} reads")
        if job.sample_is_fixed:
            return cells, [job.sample] * len(names)
        if records.first == 1:
            notes.notices.extend(header_hints(records.headers, job.sample, qiime1 or size_suffix))
        if None in names and len(names) > 1:
            notes.warnings.append("records without ';sample=' form a sample named after the file")
        return cells, [job.sample if name is None else name for name in names]

    def _check_filters_without_qualities(self, source: str, notes: BlockNotes) -> None:
        """Refuse a filter that needs qualities, unless it came with a preset."""
        for each in self._filters:
            if not each.needs_qualities:
                continue
            if not self.settings.may_skip(each):
                raise InputError(
                    f"{notes.label}: {each.flags} needs quality scores, and {source} has none"
                )
            notes.notices.append(f"{source} has no quality scores, so {each.flags} was not applied")

    def _merge(
        self, forward: Records, reverse: Records, sizes: Ints, preparation: Preparation
    ) -> tuple[Records, Ints]:
        records, outcomes = merge_records(forward, reverse)
        failed = {reason: outcomes == outcome for reason, outcome in FAILURES.items()}
        preparation.reads["pairs"] += int(sizes.sum())
        preparation.count(sizes, pairs_merged=outcomes == MERGED, **failed)
        return records, self._drop(np.full(len(sizes), KEPT), outcomes != MERGED, NotMerged.key)

    def _trim(
        self, records: Records, causes: Ints, sizes: Ints, whole: bool, preparation: Preparation
    ) -> tuple[Records, Ints]:
        if not self.primers.by_side():
            return records, causes
        cuts = find_cuts(records.sequences, self.primers, whole)
        causes = self._drop(causes, _lengths(records) == 0, EmptyRead.key)
        causes = self._drop(causes, ~cuts.kept, NoPrimer.key)
        kept = causes == KEPT
        preparation.count(
            sizes,
            with_forward=kept & cuts.forward,
            with_reverse=kept & cuts.reverse,
            with_both=kept & cuts.forward & cuts.reverse,
            turned_by_primers=kept & cuts.turned,
        )
        truncate = self.settings.filter(MinLength).truncate
        if truncate and not whole:
            # A read that has only its reverse primer is truncated now, before it is turned, so
            # that it keeps the bases next to that primer. One that is too long is left to fail.
            longest = self.settings.filter(MaxLength).max_length or np.inf
            now = cuts.turned & ~cuts.forward & (cuts.end - cuts.start <= longest)
            truncated = np.minimum(cuts.end, cuts.start + truncate)
            cuts = cuts._replace(end=np.where(now, truncated, cuts.end))
        return apply_cuts(records, cuts), causes

    def _filter(self, records: Records, causes: Ints, notes: BlockNotes) -> PreparedReads:
        """Truncate the reads, and run the filters on them."""
        lengths = _lengths(records)
        if truncate := self.settings.filter(MinLength).truncate:
            records = _truncated(records, truncate)
        causes = self._drop(causes, lengths == 0, EmptyRead.key)
        failed_another = np.zeros(len(causes), bool)
        for each in self._filters:
            if each.needs_qualities and records.qualities is None:
                continue
            qualities = records.qualities if each.needs_qualities else None
            batch = ReadBatch(records.sequences, qualities or [], lengths)
            rejected = np.asarray(each.rejects(batch), bool)
            causes = self._drop(causes, rejected, each.key)
            if not isinstance(each, MaxExpectedErrors):
                failed_another |= rejected
        low_quality = (causes == self._cause_number[MaxExpectedErrors.key]) & ~failed_another
        return PreparedReads(records, causes, low_quality, notes)

    def _drop(self, causes: Ints, rejected: Flags, key: str) -> Ints:
        """Give a cause to the rejected reads that have none yet."""
        return np.where((causes == KEPT) & rejected, self._cause_number[key], causes)


def _lengths(records: Records) -> Ints:
    return np.fromiter(map(len, records.sequences), np.int64, len(records.sequences))


def _truncated(records: Records, length: int) -> Records:
    sequences = [text[:length] for text in records.sequences]
    qualities = records.qualities and [text[:length] for text in records.qualities]
    return replace(records, sequences=sequences, qualities=qualities)


def _first_too_long(prepared: PreparedReads) -> tuple[int, str] | None:
    """Return the first kept record that is past the limit of length, and what to say of it."""
    too_long = (_lengths(prepared.records) > LONGEST_SEQUENCE) & (prepared.causes == KEPT)
    if not too_long.any():
        return None
    at = int(too_long.argmax())
    return at, (
        f"it has {len(prepared.records.sequences[at]):,} bases, and the limit is "
        f"{LONGEST_SEQUENCE:,}. --max-length drops such sequences"
    )


def jobs_of(
    files: list[SampleSource], empty: list[SampleSource], progress: Progress
) -> Iterator[BlockJob]:
    """Yield the blocks of all files, and add the files that have none to `empty`."""
    for done, file in enumerate(files):
        job = None
        for job in _jobs_of_file(file):
            stage = "Merging" if job.is_paired else "Reading"
            progress(stage, done, len(files) if len(files) > 1 else 0)
            yield job
        if job is None:
            empty.append(file)


def _jobs_of_file(file: SampleSource) -> Iterator[BlockJob]:
    def job(block: Block, mates: Block | None = None, interleaved: bool = False) -> BlockJob:
        return BlockJob(block, file.sample, file.sample_is_fixed, file.qiime1, mates, interleaved)

    with ExitStack() as stack:
        blocks = _with_encoding(stack.enter_context(closing(file.blocks())))
        if file.mate:
            mates = _with_encoding(stack.enter_context(closing(file.mate.blocks())))
            for both in side_by_side(blocks, mates, (file.label, file.mate.label)):
                yield job(*both)
        elif first := next(blocks, None):
            blocks = chain([first], blocks)
            if is_interleaved(first_headers(first)):
                yield from (job(block, interleaved=True) for block in _in_whole_pairs(blocks))
            else:
                yield from map(job, blocks)


def _with_encoding(blocks: Iterator[Block]) -> Iterator[Block]:
    """A file's first block tells how all its qualities are written."""
    phred64 = None
    for block in blocks:
        phred64 = is_phred64(block) if phred64 is None else phred64
        yield replace(block, phred64=phred64)


def side_by_side(
    forward: Iterator[Block], reverse: Iterator[Block], labels: tuple[str, str]
) -> Iterator[tuple[Block, Block]]:
    """Yield blocks of two mate files that hold the same pairs.

    Where one file has ended, its block is empty, so that the error can name the place.
    """
    left, right, number = next(forward, None), next(reverse, None), 1
    while left and right:
        count = min(left.count, right.count)
        (one, left), (other, right) = split_block(left, count), split_block(right, count)
        yield one, other
        number += count
        # Refilling both keeps the blocks large.
        left, right = _refilled(left, forward, count), _refilled(right, reverse, count)
    if left or right:
        yield left or Block(labels[0], number, b"", 0), right or Block(labels[1], number, b"", 0)


def _refilled(rest: Block, blocks: Iterator[Block], count: int) -> Block | None:
    following = next(blocks, None) if 2 * rest.count < count else None
    return join_blocks(rest, following) if following else rest if rest.count else None


def _in_whole_pairs(blocks: Iterator[Block]) -> Iterator[Block]:
    """Cut the blocks of an interleaved file so that no pair is split."""
    rest = None
    for block in blocks:
        block = join_blocks(rest, block) if rest else block
        even, rest = split_block(block, block.count // 2 * 2)
        if even.count:
            yield even
    if rest and rest.count:
        yield rest


def _split_interleaved(records: Records) -> tuple[Records, Records]:
    """Return the first mates and the second mates of interleaved records."""

    def half(start: int) -> Records:
        return replace(
            records,
            first=records.first + start,
            step=2,
            headers=records.headers[start::2],
            sequences=records.sequences[start::2],
            qualities=records.qualities and records.qualities[start::2],
        )

    return half(0), half(1)


def _check_in_step(forward: Records, reverse: Records) -> None:
    """Raise an error unless each forward read stands beside its own mate."""
    if _first_words(forward.headers) == _first_words(reverse.headers):
        return
    for at, (one, other) in enumerate(zip(forward.headers, reverse.headers, strict=False)):
        if not names_agree(first_word(one), first_word(other)):
            raise forward.error(
                at,
                f"its mate in {reverse.label} is named '{decode(first_word(other))[:80]}', so the "
                "mates are out of step. Were the files filtered or sorted separately? Use the "
                "raw files, or re-pair them (`seqkit pair`). If they are samples, not mates, list "
                "them in a manifest",
            )
    short, long = sorted((forward, reverse), key=lambda records: len(records.headers))
    if len(short.headers) < len(long.headers) and short.step == 2:
        raise long.error(
            len(short.headers), "the file holds interleaved mates, but this read has none"
        )
    if len(short.headers) < len(long.headers):
        raise InputError(
            f"{short.label} ends after {short.first - 1:,} records, but its mate file "
            f"{long.label} has more. Is it truncated?"
        )


def _first_words(headers: list[bytes]) -> list[bytes]:
    return [header.partition(b" ")[0] for header in headers]

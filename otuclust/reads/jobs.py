"""From files to jobs: blocks of records, with all that a worker must know about them."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain

from otuclust.reads.fastx import Block, first_headers
from otuclust.reads.qualities import is_phred64
from otuclust.reads.raw.in_step import in_whole_pairs, is_interleaved, side_by_side
from otuclust.reads.samples.files import ReadsOfSample
from otuclust.runtime.log import Progress


@dataclass(frozen=True)
class Job:
    block: Block
    sample: str
    binding: bool  # the sample holds whatever the headers say
    qiime1: bool = False  # the headers are known to be >SAMPLE_17
    mates: Block | None = None
    interleaved: bool = False


def jobs_of(
    files: list[ReadsOfSample], empty: list[ReadsOfSample], progress: Progress
) -> Iterator[Job]:
    """Yield the blocks of all files, and note in `empty` the files that have none."""
    for done, file in enumerate(files):
        job = None
        for job in _jobs_of_file(file):
            paired = job.mates or job.interleaved
            progress("Merging" if paired else "Reading", done, len(files) if len(files) > 1 else 0)
            yield job
        if job is None:
            empty.append(file)


def _jobs_of_file(file: ReadsOfSample) -> Iterator[Job]:
    def job(block: Block, mates: Block | None = None, interleaved: bool = False) -> Job:
        return Job(block, file.sample, file.binding, file.qiime1, mates, interleaved)

    with ExitStack() as stack:
        blocks = _with_encoding(stack.enter_context(closing(file.blocks())))
        if file.mate:
            mates = _with_encoding(stack.enter_context(closing(file.mate.blocks())))
            for both in side_by_side(blocks, mates, (file.label, file.mate.label)):
                yield job(*both)
        elif first := next(blocks, None):
            blocks = chain([first], blocks)
            if is_interleaved(first_headers(first)):
                yield from (job(block, interleaved=True) for block in in_whole_pairs(blocks))
            else:
                yield from map(job, blocks)


def _with_encoding(blocks: Iterator[Block]) -> Iterator[Block]:
    """A file's first block tells how all its qualities are written."""
    phred64 = None
    for block in blocks:
        phred64 = is_phred64(block) if phred64 is None else phred64
        yield replace(block, phred64=phred64)

"""From the inputs of a command to a dereplicated study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from otuclust.errors import InputError
from otuclust.reads.collector import AMBIGUOUS, DROPPED, Collector, Reading, and_others
from otuclust.reads.inputs import Inputs
from otuclust.reads.jobs import Job, jobs_of
from otuclust.reads.raw.recognition import Census
from otuclust.reads.raw.steps import Steps
from otuclust.reads.read_blocks import (
    ReadOptions,
    Remarks,
    census_of_block,
    screen_block,
    tally_block,
)
from otuclust.reads.variants import Variants, tally_sequence_table, tally_variants
from otuclust.runtime.log import Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Workers

__all__ = ["AMBIGUOUS", "DROPPED", "Reading", "read_study"]

_READS_AHEAD, _BLOCKS_AHEAD = 1000, 16


def read_study(
    inputs: Inputs,
    tables: Sequence[Path] = (),
    options: ReadOptions | None = None,
    workers: Workers = ONE_THREAD,
    progress: Progress = silent,
) -> Reading:
    options = options or ReadOptions()
    if tables and inputs.sequence_tables:
        label = inputs.sequence_tables[0].label
        raise InputError(f"{label} is a table of counts, so it cannot take a --table")

    # The first reads suggest the primers, and all reads confirm them or else are read again.
    collector = Collector(inputs)
    jobs, guess = jobs_of(inputs.files, collector.empty, progress), Census()
    if options.choice.is_open:
        jobs, guess = _look_ahead(jobs, options)
    options = replace(options, primers=options.choice.primers(guess))
    _collect(collector, jobs, inputs, tables, options, workers)
    primers = options.choice.primers(collector.steps.census)
    if primers != options.primers and all(file.opens_twice for file in inputs.files):
        collector, options = Collector(inputs), replace(options, primers=primers)
        jobs = jobs_of(inputs.files, collector.empty, progress)
        _collect(collector, jobs, inputs, tables, options, workers)
    elif primers != options.primers:
        collector.warnings.append(
            "The first reads chose the primers, as a pipe cannot be read twice, but later reads "
            "speak for others. Give --forward-primer and --reverse-primer, each perhaps `none`."
        )
    _refuse_false_mates(inputs, collector.steps)
    required = any(primer.required for primer in options.primers.by_side().values())
    if options.wishes.one_strand and not required:
        progress("Turning reads", 0, 0)
        collector.turn_to_one_strand()
    return collector.finish(options)


def _refuse_false_mates(inputs: Inputs, steps: Steps) -> None:
    file = next((file for file in inputs.files if file.guessed), None)
    if file and file.mate and steps.reads["pairs"] and not steps.reads["pairs_merged"]:
        raise InputError(
            f"{file.label} and {file.mate.label} seem to be mates, but they do not merge: no pair "
            "overlaps. If the mates are too short, cluster the forward reads alone. If the files "
            "are samples, list them in a manifest"
        )


def _look_ahead(jobs: Iterator[Job], options: ReadOptions) -> tuple[Iterator[Job], Census]:
    held, census = [], Census()
    for job in islice(jobs, _BLOCKS_AHEAD):
        held.append(job)
        census += census_of_block(options, job)
        if census.reads >= _READS_AHEAD:
            break
    return chain(held, jobs), census


def _collect(
    collector: Collector,
    jobs: Iterator[Job],
    inputs: Inputs,
    tables: Sequence[Path],
    options: ReadOptions,
    workers: Workers,
) -> None:
    if tables:
        variants = Variants()
        for headers, sequences, causes, remarks in workers.map(screen_block, options, jobs):
            variants.headers += headers
            variants.sequences += sequences
            variants.causes += causes.tolist()
            collector.remark(remarks)
        source = and_others([file.label for file in inputs.files] or ["the input"])
        collector.add(str(tables[0]), *tally_variants(variants, tables, source, options))
        return
    for part, doubtful, named, remarks in workers.map(tally_block, options, jobs):
        collector.add(remarks.label, part, named)
        collector.remark(remarks)
        if doubtful:
            collector.doubtful.add(doubtful)
    collector.add_empty_samples()
    optional = options.wishes.max_ee_optional and options.filters.max_ee is not None
    if optional:
        options = replace(options, filters=replace(options.filters, max_ee=None))
    for counts in inputs.sequence_tables:
        collector.add(counts.label, *tally_sequence_table(counts, options))
        if optional:
            text = "a table has no qualities, so no read was dropped for expected errors"
            collector.remark(Remarks(counts.label, [text]))

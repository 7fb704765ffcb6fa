"""`cluster_reads`: one run, from the inputs to a result."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.options import refuse, takes_options
from otuclust.otu.formats.curve import choose_curve
from otuclust.otu.formats.pairs import read_sequence_pairs, user_links
from otuclust.otu.formats.result_folder import name_warnings
from otuclust.otu.growth.earlier import read_earlier, read_report
from otuclust.otu.growth.inherited import inherit
from otuclust.otu.growth.joining import Joined, all_chimeras, all_taxa, join
from otuclust.otu.options import ClusterOptions
from otuclust.otu.otu_result import OtuResult
from otuclust.otu.presets import PRESETS
from otuclust.otu.report.losses import loss_warnings
from otuclust.otu.report.summary import Methods, OtuRun
from otuclust.otu.result import Settled
from otuclust.otu.saving import Saver
from otuclust.otu.settings import ClusterSettings
from otuclust.otu.taxonomy.naming import Namer, naming_files
from otuclust.reads.advice import advice
from otuclust.reads.settings import ReadWishes
from otuclust.reads.source import ReadSource
from otuclust.reads.study_reader import Reading
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Threads, Workers


@takes_options(ClusterSettings)
def cluster_reads(given: dict[str, Any]) -> OtuResult:
    """Cluster reads into OTUs, as `otuclust cluster` does.

    `inputs` is a path, several paths, or {sample: sequences}. The other keywords are the
    command's flags with underscores, and `identity` is `--id`. Nothing is printed: see the
    result's `notices` and `warnings`. Nothing is written without `output` or `result.write`.

    Raises InputError for a bad file or option.
    """
    return OtuResult(*run_clustering(given, Log()))


@dataclass(frozen=True)
class _Request:
    settings: ClusterSettings
    words: list[str]  # the arguments with which the command would do the same
    wishes: ReadWishes
    earlier_report: dict[str, Any] | None


def run_clustering(given: dict[str, Any], log: Log) -> tuple[OtuRun, Saver]:
    request = _resolve(given, log)
    settings = request.settings
    source = ReadSource(settings, request.wishes)
    earlier = Path(settings.extend).resolve() if settings.extend else None
    saver = Saver(settings, _files_read(settings, source), earlier)
    if settings.output:
        saver.check(Path(settings.output))
    with _workers(settings) as workers:
        run = _compute(request, source, workers, log)
        if settings.output:
            log.progress("Writing", 0, 0)
            saver.write(Path(settings.output), run, workers)
    return run, saver


def _resolve(given: dict[str, Any], log: Log) -> _Request:
    """Fill in the options that were not given, from an earlier result or from a preset."""
    report, implied = None, PRESETS.get(str(given.get("preset")), {})
    options = implied | given
    if given.get("extend") is not None:
        refuse(not isinstance(given["extend"], str | PathLike), "--extend must be a path")
        folder = Path(given["extend"])
        report = read_report(folder)
        options, notices = inherit(given, report, folder)
        implied = {name: value for name, value in options.items() if name not in given}
        log.tell(notices)
    settings = ClusterSettings.of(options)
    if settings.recover and settings.max_ee is None:
        log.tell(warnings=["--recover does nothing without --max-ee."])
    wishes = ReadWishes(
        find_primers=settings.preset is not None,
        one_strand=settings.preset == "pacbio",
        keep_doubtful=settings.recover,
        max_ee_optional=settings.preset is not None and "max_ee" not in given,
    )
    return _Request(settings, settings.words(implied), wishes, report)


def _files_read(settings: ClusterSettings, source: ReadSource) -> list[Path]:
    others = [Path(path) for path in (settings.pairs, settings.conspecific) if path]
    redirected = Path("/dev/stdin")  # `- < out/otus.fasta` is an input too
    return [
        path.absolute() for path in (*source.paths, *naming_files(settings), *others, redirected)
    ]


def _workers(settings: ClusterSettings) -> AbstractContextManager[Workers]:
    if settings.scheduler is None:
        return nullcontext(Threads(settings.threads))
    from otuclust.runtime.dask_workers import connect

    return connect(settings.scheduler)


def _compute(request: _Request, source: ReadSource, workers: Workers, log: Log) -> OtuRun:
    settings, options = request.settings, ClusterOptions.of(request.settings)
    with log.timed("read"):
        namer, earlier = Namer(settings, workers, log), None
        if settings.extend and request.earlier_report:
            earlier = read_earlier(Path(settings.extend), request.earlier_report)
        pairs = read_sequence_pairs(Path(settings.pairs)) if settings.pairs else None
        wanted = frozenset(pairs.ids if pairs else ())
        reading = source.read(wanted | namer.wanted_ids, workers, log)
        namer.notice_reading(reading)
        log.tell(warnings=advice(reading.study, options.rule))
        whole = join(earlier, reading, wanted, settings.extend) if earlier else _alone(reading)
        links = []
        if pairs:
            own, notices, warnings = user_links(pairs, whole.index)
            links.append(own)
            log.tell(notices, warnings)
    choice = settings.conspecific
    curve, notice = choose_curve(None if choice is None else str(choice), whole.study)
    options = replace(options, curve=curve)
    log.tell([notice])

    # Imported only now, so that a fault in the input is reported without waiting for it.
    from otuclust.otu.steps import Steps

    steps = Steps(whole.study, whole.settled, links, options, workers, log)
    outcome = steps.run(whole.ledger, whole.doubtful, lambda study: namer.links(study, options))
    study, ledger = outcome.study, outcome.ledger
    log.tell(warnings=loss_warnings(ledger, study.samples, reading.study.samples))
    log.tell(warnings=name_warnings(study.samples, settings.also))
    taxa = namer.taxa(study, outcome.clustering)
    if earlier:
        taxa = all_taxa(earlier.taxa, taxa, len(outcome.clustering.centres))
    took_effect = {
        "conspecific": curve.name if curve else "none",
        "also": sorted(set(settings.also)),
        "threads": workers.count,
    }
    return OtuRun(
        study=study,
        ledger=ledger,
        clustering=outcome.clustering,
        taxa=taxa,
        command=log.command or ["otuclust", "cluster", *request.words],
        options=settings.record() | took_effect,
        notices=log.notices,
        warnings=log.warnings,
        timings=log.timings,
        recovered=np.zeros_like(ledger.read) + whole.recovered + steps.recovered,
        chimeras=all_chimeras(earlier.chimeras if earlier else [], steps.chimeras),
        preparation=reading.preparation,
        methods=Methods(reading.methods, namer.method),
        carried=earlier.carried if earlier else None,
    )


def _alone(reading: Reading) -> Joined:
    settled = Settled.nothing(len(reading.study.ids))
    index = reading.index if reading.named else {}
    return Joined(reading.study, reading.ledger, reading.doubtful, settled, index, 0)

"""The stages that take reads to OTUs. `run_stages` lists them in order.

A stage is a function here that takes an `OtuRun` and returns the next one. It reads the options
that concern it, and returns the run unchanged if they switch it off. The work itself is done in the
module of the stage's subject, which knows nothing of `OtuRun`.
"""

from dataclasses import replace
from hashlib import md5
from pathlib import Path

import numpy as np

from otuclust.core.components import Contraction
from otuclust.files.table.pairs import PairFile
from otuclust.otu.assignment import cluster_study, refuse_unmet
from otuclust.otu.chimeras import ChimeraDetector, chimera_rows, merge_chimera_rows
from otuclust.otu.clustering import Clustering
from otuclust.otu.cover import CentreRules
from otuclust.otu.curve import choose_curve
from otuclust.otu.denoising import denoise
from otuclust.otu.extend import EarlierResult, FixedAssignments, read_earlier_result
from otuclust.otu.links import lost_pair_warnings, read_sequence_pairs, user_links
from otuclust.otu.names import OtuNamer
from otuclust.otu.recovery import PlacedReads, ReadRecovery, add_placed_reads
from otuclust.otu.settings import ClusterSettings
from otuclust.otu.state import OtuRun
from otuclust.otu.writers import sample_name_warnings
from otuclust.reads.filters import (
    Chimeric,
    MaxExpectedErrors,
    Misprimed,
    NoCentre,
    OtuBatch,
    causes_of_clustering,
    loss_warnings,
)
from otuclust.reads.inputs import ReadInputs
from otuclust.reads.preparation import study_warnings
from otuclust.reads.reading import read_study
from otuclust.reads.study import merge_studies, sample_columns, totals
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import check_identities
from otuclust.sequences.search import Search


def run_stages(settings: ClusterSettings, inputs: ReadInputs, workers: Workers, log: Log) -> OtuRun:
    """Take reads to named and checked OTUs. Nothing is written."""
    with log.timed("read"):
        # The small inputs come first, so that a fault in one is found before the long work.
        namer = OtuNamer(settings, settings.identity, settings.rule, workers, log)
        earlier = read_earlier_result(Path(settings.extend)) if settings.extend else None
        pairs = read_sequence_pairs(Path(settings.pairs)) if settings.pairs else None

        run = _read_samples(settings, inputs, pairs, namer, workers, log)
        run = _add_earlier_result(run, earlier)
        run = _add_user_pairs(run, pairs, log)
    run = _choose_curve(run, log)
    run = _denoise(run, workers, log)
    run = _cluster(run, namer, workers, log)
    run = _filter_otus(run, workers, log)
    run = _recover_reads(run, workers, log)
    _check_constraints(run, log)
    run = _check_alignments(run, log)
    run = _number_otus(run)
    _warn_of_losses(run, log)
    return _name_otus(run, namer)


def _read_samples(
    settings: ClusterSettings,
    inputs: ReadInputs,
    pairs: PairFile | None,
    namer: OtuNamer,
    workers: Workers,
    log: Log,
) -> OtuRun:
    """Merge, trim, filter and dereplicate the reads."""
    wanted = frozenset(pairs.ids if pairs else ()) | namer.wanted_ids
    reading = read_study(inputs, settings, wanted, workers, log.progress)
    study = reading.study
    log.tell(reading.notices, reading.warnings)
    namer.notice_reading(reading)
    log.tell(warnings=study_warnings(study, settings.rule))
    return OtuRun(
        settings=settings,
        study=study,
        account=reading.account,
        preparation=reading.preparation,
        new_samples=study.samples,
        low_quality=reading.low_quality,
        filtered=study,
        position_of_id=reading.index if pairs else {},
        fixed=FixedAssignments.none(len(study.ids)),
        counted_as=np.arange(len(study.ids)),
    )


def _add_earlier_result(run: OtuRun, earlier: EarlierResult | None) -> OtuRun:
    """With --extend, put the earlier samples and the new ones into one study."""
    if earlier is None:
        return run
    earlier.refuse_same_samples(run.study.samples)
    study, old_positions, new_positions = merge_studies(earlier.study, run.study)
    fixed = earlier.fixed.moved(old_positions, len(study.ids))
    # An ID of the earlier result can be used in --pairs, unless the new batch has it too.
    position_of_id = {}
    if run.settings.pairs:
        position_of_id = dict(zip(earlier.study.ids, old_positions.tolist(), strict=True))
    for name, at in run.position_of_id.items():
        position_of_id[name] = int(new_positions[at]) if at >= 0 else at
    return replace(
        run,
        study=study,
        account=earlier.account_with(run.account, run.study.samples),
        low_quality=run.low_quality and run.low_quality.among_samples(study.samples),
        filtered=study,
        position_of_id=position_of_id,
        fixed=fixed,
        counted_as=fixed.counted_as,
        earlier=earlier,
        chimeras=earlier.chimeras,
    )


def _add_user_pairs(run: OtuRun, pairs: PairFile | None, log: Log) -> OtuRun:
    if pairs is None:
        return run
    links, notices, warnings = user_links(pairs, run.position_of_id)
    log.tell(notices, warnings)
    return replace(run, user_links=[links])


def _choose_curve(run: OtuRun, log: Log) -> OtuRun:
    choice = run.settings.conspecific
    curve, notice = choose_curve(None if choice is None else str(choice), run.study)
    log.tell([notice])
    return replace(run, curve=curve)


def _denoise(run: OtuRun, workers: Workers, log: Log) -> OtuRun:
    """Find the parent of each likely sequencing error."""
    if not run.settings.denoise:
        return run
    with log.timed("denoise", "Denoising"):
        parents = denoise(run.study, run.counted_as, run.fixed.is_new, run.settings.rule, workers)
    return replace(run, counted_as=parents)


def _cluster(run: OtuRun, namer: OtuNamer, workers: Workers, log: Log) -> OtuRun:
    """Make OTUs, and drop what can neither start one nor join one.

    Only *variants* are clustered: the sequences that count as no other. Their errors follow them.
    Chimeras are sought during this stage, since only a would-be centre needs that slow test.
    """
    settings = run.settings
    groups = Contraction.along(run.fixed.stand_ins(run.study, run.counted_as))
    variants = run.study.subset(groups.heads)
    fixed_centre = run.fixed.centre[groups.heads]
    rules = CentreRules(
        weights=groups.weights(run.study.abundance),
        fixed_centre=np.where(fixed_centre < 0, -1, groups.clique[fixed_centre]),
        has_enough_reads=variants.abundance >= settings.min_center_size,
    )
    detector = None
    if settings.chimeras == "remove":
        detector = ChimeraDetector(variants, rules.is_new, rules.has_enough_reads, workers, log)
        rules = replace(rules, is_artefact=detector.is_artefact)

    links = [one.moved(groups.clique) for one in run.user_links]
    links += namer.links(variants, run.curve)
    found = cluster_study(variants, settings, links, workers, log, curve=run.curve, rules=rules)

    run = replace(run, clustering=_for_all_sequences(run, found, groups, workers, log))
    return _drop_without_centre(run, found, groups, detector)


def _for_all_sequences(
    run: OtuRun, found: Clustering, groups: Contraction, workers: Workers, log: Log
) -> Clustering:
    """Carry the clustering of the variants over to all the sequences that they stand for."""
    is_new, counted_as = run.fixed.is_new, run.counted_as
    parents = counted_as if run.settings.denoise else None
    if len(groups.heads) == len(counted_as) and is_new.all():
        return replace(found, counted_as=parents)

    probabilities, otu = groups.expand(found.probabilities), found.otu[groups.clique]
    centres = groups.heads[found.centres]
    identity = np.where(is_new, found.identity[groups.clique], run.fixed.identity)
    errors = np.flatnonzero(is_new & (counted_as != np.arange(len(otu))))
    if len(errors):
        with log.timed("denoise"):
            search = Search(run.study.sequences, 1.0, run.settings.rule, workers)
            identity[errors] = search.identities(centres[otu[errors]], errors)
    # The user's pairs are audited as they were given, since some of them name errors.
    derived = [one.links.moved(groups.heads) for one in found.audits if one.links.source != "user"]
    audits = [links.audit(probabilities, otu) for links in (*run.user_links, *derived)]
    return Clustering(centres, probabilities, otu, identity, found.threshold, audits, parents)


def _drop_without_centre(
    run: OtuRun, found: Clustering, groups: Contraction, detector: ChimeraDetector | None
) -> OtuRun:
    """Drop the variants that found no centre, each under the reason why it could not be one."""
    lost = found.without_centre
    if detector is None:
        return run.without_otus({NoCentre.key: found.otu[lost]})
    is_artefact = detector.is_artefact(lost)
    is_chimera = np.isin(lost, list(detector.evidence))
    evidence = {at: detector.evidence[at] for at in lost[is_chimera].tolist()}
    rows = chimera_rows(run.study, groups, evidence, run.settings.rule)
    return replace(run, chimeras=merge_chimera_rows(run.chimeras, rows)).without_otus(
        {
            Chimeric.key: found.otu[lost[is_chimera]],
            Misprimed.key: found.otu[lost[is_artefact & ~is_chimera]],
            NoCentre.key: found.otu[lost[~is_artefact]],
        }
    )


def _filter_otus(run: OtuRun, workers: Workers, log: Log) -> OtuRun:
    """Run the filters that judge whole OTUs."""
    filters = run.settings.otu_filters
    if not filters:
        return run
    reads = run.otu_reads
    if placed := _place_low_quality(run, workers, log):
        reads = reads + totals(placed.otu, placed.study.abundance, len(reads))
    otus, protected = OtuBatch(run.centre_sequences, reads), run.earlier_otus
    return run.without_otus(
        {each.key: np.setdiff1d(np.flatnonzero(each.rejects(otus)), protected) for each in filters}
    )


def _recover_reads(run: OtuRun, workers: Workers, log: Log) -> OtuRun:
    """With --recover, count the low-quality reads that fit an OTU."""
    placed = _place_low_quality(run, workers, log)
    if placed is None or not placed.study.ids:
        return replace(run, low_quality=None)
    with log.timed("recover"):
        study, clustering = add_placed_reads(run.study, run.clustering, placed)
    account = run.account.after_recovering(MaxExpectedErrors.key, placed.study.reads_by_sample())
    return replace(run, study=study, clustering=clustering, account=account, low_quality=None)


def _place_low_quality(run: OtuRun, workers: Workers, log: Log) -> PlacedReads | None:
    if run.low_quality is None:
        return None
    with log.timed("recover", "Recovering reads"):
        recovery = ReadRecovery(run.low_quality, run.settings, workers, log.progress)
        return recovery.place(run.study, run.clustering, run.filtered)


def _check_constraints(run: OtuRun, log: Log) -> None:
    """Warn of the user's pairs that lost a sequence. Stop at unmet constraints, if asked to."""
    for links in run.user_links:
        log.tell(warnings=lost_pair_warnings(links, run.filtered, run.study))
    if run.settings.on_conflict != "report":
        refuse_unmet(run.clustering, run.study.ids)


def _check_alignments(run: OtuRun, log: Log) -> OtuRun:
    """Have parasail realign a sample of the members that this run aligned."""
    sequences, clustering, settings = run.study.sequences, run.clustering, run.settings
    centre_of = clustering.centres[clustering.otu]
    if run.earlier:
        # An earlier release may have broken a tie in another way, and its results stay as they are.
        earlier = set(run.earlier.study.sequences)
        not_ours = np.flatnonzero([sequence in earlier for sequence in sequences])
        centre_of[not_ours] = not_ours
    with log.timed("check", "Checking alignments"):
        check = check_identities(
            sequences, centre_of, clustering.identity, settings.rule, settings.seed
        )
    return replace(run, identity_check=check)


def _number_otus(run: OtuRun) -> OtuRun:
    """Put the earlier OTUs first and the others by falling size, and give each its ID."""
    first, by_size = run.earlier_otus, np.argsort(-run.otu_reads, kind="stable")
    clustering = run.clustering.in_order(np.concatenate([first, by_size[~np.isin(by_size, first)]]))
    if run.settings.ids == "md5":
        centres = run.study.sequences_at(clustering.centres)
        names = [md5(centre, usedforsecurity=False).hexdigest() for centre in centres]
        clustering = replace(clustering, names=names)
    return replace(run, clustering=clustering)


def _warn_of_losses(run: OtuRun, log: Log) -> None:
    """Warn where clustering dropped most of a new sample, or a file must change a sample's name."""
    account = run.account.of_samples(sample_columns(run.study.samples, run.new_samples))
    causes = causes_of_clustering(run.settings.filters)
    log.tell(warnings=loss_warnings(account, run.new_samples, causes, run.preparation))
    log.tell(warnings=sample_name_warnings(run.study.samples, run.settings.also))


def _name_otus(run: OtuRun, namer: OtuNamer) -> OtuRun:
    """Give each OTU a lineage, if there is a source of names."""
    taxa = namer.taxa(run.study, run.clustering)
    if run.earlier:
        taxa = run.earlier.taxa_with(taxa, len(run.clustering.centres))
    return replace(run, taxa=taxa, naming_methods=namer.method)

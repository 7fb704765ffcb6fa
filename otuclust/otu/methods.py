"""A methods paragraph for a paper. It says what this run did, and nothing that it did not.

Each step has a function that returns its sentences, or "" if the step did not run. Preparation,
filters, the aligner, the sources of constraints and naming supply their own words.
"""

from pathlib import Path
from typing import Any

from otuclust.otu.denoising import LEAST_ERROR_IDENTITY, LEAST_SKEW
from otuclust.otu.links import SOURCES
from otuclust.otu.report import identity_text
from otuclust.otu.state import OtuRun
from otuclust.reads.filters import (
    Chimeric,
    EmptyRead,
    Misprimed,
    NoCentre,
)
from otuclust.sequences.identity import GAP_EXTEND, GAP_OPEN, MATCH, MISMATCH, aligner_sentence
from otuclust.wording import counted

CITATION = (
    "Brubach, Chakrabarti, Dickerson, Srinivasan and Tsepenekas (2021). Fairness, Semi-Supervised "
    "Learning, and More: A General Framework for Clustering with Stochastic Pairwise Constraints. "
    "AAAI."
)


def methods_paragraph(run: OtuRun, report: dict[str, Any]) -> str:
    sentences = [
        _input(report),
        run.preparation.methods(),
        _filters_of_reads(run, report),
        _denoising(report),
        _chimeras(report),
        _clustering(report),
        _rare_sequences(report),
        _recovery(report),
        _filters_of_otus(run),
        _identity(report),
        aligner_sentence(report["identity_check"]),
        _constraints(report),
        run.naming_methods,
    ]
    return " ".join(filter(None, sentences))


def _input(report: dict[str, Any]) -> str:
    pairs = ", counting each pair as one" if report["preparation"]["pairs"] else ""
    return f"The input held {counted(report['reads']['in'], 'read')}{pairs}."


def _filters_of_reads(run: OtuRun, report: dict[str, Any]) -> str:
    settings, had_qualities = run.settings, run.preparation.had_qualities
    ran = [each for each in settings.read_filters if had_qualities or not each.needs_qualities]
    any_empty = report["reads"]["dropped_by_cause"][EmptyRead.key]
    first = ["Empty reads were discarded."] if any_empty else []
    return " ".join(first + [each.methods() for each in (*ran, *settings.sequence_filters)])


def _filters_of_otus(run: OtuRun) -> str:
    return " ".join(each.methods() for each in run.settings.otu_filters)


def _denoising(report: dict[str, Any]) -> str:
    if not report["options"]["denoise"]:
        return ""
    differences, skews = (
        "{}, {} or {}".format(*numbers) for numbers in (LEAST_SKEW, LEAST_SKEW.values())
    )
    return (
        f"A sequence with {differences} differences from another that had at least {skews} times "
        "its reads, respectively, was counted as a sequencing error of that parent "
        f"({counted(report['denoised_sequences'], 'sequence')})."
    )


def _chimeras(report: dict[str, Any]) -> str:
    if report["options"]["chimeras"] != "remove":
        return ""
    dropped = report["reads"]["dropped_by_cause"]
    misprimed = dropped[Misprimed.key]
    also = f", as were {counted(misprimed, 'misprimed read')}" if misprimed else ""
    return (
        "Chimeras were identified de novo, as joins of two or three sequences at least twice as "
        "abundant in the same samples. They could not start an OTU, and those outside the "
        f"threshold of every centre were discarded ({counted(report['chimeras'], 'sequence')}, "
        f"{counted(dropped[Chimeric.key], 'read')}){also}."
    )


def _clustering(report: dict[str, Any]) -> str:
    options, promised = report["options"], report["identity"]["promised"]
    member = "sequence, or its parent," if options["denoise"] else "sequence"
    text = (
        f"Using otuclust {report['version']}, {counted(report['reads']['kept'], 'read')} from "
        f"{counted(len(report['samples']), 'sample')} were dereplicated into "
        f"{counted(report['unique_sequences'], 'unique sequence')} and clustered into "
        f"{counted(report['otus'], 'OTU')}, with every {member} at least "
        f"{identity_text(promised)} identical to its OTU's centre."
    )
    if earlier := report["earlier"]:
        text += (
            f" The samples came in batches: the last was added to {counted(earlier['otus'], 'OTU')}"
            f" from {counted(earlier['samples'], 'sample')}, which were left unchanged."
        )
    if options["k"]:
        text += f" This identity was found for a limit of {counted(options['k'], 'OTU')}."
    elif promised < options["id"]:
        text += (
            f" The identity was lowered from {identity_text(options['id'])} to meet constraints."
        )
    if options["objective"] == "mcc":
        text += " The OTUs were arranged for a high Matthews correlation coefficient."
    return text


def _rare_sequences(report: dict[str, Any]) -> str:
    least = report["options"]["min_center_size"]
    if least == 1:
        return ""
    lost = counted(report["reads"]["dropped_by_cause"][NoCentre.key], "read")
    return (
        f"Only sequences with at least {least:,} reads could start an OTU; rarer ones outside the "
        f"threshold of every centre were discarded ({lost})."
    )


def _recovery(report: dict[str, Any]) -> str:
    recovered = report["reads"]["recovered"]
    if not recovered:
        return ""
    where = "within the threshold of a centre"
    if report["options"]["denoise"]:
        where += f", or within {LEAST_ERROR_IDENTITY:.0%} identity of a far more abundant member"
    return (
        f"The table includes {counted(recovered, 'read')} that failed the expected-error filter "
        f"but lay {where}."
    )


def _identity(report: dict[str, Any]) -> str:
    options = report["options"]
    strand = ", on the better strand" if options["strand"] == "both" else ""
    return (
        f"Identity was the share of matching columns in a semi-global alignment (match {MATCH}, "
        f"mismatch −{-MISMATCH}, gap opening {GAP_OPEN}, extension {GAP_EXTEND}) that covered at "
        f"least {identity_text(options['min_overlap'])} of the shorter sequence{strand}; terminal "
        f"gaps were {'counted' if options['terminal_gaps'] else 'ignored'}, and ambiguous bases "
        f"{'matched compatible bases' if options['ambiguous_match'] else 'were differences'}."
    )


def _constraints(report: dict[str, Any]) -> str:
    options, constraints = report["options"], report["constraints"]
    if not constraints["total"]:
        return "No pairwise constraint applied."
    names = {"curve": options["conspecific"], "reference": Path(options["reference"] or "").name}
    origins = [
        SOURCES[source["source"]].origin.format(**names)
        for source in constraints["sources"]
        if source["total"]
    ]
    return (
        "The chance that related sequences fall into different OTUs was bounded by stochastic "
        f"pairwise constraints (Brubach et al. 2021) derived from {', and from '.join(origins)}. "
        f"An exact audit found {constraints['met']:,} of "
        f"{counted(constraints['total'], 'constraint')} met. The OTU table is one draw "
        f"(seed {options['seed']}) from the resulting distribution over assignments."
    )

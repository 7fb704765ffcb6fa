"""What a run reports: report.json, and the summary that the command prints.

`report_record` gathers every fact once. The summary here, the page (page.py) and the methods
paragraph (methods.py) all take their figures from it. Scripts rely on its keys, so keys are only
ever added.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Ints
from otuclust.otu.links import SOURCES, LinkAudit
from otuclust.otu.settings import REPORT_FORMAT_VERSION
from otuclust.otu.state import OtuRun
from otuclust.reads.filters import MaxExpectedErrors
from otuclust.reads.study import ReadAccount
from otuclust.version import __version__
from otuclust.wording import counted


def report_record(run: OtuRun) -> dict[str, Any]:
    """Return what report.json holds."""
    settings, clustering, earlier = run.settings, run.clustering, run.earlier
    has_choice = clustering.probabilities.sizes > 1
    identities = clustering.identity[~clustering.is_error]
    denoised = run.study.reads_by_sample(clustering.is_error)
    otus_by_sample = np.bincount(run.table[1], minlength=len(run.study.samples)).tolist()
    has_max_ee = settings.filter(MaxExpectedErrors).is_active
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "version": __version__,
        "command": run.command,
        "options": _options_record(run),
        "aligner": settings.aligner,
        "reads": _reads_record(run.account, denoised, slice(None)),
        "unique_sequences": len(run.study.sequences),
        "otus": len(clustering.centres),
        "single_read_otus": int((run.otu_reads == 1).sum()),
        "identity": {
            "promised": float(clustering.threshold),
            "least": float(identities.min()) if len(identities) else None,
        },
        "left_to_chance": {
            "sequences": int(has_choice.sum()),
            "reads": int(run.study.abundance[has_choice].sum()),
        },
        "constraints": _constraints_record(run),
        "samples": [
            {
                "name": name,
                "reads": _reads_record(run.account, denoised, slice(at, at + 1)),
                "otus": otus_by_sample[at],
            }
            for at, name in enumerate(run.study.samples)
        ],
        "notices": run.notices,
        "warnings": run.warnings,
        "timings": {stage: round(seconds, 3) for stage, seconds in run.timings.items()},
        "preparation": {
            **run.preparation.record(),
            "max_ee_skipped": has_max_ee and not run.preparation.had_qualities,
        },
        "denoised_sequences": int(clustering.is_error.sum()),
        "chimeras": len(run.chimeras),
        "earlier": earlier
        and {"samples": len(earlier.study.samples), "otus": len(earlier.fixed.centres)},
        "identity_check": run.identity_check,
    }


def write_report_json(path: Path, run: OtuRun) -> None:
    text = json.dumps(report_record(run), indent=2, ensure_ascii=False)
    path.write_text(text + "\n", "utf-8", newline="")


def summary_lines(run: OtuRun, report: dict[str, Any]) -> list[str]:
    """Return the lines that the command prints at the end of a run."""
    folder = Path(run.settings.output or "")
    sections = {
        "Reads": _reads_lines(run, report),
        "Denoised": _denoised_lines(report),
        "OTUs": _otu_lines(report),
        "Constraints": _constraint_lines(report["constraints"]),
        "Results": [str(folder / "otu_table.tsv")],
        "Report": [] if run.settings.no_html else [str(folder / "report.html")],
    }
    return [
        f"{title if at == 0 else '':13}{line}"
        for title, lines in sections.items()
        for at, line in enumerate(lines)
    ]


def cause_labels(run: OtuRun) -> dict[str, str]:
    """Return the words for each cause in the account. A later release's cause has only its key."""
    known = {cause.key: cause.label for cause in run.settings.causes}
    return {key: known.get(key, key) for key in run.account.dropped}


def identity_text(share: float) -> str:
    """Write an identity as a percentage. It is rounded down, so that a promise still holds."""
    return f"{np.floor(share * 10_000 + 1e-6) / 100:g}%"


def _options_record(run: OtuRun) -> dict[str, Any]:
    """Return the options, with the values that the run chose where the user left that to it."""
    return run.settings.record() | {
        "conspecific": run.curve.name if run.curve else "none",
        "also": sorted(set(run.settings.also)),
        "threads": run.threads,
    }


def _reads_record(account: ReadAccount, denoised: Ints, samples: slice) -> dict[str, Any]:
    by_cause = {cause: int(reads[samples].sum()) for cause, reads in account.dropped.items()}
    return {
        "in": int(account.read[samples].sum()),
        "kept": int(account.kept[samples].sum()),
        "dropped": sum(by_cause.values()),
        "dropped_by_cause": by_cause,
        "recovered": int(account.recovered[samples].sum()),
        "denoised": int(denoised[samples].sum()),
    }


def _constraints_record(run: OtuRun) -> dict[str, Any]:
    """Count the constraints of each source, over this run and those that it extends."""
    earlier = run.earlier.audit_records if run.earlier else []
    by_source = {record["source"]: record for record in earlier}
    for record in map(_audit_record, run.clustering.audits):
        for key, value in by_source.get(record["source"], {}).items():
            if key == "largest_excess":
                record[key] = max(record[key], value)
            elif key != "source":
                record[key] = round(record[key] + value, 6)
        by_source[record["source"]] = record
    sources = list(by_source.values())
    sums = {key: sum(source[key] for source in sources) for key in ("total", "met", "unmet")}
    return {**sums, "sources": sources}


def _audit_record(audit: LinkAudit) -> dict[str, Any]:
    met, excess = audit.met, audit.separation - audit.links.sets.psi
    return {
        "source": audit.links.source,
        "total": len(met),
        "met": int(met.sum()),
        "tight": int(audit.tight.sum()),
        "unmet": int((~met).sum()),
        "largest_excess": round(float(excess[~met].max(initial=0)), 9),
        "expected_separated": round(float(audit.separation.sum()), 6),
        "drawn_separated": round(float(audit.drawn.sum()), 6),
    }


def _reads_lines(run: OtuRun, report: dict[str, Any]) -> list[str]:
    reads, labels = report["reads"], cause_labels(run)
    total = f"{reads['in']:,} in {counted(len(report['samples']), 'sample')}"
    if reads["dropped"]:
        lines = [f"{total}: {reads['kept']:,} kept, {reads['dropped']:,} dropped"]
    else:
        lines = [f"{total}, none dropped"]
    for cause, count in reads["dropped_by_cause"].items():
        if count:
            lines.append(f"  {count:,} dropped: {labels[cause]}")
    if reads["recovered"]:
        lines.append(f"  {reads['recovered']:,} of those kept failed --max-ee, and were recovered")
    return lines


def _denoised_lines(report: dict[str, Any]) -> list[str]:
    errors, uniques = report["denoised_sequences"], report["unique_sequences"]
    if not errors:
        return []
    return [f"{errors:,} of {counted(uniques, 'unique sequence')} are likely errors of others"]


def _otu_lines(report: dict[str, Any]) -> list[str]:
    otus, errors = report["otus"], report["denoised_sequences"]
    new = f" ({otus - report['earlier']['otus']:,} new)" if report["earlier"] else ""
    kind = "sequence" if errors else "unique sequence"
    sequences = counted(report["unique_sequences"] - errors, kind)
    identity = identity_text(report["identity"]["promised"])
    return [
        f"{otus:,}{new} from {sequences}, each at least {identity} identical to its OTU's centre"
    ]


def _constraint_lines(constraints: dict[str, Any]) -> list[str]:
    if not constraints["total"]:
        return ["none applied"]
    unmet = constraints["unmet"]
    verdict = f"{unmet:,} unmet, listed in constraints.tsv" if unmet else "none unmet"
    return [f"{constraints['met']:,} met, {verdict}"] + [
        f"  {SOURCES[source['source']].title}: {source['met']:,} of {source['total']:,} met"
        for source in constraints["sources"]
        if source["total"]
    ]

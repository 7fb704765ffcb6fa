"""report.html: the page that shows a run to its user.

Each section is a template in templates/, and a function here that returns the values for it. To add
a section, write both and list them in `_SECTIONS`. Every list and chart has a limit, so that the
page stays small however large the study is.
"""

import shlex
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from otuclust.arrays import Floats, Ints
from otuclust.otu.links import SOURCES
from otuclust.otu.methods import CITATION, methods_paragraph
from otuclust.otu.report import cause_labels, identity_text, report_record
from otuclust.otu.state import OtuRun
from otuclust.pages.charts import Series, histogram, line_chart, stacked_bar_chart
from otuclust.pages.page import write_page
from otuclust.taxonomy.composition import composition_charts
from otuclust.wording import counted

# The limits. Higher ones show more, and make the page larger and the charts harder to read.
_MOST_BARS, _MOST_CURVES = 200, 60
_MOST_SAMPLE_ROWS, _MOST_ROWS = 1000, 20
_MOST_WORDS = 60  # of the command

# Blue is kept. The causes take the other colours in order, so each has the same in every report.
_KEPT_COLOURS = {"Kept": "#0b5c9c", "Kept, recovered": "#7db7e0"}
_DROPPED_COLOURS = (
    *("#444444", "#d55e00", "#e69f00", "#8c6d46", "#b5a8d9", "#f2c14e", "#8fd1b8", "#b03a6e"),
    *("#f0a6c8", "#999999", "#009e73", "#6a3d9a", "#7f1d1d", "#6b8e23", "#d9c7a3", "#cccccc"),
)

PageValues = dict[str, Any]


def write_otu_page(path: Path, run: OtuRun) -> None:
    report = report_record(run)
    values: PageValues = {
        "report": report,
        "promised": identity_text(run.clustering.threshold),
        "counted": counted,
        "sections": list(_SECTIONS),
    }
    for section_values in _SECTIONS.values():
        values |= section_values(run, report)
    write_page(path, "otuclust.otu", "otus.html", **values)


def _reads_section(run: OtuRun, report: dict[str, Any]) -> PageValues:
    dropped, samples = report["reads"]["dropped_by_cause"], report["samples"]
    if len(samples) > _MOST_SAMPLE_ROWS:
        samples = sorted(samples, key=lambda sample: sample["reads"]["kept"])[:_MOST_SAMPLE_ROWS]
    return {
        "causes": {key: label for key, label in cause_labels(run).items() if dropped[key]},
        "samples": samples,
        "account": _account_chart(run),
        "account_samples": min(len(run.study.samples), _MOST_BARS),
    }


def _composition_section(run: OtuRun, report: dict[str, Any]) -> PageValues:
    charts = composition_charts(run.taxa, run.study.samples, run.table) if run.taxa else []
    return {"compositions": charts}


def _otus_section(run: OtuRun, report: dict[str, Any]) -> PageValues:
    return {
        "charts": _otu_charts(run) if report["otus"] else None,
        "curves_shown": min(int((run.account.kept > 0).sum()), _MOST_CURVES),
        "largest": _largest_otus(run),
        "has_taxa": run.taxa is not None,
    }


def _constraints_section(run: OtuRun, report: dict[str, Any]) -> PageValues:
    return {"sources": SOURCES, "worst": _worst_constraints(run)}


def _methods_section(run: OtuRun, report: dict[str, Any]) -> PageValues:
    return {
        "methods": methods_paragraph(run, report),
        "citation": CITATION,
        "command": _short_command(run.command),
    }


_SECTIONS = {
    "reads.html": _reads_section,
    "composition.html": _composition_section,
    "sizes.html": _otus_section,
    "constraints.html": _constraints_section,
    "methods.html": _methods_section,
}


def _account_chart(run: OtuRun) -> Markup:
    """Draw where each sample's reads went."""
    account, samples, labels = run.account, run.study.samples, cause_labels(run)
    shown = np.arange(len(samples))
    if len(samples) > _MOST_BARS:
        shown = np.argsort(-account.read, kind="stable")[_evenly_spread(len(samples), _MOST_BARS)]
    titles = [*_KEPT_COLOURS, *(f"Dropped: {label}" for label in labels.values())]
    colours = [*_KEPT_COLOURS.values(), *islice(cycle(_DROPPED_COLOURS), len(labels))]
    kept = [account.kept - account.recovered, account.recovered]
    reads = np.array([*kept, *account.dropped.values()]).T
    used = np.flatnonzero(reads.any(axis=0)).tolist()
    return stacked_bar_chart(
        [samples[at] for at in shown.tolist()],
        [titles[at] for at in used],
        reads[shown][:, used],
        "Reads of each sample, kept and dropped",
        colours=[colours[at] for at in used],
    )


def _evenly_spread(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _otu_charts(run: OtuRun) -> dict[str, Markup]:
    ranked = np.sort(run.otu_reads)[::-1]
    ranks = Series("", np.arange(1, len(ranked) + 1), ranked)
    return {
        "ranks": line_chart([ranks], "Rank of the OTU", "Reads", log_x=True, log_y=True),
        "rarefaction": line_chart(_rarefaction_curves(run), "Reads drawn", "OTUs expected"),
        "identity": _identity_chart(run),
    }


def _rarefaction_curves(run: OtuRun) -> list[Series]:
    """Draw every sample, or some that are spread evenly from the shallowest to the deepest."""
    kept, (_, sample, reads) = run.account.kept, run.table
    with_reads = np.argsort(kept, kind="stable")[(kept == 0).sum() :]
    curves = []
    for at in np.sort(with_reads[_evenly_spread(len(with_reads), _MOST_CURVES)]):
        # The points lie closer together at the start, where the curve bends most.
        depths = np.unique((np.linspace(0, 1, 40) ** 2 * kept[at]).round().astype(np.int64))
        otus = expected_otus(reads[sample == at], depths)
        curves.append(Series(run.study.samples[at][:100], depths, otus))
    return curves


def expected_otus(reads: Ints, depths: Ints) -> Floats:
    """Return how many OTUs a draw of each depth, without replacement, finds on average.

    An OTU with n of the sample's N reads is missed with probability C(N - n, d) / C(N, d).
    """
    sizes, otus = np.unique(reads, return_counts=True)
    total, depth = float(reads.sum()), np.asarray(depths, float)[:, None]
    others = total - sizes
    possible = others >= depth
    few, many = np.minimum(sizes, depth), np.maximum(sizes, depth)
    # The formula is symmetric in n and d; the smaller of them makes the shorter products.
    log_missed = _log_falling(np.maximum(total - many, few), few) - _log_falling(total, few)
    return np.asarray((1 - np.exp(np.where(possible, log_missed, -np.inf))) @ otus)


def _log_falling(top: Floats | float, count: Floats) -> Floats:
    """Return log(top! / (top - count)!) by Stirling's series, arranged to suit any size of top.

    A difference of two log-gamma values would lose every digit at 10^15 reads.
    """
    high, low = top + 1, top - count + 1
    main = count * (np.log(high) - 1) + (low - 0.5) * np.log1p(count / low)
    return main + _stirling_rest(high) - _stirling_rest(low)


def _stirling_rest(x: Floats | float) -> Floats:
    return np.asarray(1 / (12 * x + 0.4 / (x + 0.2 / x)))


def _identity_chart(run: OtuRun) -> Markup:
    members = ~run.clustering.is_error
    members[run.clustering.centres] = False
    least = min(100 * run.clustering.threshold, 99)
    percent = np.clip(100 * run.clustering.identity[members], least, 100)
    heights, edges = np.histogram(percent, 15, (least, 100))
    return histogram(edges, heights, "Identity to the centre (%)", "Unique sequences")


def _largest_otus(run: OtuRun) -> list[dict[str, Any]]:
    clustering, reads, names = run.clustering, run.otu_reads, run.clustering.otu_ids
    return [
        {
            "name": names[otu],
            "reads": int(reads[otu]),
            "share": reads[otu] / reads.sum(),
            "sequences": int((clustering.otu == otu).sum()),
            "samples": int((run.table[0] == otu).sum()),
            "centre": run.study.ids[clustering.centres[otu]][:100],
            "taxon": "; ".join(run.taxa[otu].labels[-3:]) if run.taxa else "",
        }
        for otu in np.argsort(-reads, kind="stable")[:_MOST_ROWS].tolist()
    ]


def _worst_constraints(run: OtuRun) -> list[dict[str, Any]]:
    """Return the unmet constraints that are furthest over their bounds, the user's own first."""
    rows = []
    for audit in run.clustering.audits:
        sets, unmet = audit.links.sets, np.flatnonzero(~audit.met)
        excess = audit.separation - sets.psi
        for at in unmet[np.argsort(-excess[unmet], kind="stable")[:_MOST_ROWS]].tolist():
            involved = np.unique(sets.pairs[sets.owner == at]).tolist()
            names = [run.study.ids[one][:100] for one in involved[:4]] + ["…"] * (len(involved) > 4)
            rows.append(
                {
                    "source": audit.links.source,
                    "name": audit.links.names[at][:100] if audit.links.names else "",
                    "sequences": ", ".join(names),
                    "psi": sets.psi[at],
                    "separation": audit.separation[at],
                    "drawn": audit.drawn[at],
                }
            )
    rows.sort(key=lambda row: (row["source"] != "user", row["psi"] - row["separation"]))
    return rows[:_MOST_ROWS]


def _short_command(words: list[str]) -> str:
    if len(words) <= _MOST_WORDS:
        return shlex.join(words)
    return f"{shlex.join(words[: _MOST_WORDS // 2])} … {shlex.join(words[-_MOST_WORDS // 2 :])}"

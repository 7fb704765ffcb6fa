"""Writing a finished run as a result folder.

The formats themselves are in tables.py, other_formats.py, distribution.py, report.py and page.py.
A new output for `--also` needs its name and files in `settings.EXTRA_OUTPUTS`, and its function in
`_EXTRA_WRITERS` here.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from otuclust.files.table import as_text
from otuclust.otu.distribution import DISTRIBUTION_FILE, OtuDistribution, write_distribution
from otuclust.otu.other_formats import mothur_warnings, write_mothur, write_uc
from otuclust.otu.report import write_report_json
from otuclust.otu.state import OtuRun
from otuclust.otu.tables import write_chimeras, write_constraints, write_members, write_otu_table
from otuclust.reads.biom import write_biom
from otuclust.reads.fastx import write_fasta
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Workers
from otuclust.taxonomy.files import write_taxonomy
from otuclust.taxonomy.lineages import padded_labels
from otuclust.wording import some_of


def write_result(folder: Path, run: OtuRun, workers: Workers) -> None:
    """Write every file into an empty folder."""
    log = Log(timings=dict(run.timings))
    with log.timed("write"):
        _write_data(folder, run)
        for name in dict.fromkeys(run.settings.also):
            _EXTRA_WRITERS[name](folder, run, workers)
        if not run.settings.no_html:
            from otuclust.otu.page import write_otu_page  # Jinja takes a while to import

            write_otu_page(folder / "report.html", run)
    write_report_json(folder / "report.json", replace(run, timings=log.timings))


def sample_name_warnings(samples: list[str], also: Collection[str]) -> list[str]:
    """Say which samples' names a format has to change, or does not accept."""
    warnings = mothur_warnings(samples) if "mothur" in also else []
    if guarded := [name for name in samples if as_text(name) != name]:
        warnings.append(
            f"A spreadsheet would run {some_of(guarded)} as a formula, "
            "so otu_table.tsv has an apostrophe before each."
        )
    return warnings


def _write_data(folder: Path, run: OtuRun) -> None:
    study, clustering, otu_ids = run.study, run.clustering, run.clustering.otu_ids
    write_fasta(folder / "otus.fasta", zip(otu_ids, run.centre_sequences, strict=True))
    write_otu_table(folder / "otu_table.tsv", otu_ids, study.samples, run.table)
    write_members(folder / "members.tsv", study, clustering)
    earlier_rows = run.earlier.constraint_rows if run.earlier else []
    write_constraints(folder / "constraints.tsv", clustering.audits, study.ids, earlier_rows)
    cells = study.cell_sequence, study.cell_sample, study.cell_reads
    distribution = OtuDistribution(clustering.probabilities, otu_ids, study.samples, *cells)
    write_distribution(folder / DISTRIBUTION_FILE, distribution)
    if run.settings.chimeras == "remove":
        write_chimeras(folder / "chimeras.tsv", run.chimeras)
    if run.taxa is not None:
        write_taxonomy(folder / "taxonomy.tsv", run.taxa, otu_ids)


def _write_biom(folder: Path, run: OtuRun, workers: Workers) -> None:
    otu_ids, lineages = run.clustering.otu_ids, padded_labels(run.taxa or [])
    write_biom(folder / "otu_table.biom", otu_ids, run.study.samples, run.table, lineages)


def _write_uc(folder: Path, run: OtuRun, workers: Workers) -> None:
    write_uc(folder / "clusters.uc", run.study, run.clustering, run.settings.rule, workers)


def _write_mothur(folder: Path, run: OtuRun, workers: Workers) -> None:
    write_mothur(folder, run.study, run.clustering)


_EXTRA_WRITERS = {"biom": _write_biom, "uc": _write_uc, "mothur": _write_mothur}

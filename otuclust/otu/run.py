"""`cluster_reads` and its result: what happens before and after the stages of pipeline.py.

A run checks its options, finds its inputs and checks its output folder before it imports the
stages. Those load Numba, so a simple mistake is reported without waiting for that.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otuclust.errors import InputError
from otuclust.files.output_folder import check_folder, output_folder
from otuclust.options import AnyPath, takes_options
from otuclust.otu.settings import RESULT_FILES, ClusterSettings, resolve_settings
from otuclust.reads.inputs import ReadInputs, find_inputs
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Threads, Workers
from otuclust.wording import counted

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

    from otuclust.otu.state import OtuRun
from otuclust.optional import pandas


@takes_options(ClusterSettings)
def cluster_reads(given: dict[str, Any]) -> "OtuResult":
    """Cluster reads into OTUs, as `otuclust cluster` does, and return an `OtuResult`.

    `inputs` is a path, several paths, or {sample: sequences}. The other keywords are the
    command's flags with underscores, and `identity` is `--id`. Nothing is printed: see the
    result's `notices` and `warnings`. Nothing is written without `output` or `result.write`.

    Raises InputError for a bad file or option, and NoSolutionError if `on_conflict` is "widen" or
    "fail" and some constraints cannot be met.

    Examples
    --------
    >>> result = cluster_reads("reads/", preset="illumina")  # doctest: +SKIP
    >>> result.table_frame().to_csv("table.csv")  # doctest: +SKIP
    """
    return OtuResult(*run_clustering(given, Log()))


class OtuResult:
    """OTUs, and their reads in each sample. `cluster_reads` returns one.

    Attributes
    ----------
    otu_ids : list of str
        The name of each OTU, in the order of the table's rows.
    centers : list of str
        Each OTU's centre, which is its representative sequence.
    samples : list of str
        The samples in name order, which is the order of the table's columns.
    table : scipy.sparse.csr_array
        The reads of each OTU in each sample.
    taxonomy : list of str, or None
        Each OTU's lineage, with "; " between the ranks. None if the run had no source of names.
    notices : list of str
        How the input was understood, as the command would have printed it.
    warnings : list of str
        What may be wrong with the input or the result. Read these.
    report : dict
        All that report.json holds, including the account of the dropped reads.
    """

    def __init__(self, run: "OtuRun", saver: "ResultSaver") -> None:
        self._run, self._saver = run, saver
        self.otu_ids = list(run.clustering.otu_ids)
        self.centers = [centre.decode() for centre in run.centre_sequences]
        self.samples = list(run.study.samples)
        self.notices, self.warnings = list(run.notices), list(run.warnings)
        self.taxonomy = None if run.taxa is None else ["; ".join(t.labels) for t in run.taxa]

    @cached_property
    def table(self) -> "csr_array":
        from scipy.sparse import csr_array

        otu, sample, reads = self._run.table
        return csr_array((reads, (otu, sample)), (len(self.otu_ids), len(self.samples)))

    @property
    def report(self) -> dict[str, Any]:
        from otuclust.otu.report import report_record

        return report_record(self._run)

    def table_frame(self) -> "DataFrame":
        """Return the table as a pandas DataFrame, with a row for each OTU as in otu_table.tsv."""
        index = pandas().Index(self.otu_ids, name="otu_id")
        return pandas().DataFrame(self.table.toarray(), index, self.samples)

    def members_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each unique sequence, as in members.tsv.

        Its columns are sequence_id, otu_id, reads, identity (to the centre), probability (of that
        OTU) and sequence. After denoising, counted_as gives the parent of each likely error.
        """
        study, clustering = self._run.study, self._run.clustering
        frame = pandas().DataFrame(
            {
                "sequence_id": study.ids,
                "otu_id": [self.otu_ids[otu] for otu in clustering.otu.tolist()],
                "reads": study.abundance,
                "identity": clustering.identity,
                "probability": clustering.probability,
                "sequence": [sequence.decode() for sequence in study.sequences],
            }
        )
        if clustering.counted_as is not None:
            parents = [study.ids[at] for at in clustering.counted_as.tolist()]
            frame["counted_as"] = pandas().Series(parents).where(clustering.is_error)
        return frame

    def write(self, folder: AnyPath, *, force: bool = False) -> None:
        """Write the files of `otuclust cluster`. They appear all together, or not at all.

        Parameters
        ----------
        folder : path
            The folder to write. It is created if it does not exist.
        force : bool
            Replace an earlier result in that folder. Without it, that raises an InputError.
        """
        settings = self._run.settings
        force = force or settings.force
        self._saver.save(self._run, Path(folder), Threads(settings.threads), force)

    def __repr__(self) -> str:
        sizes = counted(len(self.otu_ids), "OTU"), counted(len(self.samples), "sample")
        return f"<OtuResult: {' × '.join(sizes)}>"


def run_clustering(given: dict[str, Any], log: Log) -> tuple["OtuRun", "ResultSaver"]:
    """Run with the options that the user gave, and write the result if they name a folder."""
    settings, arguments = resolve_settings(given, log)
    settings.require_files()
    inputs = find_inputs(settings.inputs)  # type: ignore[arg-type]
    saver = ResultSaver.for_run(settings, inputs)
    if settings.output:
        saver.check(Path(settings.output), settings.force)

    with _workers(settings) as workers:
        from otuclust.otu.pipeline import run_stages

        run = replace(
            run_stages(settings, inputs, workers, log),
            command=log.command or ["otuclust", "cluster", *arguments],
            threads=workers.count,
            notices=log.notices,
            warnings=log.warnings,
            timings=log.timings,
        )
        if settings.output:
            log.progress("Writing", 0, 0)
            saver.save(run, Path(settings.output), workers, settings.force)
    return run, saver


@dataclass(frozen=True)
class ResultSaver:
    """Writes a result folder, but never over anything that the run has read."""

    files_read: list[Path]
    earlier_result: Path | None  # the folder of --extend

    @classmethod
    def for_run(cls, settings: ClusterSettings, inputs: ReadInputs) -> "ResultSaver":
        redirected = Path("/dev/stdin")  # `- < out/otus.fasta` reads a file too
        paths = [*inputs.paths, *settings.files_read(), redirected]
        earlier = Path(settings.extend).resolve() if settings.extend else None
        return cls([path.absolute() for path in paths], earlier)

    def check(self, folder: Path, force: bool) -> None:
        if self.earlier_result and folder.resolve().is_relative_to(self.earlier_result):
            raise InputError(
                f"{folder}: the result that --extend adds to is never changed; give another folder"
            )
        check_folder(folder, names=RESULT_FILES, inputs=self.files_read, force=force)

    def save(self, run: "OtuRun", folder: Path, workers: Workers, force: bool) -> None:
        from otuclust.otu.writers import write_result

        self.check(folder, force)
        with output_folder(folder, names=RESULT_FILES, inputs=self.files_read, force=force) as new:
            write_result(new, run, workers)


def _workers(settings: ClusterSettings) -> AbstractContextManager[Workers]:
    if settings.scheduler is None:
        return nullcontext(Threads(settings.threads))
    from otuclust.runtime.dask_workers import connect

    return connect(settings.scheduler)

"""`otuclust sample`: more OTU tables from a stored distribution, and how far they differ.

The table of a run is one draw. Where constraints gave some sequences a choice of OTUs, other draws
show how much that choice matters. They say nothing about the error of sampling or sequencing.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.core.rounding import kleinberg_tardos
from otuclust.files.output_folder import output_folder
from otuclust.files.table import write_table
from otuclust.otu.distribution import DISTRIBUTION_FILE, OtuDistribution, read_distribution
from otuclust.otu.tables import write_otu_table
from otuclust.otu.tool_settings import SampleSettings
from otuclust.reads.study import sum_cells
from otuclust.runtime.log import Progress
from otuclust.version import __version__

_FORMAT_VERSION = 1
_OTUS, _SAMPLES, _RECORD = "otu_variation.tsv", "sample_variation.tsv", "draws.json"
_DRAW = re.compile(r"otu_table_\d+\.tsv")
_STATISTICS = ("mean", "sd", "min", "max")


@dataclass(frozen=True)
class DrawnTable:
    """The non-zero cells of one OTU table, by OTU, then sample."""

    otu: Ints
    sample: Ints
    reads: Ints


class RunningSummary:
    """Running mean, standard deviation and range of a vector, in memory that does not grow."""

    def __init__(self, size: int) -> None:
        self.mean: Floats = np.zeros(size)
        self.least: Floats = np.full(size, np.inf)
        self.most: Floats = np.full(size, -np.inf)
        self._count = 0
        self._squares = np.zeros(size)

    def add(self, values: Floats | Ints) -> None:
        self._count += 1
        step = values - self.mean
        self.mean = self.mean + step / self._count
        self._squares += step * (values - self.mean)
        self.least = np.minimum(self.least, values)
        self.most = np.maximum(self.most, values)

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self._squares / max(self._count - 1, 1))


class DrawVariation:
    """How each OTU's reads, and each sample's richness and Shannon diversity, vary over draws."""

    def __init__(self, distribution: OtuDistribution) -> None:
        self._otu_count = distribution.otu_count
        self._sample_count = len(distribution.samples)
        self.reads = RunningSummary(self._otu_count)
        self.richness = RunningSummary(self._sample_count)
        self.shannon = RunningSummary(self._sample_count)

    def add(self, table: DrawnTable) -> None:
        depth = np.bincount(table.sample, table.reads, self._sample_count)
        share = table.reads / depth[table.sample]
        self.reads.add(np.bincount(table.otu, table.reads, self._otu_count))
        self.richness.add(np.bincount(table.sample, minlength=self._sample_count))
        self.shannon.add(np.bincount(table.sample, share * np.log(1 / share), self._sample_count))


class RedrawResult(NamedTuple):
    distribution: OtuDistribution
    variation: DrawVariation
    folder: Path


def redraw_result(settings: SampleSettings, progress: Progress) -> RedrawResult:
    """Draw from a result folder, or from its distribution.npz, and write the draws."""
    result, draws = settings.result, settings.draws
    source = result if result.is_file() else result / DISTRIBUTION_FILE
    distribution = read_distribution(source)
    output = settings.output or source.parent / "draws"
    variation, names = DrawVariation(distribution), _file_names(output, draws)
    with output_folder(output, names=names, inputs=[source], force=settings.force) as folder:
        for number, table in enumerate(draw_tables(distribution, draws, settings.seed), 1):
            variation.add(table)
            if settings.tables:
                path = folder / _draw_name(number, draws)
                cells = table.otu, table.sample, table.reads
                write_otu_table(path, distribution.otu_ids, distribution.samples, cells)
            progress("Drawing", number, draws)
        _write_variation(folder, distribution, variation, draws, settings.seed)
    return RedrawResult(distribution, variation, output)


def draw_tables(distribution: OtuDistribution, draws: int, seed: int) -> Iterator[DrawnTable]:
    """Yield independent tables. More draws with the same seed begin with the same tables."""
    generator = np.random.default_rng(seed)
    for _ in range(draws):
        otu = kleinberg_tardos(distribution.probabilities, generator)[distribution.cell_sequence]
        yield DrawnTable(*sum_cells(otu, distribution.cell_sample, distribution.cell_reads))


def expected_reads(distribution: OtuDistribution) -> Floats:
    """Return each OTU's exact expected reads."""
    rows = distribution.probabilities
    abundance = np.bincount(distribution.cell_sequence, distribution.cell_reads, len(rows))
    return np.bincount(
        rows.columns, rows.values * abundance[rows.rows], distribution.otu_count
    ).astype(float)


def _file_names(folder: Path, draws: int) -> set[str]:
    """Return what this run can write, and an earlier run's tables, which must not mix with it."""
    earlier = (path.name for path in folder.glob("*.tsv") if _DRAW.fullmatch(path.name))
    tables = (_draw_name(number, draws) for number in range(1, draws + 1))
    return {_OTUS, _SAMPLES, _RECORD, *tables, *earlier}


def _write_variation(
    folder: Path, distribution: OtuDistribution, variation: DrawVariation, draws: int, seed: int
) -> None:
    otus = distribution.otu_ids, expected_reads(distribution), *_columns(variation.reads)
    header = ["otu_id", "expected_reads", *_titles("reads")]
    write_table(folder / _OTUS, header, zip(*otus, strict=True))
    samples = distribution.samples, *_columns(variation.richness), *_columns(variation.shannon)
    header = ["sample", *_titles("richness"), *_titles("shannon")]
    write_table(folder / _SAMPLES, header, zip(*samples, strict=True))
    record = {
        "format_version": _FORMAT_VERSION,
        "version": __version__,
        "draws": draws,
        "seed": seed,
    }
    (folder / _RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _draw_name(number: int, draws: int) -> str:
    return f"otu_table_{number:0{len(str(draws))}}.tsv"


def _titles(measure: str) -> list[str]:
    return [f"{measure}_{statistic}" for statistic in _STATISTICS]


def _columns(spread: RunningSummary) -> list[list[float]]:
    statistics = spread.mean, spread.deviation, spread.least, spread.most
    return [values.round(6).tolist() for values in statistics]

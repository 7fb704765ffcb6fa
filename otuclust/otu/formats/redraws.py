"""The files that `otuclust sample` writes."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from otuclust.files.output_folder import output_folder
from otuclust.files.table import write_table
from otuclust.otu.formats.distribution import FILE_NAME, read_distribution
from otuclust.otu.formats.otu_table import write_otu_table
from otuclust.otu.redraw import Distribution, Spread, Variation, draw_tables, expected_reads
from otuclust.runtime.log import Progress
from otuclust.version import __version__

FORMAT_VERSION = 1

_OTUS, _SAMPLES, _RECORD = "otu_variation.tsv", "sample_variation.tsv", "draws.json"
_DRAW = re.compile(r"otu_table_\d+\.tsv")
_STATISTICS = ("mean", "sd", "min", "max")


class Redrawn(NamedTuple):
    distribution: Distribution
    variation: Variation
    folder: Path


def redraw_result(
    result: Path,
    output: Path | None,
    draws: int,
    seed: int,
    progress: Progress,
    *,
    tables: bool,
    force: bool,
) -> Redrawn:
    """Draw from a result folder, or its distribution, and write the draws whole or not at all."""
    source = result if result.is_file() else result / FILE_NAME
    distribution = read_distribution(source)
    output = output or source.parent / "draws"
    variation, names = Variation(distribution), _file_names(output, draws)
    with output_folder(output, names=names, inputs=[source], force=force) as folder:
        for number, table in enumerate(draw_tables(distribution, draws, seed), 1):
            variation.add(table)
            if tables:
                path = folder / _draw_name(number, draws)
                cells = table.otu, table.sample, table.reads
                write_otu_table(path, distribution.otu_ids, distribution.samples, cells)
            progress("Drawing", number, draws)
        _write_variation(folder, distribution, variation, draws, seed)
    return Redrawn(distribution, variation, output)


def _file_names(folder: Path, draws: int) -> set[str]:
    """Return what this run can write, and an earlier run's tables, which must not mix with it."""
    earlier = (path.name for path in folder.glob("*.tsv") if _DRAW.fullmatch(path.name))
    tables = (_draw_name(number, draws) for number in range(1, draws + 1))
    return {_OTUS, _SAMPLES, _RECORD, *tables, *earlier}


def _write_variation(
    folder: Path, distribution: Distribution, variation: Variation, draws: int, seed: int
) -> None:
    otus = distribution.otu_ids, expected_reads(distribution), *_columns(variation.reads)
    header = ["otu_id", "expected_reads", *_titles("reads")]
    write_table(folder / _OTUS, header, zip(*otus, strict=True))
    samples = distribution.samples, *_columns(variation.richness), *_columns(variation.shannon)
    header = ["sample", *_titles("richness"), *_titles("shannon")]
    write_table(folder / _SAMPLES, header, zip(*samples, strict=True))
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "draws": draws,
        "seed": seed,
    }
    (folder / _RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _draw_name(number: int, draws: int) -> str:
    return f"otu_table_{number:0{len(str(draws))}}.tsv"


def _titles(measure: str) -> list[str]:
    return [f"{measure}_{statistic}" for statistic in _STATISTICS]


def _columns(spread: Spread) -> list[list[float]]:
    statistics = spread.mean, spread.deviation, spread.least, spread.most
    return [values.round(6).tolist() for values in statistics]

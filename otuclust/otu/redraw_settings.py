"""The options of `otuclust sample`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from otuclust.options import Count, File, Option, Settings, Switch


@dataclass(frozen=True, kw_only=True)
class SampleSettings(Settings):
    result: Annotated[
        Path, Option(File("RESULT"), "An output folder of `otuclust cluster`.", argument=True)
    ]
    draws: Annotated[int, Option(Count(1, 100_000), "How many tables to draw.")] = 100
    output: Annotated[
        Path | None,
        Option(
            File("DIR"),
            "The folder to write. By default it is `draws`, inside RESULT.",
            flags=("-o", "--output"),
        ),
    ] = None
    tables: Annotated[
        bool,
        Option(
            Switch(), "Write each table, beside the summaries.", flags=("--tables/--no-tables",)
        ),
    ] = True
    seed: Annotated[int, Option(Count(0), "The same seed gives the same draws.")] = 0
    force: Annotated[bool, Option(Switch(), "Replace earlier draws.")] = False

"""The options that say how sequences are searched and aligned."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated

from otuclust.options import Choice, Option, Settings, Switch, refuse

NO_PARASAIL = (
    "--aligner parasail needs the Python package parasail, which is not installed or does not "
    "load. Install it, or use --aligner builtin, which gives the same OTUs"
)


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    fast: Annotated[
        bool,
        Option(
            Switch(),
            "Below 96.5% identity, search more quickly, at the risk of missing a nearer centre. "
            "Every member is still within --id of its own centre.",
            flags=("--fast/--no-fast",),
        ),
    ] = False
    aligner: Annotated[
        str,
        Option(
            Choice("builtin", "parasail"),
            "What aligns the sequences. Both give the same OTUs. The built-in aligner is faster, "
            "and parasail checks a sample of its results.",
        ),
    ] = "builtin"

    def check(self) -> None:
        super().check()
        refuse(self.aligner == "parasail" and find_spec("parasail") is None, NO_PARASAIL)

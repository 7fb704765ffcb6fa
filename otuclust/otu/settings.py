"""The options of `otuclust cluster` and of `cluster_reads`, and where their values come from.

The user's own value comes first. `resolve_settings` fills in the others from the result that is
being extended, or else from a preset, or else from the defaults. The options for reading and
filtering are declared in reads/. `--help` imports this module, so it must not import NumPy.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from otuclust.errors import InputError, OptionError
from otuclust.options import (
    AnyPath,
    Choice,
    Count,
    File,
    Kind,
    Many,
    Option,
    Settings,
    Share,
    Switch,
    Text,
    declared,
    flag_of,
    refuse,
)
from otuclust.reads.filters import MaxExpectedErrors
from otuclust.reads.settings import PRESETS, ReadSettings
from otuclust.runtime.log import Log
from otuclust.sequences.settings import SearchSettings
from otuclust.taxonomy.settings import NamingSettings

if TYPE_CHECKING:
    from otuclust.sequences.identity import IdentityRule

# Unrelated sequences align to about this identity, or not at all.
LEAST_IDENTITY = 0.5
BUNDLED_CURVES = ("v4", "full")
REPORT_FORMAT_VERSION = 1

# What `--also` offers, and the files of each. writers.py has the function that writes them.
EXTRA_OUTPUTS = {
    "biom": ("otu_table.biom",),
    "uc": ("clusters.uc",),
    "mothur": ("otus.list", "otus.shared", "otus.count_table"),
}
_FILES_OF_EVERY_RESULT = (
    *("report.json", "members.tsv", "otus.fasta", "constraints.tsv", "distribution.npz"),
)
# All that a run can write. These are the only files that `--force` replaces or removes.
RESULT_FILES = (
    *_FILES_OF_EVERY_RESULT,
    *("otu_table.tsv", "report.html", "taxonomy.tsv", "chimeras.tsv"),
    *(name for names in EXTRA_OUTPUTS.values() for name in names),
)
THREADS_HELP = "How many threads to use. By default, one for each core that this job may use."


class CurveChoice(Text):
    """The name of a bundled curve, `none`, or the path of a curve."""

    if_missing = (
        f". --conspecific takes {', '.join(BUNDLED_CURVES)}, none or a file from "
        "`otuclust calibrate`"
    )

    def files_read(self, value: Any) -> list[Path]:
        return [] if value in (*BUNDLED_CURVES, "none") else [Path(value)]


@dataclass(frozen=True)
class IdentitySettings(Settings):
    """How identity is measured, and how much of it an OTU needs."""

    identity: Annotated[
        float,
        Option(
            Share(LEAST_IDENTITY),
            "The lowest identity between a sequence and the centre (the representative sequence) "
            "of its OTU. Write it as 0.97 or as 97.",
            flags=("--id",),
            key="id",
        ),
    ] = 0.97
    _: KW_ONLY
    strand: Annotated[
        str,
        Option(
            Choice("plus", "both"),
            "With `both`, also compare each sequence with the reverse complements of the others.",
        ),
    ] = "plus"
    min_overlap: Annotated[
        float,
        Option(
            Share(0.1),
            "Two sequences are compared only if this share of the shorter one overlaps the other.",
        ),
    ] = 0.9
    terminal_gaps: Annotated[
        bool,
        Option(Switch(), "Count the bases that overhang the other sequence's ends as differences."),
    ] = False
    ambiguous_match: Annotated[
        bool,
        Option(Switch(), "Let N and the other IUPAC codes match the bases that they stand for."),
    ] = False


@dataclass(frozen=True, kw_only=True)
class MethodSettings(SearchSettings, IdentitySettings):
    """How unique sequences become OTUs."""

    denoise: Annotated[
        bool,
        Option(
            Switch(),
            "Count each likely sequencing error as the far more abundant sequence that it came "
            "from, its parent.",
            flags=("--denoise/--no-denoise",),
        ),
    ] = False
    chimeras: Annotated[
        str,
        Option(
            Choice("keep", "remove"),
            "With `remove`, look for PCR chimeras of more abundant sequences. A chimera starts no "
            "OTU, and is dropped unless it is close to a centre.",
        ),
    ] = "keep"
    min_center_size: Annotated[
        int,
        Option(
            Count(),
            "A sequence needs N reads to start an OTU. A rarer one joins an OTU if it is close "
            "enough, and is dropped otherwise.",
        ),
    ] = 1
    k: Annotated[
        int | None,
        Option(
            Count(metavar="K"),
            "Make at most K OTUs, at the highest identity that the run can find for so few.",
            flags=("-k",),
        ),
    ] = None
    objective: Annotated[
        str,
        Option(
            Choice("nearest", "mcc"),
            "With `nearest`, a sequence joins its nearest centre. With `mcc`, OTUs are arranged "
            "for a high Matthews correlation, the score of mothur's OptiClust.",
        ),
    ] = "nearest"
    conspecific: Annotated[
        AnyPath | None,
        Option(
            CurveChoice("v4|full|FILE|none"),
            "The curve that gives, from their identity, the probability that two sequences are "
            "one species. By default a 16S curve is chosen by the length of the reads.",
        ),
    ] = None
    triplets: Annotated[
        bool,
        Option(
            Switch(),
            "Where B is close to both A and C, but A is far from C, keep B with at least one.",
            flags=("--triplets/--no-triplets",),
        ),
    ] = False
    pairs: Annotated[
        AnyPath | None,
        Option(
            File(),
            "Your own constraints: a table with two sequence IDs in the columns a and b. The "
            "optional column psi is the highest probability that a pair is split (default 0). "
            "Pairs with the same value in the column group share that limit.",
        ),
    ] = None
    on_conflict: Annotated[
        str,
        Option(
            Choice("report", "widen", "fail"),
            "What to do if some constraints cannot be met: list them in the report, lower the "
            "identity until they can, or stop with an error.",
        ),
    ] = "report"
    seed: Annotated[
        int,
        Option(
            Count(0),
            "The random seed. It matters where constraints leave a sequence a choice of OTUs.",
        ),
    ] = 0

    def check(self) -> None:
        super().check()
        refuse(self.k and self.on_conflict == "widen", "-k excludes --on-conflict widen")
        refuse(self.k and self.objective == "mcc", "-k excludes --objective mcc")

    @property
    def rule(self) -> "IdentityRule":
        """What every alignment of the run is given."""
        from otuclust.sequences.identity import IdentityRule

        return IdentityRule(
            min_overlap=self.min_overlap,
            terminal_gaps=self.terminal_gaps,
            ambiguous_match=self.ambiguous_match,
            both_strands=self.strand == "both",
            aligner=self.aligner,
        )


@dataclass(frozen=True, kw_only=True)
class ClusterSettings(NamingSettings, MethodSettings, ReadSettings):
    """Every option of a run."""

    extend: Annotated[
        AnyPath | None,
        Option(
            File("EARLIER_DIR"),
            "Add the samples to this earlier result, using its options. Its OTUs and counts stay "
            "as they are, and the folder itself is not changed.",
        ),
    ] = None
    ids: Annotated[
        str,
        Option(
            Choice("number", "md5"),
            "Name the OTUs OTU_1, OTU_2 and so on by size, or by the MD5 hash of their centres.",
        ),
    ] = "number"
    also: Annotated[
        str | Sequence[str],
        Option(Many(Choice(*EXTRA_OUTPUTS)), "Write this format too. Give it once for each."),
    ] = ()
    no_html: Annotated[bool, Option(Switch(), "Do not write report.html.", recorded=False)] = False
    output: Annotated[
        AnyPath | None,
        Option(
            File("DIR", is_output=True),
            "The folder to write the results to.",
            flags=("-o", "--output"),
            recorded=False,
        ),
    ] = None
    force: Annotated[
        bool, Option(Switch(), "Replace an earlier result in the output folder.", recorded=False)
    ] = False
    threads: Annotated[int | None, Option(Count(1, 1024), THREADS_HELP)] = None
    scheduler: Annotated[
        str | None, Option(Text("ADDRESS"), "Run on the Dask cluster at this address.")
    ] = None


def resolve_settings(given: Mapping[str, Any], log: Log) -> tuple[ClusterSettings, list[str]]:
    """Return the settings, and the arguments with which the command would do the same."""
    if given.get("extend") is not None:
        refuse(not isinstance(given["extend"], str | os.PathLike), "--extend must be a path")
        options = _inherit(given, Path(given["extend"]), log)
        implied = {name: value for name, value in options.items() if name not in given}
    else:
        preset = PRESETS.get(str(given.get("preset")))
        implied = dict(preset.options) if preset else {}
        options = {**implied, **given}
    settings = ClusterSettings.of(options | {"filled_in": frozenset(implied.keys() - given.keys())})
    if settings.recover and not settings.filter(MaxExpectedErrors).is_active:
        log.tell(warnings=["--recover does nothing without --max-ee."])
    return settings, settings.words(implied)


# With --extend, a batch takes over each option of the earlier result, and another value is an
# error. These are the exceptions.

# They describe one batch's files or one run, so they are neither inherited nor compared.
_OF_ONE_RUN = {
    *("inputs", "table", "qiime1_headers", "size_suffix", "pairs", "taxonomy", "extend"),
    *("output", "force", "no_html", "threads", "scheduler", "aligner"),
}
# They are inherited, but another value does the earlier OTUs no harm.
_MAY_CHANGE = {"also", "seed", "min_confidence", "fast"}
# They may be given where the earlier run had none: it may have had trimmed reads, and no names.
_MAY_BE_ADDED = {"forward_primer", "reverse_primer", "reference", "reference_taxonomy"}


def read_earlier_report(folder: Path) -> dict[str, Any]:
    """Return report.json, once it is clear that the folder can be extended."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; --extend takes a result of `otuclust cluster`")
    if missing := [name for name in _FILES_OF_EVERY_RESULT if not (folder / name).is_file()]:
        raise InputError(
            f"{folder}: not a whole result of `otuclust cluster`, as it has no {missing[0]}"
        )
    path = folder / "report.json"
    try:
        report = json.loads(path.read_bytes())
        version = report["format_version"]
        whole = isinstance(report["options"], dict) and 0 <= report["identity"]["promised"] <= 1
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise damaged_result(path, error) from error
    if version != REPORT_FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version!r}, and this otuclust reads version "
            f"{REPORT_FORMAT_VERSION}. Use the otuclust that wrote it, or a later one"
        )
    if not whole:
        raise damaged_result(path, ValueError("its options or its identity are missing"))
    return report


def damaged_result(path: Path, error: Exception) -> InputError:
    """Return the error for a file of an earlier result that cannot be used."""
    cause = f"{error} is unknown or missing" if isinstance(error, KeyError) else str(error)
    return InputError(
        f"{path}: the file was changed or damaged ({cause[:200]}). --extend needs the result as "
        "it was written"
    )


def _inherit(given: Mapping[str, Any], folder: Path, log: Log) -> dict[str, Any]:
    """Return the given options together with those of the earlier result."""
    report, options = read_earlier_report(folder), dict(given)
    for field, option in declared(ClusterSettings):
        name, flag = field.name, flag_of(field, option)
        if name in _OF_ONE_RUN:
            continue
        # An option that the earlier release did not have was, in effect, at its default.
        earlier = report["options"].get(option.key or name, field.default)
        if name not in given:
            _require_earlier_file(option.kind, earlier, flag, folder)
            options[name] = earlier
        elif name not in _MAY_CHANGE and not (name in _MAY_BE_ADDED and earlier is None):
            _refuse_change(option.kind, given[name], earlier, flag, folder)
    return _keeping_centres(options, report["identity"]["promised"], log)


def _require_earlier_file(kind: Kind, earlier: Any, flag: str, folder: Path) -> None:
    if not all(path.is_file() for path in _files_named(kind, earlier)):
        raise InputError(
            f"{folder} was made with {flag} {earlier}, which is not found from here. "
            f"Give {flag} with its present path"
        )


def _refuse_change(kind: Kind, given: Any, earlier: Any, flag: str, folder: Path) -> None:
    def compared(value: Any) -> Any:
        # A file may have moved, so only its name must agree.
        names = [path.name for path in _files_named(kind, value)]
        return names or (tuple(value) if isinstance(value, list) else value)

    try:
        value = kind.checked(given)
    except ValueError:
        return  # the settings will say what is wrong with it
    if compared(value) != compared(earlier):
        raise OptionError(
            f"{_as_typed(flag, value)} conflicts with {folder}, which was made with "
            f"{_as_typed(flag, earlier)}. Leave it out, and the earlier option is used"
        )


def _files_named(kind: Kind, value: Any) -> list[Path]:
    try:
        return kind.files_read(kind.checked(value))
    except ValueError:  # it is None, or the settings will say what is wrong with it
        return []


def _keeping_centres(options: dict[str, Any], promised: float, log: Log) -> dict[str, Any]:
    """Replace the options that would have to move earlier centres."""
    if options["k"] or options["identity"] != promised:
        limit = f", so there may now be more than {options['k']:,} OTUs" if options["k"] else ""
        log.tell([f"The earlier run's identity, {promised:.2%}, is kept{limit}."])
    if options["objective"] == "mcc":
        log.tell(["The earlier OTUs are fixed, so new sequences join their nearest centres."])
    return options | {"k": None, "identity": promised, "objective": "nearest"}


def _as_typed(flag: str, value: Any) -> str:
    if value is None or value is False:
        return f"no {flag}"
    return flag if value is True else f"{flag} {value}"

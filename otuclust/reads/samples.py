"""Which files hold which sample.

A sample's reads come from a `SampleFile`, perhaps with a mate, or from a `SampleInMemory`. There
are two ways to learn a file's sample. A manifest states it (`read_manifest`). Otherwise it comes
from the file's name (`sample_name`), and `find_mates` pairs the files whose names and first reads
say that they are mates.
"""

import csv
import os
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from otuclust.errors import InputError
from otuclust.files import qza
from otuclust.files.streams import MEBIBYTE, STANDARD_INPUT, decode, label_of, open_input
from otuclust.files.table import Table
from otuclust.reads.fastx import Block, cut_blocks
from otuclust.reads.headers import are_mates, mate_number, read_name
from otuclust.reads.study import MOST_READS

SEQUENCE_ENDING = re.compile(
    r"(?i)\.(fasta|fastq|fa|fq|fna|fas|fsa|ffn|frn|afa|align)(\.(gz|bgz|bz2|xz|zst|zstd))*$"
)
_OTHER_ENDING = re.compile(r"(?i)(\.(txt|seq|qza))?(\.(gz|bgz|bz2|xz|zst|zstd))*$")
_ILLUMINA_ENDING = re.compile(r"(_S\d+_L\d{3}|_S\d+|_L\d{3})_R[12]_\d{3}$")
_LANE = re.compile(r"(_S\d+)?_L00\d$")
# What tools add to the names of mates.
_ADDED_BY_TOOLS = re.compile(
    r"(?i)(_\d{3})?([._-](trim(med)?|paired|filt(ered)?|clean(ed)?|raw|fastp|cut(adapt)?|qc|pe|p"
    r"|sequence|fastq|fq|gz))*"
)
# MinKNOW and Guppy write a run in numbered pieces: flow cell, verdict, barcode or alias, run.
_NANOPORE_PIECE = re.compile(
    r"(?P<cell>[A-Z]{3}\d{3,5})_(?:(?:pass|fail)_)?(?:(?P<barcode>.+?)_)??"
    r"(?:[0-9a-f]{8}_){1,2}\d+|(?:fastq_runid|[A-Z]{3}\d{3,5})_[0-9a-f]{32,40}(?:_\d+)+"
)
_BARCODE_FOLDER = re.compile(r"barcode\d+|unclassified")

# The mark of a first mate in a file's name, and that of the second.
_SECOND_MARK = {
    "r1": "r2",
    "read1": "read2",
    "1": "2",
    "1p": "2p",
    "f": "r",
    "fw": "rv",
    "fwd": "rev",
    "for": "rev",
    "forward": "reverse",
    "left": "right",
}
# A mark starts a word: the R1 of sampleR1 is one, and that of water1 is not.
_MARK = re.compile(
    rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z])|(?=1))(?i:{'|'.join(_SECOND_MARK)})(?![^\W_])", re.ASCII
)
_TRIM_GALORE = re.compile(r"(?i)_val_[12](?=[._]|$)")
_ORPHANS = re.compile(
    r"(?i)[._-](?:[12]U|unpaired|unmatched|singles?|singletons?|orphans?)(?![^\W_])"
)
_INDEX_READS = re.compile(r"_I[12](?=_\d{3}$|$)")
_ARCHIVE_RUN = re.compile(r"[SED]RR\d+")

# The columns of QIIME 2's manifests and of nf-core's sample sheets.
_SAMPLE_TITLES = ("sample-id", "id", "sample-name", "sample")
_PATH_TITLES = (
    *("absolute-filepath", "forward-absolute-filepath", "filepath", "filename"),
    *("forward-filepath", "forward-reads", "fastq-1"),
)
_REVERSE_PATH_TITLES = ("reverse-absolute-filepath", "reverse-filepath", "reverse-reads", "fastq-2")
MANIFEST_COLUMNS = (*_SAMPLE_TITLES, *_PATH_TITLES, *_REVERSE_PATH_TITLES, "direction")


@dataclass(frozen=True)
class SampleFile:
    """A FASTA or FASTQ file, which may lie inside a QIIME 2 artifact."""

    path: Path
    sample: str
    sample_is_fixed: bool = False  # a manifest gave it, so the headers cannot change it
    member: str | None = None  # within an archive
    mate: "SampleFile | None" = None  # the reverse reads
    guessed: bool = False  # the names of the two files do not say R1 and R2
    qiime1: bool = False  # the headers are known to be >SAMPLE_17

    @property
    def label(self) -> str:
        return qza.member_label(self.path, self.member) if self.member else label_of(self.path)

    @property
    def can_be_read_twice(self) -> bool:
        is_file = self.path != STANDARD_INPUT and self.path.is_file()
        return is_file and (self.mate is None or self.mate.can_be_read_twice)

    def blocks(self) -> Generator[Block, None, None]:
        opened = qza.open_member(self.path, self.member) if self.member else open_input(self.path)
        with opened as stream:
            yield from cut_blocks(stream)


class SampleInMemory:
    """A list of sequences, or {sequence: reads}, that is read like a FASTA file.

    The nth sequence gets the ID SAMPLE_n.
    """

    sample_is_fixed = can_be_read_twice = True
    qiime1 = guessed = False
    mate = None

    def __init__(self, sample: Any, sequences: Any) -> None:
        if not isinstance(sample, str):
            raise InputError(f"inputs: a sample's name must be text, not {sample!r:.80}")
        self.sample, self.label = sample, f"the sample {sample[:80]!r}"
        if (
            isinstance(sequences, str | bytes | bytearray)
            or not isinstance(sequences, Iterable)
            or hasattr(sequences, "columns")
        ):
            raise InputError(
                f"{self.label} must be a list of sequences or {{sequence: reads}}, "
                f"not {type(sequences).__name__}. For files, give a list of paths or a manifest"
            )
        # A pandas Series of numbers is labelled by its sequences.
        numbers = getattr(getattr(sequences, "dtype", None), "kind", "") in ("i", "u", "f")
        given: Any = sequences
        counted = isinstance(sequences, Mapping) or (numbers and hasattr(sequences, "items"))
        self._sequences = list(given.keys() if counted else given)
        self._reads = [reads for _, reads in given.items()] if counted else None

    def blocks(self) -> Generator[Block, None, None]:
        name = "_".join(self.sample.replace(";", " ").split()).encode(errors="replace")
        records: list[bytes] = []
        size = 0
        for at, sequence in enumerate(self._sequences):
            text, reads = self._decoded(at, sequence), self._count(at)
            if reads:
                records.append(b">%s_%d;size=%d\n%s\n" % (name, at + 1, reads, text))
                size += len(records[-1])
            # A block ends at a sequence with no reads, so that records keep their numbers.
            if records and (size > 2 * MEBIBYTE or not reads or at + 1 == len(self._sequences)):
                first = at + 1 + bool(reads) - len(records)
                yield Block(self.label, first, b"".join(records), len(records))
                records, size = [], 0

    def _decoded(self, at: int, sequence: Any) -> bytes:
        if not isinstance(sequence, str | bytes | bytearray):
            raise self._error(at, f"a sequence must be str or bytes, not {sequence!r:.60}")
        text = sequence.encode(errors="replace") if isinstance(sequence, str) else bytes(sequence)
        if b">" in text:
            raise self._error(at, "'>' is not a base. Give the sequences without headers")
        return text.translate(None, b"\r\n")

    def _count(self, at: int) -> int:
        reads: Any = 1 if self._reads is None else self._reads[at]
        whole = isinstance(reads, Integral) or (isinstance(reads, float) and reads.is_integer())
        if not whole or isinstance(reads, bool) or not 0 <= reads <= MOST_READS:
            raise self._error(at, f"in {{sequence: reads}}, {reads!r:.60} is no number of reads")
        return int(reads)

    def _error(self, at: int, cause: str) -> InputError:
        return InputError(f"{self.label}, record {at + 1}: {cause}")


SampleSource = SampleFile | SampleInMemory


def sample_name(path: Path) -> str:
    """Return a file's name without its endings, and without what sequencers add to it."""
    if path == STANDARD_INPUT:
        return "stdin"
    stem, folder = _without_endings(path), folder_name(path)
    if piece := _NANOPORE_PIECE.fullmatch(stem):
        in_barcode = _BARCODE_FOLDER.fullmatch(folder) and folder
        return piece["barcode"] or in_barcode or piece["cell"] or folder
    if _BARCODE_FOLDER.fullmatch(folder) and re.search(r"(^|[._-])\d+$", stem):
        return folder
    return _ILLUMINA_ENDING.sub("", stem) or _decoded(path.name)


def folder_name(path: Path) -> str:
    return _decoded(Path(os.path.normpath(path.absolute())).parent.name) or "reads"


def is_manifest(table: Table) -> bool:
    return table.find(*_PATH_TITLES) is not None


def read_manifest(table: Table) -> list[SampleFile]:
    """Return the files that a manifest lists. A relative path starts at the manifest's folder."""
    sample, forward = table.column(*_SAMPLE_TITLES), table.column(*_PATH_TITLES)
    reverse, direction = table.find(*_REVERSE_PATH_TITLES), table.find("direction")

    def file(at: int, column: int) -> SampleFile:
        path = table.path.parent / _expanded_path(table.rows[at][column])
        if not os.path.isfile(path):  # noqa: PTH113  Path.is_file raises on an overlong name
            raise table.error(at, column, f"there is no file {path}")
        return SampleFile(path, table.rows[at][sample], sample_is_fixed=True)

    entries = []
    for at, row in enumerate(table.rows):
        if row[0].startswith("#"):
            continue
        if not row[sample]:
            raise table.error(at, sample, "the sample's name is blank")
        entry = file(at, forward)
        if reverse is not None and row[reverse]:
            entry = replace(entry, mate=file(at, reverse))
        entries.append((entry, "" if direction is None else row[direction]))
    return _pair_by_direction(entries, str(table.path))


def read_packed_manifest(artifact: qza.Artifact) -> list[SampleFile]:
    """Read the MANIFEST inside an artifact: sample-id, filename, direction."""
    with qza.open_member(artifact.path, artifact.member("MANIFEST")) as stream:
        text = decode(stream.read_whole(64 * MEBIBYTE))
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    try:
        rows = [(sample, name, direction) for sample, name, direction in csv.reader(lines[1:])]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{stream.label}: a row is not sample-id,filename,direction") from error
    entries = [
        (SampleFile(artifact.path, sample, True, artifact.member(name)), direction)
        for sample, name, direction in rows
    ]
    return _pair_by_direction(entries, stream.label)


class MatePair(NamedTuple):
    forward: Path
    reverse: Path
    sample: str
    tail: str  # what the names have after the mark, and the sample's name lacks
    guessed: bool = True  # the names do not say R1 and R2


class MatePairing(NamedTuple):
    pairs: list[MatePair]
    leftovers: list[Path]  # index reads, and reads that lost their mates to a filter
    without_mate: list[Path]  # named like one mate of a pair, but the other is missing


def find_mates(headers: Mapping[Path, bytes]) -> MatePairing:
    """Pair the files that are mates. `headers` has each file's first line, or b"" for a pipe."""
    stems = {path: _TRIM_GALORE.sub("", _without_endings(path)) for path in headers}
    all_stems = set(stems.values())
    extras = {path for path, stem in stems.items() if _is_leftover(stem, all_stems)}

    pairs = _pairs_by_names({path: stems[path] for path in stems if path not in extras}, headers)
    unpaired = _unpaired(headers, pairs)
    pairs += _pairs_by_headers_alone({p: headers[p] for p in unpaired if p not in extras}, stems)
    pairs = _with_distinct_samples(pairs)

    samples = tuple(pair.sample for pair in pairs)
    leftovers, without_mate = [], []
    for path in _unpaired(headers, pairs):
        stem = stems[path]
        is_third_file = _ARCHIVE_RUN.fullmatch(stem) and stem in samples  # fastq-dump --split-3
        if is_third_file or (path in extras and stem.startswith(samples)):
            leftovers.append(path)
        elif pairs and re.search(r"[._-]R[12](?![^\W_])|^[SED]RR\d+_[12]$", stem):
            without_mate.append(path)
    return MatePairing(pairs, leftovers, without_mate)


class _PossiblePair(NamedTuple):
    """Two files whose names differ only in the mark of the mate."""

    pair: MatePair
    mark: str  # that of the first mate, such as "r1"
    apart: bool  # the mark is a word of its own
    rank: tuple[bool, bool, int]  # lower is more convincing


def _pairs_by_names(stems: Mapping[Path, str], headers: Mapping[Path, bytes]) -> list[MatePair]:
    """Take the pairs that their first reads confirm, then those whose names leave no doubt."""
    candidates = sorted(_possible_pairs(stems), key=lambda each: (each.rank, each.pair))
    free, pairs = set(stems), []
    marks_in_use: set[str] = set()
    for accepts in (_confirmed_by_headers, _required_by_names):
        for candidate in candidates:
            one, other = candidate.pair.forward, candidate.pair.reverse
            if {one, other} <= free and accepts(
                candidate, headers[one], headers[other], marks_in_use
            ):
                free -= {one, other}
                pairs.append(candidate.pair)
                marks_in_use.add(candidate.mark)
    return pairs


def _unpaired(paths: Iterable[Path], pairs: list[MatePair]) -> list[Path]:
    return sorted(set(paths) - {path for pair in pairs for path in (pair.forward, pair.reverse)})


def _is_leftover(stem: str, stems: set[str]) -> bool:
    """Whether a name is that of index reads, or of reads whose mates a filter removed."""
    if _INDEX_READS.search(stem):
        return _INDEX_READS.sub("_R1", stem) in stems
    return bool(_ORPHANS.search(stem))


def _possible_pairs(stems: Mapping[Path, str]) -> Iterator[_PossiblePair]:
    by_stem: dict[str, dict[Path, list[Path]]] = {}  # and then by folder
    for path, stem in stems.items():
        by_stem.setdefault(stem.lower(), {}).setdefault(path.parent, []).append(path)
    for path, stem in stems.items():
        for found in _MARK.finditer(stem):
            before, mark, after = stem[: found.start()], found[0].lower(), stem[found.end() :]
            apart = not before[-1:].isalnum()
            guessed = not (apart and mark == "r1")
            sample, tail = _sample_of_pair(before, after, path)
            others = by_stem.get((before + _SECOND_MARK[mark] + after).lower(), {})
            for other in others.get(path.parent) or chain(*others.values()):
                rank = other.parent != path.parent, guessed, len(after)
                yield _PossiblePair(MatePair(path, other, sample, tail, guessed), mark, apart, rank)
        # forward/x.fastq beside reverse/x.fastq
        mark = path.parent.name.lower()
        namesakes = by_stem[stem.lower()].values() if mark in _SECOND_MARK and mark != "1" else []
        for other in chain(*namesakes):
            if other.parent.name.lower() == _SECOND_MARK[mark]:
                pair = MatePair(path, other, *_sample_of_pair(stem, "", path))
                yield _PossiblePair(pair, f"{mark}/", True, (True, True, 0))


def _confirmed_by_headers(
    candidate: _PossiblePair, one: bytes, other: bytes, marks: set[str]
) -> bool:
    if are_mates(one[1:], other[1:]):
        return True
    # Samples are named s1 and s2 too, and scripts give their reads the same names.
    fastq = one.startswith(b"@") or not candidate.pair.guessed
    return (
        bool(one and other)
        and fastq
        and (candidate.apart or candidate.mark != "1")
        and read_name(one[1:]) == read_name(other[1:])
        and mate_number(other[1:]) != 1
    )


def _required_by_names(candidate: _PossiblePair, one: bytes, other: bytes, marks: set[str]) -> bool:
    """Whether files must be mates although their first reads disagree. Reading reports that."""
    illumina = not candidate.pair.guessed
    if illumina and candidate.pair.tail.startswith("_001"):
        return True
    if not (one and other):
        return candidate.apart and (illumina or candidate.mark in marks)
    ends = mate_number(one[1:]), mate_number(other[1:])
    run = _ARCHIVE_RUN.fullmatch(candidate.pair.sample) and candidate.apart
    return ends == (1, 2) or (ends[1] != 1 and bool(run or (illumina and one.startswith(b"@"))))


def _pairs_by_headers_alone(
    headers: Mapping[Path, bytes], stems: Mapping[Path, str]
) -> Iterator[MatePair]:
    """Pair files with unrelated names, if their first reads are mate 1 and 2 of one pair."""
    by_name: dict[bytes, list[Path]] = {}
    for path, header in headers.items():
        if header.startswith(b"@") and mate_number(header[1:]):
            by_name.setdefault(read_name(header[1:]), []).append(path)
    for paths in by_name.values():
        paths.sort(key=lambda path: mate_number(headers[path][1:]) or 0)
        if [mate_number(headers[path][1:]) for path in paths] == [1, 2]:
            yield MatePair(paths[0], paths[1], stems[paths[0]], "")


def _with_distinct_samples(pairs: list[MatePair]) -> list[MatePair]:
    """x_R1 and x_R1_trimmed are not lanes of one sample, as x_R1_001 and x_R1_002 are."""
    tails = [re.sub(r"^_\d{3}", "", pair.tail) for pair in pairs]
    kinds = Counter(
        sample for sample, _ in {(p.sample, t) for p, t in zip(pairs, tails, strict=True)}
    )
    return [
        pair._replace(sample=pair.sample + tail) if kinds[pair.sample] > 1 else pair
        for pair, tail in zip(pairs, tails, strict=True)
    ]


def _sample_of_pair(before: str, after: str, path: Path) -> tuple[str, str]:
    """Return a pair's sample, and the tail of its name that was left off.

    `before` and `after` are what stands around the mark of the mate.
    """
    before = before.rstrip("._- ")
    if not _ADDED_BY_TOOLS.fullmatch(after):
        return (before + after).lstrip("._- "), ""
    before = _ILLUMINA_ENDING.sub("", f"{before}_R1{after[:4]}").removesuffix(f"_R1{after[:4]}")
    return _LANE.sub("", before) or folder_name(path), after


def _without_endings(path: Path) -> str:
    name = _decoded(path.name)
    return (SEQUENCE_ENDING if SEQUENCE_ENDING.search(name) else _OTHER_ENDING).sub("", name)


def _decoded(name: str) -> str:
    return decode(os.fsencode(name))


def _pair_by_direction(entries: list[tuple[SampleFile, str]], label: str) -> list[SampleFile]:
    """Give a sample's nth forward file its nth reverse file as mate."""
    if not entries:
        raise InputError(f"{label}: the manifest lists no sample")
    if "reverse" not in {direction.lower() for _, direction in entries}:
        return [file for file, _ in entries]
    sides: dict[str, dict[str, list[SampleFile]]] = {}
    for file, direction in entries:
        of_sample = sides.setdefault(file.sample, {"forward": [], "reverse": []})
        if direction.lower() not in of_sample:
            cause = f"the direction is {direction[:80]!r}, not forward or reverse"
            raise InputError(f"{label}, sample {file.sample!r}: {cause}")
        of_sample[direction.lower()].append(file)
    if not any(of_sample["forward"] for of_sample in sides.values()):
        return [file for file, _ in entries]
    files = []
    for sample, of_sample in sides.items():
        forward, reverse = of_sample.values()
        if len(forward) != len(reverse):
            cause = f"{len(forward)} forward and {len(reverse)} reverse files do not make pairs"
            raise InputError(f"{label}, sample {sample!r}: {cause}")
        files += [replace(one, mate=other) for one, other in zip(forward, reverse, strict=True)]
    return files


def _expanded_path(text: str) -> str:
    """Replace environment variables and ~, as a shell would."""
    # PWD is a shell's variable: other programs that start us leave it unset or stale.
    for spelling in ("$PWD/", "${PWD}/"):
        if text.startswith(spelling):
            return str(Path.cwd() / os.path.expandvars(text.removeprefix(spelling)))
    text = os.path.expandvars(text)
    return str(Path.home() / text[2:]) if text.startswith("~/") else text

"""`otuclust evaluate`: reading the OTUs of several tools, to score them side by side.

Tools keep different sequences and name them differently. So all results are first placed on one
`SequenceCatalogue`, of the unique sequences that were clustered. scores.py then scores each result.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otuclust.arrays import Ints
from otuclust.errors import InputError
from otuclust.files.output_folder import check_file, output_file
from otuclust.files.streams import head_text, open_input
from otuclust.files.table import read_table
from otuclust.options import refuse
from otuclust.otu.other_formats import CLSTR_HEADING, read_clstr, read_mothur_list, read_uc
from otuclust.otu.scores import KnownLabels, MockCommunity, ToolOtus, score_results
from otuclust.otu.tables import MEMBER_COLUMNS
from otuclust.otu.tool_settings import EvaluateSettings
from otuclust.reads.fastx import BASES, read_records
from otuclust.reads.headers import bare_id
from otuclust.reads.inputs import ReadInputs, find_inputs
from otuclust.reads.reading import AMBIGUOUS, DROPPED, Reading, read_study
from otuclust.reads.settings import ReadSettings
from otuclust.reads.study import MOST_READS
from otuclust.runtime.log import Log
from otuclust.runtime.workers import Threads, Workers
from otuclust.sequences.identity import IdentityRule
from otuclust.sequences.search import Search
from otuclust.taxonomy.files import read_labels
from otuclust.taxonomy.lineages import species_of
from otuclust.taxonomy.parsing import header_lineages, table_lineages
from otuclust.version import __version__
from otuclust.wording import some_of

_FORMAT_VERSION = 1
_FOLDER_FILES = ("members.tsv", "otus.fasta")


def evaluate(settings: EvaluateSettings, log: Log) -> dict[str, Any]:
    """Return the report, and write it if an output is asked for."""
    sequences = find_inputs(settings.sequences)
    inputs = [*settings.files_read(), *sequences.paths]
    inputs += [path / name for path in settings.results for name in _FOLDER_FILES]
    if settings.output:
        check_file(settings.output, inputs=inputs, force=settings.force)
    report = _score_all(settings, sequences, Threads(settings.threads), log)
    if settings.output:
        with output_file(settings.output, inputs=inputs, force=settings.force) as path:
            path.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    return report


def _score_all(
    settings: EvaluateSettings, sequences: ReadInputs, workers: Workers, log: Log
) -> dict[str, Any]:
    catalogue, clusterings = _read_catalogue(settings, sequences, workers, log), []
    for path in settings.results:
        otus, warnings = read_result(path, catalogue, settings.list_label)
        clusterings.append(otus)
        log.tell(warnings=warnings)
    known = read_known_labels(settings.labels, catalogue) if settings.labels else None
    true_names, true_sequences = _read_truth(settings.truth) if settings.truth else ([], [])

    rule = IdentityRule(both_strands=settings.strand == "both")
    search = Search([*catalogue.sequences, *true_sequences], settings.identity, rule, workers)
    scores = score_results(search, catalogue.abundance, clusterings, log.progress)
    mock = MockCommunity(search, catalogue.abundance, true_names) if settings.truth else None
    records = [
        {"result": str(path), **asdict(found)}
        | ({"ari": known.adjusted_rand_index(otus), "labelled": len(known.label)} if known else {})
        | (asdict(mock.score(otus)) if mock else {})
        for path, otus, found in zip(settings.results, clusterings, scores, strict=True)
    ]
    return {
        "format_version": _FORMAT_VERSION,
        "version": __version__,
        "id": settings.identity,
        "strand": settings.strand,
        "sequences": len(catalogue.sequences),
        "reads": int(catalogue.abundance.sum()),
        "results": records,
    }


@dataclass(frozen=True)
class SequenceCatalogue:
    """The unique sequences on which every result is scored, by falling abundance."""

    name: str
    sequences: list[bytes]
    abundance: Ints
    by_id: dict[str, int]

    @classmethod
    def of_reading(cls, name: str, reading: Reading) -> "SequenceCatalogue":
        study = reading.study
        by_id = {name: at for at, name in enumerate(study.ids)} | reading.index
        return cls(name, study.sequences, study.abundance, by_id)

    @classmethod
    def of_folders(cls, folders: Sequence[Path]) -> "SequenceCatalogue":
        """Take the members of all, since each may have dropped some. The first folder wins."""
        reads: dict[bytes, int] = {}
        named: dict[str, bytes] = {}
        for members in map(read_members, reversed(folders)):
            reads.update(zip(members.sequences, members.reads.tolist(), strict=True))
            named.update(zip(members.ids, members.sequences, strict=True))
        sequences = sorted(reads, key=lambda sequence: (-reads[sequence], sequence))
        place = {sequence: at for at, sequence in enumerate(sequences)}
        abundance = np.array([reads[sequence] for sequence in sequences], np.int64)
        by_id = {name: place[sequence] for name, sequence in named.items()}
        return cls(" and ".join(map(str, folders[:2])), sequences, abundance, by_id)

    @cached_property
    def by_sequence(self) -> dict[bytes, int]:
        return {sequence: at for at, sequence in enumerate(self.sequences)}

    @cached_property
    def _by_any_spelling(self) -> dict[str, int]:
        """mothur writes `_` for each `:` of an ID."""
        return {name.replace(":", "_"): at for name, at in self.by_id.items()} | self.by_id

    def find(self, ids: Sequence[str], source: Path) -> Ints:
        """Return the sequence of each ID, or `DROPPED` where there is none."""
        found = np.array([self._by_any_spelling.get(name, DROPPED) for name in ids], np.int64)
        if shared := [ids[at] for at in np.flatnonzero(found == AMBIGUOUS).tolist()]:
            raise InputError(
                f"{source}: in {self.name}, different sequences have the IDs {some_of(shared)}"
            )
        return found


def _read_catalogue(
    settings: EvaluateSettings, sequences: ReadInputs, workers: Workers, log: Log
) -> SequenceCatalogue:
    if settings.sequences:
        unfiltered = ReadSettings(settings.sequences, table=settings.table)
        reading = read_study(sequences, unfiltered, "all", workers)
        log.tell(warnings=reading.warnings)
        return SequenceCatalogue.of_reading(" and ".join(map(str, settings.sequences[:2])), reading)
    folders = [path for path in settings.results if path.is_dir()]
    refuse(
        not folders, "these results hold IDs, but not the sequences. Give those with --sequences"
    )
    return SequenceCatalogue.of_folders(folders)


def read_result(
    path: Path, catalogue: SequenceCatalogue, label: str | None
) -> tuple[ToolOtus, list[str]]:
    """Read an output folder, a .uc or .clstr file or a mothur list. Returns warnings too."""
    table, has_centres = read_members(path) if path.is_dir() else None, True
    if table:
        names, sizes, members = _folder_clusters(path, table, catalogue)
    else:
        head = _head_of(path)
        if head.startswith(CLSTR_HEADING):
            clusters = read_clstr(path, catalogue.by_id)
        elif head.startswith(("#", *(f"{kind}\t" for kind in "SHCNLDR"))):
            clusters = read_uc(path)
        else:
            clusters, has_centres = read_mothur_list(path, label), False
        names = [name for cluster in clusters for name in cluster]
        sizes, members = [len(cluster) for cluster in clusters], catalogue.find(names, path)
    if unknown := [names[at] for at in np.flatnonzero(members < 0)]:
        raise InputError(
            f"{path}: {len(unknown):,} of its sequences are not in {catalogue.name}, such as "
            f"{some_of(unknown)}. Give the sequences that were clustered with --sequences"
        )
    if not names:
        raise InputError(f"{path}: it holds no OTU")
    otus, warnings = _place_on_catalogue(
        path, members, np.array(sizes), len(catalogue.sequences), has_centres
    )
    if table and any(table.counted_as):
        otus = replace(otus, counted_as=_parents_of_errors(path, table, catalogue))
    return otus, warnings


class MemberTable(NamedTuple):
    """The columns of a `members.tsv`."""

    ids: list[str]
    otus: list[str]
    reads: Ints
    sequences: list[bytes]
    counted_as: list[str]  # the ID of a likely error's parent, else blank


def read_members(folder: Path) -> MemberTable:
    path = folder / _FOLDER_FILES[0]
    if not path.is_file():
        raise InputError(
            f"{folder}: no {path.name} there; give an output folder of `otuclust cluster`"
        )
    table = read_table(path, expect=MEMBER_COLUMNS, large=True)
    column = table.column("sequence")
    sequences = [text.upper().encode(errors="replace") for text in table.texts(column)]
    seen: set[bytes] = set()
    for row, sequence in enumerate(sequences):
        if not sequence or sequence.translate(None, BASES) or sequence in seen:
            raise table.error(row, column, "this is not DNA, or repeats an earlier sequence")
        seen.add(sequence)
    parents = table.find("counted_as")
    return MemberTable(
        table.texts(table.column("sequence_id")),
        table.texts(table.column("otu_id")),
        table.numbers(table.column("reads"), 1, MOST_READS).astype(np.int64),
        sequences,
        [""] * len(table) if parents is None else table.texts(parents),
    )


def read_known_labels(path: Path, catalogue: SequenceCatalogue) -> KnownLabels:
    """Read a FASTA whose headers name species, matched by sequence, or a table, matched by ID."""
    if _head_of(path).startswith(">"):
        records = list(read_records(path))
        labels = list(map(species_of, header_lineages(header for header, _ in records)))
        found = np.array([catalogue.by_sequence.get(bases, DROPPED) for _, bases in records])
    else:
        table, _ = read_labels(path)  # labels are only compared, so a guessed code page is harmless
        texts = list(table.values())
        species = map(species_of, table_lineages(texts))
        labels = [name if ";" in text else text for name, text in zip(species, texts, strict=True)]
        found = catalogue.find([bare_id(name) for name in table], path)
    known = [at for at, label in enumerate(labels) if label and found[at] >= 0]
    if len(known) < 2:
        raise InputError(f"{path}: it labels fewer than two of the sequences in {catalogue.name}")
    numbers: dict[str | None, int] = {}
    return KnownLabels(
        found[known], np.array([numbers.setdefault(labels[at], len(numbers)) for at in known])
    )


def _read_truth(path: Path) -> tuple[list[str], list[bytes]]:
    records = [(bare_id(header), sequence) for header, sequence in read_records(path) if sequence]
    if not records:
        raise InputError(f"{path}: it holds no sequence")
    return [name for name, _ in records], [sequence for _, sequence in records]


def _folder_clusters(
    folder: Path, members: MemberTable, catalogue: SequenceCatalogue
) -> tuple[list[str], list[int], Ints]:
    """Return the members' IDs, each OTU's size, and the members, with each centre first."""
    centres = dict(read_records(folder / _FOLDER_FILES[1]))
    clusters: dict[str, list[int]] = {}
    for row, otu in enumerate(members.otus):
        clusters.setdefault(otu, []).append(row)
    for otu, rows in clusters.items():
        rows.sort(key=lambda row: members.sequences[row] != centres.get(members.otus[row]))
        if members.sequences[rows[0]] != centres.get(otu):
            raise InputError(
                f"{folder}: {' and '.join(_FOLDER_FILES)} disagree on the centre of {otu}"
            )
    order = [row for rows in clusters.values() for row in rows]
    found = [catalogue.by_sequence.get(members.sequences[row], DROPPED) for row in order]
    sizes = [len(rows) for rows in clusters.values()]
    return [members.ids[row] for row in order], sizes, np.array(found, np.int64)


def _parents_of_errors(folder: Path, members: MemberTable, catalogue: SequenceCatalogue) -> Ints:
    place = [catalogue.by_sequence[sequence] for sequence in members.sequences]
    by_id = dict(zip(members.ids, place, strict=True))
    if unknown := sorted(set(members.counted_as) - {"", *by_id}):
        raise InputError(f"{folder}: counted_as names {some_of(unknown)}, which it does not hold")
    parents = np.arange(len(catalogue.sequences))
    parents[place] = list(map(by_id.get, members.counted_as, place))
    return parents


def _place_on_catalogue(
    path: Path, members: Ints, sizes: Ints, count: int, has_centres: bool
) -> tuple[ToolOtus, list[str]]:
    """Give every unique sequence one OTU. One that the result leaves out stands alone."""
    first_members = members[np.cumsum(sizes) - sizes]
    first_of_member = np.repeat(first_members, sizes)
    first_of_sequence = np.arange(count)
    listed, first = np.unique(members, return_index=True)
    first_of_sequence[listed] = first_of_member[first]
    first_of_sequence[first_members] = first_members
    warnings = []
    if left_out := count - len(listed):
        warnings.append(
            f"{path} leaves out {left_out:,} unique sequences. They are not counted as OTUs, and "
            "stand alone in the scores of pairs."
        )
    if split := len(np.unique(members[first_of_sequence[members] != first_of_member])):
        warnings.append(
            f"{path} puts copies of {split:,} sequences in several OTUs; each counts in one."
        )
    centres, otu = np.unique(first_of_sequence, return_inverse=True)
    return ToolOtus(otu, centres if has_centres else None, ~np.isin(centres, listed)), warnings


def _head_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file; it is read twice, so a pipe will not do")
    with open_input(path) as stream:
        return head_text(stream)

"""From the paths that a user gives to the files of reads and the tables of counts.

A file's kind is told by its content, never by its name alone. `find_inputs` looks only at the start
of each file of reads, so that a mistake is reported before any long work. `read_counts` does the
same job for `--table`. A new kind of input is recognised here.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from otuclust.errors import InputError
from otuclust.files import qza
from otuclust.files.streams import STANDARD_INPUT, head_text, open_input
from otuclust.files.table import read_header, read_table
from otuclust.options import AnyPath
from otuclust.reads import biom
from otuclust.reads.count_sheets import read_count_sheet, read_sequence_table
from otuclust.reads.count_tables import (
    CountTable,
    is_mothur_compressed,
    mothur_listing_kind,
    read_mothur_compressed,
    read_mothur_names_and_groups,
)
from otuclust.reads.samples import (
    MANIFEST_COLUMNS,
    SEQUENCE_ENDING,
    SampleFile,
    SampleInMemory,
    SampleSource,
    find_mates,
    folder_name,
    is_manifest,
    read_manifest,
    read_packed_manifest,
    sample_name,
)
from otuclust.wording import some_of

_TABLE_OF_SEQUENCES = re.compile(r'(?im)(?:^|[\t,;"]) ?[ACGTUN]{20}')
_SEQUENCE_MEMBER = re.compile(r"(aligned-)?[dr]na-sequences\.fasta|seqs\.fna")
_FOLDER_DEPTH = 3  # how far down to look, in a folder that has no reads of its own
_REJECTED_READS = ("unclassified", "fastq_fail", "fail")  # Nanopore's folders of rejected reads


@dataclass
class ReadInputs:
    """What was found, and what the user should be told about it."""

    files: list[SampleSource] = field(default_factory=list)
    sequence_tables: list[CountTable] = field(default_factory=list)  # whose IDs are sequences
    paths: list[Path] = field(default_factory=list)  # everything that is read
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_lines: dict[Path, bytes] = field(default_factory=dict)  # of files that may be mates


def find_inputs(given: Iterable[AnyPath] | Mapping[Any, Any]) -> ReadInputs:
    """Find the samples in some files and folders, or take them from {sample: sequences}."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError("inputs: there is no sample")
        return ReadInputs([SampleInMemory(*item) for item in given.items()])

    inputs = ReadInputs()
    found_in_subfolders = []
    for path in map(Path, given):
        if path == STANDARD_INPUT or not path.is_dir():
            _add_file(inputs, path)
            continue
        found, notices = _list_folder(path)
        inputs.notices += notices
        if found[0].parent != path:
            found_in_subfolders.append(set(found))
        for file in found:
            _add_file(inputs, file)

    with_mates = [each for file in inputs.files for each in (file, file.mate)]
    files = [file for file in with_mates if isinstance(file, SampleFile)]
    inputs.paths += [file.path for file in files if file.sample_is_fixed]
    _refuse_repeats(files, inputs.sequence_tables)
    _pair_files(inputs)
    for paths in found_in_subfolders:
        _name_by_subfolder(inputs.files, paths)
    if any(file.sample == "Undetermined" and not file.sample_is_fixed for file in inputs.files):
        inputs.warnings.append(
            "The sample 'Undetermined' holds the reads that matched no index. It should usually "
            "be left out."
        )
    return inputs


def read_counts(
    paths: Sequence[Path],
    is_id: Callable[[str], bool],
    length_of: Callable[[str], int] = lambda name: 0,
) -> CountTable:
    """Read one table of counts of any kind, or mothur's names file and groups file.

    `is_id` says whether a text is the ID of a sequence, and `length_of` gives that sequence's
    length. They help to tell the columns of a spreadsheet apart.
    """
    path = paths[0]
    if len(paths) > 1:
        return _read_names_and_groups(paths)
    if path.exists() and not path.is_file():  # a pipe opens only once
        return read_count_sheet(path, is_id, length_of)
    with open_input(path) as stream:
        if biom.is_biom(stream):
            return biom.read_biom(stream)
    if stream.head.startswith(qza.MAGIC):
        if artifact := qza.inspect_artifact(path):
            return biom.read_biom_artifact(artifact)
        return read_count_sheet(path, is_id, length_of)  # a workbook is a ZIP file too
    head = head_text(stream)
    if head.startswith(">"):
        raise InputError(f"{path}: this is FASTA. Give it as INPUT, and the counts as --table")
    if is_mothur_compressed(head):
        return read_mothur_compressed(path)
    if kind := mothur_listing_kind(path, head):
        names, groups = (path, None) if kind == "names" else (None, path)
        return read_mothur_names_and_groups(names, groups)
    return read_count_sheet(path, is_id, length_of)


def _add_file(inputs: ReadInputs, path: Path) -> None:
    """Add one file as what its content shows it to be."""
    inputs.paths.append(path)
    if path == STANDARD_INPUT or (path.exists() and not path.is_file()):
        inputs.files.append(SampleFile(path, sample_name(path)))  # a pipe opens only once
        inputs.first_lines[path] = b""
        return
    with open_input(path) as stream:
        head, text = stream.head, head_text(stream)
    zipped = head.startswith(qza.MAGIC)
    if zipped and (artifact := qza.inspect_artifact(path)):
        _add_artifact(inputs, artifact)
    elif biom.is_biom(stream):
        inputs.sequence_tables.append(biom.read_biom_file(path))
    elif zipped or _is_table(text):
        _add_table(inputs, path)
    else:
        inputs.files.append(SampleFile(path, sample_name(path)))
        inputs.first_lines[path] = b"".join(text.encode().splitlines()[:1])


def _is_table(text: str) -> bool:
    """Whether the start of a file looks like a manifest, or like a table of sequences."""
    if text.startswith((">", "@")):
        return False
    if re.search(r"(?i)file[ _-]?(path|name)|forward[ _-]?reads|fastq[ _-]?1", text):
        return True
    if len(re.findall(r"[\t,;]", text.partition("\n")[0])) > 20:  # the rows may be out of sight
        return text.replace("\t", "").partition("\n")[0].strip().isprintable()
    return bool(re.search(r'[\t,;"]', text) and _TABLE_OF_SEQUENCES.search(text))


def _add_table(inputs: ReadInputs, path: Path) -> None:
    if is_manifest(read_header(path, MANIFEST_COLUMNS)):
        table = read_table(path, MANIFEST_COLUMNS)
        inputs.notices += table.notices
        inputs.files += read_manifest(table)
    else:
        inputs.sequence_tables.append(read_sequence_table(path))


def _add_artifact(inputs: ReadInputs, artifact: qza.Artifact) -> None:
    """Add the reads, the sequences or the table in a QIIME 2 artifact."""
    path = artifact.path
    if artifact.type.startswith(("EMP", "Multiplexed", "RawSequences")):
        raise InputError(
            f"{path}: the reads of this {artifact.type} artifact are not yet split by sample. "
            "Demultiplex them first, with `qiime demux` or `qiime cutadapt`"
        )
    if artifact.type.startswith("FeatureTable"):
        inputs.sequence_tables.append(biom.read_biom_artifact(artifact))
    elif "MANIFEST" in artifact.members:
        inputs.files += read_packed_manifest(artifact)
    elif name := next(filter(_SEQUENCE_MEMBER.fullmatch, artifact.members), ""):
        member, qiime1 = artifact.member(name), artifact.type == "SampleData[Sequences]"
        inputs.files.append(SampleFile(path, sample_name(path), member=member, qiime1=qiime1))
    else:
        raise InputError(f"{path}: this artifact is of type {artifact.type}, and holds no reads")


def _pair_files(inputs: ReadInputs) -> None:
    """Replace each two files that are mates by one entry."""
    pairing = find_mates(inputs.first_lines)
    pairs = {pair.forward: pair for pair in pairing.pairs}
    gone = {pair.reverse for pair in pairing.pairs} | set(pairing.leftovers)
    files: list[SampleSource] = []
    for file in inputs.files:
        if not isinstance(file, SampleFile) or file.sample_is_fixed or file.member:
            files.append(file)
        elif pair := pairs.get(file.path):
            mate = SampleFile(pair.reverse, pair.sample)
            files.append(SampleFile(file.path, pair.sample, mate=mate, guessed=pair.guessed))
        elif file.path not in gone:
            files.append(file)
    inputs.files = files
    if names := list(map(str, pairing.leftovers)):
        inputs.notices.append(f"Skipped index reads, or reads without mates: {some_of(names)}.")
    if names := list(map(str, pairing.without_mate)):
        inputs.warnings.append(
            f"Unlike the others, these files have no mate file, so their reads are not merged: "
            f"{some_of(names)}."
        )


def _name_by_subfolder(files: list[SampleSource], paths: set[Path]) -> None:
    """Name samples after their subfolders if all files have one name, as in pond/reads.fq."""
    own = {
        at: file
        for at, file in enumerate(files)
        if isinstance(file, SampleFile) and file.path in paths and not file.sample_is_fixed
    }
    folders = {folder_name(file.path) for file in own.values()}
    if len(folders) > 1 and len({file.sample for file in own.values()}) == 1:
        for at, file in own.items():
            files[at] = replace(file, sample=folder_name(file.path))


def _refuse_repeats(files: list[SampleFile], tables: list[CountTable]) -> None:
    keys = [(os.path.realpath(file.path), file.member, file.label) for file in files]
    keys += [(os.path.realpath(table.label), None, table.label) for table in tables]
    seen = set()
    for path, member, label in keys:
        if (path, member) in seen:
            raise InputError(f"{label} is given twice, which would count its reads twice")
        seen.add((path, member))


def _list_folder(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the files of reads in a folder, or else in its subfolders, and notices."""
    skipped: list[Path] = []
    rejected: list[Path] = []
    found = _files_in(folder, _FOLDER_DEPTH, skipped, rejected)
    if not found:
        raise InputError(f"{folder}: there is no FASTA or FASTQ file in this folder")
    notices = []
    for why, paths in (("not FASTA or FASTQ", skipped), ("not assigned to a sample", rejected)):
        if names := [str(path.relative_to(folder)) for path in paths]:
            notices.append(f"{folder}: skipped what is {why}: {some_of(names)}.")
    return found, notices


def _files_in(folder: Path, depth: int, skipped: list[Path], rejected: list[Path]) -> list[Path]:
    """Return the files of reads, and add the other entries to `skipped` or `rejected`."""
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    found = [path for path in entries if _holds_reads(path)]
    descend = depth and not found
    for path in sorted(set(entries) - set(found)):
        if not (descend and path.is_dir()):
            skipped.append(path)
        elif path.name in _REJECTED_READS:
            rejected.append(path)
        else:
            found += _files_in(path, depth - 1, skipped, rejected)
    return found


def _holds_reads(path: Path) -> bool:
    if SEQUENCE_ENDING.search(path.name):
        return not path.is_dir()
    if not path.is_file():
        return False
    with open_input(path) as stream:
        return bool(stream.read(1)) and head_text(stream).startswith((">", "@"))


def _read_names_and_groups(paths: Sequence[Path]) -> CountTable:
    kinds = {}
    for path in paths:
        with open_input(path) as stream:
            kinds[mothur_listing_kind(path, head_text(stream))] = path
    if len(paths) != 2 or kinds.keys() != {"names", "groups"}:
        raise InputError(
            f"{some_of([str(path) for path in paths])}: --table takes one table, "
            "or twice for mothur's .names and .groups files"
        )
    return read_mothur_names_and_groups(kinds["names"], kinds["groups"])

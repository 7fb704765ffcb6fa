"""The files in which other tools keep OTUs. `--also` writes them, and `evaluate` reads them.

    .uc      UCLUST, USEARCH and vsearch: ten columns, with a row for each sequence
    mothur   a list of each OTU's sequences, a shared file, and the count table that goes with them
    .clstr   CD-HIT. It is only read

Each reader returns a list of IDs for each OTU.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from otuclust.errors import InputError
from otuclust.files.streams import MEBIBYTE, open_input, text_lines
from otuclust.otu.clustering import Clustering
from otuclust.otu.settings import EXTRA_OUTPUTS
from otuclust.otu.tables import dense_lines
from otuclust.reads.count_tables import LONGEST_LINE, MOTHUR_ID_TITLE
from otuclust.reads.headers import bare_id
from otuclust.reads.study import Study, distinct_ids, totals
from otuclust.runtime.workers import Workers
from otuclust.sequences.identity import EPSILON, Alignment, IdentityRule, align
from otuclust.wording import some_of

_GAP = ord("-")
_PAIRS_AT_ONCE = 500  # in a task. It affects only the speed
_LONGEST_UC_LINE = 16 * MEBIBYTE

# A space or comma would split a name, and mothur itself reads a colon in an ID as an underscore.
_UNFIT_IN_ID = re.compile(r"[\s,:]|^[=+\-@#]")
_UNFIT_IN_SAMPLE = re.compile(r"[\s,]|^[=+@]")

CLSTR_HEADING = ">Cluster"
_CLSTR_MEMBER = re.compile(r"\d+\s+\d+(?:nt|aa), >(.+)\.\.\. +(\*|at \S+)")

# .uc


def write_uc(
    path: Path,
    study: Study,
    clustering: Clustering,
    rule: IdentityRule,
    workers: Workers,
) -> None:
    """Write each centre's S row, then its H rows; C rows come last. OTUs are numbered from 0."""
    sequences, otu, centres = study.sequences, clustering.otu.tolist(), clustering.centres.tolist()
    labels = [f"{n};size={size}" for n, size in zip(study.ids, study.abundance, strict=True)]
    order = sorted(range(len(otu)), key=lambda at: (otu[at], at != centres[otu[at]]))
    identities = clustering.identity.tolist()
    pairs = ((sequences[at], sequences[centres[otu[at]]], identities[at]) for at in order)
    batches = iter(lambda: list(islice(pairs, _PAIRS_AT_ONCE)), [])
    hits = (hit for batch in workers.map(_strands_and_cigars, rule, batches) for hit in batch)
    with path.open("w", encoding="utf-8", newline="") as file:
        for at, (strand, steps) in zip(order, hits, strict=True):
            start, centre = f"{otu[at]}\t{len(sequences[at])}", centres[otu[at]]
            if at == centre:
                file.write(f"S\t{start}\t*\t*\t*\t*\t*\t{labels[at]}\t*\n")
            else:
                match = f"{100 * identities[at]:.1f}\t{strand}\t0\t0\t{steps}"
                file.write(f"H\t{start}\t{match}\t{labels[at]}\t{labels[centre]}\n")
        sizes = totals(clustering.otu, study.abundance, len(centres))
        for number, (size, centre) in enumerate(zip(sizes, centres, strict=True)):
            file.write(f"C\t{number}\t{size}\t*\t*\t*\t*\t*\t{labels[centre]}\t*\n")


def read_uc(path: Path) -> list[list[str]]:
    """Return the IDs of each cluster, its centre first. A read with no hit is a cluster."""
    clusters: dict[str, list[str]] = {}
    for number, cells in _uc_rows(path):
        kind, query = cells[0], bare_id(cells[8])
        if kind == "H":
            clusters.setdefault(cells[1], [bare_id(cells[9])]).append(query)
        elif kind in ("S", "L"):
            clusters.setdefault(cells[1], [query])
        elif kind == "N":
            clusters[f"line {number}"] = [query]
    return list(clusters.values())


def _strands_and_cigars(
    rule: IdentityRule, pairs: list[tuple[bytes, bytes, float]]
) -> list[tuple[str, str]]:
    """Return each pair's strand and CIGAR."""
    alignments = (_ungapped(*pair) or align(pair[0], pair[1], rule) for pair in pairs)
    return [("-" if found.reverse else "+", _cigar(found)) for found in alignments]


def _ungapped(query: bytes, centre: bytes, identity: float) -> Alignment | None:
    """Most pairs need no aligner: laid side by side, they already have their known identity."""
    if len(query) != len(centre):
        return None
    matches = (int.from_bytes(query) ^ int.from_bytes(centre)).to_bytes(len(query)).count(0)
    found = Alignment(query, centre, matches, len(query))
    return found if abs(found.identity - identity) < EPSILON else None


def _cigar(alignment: Alignment) -> str:
    """I is a base only in the centre, the second row; D is one only in the query."""
    query, centre = alignment.first, alignment.second
    if query == centre:
        return "="
    if _GAP not in query and _GAP not in centre:
        runs = [("M", len(query))]
    else:
        columns = zip(query, centre, strict=True)
        steps = ("I" if top == _GAP else "D" if bottom == _GAP else "M" for top, bottom in columns)
        runs = [(step, len(list(run))) for step, run in groupby(steps)]
    return "".join(f"{length if length > 1 else ''}{step}" for step, length in runs)


def _uc_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_input(path) as stream:
        for number, line in text_lines(stream, _LONGEST_UC_LINE):
            if line.startswith("#"):
                continue
            cells = line.rstrip().split("\t")
            if len(cells) < 10 or cells[0] not in tuple("SHCNLDR"):
                raise InputError(
                    f"{path}, line {number}: not a .uc row, "
                    "which has ten tab-separated columns and starts with S, H, C or N"
                )
            yield number, cells


# mothur


def write_mothur(folder: Path, study: Study, clustering: Clustering) -> None:
    """Write the list, the shared file and the count table."""
    ids, samples = (
        _names_for_mothur(study.ids, _UNFIT_IN_ID),
        _names_for_mothur(study.samples, _UNFIT_IN_SAMPLE),
    )
    label = f"{1 - clustering.threshold:.4f}".rstrip("0").rstrip(".")
    listing, shared, counts = (folder / name for name in EXTRA_OUTPUTS["mothur"])
    _write_list(listing, label, ids, clustering)
    _write_shared(shared, label, samples, study, clustering)
    _write_count_table(counts, ids, samples, study)


def mothur_warnings(samples: list[str]) -> list[str]:
    """Say which samples' names mothur dislikes, and which are changed for it."""
    warnings = []
    if disliked := [name for name in samples if re.search("[-:/]", name)]:
        warnings.append(f"mothur objects to '-', ':' and '/' in sample names: {some_of(disliked)}.")
    if changed := [name for name in samples if _UNFIT_IN_SAMPLE.search(name)]:
        warnings.append(
            "In the mothur files, '_' stands for the spaces, commas or leading signs of "
            f"{some_of(changed)}."
        )
    return warnings


def read_mothur_list(path: Path, label: str | None = None) -> list[list[str]]:
    """Return the IDs of each OTU at one label, which may be left out if the file has only one."""
    labels: list[str] = []
    clusters = None
    with open_input(path) as stream:
        for number, line in text_lines(stream, LONGEST_LINE):
            cells = line.split()
            if not cells or cells[0] == "label":
                continue
            if cells[1:2] != [str(len(cells) - 2)]:
                raise InputError(
                    f"{path}, line {number}: not a row of a mothur list, "
                    "which has a label, the number of OTUs, then that many lists of IDs"
                )
            labels.append(cells[0])
            if clusters is None and (label is None or _same_label(label, cells[0])):
                clusters = [list(map(bare_id, otu.split(","))) for otu in cells[2:]]
    if not labels:
        raise InputError(f"{path}: the list is empty")
    if clusters is None or (label is None and len(labels) > 1):
        fault = "it has several labels; choose one" if label is None else f"no label '{label}'"
        raise InputError(f"{path}: {fault}. Its labels are {some_of(labels)}")
    return clusters


def _names_for_mothur(names: list[str], unfit: re.Pattern[str]) -> list[str]:
    return distinct_ids([unfit.sub("_", name) for name in names])


def _write_list(path: Path, label: str, ids: list[str], clustering: Clustering) -> None:
    centres = clustering.centres.tolist()
    members = [[ids[centre]] for centre in centres]
    for at, otu in enumerate(clustering.otu.tolist()):
        if at != centres[otu]:
            members[otu].append(ids[at])
    header = ["label", "numOtus", *clustering.otu_ids]
    row = [label, str(len(centres)), *map(",".join, members)]
    path.write_text("\t".join(header) + "\n" + "\t".join(row) + "\n", "utf-8", newline="")


def _write_shared(
    path: Path, label: str, samples: list[str], study: Study, clustering: Clustering
) -> None:
    count = len(clustering.centres)
    cells = study.cell_sample, clustering.otu[study.cell_sequence], study.cell_reads
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(["label", "Group", "numOtus", *clustering.otu_ids]) + "\n")
        for name, line in zip(samples, dense_lines(len(samples), count, cells), strict=True):
            file.write(f"{label}\t{name}\t{count}\t{line}".rstrip() + "\n")


def _write_count_table(path: Path, ids: list[str], samples: list[str], study: Study) -> None:
    starts = np.searchsorted(study.cell_sequence, np.arange(len(ids) + 1))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("#Compressed Format: each cell is a sample's number, then its reads.\n")
        file.write("#" + "\t".join(f"{at},{name}" for at, name in enumerate(samples, 1)) + "\n")
        file.write("\t".join([MOTHUR_ID_TITLE, "total", *samples]) + "\n")
        for at, name in enumerate(ids):
            row = slice(starts[at], starts[at + 1])
            cells = zip(
                study.cell_sample[row].tolist(), study.cell_reads[row].tolist(), strict=True
            )
            text = "\t".join(f"{sample + 1},{reads}" for sample, reads in cells)
            file.write(f"{name}\t{study.abundance[at]}\t{text}\n")


def _same_label(first: str, second: str) -> bool:
    try:
        return float(first) == float(second)
    except ValueError:
        return first == second


# CD-HIT


def read_clstr(path: Path, known: Mapping[str, int]) -> list[list[str]]:
    """Return the IDs of each cluster, its centre first. `known` gives the sequence of each ID."""
    clusters = _clstr_labels(path)
    whole = _uncut_ids(path, Counter(label for cluster in clusters for label in cluster), known)
    return [[whole.get(label) or bare_id(label) for label in cluster] for cluster in clusters]


def _clstr_labels(path: Path) -> list[list[str]]:
    clusters: list[tuple[int, list[str], list[str]]] = []
    with open_input(path) as stream:
        for number, line in text_lines(stream, MEBIBYTE):
            if line.startswith(CLSTR_HEADING):
                clusters.append((number, [], []))
            elif clusters and (member := _CLSTR_MEMBER.fullmatch(line.strip())):
                _, centres, others = clusters[-1]
                (centres if member[2] == "*" else others).append(member[1])
            else:
                raise InputError(
                    f"{path}, line {number}: not a .clstr row, such as '0 250nt, >ID... *'"
                )
    for number, centres, _ in clusters:
        if len(centres) != 1:
            raise InputError(f"{path}, line {number}: this cluster must mark one centre with '*'")
    return [centres + others for _, centres, others in clusters]


def _uncut_ids(path: Path, labels: Counter[str], known: Mapping[str, int]) -> dict[str, str]:
    """Unless it is run with `-d 0`, CD-HIT cuts long IDs short, all to one length."""
    length = max(map(len, labels), default=0)
    by_start: dict[str, dict[int, str]] = {
        label: {}
        for label, count in labels.items()
        if len(label) == length and bare_id(label) == label and (count > 1 or label not in known)
    }
    for name, sequence in known.items():
        by_start.get(name[:length], {})[sequence] = name
    if unclear := [label for label, names in by_start.items() if len(names) > 1]:
        raise InputError(
            f"{path}: CD-HIT cut IDs so short that several sequences share {some_of(unclear)}. "
            "Run it again with -d 0"
        )
    return {label: name for label, names in by_start.items() for name in names.values()}

"""`--extend`: reading back a result folder of any release, so that samples can be added to it.

`read_earlier_result` rebuilds the earlier study and its OTUs, and checks that the folder's files
agree with each other. The new batch is then clustered together with that study, but the earlier
sequences keep their `FixedAssignments`. settings.py says which options a batch inherits.
"""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.errors import InputError
from otuclust.files.table import as_text
from otuclust.otu.distribution import DISTRIBUTION_FILE, OtuDistribution, read_distribution
from otuclust.otu.links import SOURCES
from otuclust.otu.settings import damaged_result, read_earlier_report
from otuclust.otu.tables import CONSTRAINT_COLUMNS, MEMBER_COLUMNS, ChimeraRow
from otuclust.reads.fastx import read_records
from otuclust.reads.study import ReadAccount, Study, sample_columns, totals
from otuclust.taxonomy.files import read_taxonomy
from otuclust.taxonomy.lineages import Taxon
from otuclust.wording import some_of

_LONGEST_CELL = 1 << 24
# What reading a changed file can raise.
_DAMAGE = (AttributeError, KeyError, IndexError, OverflowError, TypeError, ValueError, csv.Error)


@dataclass(frozen=True)
class FixedAssignments:
    """What an earlier result decided about a study's sequences, which no later run may change."""

    centres: Ints  # for each earlier OTU
    centre: Ints  # for each sequence: that of its OTU, or -1 if the sequence is new
    identity: Floats  # for each sequence: to that centre
    counted_as: Ints  # for each sequence: its parent, or itself

    @classmethod
    def none(cls, count: int) -> "FixedAssignments":
        """Return the assignments of a study in which every sequence is new."""
        return cls(np.zeros(0, np.int64), np.full(count, -1), np.zeros(count), np.arange(count))

    @property
    def is_new(self) -> Flags:
        return self.centre < 0

    def moved(self, position: Ints, count: int) -> "FixedAssignments":
        """Carry these over to a larger study, in which each sequence has a new position."""
        moved = replace(self.none(count), centres=position[self.centres])
        moved.centre[position] = position[self.centre]
        moved.identity[position] = self.identity
        moved.counted_as[position] = position[self.counted_as]
        return moved

    def stand_ins(self, study: Study, counted_as: Ints) -> Ints:
        """Return the sequence that takes each one's place in clustering.

        That is its parent or itself, with one exception, which saves time. An earlier singleton
        can be nobody's parent and cannot move, so its centre stands for it.
        """
        counts_as_itself = counted_as == np.arange(len(counted_as))
        is_earlier_singleton = ~self.is_new & (study.abundance == 1) & counts_as_itself
        return np.where(is_earlier_singleton, self.centre, counted_as)


@dataclass(frozen=True)
class EarlierResult:
    folder: Path
    study: Study
    fixed: FixedAssignments
    account: ReadAccount
    audit_records: list[dict[str, Any]]  # as report.json holds them
    constraint_rows: list[list[str]]  # of constraints.tsv
    chimeras: list[ChimeraRow]
    taxa: list[Taxon]  # for each OTU. It is empty if the OTUs had no names

    def refuse_same_samples(self, samples: list[str]) -> None:
        if again := sorted({*self.study.samples} & {*samples}):
            raise InputError(
                f"{self.folder} already has these samples: {some_of(again)}. Leave their files "
                "out, or rename them if they are other samples"
            )

    def account_with(self, new: ReadAccount, new_samples: list[str]) -> ReadAccount:
        """Return the account of the earlier samples and the new ones, in name order."""
        samples, old = sorted([*self.study.samples, *new_samples]), self.account
        old_columns = sample_columns(samples, self.study.samples)
        new_columns = sample_columns(samples, new_samples)

        def both(before: Ints | int, now: Ints | int) -> Ints:
            reads = np.zeros(len(samples), np.int64)
            reads[old_columns], reads[new_columns] = before, now
            return reads

        # The release that wrote the earlier result may have had other causes.
        dropped = {
            cause: both(old.dropped.get(cause, 0), new.dropped.get(cause, 0))
            for cause in new.dropped | old.dropped
        }
        recovered = both(old.recovered, new.recovered)
        return ReadAccount(both(old.read, new.read), both(old.kept, new.kept), dropped, recovered)

    def taxa_with(self, new: list[Taxon] | None, otu_count: int) -> list[Taxon] | None:
        """An earlier OTU keeps its name. One that had none may get one from this batch."""
        if not self.taxa:
            return new
        taxa = list(new or [Taxon()] * otu_count)
        for otu, taxon in enumerate(self.taxa):
            if taxon.lineage or not new:
                taxa[otu] = taxon
        return taxa


def read_earlier_result(folder: Path) -> EarlierResult:
    report = read_earlier_report(folder)
    stored = read_distribution(folder / DISTRIBUTION_FILE)
    path = folder / "members.tsv"  # the file that is being read, for the error
    try:
        study, otu, identity, counted_as = _read_members(path, stored)
        path = folder / "otus.fasta"
        centres = _read_centres(path, stored.otu_ids, study, otu)
        path = folder / "report.json"
        account = _read_account(report, study)
        audits = list(map(_checked_audit, report["constraints"]["sources"]))
        path = folder / "constraints.tsv"
        constraints = list(_read_rows(path, CONSTRAINT_COLUMNS))
        path = folder / "chimeras.tsv"
        chimeras = _read_chimeras(path) if report["options"].get("chimeras") == "remove" else []
        path = folder / "taxonomy.tsv"
        named = read_taxonomy(path) if path.is_file() and stored.otu_ids else {}
        taxa = [named[name] for name in stored.otu_ids] if named else []
    except InputError:
        raise
    except (*_DAMAGE, FileNotFoundError) as error:
        raise damaged_result(path, error) from error
    fixed = FixedAssignments(centres, centres[otu], identity, counted_as)
    return EarlierResult(folder, study, fixed, account, audits, constraints, chimeras, taxa)


def _read_rows(path: Path, columns: Sequence[str]) -> Iterator[list[str]]:
    """Yield the rows under a header that starts with these columns, with IDs as they were."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, delimiter="\t")
        header = next(reader, [])
        if header[: len(columns)] != list(columns):
            raise ValueError(f"its columns are not {', '.join(columns)}")
        for row in filter(None, reader):
            if len(row) != len(header):
                raise ValueError(f"line {reader.line_num} has {len(row)} cells")
            yield list(map(_without_guard, row))


def _without_guard(cell: str) -> str:
    """Remove the apostrophe that kept a spreadsheet from running the cell as a formula."""
    return cell[1:] if cell[:1] == "'" and as_text(cell[1:]) == cell else cell


def _read_members(path: Path, stored: OtuDistribution) -> tuple[Study, Ints, Floats, Ints]:
    """Return the study, and each sequence's OTU, identity to its centre, and parent."""
    rows, count = list(_read_rows(path, MEMBER_COLUMNS)), len(stored.probabilities)
    abundance = totals(stored.cell_sequence, stored.cell_reads, count)
    if [int(row[2]) for row in rows] != abundance.tolist():
        raise ValueError(f"its rows are not those of {DISTRIBUTION_FILE}")
    number = {name: at for at, name in enumerate(stored.otu_ids)}
    otu = np.array([number[row[1]] for row in rows], np.int64)
    if (stored.probabilities.find(np.arange(count), otu) < 0).any():
        raise ValueError(f"its OTUs are not those of {DISTRIBUTION_FILE}")
    ids, sequences = [row[0] for row in rows], [row[5].encode() for row in rows]
    if b"".join(sequences).translate(None, b"ACGTRYSWKMBDHVN") or not all(sequences):
        raise ValueError("a sequence is not DNA")
    position = {name: at for at, name in enumerate(ids)}
    if not len(position) == len(set(sequences)) == count:
        raise ValueError("an ID or a sequence is listed twice")
    counted_as = np.array([position[(row[6:] or [""])[0] or row[0]] for row in rows], np.int64)
    if (counted_as[counted_as] != counted_as).any() or (otu[counted_as] != otu).any():
        raise ValueError("a sequence is counted as an error, or as one of another OTU")
    cells = stored.cell_sequence, stored.cell_sample, stored.cell_reads
    study = Study(sequences, ids, abundance, stored.samples, *cells)
    return study, otu, np.array([float(row[3]) for row in rows]), counted_as


def _read_centres(path: Path, otu_ids: list[str], study: Study, otu: Ints) -> Ints:
    found = (
        {header.split()[0]: sequence for header, sequence in read_records(path)} if otu_ids else {}
    )
    position = {sequence: at for at, sequence in enumerate(study.sequences)}
    centres = np.array([position.get(found[name], -1) for name in otu_ids], np.int64)
    if (centres < 0).any() or (otu[centres] != np.arange(len(centres))).any():
        raise ValueError("a centre is not in its OTU in members.tsv")
    return centres


def _read_account(report: dict[str, Any], study: Study) -> ReadAccount:
    if [sample["name"] for sample in report["samples"]] != study.samples:
        raise ValueError(f"its samples are not those of {DISTRIBUTION_FILE}")
    records = [sample["reads"] for sample in report["samples"]]

    def column(values: Iterator[int]) -> Ints:
        return np.fromiter(values, np.int64, len(records))

    causes = report["reads"]["dropped_by_cause"]
    dropped = {cause: column(one["dropped_by_cause"][cause] for one in records) for cause in causes}
    kept = totals(study.cell_sample, study.cell_reads, len(records))
    read = column(one["in"] for one in records)
    if (read != kept + sum(dropped.values())).any():
        raise ValueError("its reads do not add up")
    return ReadAccount(read, kept, dropped, column(one.get("recovered", 0) for one in records))


def _checked_audit(record: dict[str, Any]) -> dict[str, Any]:
    if record["source"] not in SOURCES:
        raise ValueError("a source of constraints is unknown")
    counts = {key: int(record[key]) for key in ("total", "met", "tight", "unmet")}
    sums = ("largest_excess", "expected_separated", "drawn_separated")
    return {"source": record["source"], **counts, **{key: float(record[key]) for key in sums}}


def _read_chimeras(path: Path) -> list[ChimeraRow]:
    rows = (ChimeraRow._make(row) for row in _read_rows(path, ChimeraRow._fields))
    return [row._replace(reads=int(row.reads)) for row in rows]

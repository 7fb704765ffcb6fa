"""The tables of a result folder, each with its columns and its writer.

    otu_table.tsv    the reads of each OTU in each sample
    members.tsv      a row for each unique sequence, most abundant first
    constraints.tsv  every constraint that is not met, then every one exactly at its bound
    chimeras.tsv     each removed sequence, with the evidence against it

Scripts rely on these columns, so new ones go at the end.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.files.table import as_text, write_table
from otuclust.reads.study import Cells, Study, sum_cells

if TYPE_CHECKING:  # `otuclust sample` writes OTU tables too, and need not load the solver
    from otuclust.otu.clustering import Clustering
    from otuclust.otu.links import LinkAudit

MEMBER_COLUMNS = ("sequence_id", "otu_id", "reads", "identity", "probability", "sequence")
CONSTRAINT_COLUMNS = ("source", "name", "a", "b", "pairs", "psi", "separation", "drawn", "met")

_PAIRS_SHOWN = 100  # of one constraint, so that a cell still fits a spreadsheet
# So much is formatted at once. More is a little quicker, and takes more memory.
_CELLS_AT_ONCE, _ROWS_AT_ONCE = 1 << 18, 1 << 14


class ChimeraRow(NamedTuple):
    """A row of chimeras.tsv. The fields are its columns."""

    sequence_id: str
    reads: int
    parent_a: str
    parent_b: str
    crossover: int  # the bases that come from parent_a
    parent_c: str | None
    second_crossover: int | None
    differences: int  # from the parents so joined
    nearest: str  # the best single parent
    nearest_differences: int
    sequence: str


def write_otu_table(
    path: Path, otu_ids: Sequence[str], samples: Sequence[str], cells: Cells
) -> None:
    """Write (OTU, sample, reads) cells, in any order and with repeats, as a dense table."""
    write_table(path, ["#OTU ID", *samples], [])
    rows = zip(otu_ids, dense_lines(len(otu_ids), len(samples), cells), strict=True)
    with path.open("a", encoding="utf-8", newline="") as file:
        file.writelines(f"{name}\t{line}\n" for name, line in rows)


def write_members(path: Path, study: Study, clustering: "Clustering") -> None:
    """Write column by column: this is the largest output, and `csv` takes several times longer."""
    ids, header = _id_cells(study.ids), list(MEMBER_COLUMNS)
    columns = [
        ids,
        _picked([name.encode() for name in clustering.otu_ids], clustering.otu),
        _formatted(b"%d", study.abundance),
        _formatted(b"%.6g", clustering.identity),
        _formatted(b"%.6g", clustering.probability),
        study.sequences,
    ]
    if clustering.counted_as is not None:
        header.append("counted_as")
        columns.append(
            _picked([*ids, b""], np.where(clustering.is_error, clustering.counted_as, -1))
        )
    with path.open("wb") as file:
        file.write("\t".join(header).encode() + b"\n")
        for top in range(0, len(study.ids), _ROWS_AT_ONCE):
            rows = zip(*(column[top : top + _ROWS_AT_ONCE] for column in columns), strict=True)
            file.write(b"\n".join(map(b"\t".join, rows)))
            file.write(b"\n")


def write_constraints(
    path: Path, audits: Sequence["LinkAudit"], ids: list[str], earlier: Sequence[list[str]] = ()
) -> None:
    """Write the unmet and the tight constraints, with the rows of an `earlier` result."""
    unmet = (_constraint_rows(audit, np.flatnonzero(~audit.met), ids) for audit in audits)
    tight = (_constraint_rows(audit, np.flatnonzero(audit.tight), ids) for audit in audits)
    earlier_unmet = [row for row in earlier if row[-1] != "yes"]
    earlier_tight = [row for row in earlier if row[-1] == "yes"]
    write_table(path, CONSTRAINT_COLUMNS, chain(earlier_unmet, *unmet, earlier_tight, *tight))


def write_chimeras(path: Path, rows: Iterable[ChimeraRow]) -> None:
    write_table(path, ChimeraRow._fields, rows)


def dense_lines(height: int, width: int, cells: Cells) -> Iterator[str]:
    """Yield each row as tab-separated counts, without ever holding the dense table."""
    rows, columns, reads = sum_cells(*cells)
    step = max(1, _CELLS_AT_ONCE // max(width, 1))
    for top in range(0, height, step):
        part = slice(*np.searchsorted(rows, [top, top + step]))
        dense = np.full((min(step, height - top), width), "0", object)
        dense[rows[part] - top, columns[part]] = list(map(str, reads[part].tolist()))
        yield from map("\t".join, dense.tolist())


def _formatted(form: bytes, values: Ints | Floats) -> list[bytes]:
    distinct, which = np.unique(values, return_inverse=True)
    return _picked([form % value for value in distinct.tolist()], which)


def _picked(texts: list[bytes], which: Ints) -> list[bytes]:
    return list(np.array(texts, object)[which].tolist())


def _id_cells(ids: list[str]) -> list[bytes]:
    """IDs hold no tab or line break, but may look like formulas or hold quotation marks."""
    text = "\n".join(ids)
    if '"' in text or re.search(r"\n['=+\-@]", f"\n{text}"):
        guarded = (as_text(name) for name in ids)
        text = "\n".join('"{}"'.format(x.replace('"', '""')) if '"' in x else x for x in guarded)
    return text.encode().split(b"\n")


def _constraint_rows(
    audit: "LinkAudit", chosen: Ints, ids: list[str]
) -> Iterator[tuple[object, ...]]:
    """Yield the chosen constraints. The nth ID under a is paired with the nth under b."""
    if not len(chosen):
        return
    sets, names = audit.links.sets, audit.links.names
    order = np.argsort(sets.owner, kind="stable")
    starts, ends = (np.searchsorted(sets.owner[order], at).tolist() for at in (chosen, chosen + 1))
    first, second = sets.pairs[order].T
    figures = np.round([sets.psi, audit.separation, audit.drawn], 9)[:, chosen].T + 0.0
    rows = chosen.tolist(), starts, ends, figures.tolist(), audit.met[chosen].tolist()
    for at, start, end, numbers, met in zip(*rows, strict=True):
        shown = slice(start, min(end, start + _PAIRS_SHOWN))
        more = " ..." * (end - start > _PAIRS_SHOWN)
        a, b = (" ".join([ids[one] for one in side[shown].tolist()]) for side in (first, second))
        name = names[at] if names else ""
        yield audit.links.source, name, a + more, b + more, end - start, *numbers, met

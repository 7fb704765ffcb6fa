"""The files that hold lineages: references, tables of IDs and lineages, and our taxonomy.tsv.

This module finds the text of each lineage in a file. `parsing.py` makes sense of that text.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from otuclust.errors import InputError
from otuclust.files import qza
from otuclust.files.streams import MEBIBYTE, Stream, decode, head_text, open_input, text_lines
from otuclust.files.table import Table, read_table, write_table
from otuclust.files.table.cells import is_number, key_of
from otuclust.reads import biom
from otuclust.reads.count_tables import CountTable
from otuclust.reads.fastx import cut_blocks, parse_block
from otuclust.taxonomy.lineages import (
    RANKS,
    UNASSIGNED,
    UNRANKED,
    Level,
    Lineage,
    Reference,
    Taxon,
    taxon_texts,
)
from otuclust.taxonomy.nomenclature import DOMAINS, KINGDOMS
from otuclust.taxonomy.parsing import RANK_OF_WORD, header_lineages, table_lineages

# References


def read_reference(fasta: Path, taxonomy: Path | None = None) -> Reference:
    """Read FASTA or a QIIME 2 artifact. The lineages are in its headers, or in `taxonomy`."""
    records = _reference_records(fasta)
    if not records:
        raise InputError(f"{fasta}: the reference holds no sequence")
    headers = [header for header, _ in records]
    on_ranks: list[str] = []
    if taxonomy:
        labels, notices = read_labels(taxonomy)
        lineages = table_lineages(_labels_by_id(headers, labels, fasta, taxonomy), on_ranks)
    else:
        lineages, notices = header_lineages(headers, on_ranks), []
    notices += [f"{taxonomy or fasta}: {notice}" for notice in on_ranks]
    if not any(lineages):
        raise InputError(
            f"{taxonomy or fasta}: no lineage for any sequence, such as {headers[0][:60]!r}. "
            "Use headers as SINTAX, SILVA, GTDB, UNITE, PR2, MIDORI, BOLD, RDP or DADA2 have them, "
            "or give a table of IDs and lineages with --reference-taxonomy"
        )
    return Reference(str(fasta), [sequence for _, sequence in records], lineages, tuple(notices))


def _reference_records(path: Path) -> list[tuple[str, bytes]]:
    """Return each header and sequence."""
    with open_input(path) as stream:
        if not stream.head.startswith(qza.MAGIC):
            return list(_fasta_records(stream))
    artifact = qza.inspect_artifact(path)
    if not artifact or not re.fullmatch(r"FeatureData\[\w*Sequence\]", artifact.type):
        kind = f"an artifact of type {artifact.type}" if artifact else "a ZIP archive"
        raise InputError(f"{path}: this is {kind}; a reference is FASTA or a FeatureData[Sequence]")
    name = next(
        (name for name in artifact.members if name.endswith(".fasta")), "dna-sequences.fasta"
    )
    with qza.open_member(path, artifact.member(name)) as stream:
        return list(_fasta_records(stream))


def _fasta_records(stream: Stream) -> Iterator[tuple[str, bytes]]:
    for records in map(parse_block, cut_blocks(stream)):
        for header, sequence in zip(records.headers, records.sequences, strict=True):
            if sequence:
                yield decode(header), sequence


def _labels_by_id(
    headers: list[str], labels: dict[str, str], fasta: Path, taxonomy: Path
) -> list[str]:
    ids = [(header.split() or [""])[0] for header in headers]
    # GTDB lists a genome once, and writes its genes as GENOME~CONTIG.
    ids = [name if name in labels else re.split("[~;]", name)[0] for name in ids]
    if missing := [name for name in ids if name not in labels]:
        raise InputError(
            f"{taxonomy}: {len(missing):,} of the IDs in {fasta} have no row, "
            f"such as {', '.join(repr(name[:60]) for name in missing[:3])}"
        )
    return [labels[name] for name in ids]


# Tables of IDs and lineages, as databases and classifiers write them

# For SINTAX results that were written without a cutoff. Its author recommends this one.
_SINTAX_CUTOFF = 0.8
_LINEAGE_TITLES = ("taxon", "taxonomy", "lineage", "consensus lineage", "taxa", "classification")
_ID_TITLES = (
    *("feature id", "id", "sequence id", "seq id", "otu id", "asv id", "accession"),
    *("otu", "asv", "zotu", "sequence"),
)
_OTHER_TITLES = ("label", "kingdom", "phylum", "family", "genus", "species", "confidence")
_TITLES = (*_ID_TITLES, *_LINEAGE_TITLES, *_OTHER_TITLES)
# An ID and a lineage, as a tool writes them: with no header, and no quotation marks around cells.
# The lineage's own commas and semicolons would mislead the table reader's guess at the delimiter.
_BARE_ROW = re.compile(r'^[^\t\n",]+([\t,])([a-z]:[^\t\n]*\(|[^\t\n",]*;)', re.MULTILINE)
_STARTS_AT_ROOT = re.compile(rf"([dk]__\w*|{DOMAINS}|{KINGDOMS})\s*($|[;(])")
_SINTAX_LEVEL = re.compile(r"[a-z]:.{0,300}?\(([01]\.[0-9]+)\)(?:,|$)")  # such as g:Bacillus(0.93)
_MOST_COLUMNS = 20  # of a bare row; this leaves room for any lineage, and bounds the memory

# The text of each ID's lineage or other label, and notices of how the file was understood.
Labels = tuple[dict[str, str], list[str]]


def read_labels(path: Path) -> Labels:
    """Read a table, a SINTAX result, a BIOM table or a QIIME 2 artifact."""
    if path.exists() and not path.is_file():  # a pipe opens only once
        return _labels_in_table(read_table(path, _TITLES, header=_is_header))
    with open_input(path) as stream:
        if biom.is_biom(stream):
            return _labels_in_biom(biom.read_biom(stream))
        head = head_text(stream)
        if head.startswith(">"):
            raise InputError(f"{path}: this is FASTA, not a table of IDs and lineages")
        is_archive = stream.head.startswith(qza.MAGIC)
        if not is_archive and (delimiter := _bare_delimiter(head)):
            return _labels_in_table(_split_lines(path, stream, delimiter))
    if is_archive and (artifact := qza.inspect_artifact(path)):
        if artifact.type != "FeatureData[Taxonomy]":
            raise InputError(
                f"{path}: this artifact is of type {artifact.type}, not FeatureData[Taxonomy]"
            )
        with qza.open_member(path, artifact.member("taxonomy.tsv")) as member:
            return _labels_in_table(_split_lines(path, member, "\t"))
    return _labels_in_table(read_table(path, _TITLES, header=_is_header))


def _bare_delimiter(head: str) -> str | None:
    """Return the delimiter if the file begins with bare rows, and None if it is another table."""
    found = _BARE_ROW.search(head)
    rows = (
        re.split("[\t,;]", line) for line in head.splitlines()[:30] if not _BARE_ROW.match(line)
    )
    return found[1] if found and not any(map(_is_header, rows)) else None


def _is_header(row: list[str]) -> bool:
    known = not {key_of(cell) for cell in row}.isdisjoint(map(key_of, _TITLES))
    return known or len(lineage_titles(row)) > 1


def _split_lines(path: Path, stream: Stream, delimiter: str) -> Table:
    """Read a table by splitting its lines, with no guess at quotation marks or delimiters."""
    rows: list[list[str]] = []
    numbers = []
    for number, line in text_lines(stream, MEBIBYTE):
        cells = [cell.strip() for cell in line.split(delimiter)[:_MOST_COLUMNS]]
        if cells[1:] and (not line.startswith("#") or (not rows and _is_header(cells))):
            rows.append(cells)
            numbers.append(number)
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    if rows and _is_header(rows[0]):
        return Table(path, rows[0], rows[1:], numbers[1:])
    return Table(path, [str(at + 1) for at in range(width)], rows, numbers, has_header=False)


def _labels_in_biom(counts: CountTable) -> Labels:
    if not (titles := lineage_titles(list(counts.described))):
        raise InputError(f"{counts.label}: this BIOM table holds no taxonomy")
    texts = lineage_texts({title: counts.described[title] for title in titles})
    return dict(zip(counts.ids, texts, strict=True)), []


def _labels_in_table(table: Table) -> Labels:
    if len(table.header) < 2:
        raise InputError(f"{table.path}: expected two columns, an ID and its lineage or label")
    titles = lineage_titles(table.header) if table.has_header else _untitled_lineage_columns(table)
    columns = [table.header.index(title) for title in titles]
    ids = _id_column(table, columns)
    notices = list(table.notices)
    if not table.has_header and any(map(_SINTAX_LEVEL.match, table.texts(1))):
        ids, texts = 0, _sintax_lineages(table, notices)
    elif titles:
        texts = lineage_texts(dict(zip(titles, map(table.labels, columns), strict=True)))
    else:
        named = table.find("label")
        texts = table.texts(int(not ids) if named is None else named)
    return {name: texts[row] for name, row in table.ids(ids).items()}, notices


def _untitled_lineage_columns(table: Table) -> list[str]:
    """Take the column that starts at a domain. If it holds one name, take the next ones too."""
    for at, title in enumerate(table.header):
        cells = list(filter(None, table.texts(at)[:100]))
        if 2 * sum(bool(_STARTS_AT_ROOT.match(cell)) for cell in cells) > len(cells):
            if at == 0 or any(";" in cell for cell in cells):
                return [title]
            ranks = takewhile(
                lambda x: not is_number(table.rows[0][x]), range(at, len(table.header))
            )
            return [table.header[column] for column in ranks]
    return []


def _id_column(table: Table, lineage_columns: list[int]) -> int:
    """Prefer R's untitled row names, then a column that is titled as IDs are, then the first."""
    others = [at for at in range(len(table.header)) if at not in lineage_columns]
    if not others:
        raise InputError(f"{table.path}: no column holds the IDs")
    unnumbered = [at for at in others if at not in table.row_number_columns]
    untitled = [at for at in unnumbered[:1] if not table.header[at]]
    titled = [at for title in _ID_TITLES for at in others if table.keys[at] == key_of(title)]
    return [*untitled, *titled, *unnumbered, *others][0]


def _sintax_lineages(table: Table, notices: list[str]) -> list[str]:
    """Column 2 has every rank with its support. Column 4 has those that passed a cutoff."""
    if len(table.header) > 3:
        return table.texts(3)
    notices.append(
        f"{table.path} has no cutoff of its own, so names need {_SINTAX_CUTOFF} support."
    )
    return [_supported_levels(text) for text in table.texts(1)]


def _supported_levels(text: str) -> str:
    levels = takewhile(
        lambda level: float(level[1]) >= _SINTAX_CUTOFF, _SINTAX_LEVEL.finditer(text)
    )
    return "".join(level[0] for level in levels)


# Which columns hold a lineage: one for all of it, or one for each rank

_UNRANKED_TITLES = ("supergroup", "subdivision")  # PR2 has these between its ranks
_NUMBERED_TITLE = re.compile(r"(rank|ta|taxonomy|level|l)\d\d?")
_RANK_PREFIX = re.compile(r"^(D_\d+__|[A-Za-z]+__|[a-z]:)")


def lineage_titles(titles: Sequence[str]) -> list[str]:
    """Return the titles of the columns that hold the lineage; none if there is no lineage."""
    keys = {title: _title_key(title) for title in titles}
    whole = [
        title for name in _LINEAGE_TITLES for title in titles if keys[title] == _title_key(name)
    ]
    ranked = [
        title for title in titles if _rank_of_title(keys[title]) or keys[title] in _UNRANKED_TITLES
    ]
    numbered = [title for title in titles if _NUMBERED_TITLE.fullmatch(keys[title])]
    several = [found for found in (ranked, numbered) if len(found) > 1]
    return several[0] if several else whole[:1] or ranked


def lineage_texts(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """Join the columns that `lineage_titles` chose into one text for each row."""
    ranks = [_rank_of_title(_title_key(title)) for title in columns]
    rows = zip(*columns.values(), strict=True)
    if not any(ranks):
        return [";".join(row).rstrip(";") for row in rows]
    if ranks.count("phylum") > 1:  # the division is then another rank
        ranks = [
            rank if _title_key(title) != "division" else ""
            for rank, title in zip(ranks, columns, strict=True)
        ]
    order = sorted(range(len(ranks)), key=lambda at: _position_in_lineage(ranks, at))
    return [";".join(_with_prefix(ranks[at], row[at]) for at in order) for row in rows]


def _position_in_lineage(ranks: list[str], at: int) -> int:
    """Columns may come in any order. One with no rank follows the ranked one before it."""
    rank = next((rank for rank in ranks[at::-1] if rank), "domain")
    return list(RANK_OF_WORD).index(rank)


def _with_prefix(rank: str, cell: str) -> str:
    name = _RANK_PREFIX.sub("", cell).replace(";", ",")
    return f"{rank}__{name}" if rank else name


def _rank_of_title(key: str) -> str:
    """Return "" for a title that is no rank. DADA2 writes tax.Genus beside boot.Genus."""
    word = key.removeprefix("tax")
    return "phylum" if word == "division" else RANK_OF_WORD.get(word, "")


def _title_key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


# taxonomy.tsv

# The first two are those that QIIME 2 imports as FeatureData[Taxonomy].
_TAXONOMY_COLUMNS = ("Feature ID", "Taxon", "rank", "identity", "matches", "Confidence")
_RANK_OF_PREFIX = {Level(rank, "").label: rank for rank in RANKS}


def write_taxonomy(path: Path, taxa: Sequence[Taxon], otu_ids: Sequence[str]) -> None:
    rows = (
        (
            otu_id,
            text,
            taxon.rank,
            _rounded(taxon.identity, 6),
            taxon.matches,
            _rounded(taxon.confidence, 4),
        )
        for otu_id, taxon, text in zip(otu_ids, taxa, taxon_texts(taxa), strict=True)
    )
    write_table(path, _TAXONOMY_COLUMNS, rows)


def read_taxonomy(path: Path) -> dict[str, Taxon]:
    """Return each OTU's name. The files of version 0.1.0 have no confidence."""
    table = read_table(path, _TAXONOMY_COLUMNS)

    def shares(title: str) -> list[float | None]:
        if (column := table.find(title)) is None:
            return [None] * len(table)
        values = table.numbers(column, 0, 1, blank=math.nan).tolist()
        return [None if math.isnan(value) else value for value in values]

    lineages = map(_written_lineage, table.texts(table.column("Taxon")))
    matches = map(int, table.numbers(table.column("matches"), 0))
    taxa = map(Taxon, lineages, shares("identity"), matches, shares("Confidence"))
    return dict(zip(table.ids(table.column("Feature ID")), taxa, strict=True))


def _written_lineage(text: str) -> Lineage:
    """Undo `taxon_texts` exactly. `parsing.py` would tidy the names a second time."""
    return tuple(
        Level(_RANK_OF_PREFIX[label[:3]], label[3:])
        if label[:3] in _RANK_OF_PREFIX
        else Level(UNRANKED, label)
        for label in text.split("; ")
        if label not in ("", UNASSIGNED, *_RANK_OF_PREFIX)
    )


def _rounded(share: float | None, places: int) -> float | None:
    return None if share is None else round(share, places)

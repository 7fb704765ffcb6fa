"""From text to lineages, in whichever way a database or a classifier wrote them.

`header_lineages` reads the FASTA headers of one file, and `table_lineages` the cells of one column.
This module recognises each text's convention, and splits it into names. `ranks.py` then gives the
names their ranks, for which it needs the whole file.
"""

import re
from collections.abc import Iterable, Sequence

from otuclust.taxonomy.lineages import RANKS, UNRANKED, Lineage
from otuclust.taxonomy.nomenclature import (
    DOMAINS,
    KINGDOMS,
    MINOR_RANK,
    is_filler,
    is_organism,
    remembered,
    species_name,
)
from otuclust.taxonomy.ranks import WrittenLineage, bare_list, ranked_lineages

RANK_OF_WORD = {rank: rank for rank in RANKS} | {"superkingdom": "domain"}


def header_lineages(headers: Iterable[str], notices: list[str] | None = None) -> list[Lineage]:
    """Return the lineage in each header of one file, given without its `>`. It may be empty.

    `notices` gains sentences on how the ranks were found.
    """
    headers = list(headers)
    ends_in_organism = _has_silvas_headers(headers)
    return _ranked([_parse_header(header, ends_in_organism) for header in headers], notices)


def table_lineages(texts: Sequence[str], notices: list[str] | None = None) -> list[Lineage]:
    """Return the lineage in each cell of one column, as `header_lineages` does."""
    written = {text: _parse_cell(text) for text in set(texts)}
    return _ranked([written[text] for text in texts], notices)


def _ranked(written: list[WrittenLineage], notices: list[str] | None) -> list[Lineage]:
    lineages, found = ranked_lineages(written)
    if notices is not None:
        notices += found
    return lineages


# Which convention a text follows

_RANK_OF_PREFIX = RANK_OF_WORD | {rank[0]: rank for rank in RANKS} | {"sk": "domain"}
_MINOR_RANK_WORD = re.compile(
    r"(sub|super|infra|parv)(kingdom|phylum|class|order|family|genus|species|cohort|tribe)"
    r"|tribe|cohort|clade|no rank|section|series|species (sub)?group"
)
# Commas part SINTAX's ranks, but some files have semicolons.
_SINTAX = re.compile(r"(?:^|;)\s*tax=([^;]*(?:;\s*[a-z]:[^;]*)*)")
_OBITOOLS = re.compile(rf"\b({'|'.join(RANK_OF_WORD)})_name=([^;]*)")
_PREFIXED = re.compile(
    rf"""(?:^|[\s|;#])(
    (?i:{"|".join(_RANK_OF_PREFIX)})__.*  # QIIME, GTDB, Greengenes, UNITE
    |(?:[dk]|domain|superkingdom)[_:][A-Z].*  # some write one underscore, or a colon
    |[pcofg]:[A-Z].*
    )""",
    re.VERBOSE,
)
# One level of such a lineage: its prefix and its name.
_FIELD = re.compile(r"\s*([A-Za-z]+(?=__)|[a-z]+(?: [a-z]+)?(?=[_:]))(?:__|[_:])(.*)", re.DOTALL)
_GTDB_NOTES = re.compile(r"\s+\[\w+=.*")
# A bare list that starts at a domain or kingdom, and the mark between its names.
_FROM_THE_ROOT = re.compile(
    rf"(?:^|[\s|;#=])((?:D_0__)?(?:{DOMAINS}|{KINGDOMS})(?:_\d+|:\w+|\([\d.]+\))?\s*([;|,]).*)"
)
_SILVA_HEADER = re.compile(r"\S+\.\d+\.\d+ [^\t]*;([^;\t]+)")
_HEADERS_PROBED = 1000


def _has_silvas_headers(headers: list[str]) -> bool:
    """SILVA ends every list with the organism, whose name may look like that of any taxon."""
    probed = headers[:: len(headers) // _HEADERS_PROBED + 1]
    endings = [found[1] for found in map(_SILVA_HEADER.fullmatch, probed) if found]
    organisms = sum(is_organism(ending) or ending[0].islower() for ending in endings)
    return bool(endings) and 2 * organisms >= len(endings)


def _parse_cell(text: str) -> WrittenLineage:
    if re.fullmatch(r"\[['\"].*\]", text):  # a list, as Python prints it
        text = ";".join(re.findall(r"['\"]([^'\"]*)['\"]", text))
    if re.fullmatch(r"[^\W\d][^\s;|,]*", text) and not _PREFIXED.match(text):
        return _parse_description(text) if species_name(text) else _parse_list(text, ";")
    return _parse_header(f"id {text}")


def _parse_header(header: str, ends_in_organism: bool = False) -> WrittenLineage:
    """Try the conventions, from the most distinctive to the least."""
    if (sintax := _SINTAX.search(header)) and _FIELD.match(sintax[1]):
        return _parse_prefixed(sintax[1].replace(";", ","), ",")
    if "Lineage=" in header:
        return _parse_rdp(header)
    if "_name=" in header and (pairs := _OBITOOLS.findall(header)):
        names = {RANK_OF_WORD[word]: name for word, name in pairs}
        return _with_stated_ranks((rank, names[rank]) for rank in RANKS if rank in names)
    if prefixed := _PREFIXED.search(header):
        text = _GTDB_NOTES.sub("", prefixed[1])
        separator = next((mark for mark in ";|," if re.search(rf"[{mark}]\s*\w+[_:]", text)), ";")
        return _parse_prefixed(text if separator == "|" else text.partition("|")[0], separator)
    if rooted := _FROM_THE_ROOT.search(header):
        text, separator = rooted.groups()
        if separator == ",":
            return _parse_bold(text.rstrip(";"))
        if ends_in_organism and _SILVA_HEADER.fullmatch(header):
            path, _, organism = text.rpartition(";")
            return WrittenLineage(_split_list(path, ";"), _tidy(organism))
        return _parse_list(text, separator)

    first_word, description = [*header.split(None, 1), "", ""][:2]
    if ";" in first_word and "=" not in first_word:  # DADA2's headers have no ID
        return _parse_list(header, ";")
    if _is_list(last_column := description.rpartition("\t")[2]):
        return _parse_list(last_column, ";")
    # BOLD's downloads have the species as the second of several fields.
    found = _parse_description(description)
    return found if found.names else _parse_description([*header.split("|"), ""][1])


# Conventions that state their ranks


@remembered
def _parse_prefixed(text: str, separator: str) -> WrittenLineage:
    """Read `d__Bacteria; p__Bacillota` or `d:Bacteria,p:Bacillota`."""
    levels: list[tuple[str, str]] = []
    for field in text.split(separator):
        if parts := _FIELD.fullmatch(field):
            levels.append((_stated_rank(parts[1]), parts[2]))
        elif separator == ";" and "=" not in field:
            # A bare name between ranks. After a comma it could be part of the name before.
            levels.append((UNRANKED, field))
    return _with_stated_ranks(levels)


def _stated_rank(word: str) -> str:
    """A level whose rank we do not know keeps its name, and is unranked."""
    is_minor = _MINOR_RANK_WORD.fullmatch(word.lower())
    return _RANK_OF_PREFIX.get(word.lower(), MINOR_RANK if is_minor else UNRANKED)


def _parse_rdp(header: str) -> WrittenLineage:
    """Read `id Bacillus subtilis Lineage=Root;rootrank;Bacteria;domain`."""
    description, _, text = header.partition("Lineage=")
    fields = text.split(";")
    pairs = zip(map(str.strip, fields[1::2]), fields[::2], strict=False)
    levels = [(_stated_rank(rank), name) for rank, name in pairs if rank not in ("rootrank", "")]
    return _with_stated_ranks([*levels, ("species", description.partition(" ")[2])])


_BOLD_RANKS = RANKS[1:6]
_SUBFAMILY_OR_TRIBE = re.compile("(inae|ini|eae)$")


@remembered
def _parse_bold(text: str) -> WrittenLineage:
    """Read kingdom to family, then perhaps subfamily and tribe, genus, species and subspecies."""
    names = _split_list(text.partition("|")[0], ",")
    if len(names) <= len(_BOLD_RANKS) + 2:  # any other list with commas
        return bare_list(names)
    levels = list(zip(_BOLD_RANKS, names, strict=False))
    for name in names[len(_BOLD_RANKS) :]:
        rank = MINOR_RANK if _SUBFAMILY_OR_TRIBE.search(name) else "genus"
        if not is_filler(name):
            levels.append(("species" if " " in name else rank, name))
    return _with_stated_ranks(levels)


def _with_stated_ranks(levels: Iterable[tuple[str, str]]) -> WrittenLineage:
    ranks, names = [*zip(*levels, strict=True)] or [(), ()]
    if ranks[:2] == ("kingdom", "domain"):  # PR2 writes its supergroups as d:
        ranks = ("domain", "kingdom", *ranks[2:])
    names = _tidied(names)
    if "species" not in ranks:
        return WrittenLineage(names, "", ranks)
    end = ranks.index("species")
    return WrittenLineage(names[:end], names[end], ranks[:end])


# Conventions that do not

_ROOT = re.compile(r"(?i)(root|cellular[ _]?organisms)(_\d+)?(\([\d.]+\))?")
_NUMBERED_PREFIX = re.compile(r"^\s*D_\d+__")  # as in SILVA's files for QIIME
_GENBANK_FLAG = re.compile(r"^[A-Z_]+: ")  # such as UNVERIFIED:
_UNNAMED_SPECIES = re.compile(r"([A-Z][a-z]+)[ _](sp|cf|aff)\.")


def _is_list(text: str) -> bool:
    """GenBank's descriptions have semicolons too, but start with an organism or a sentence."""
    first, semicolon, _ = text.partition(";")
    return bool(semicolon) and "=" not in text and len(first.split()) < 4 and not is_organism(first)


@remembered
def _parse_list(text: str, separator: str) -> WrittenLineage:
    """Read `Bacteria;Bacillota;…`."""
    return bare_list(_split_list(text, separator))


@remembered
def _split_list(text: str, separator: str) -> tuple[str, ...]:
    fields = text.partition("\t")[0].strip().removesuffix(separator).split(separator)
    named = (field for field in fields if not _ROOT.fullmatch(field.strip()) and "=" not in field)
    return _tidied(_NUMBERED_PREFIX.sub("", field) for field in named)


def _parse_description(text: str) -> WrittenLineage:
    """Read `Gadus morhua voucher 3 cytochrome oxidase…`, of which only the first words are names.

    The name before "sp." is often a genus, but "Diptera sp." shows that it need not be.
    """
    text = _GENBANK_FLAG.sub("", text)
    if species := species_name(" ".join(text.split()[:4])):
        return WrittenLineage((species.split()[0],), species)
    unnamed = _UNNAMED_SPECIES.match(text)
    return WrittenLineage((unnamed[1],) if unnamed else ())


# The names themselves

_CONFIDENCE = re.compile(r"\s*\([\d.]+\)$")
_TAXON_NUMBER = re.compile(r"(?<=.)_-?\d+$")


def _tidied(names: Iterable[str]) -> tuple[str, ...]:
    """Remove quotation marks, confidences and, where all names have one, NCBI's taxon numbers."""
    plain = tuple(map(_tidy, names))
    named = [name for name in plain if not is_filler(name)]
    # Greengenes2 numbers some of its names too, but never the domain.
    numbered = len(named) > 2 or (named and re.match(f"{DOMAINS}|{KINGDOMS}", named[0]))
    if numbered and all(map(_TAXON_NUMBER.search, named)):
        return tuple(_TAXON_NUMBER.sub("", name) for name in plain)
    return plain


@remembered
def _tidy(name: str) -> str:
    """Semicolons become commas, because they separate the levels in the files that we write."""
    return " ".join(_CONFIDENCE.sub("", name.strip()).strip("\"' ").replace(";", ",").split())

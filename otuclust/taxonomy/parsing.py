"""From text to lineages, in whichever way a database or a classifier wrote them.

`header_lineages` reads the FASTA headers of one file, and `table_lineages` the cells of one column.
They take a whole file at once because of the second of these three steps:

1. Recognise each text's convention, and split it into names.
2. Give the names their ranks. Some conventions state them (`g__Bacillus`). Others give a bare list,
   a `_NameList`, whose positions tell the ranks only if the rest of the file agrees.
3. Drop what names no taxon, such as "uncultured", and reduce a species to its binomial.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from otuclust.taxonomy.lineages import RANKS, UNRANKED, Level, Lineage

# The names that a lineage can start with, as regular expressions.
DOMAINS = "Bacteria|Archaea|Eukaryota"
KINGDOMS = "Animalia|Metazoa|Plantae|Viridiplantae|Fungi|Protista|Protozoa|Chromista"
RANK_OF_WORD = {rank: rank for rank in RANKS} | {"superkingdom": "domain"}

# A large reference repeats its higher taxa on every line, so recent results are remembered. More
# would cost memory, and save little time.
_remembered = lru_cache(maxsize=1 << 16)


class _NameList(NamedTuple):
    """A lineage whose ranks are not known yet."""

    names: tuple[str, ...]  # without the species
    species: str | None
    depth: int  # how many fields it had, with the species or whatever stood in its place


def header_lineages(headers: Iterable[str]) -> list[Lineage]:
    """Return the lineage in each header of one file, given without its `>`. It may be empty."""
    return _with_ranks([_parse_header(header) for header in headers])


def table_lineages(texts: Sequence[str]) -> list[Lineage]:
    """Return the lineage in each cell of one column. It may be empty."""
    distinct = list(set(texts))
    lineages = _with_ranks([_parse_cell(text) for text in distinct])
    lineage_of_text = dict(zip(distinct, lineages, strict=True))
    return [lineage_of_text[text] for text in texts]


# Step 1: the conventions

_RANK_OF_PREFIX = RANK_OF_WORD | {rank[0]: rank for rank in RANKS} | {"sk": "domain"}
_SINTAX = re.compile(r"(?:^|;)\s*tax=([^;]*)")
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
    rf"(?:^|[\s|;#])((?:D_0__)?(?:{DOMAINS}|{KINGDOMS})(?:_\d+|:\w+|\([\d.]+\))?\s*([;|,]).*)"
)
_SUBFAMILY_OR_TRIBE = re.compile("(inae|ini|eae)$")
_ROOT = re.compile(r"(?i)(root|cellular[ _]?organisms)(_\d+)?(\([\d.]+\))?")
_NUMBERED_PREFIX = re.compile(r"^\s*D_\d+__")  # as in SILVA's files for QIIME


def _parse_cell(text: str) -> Lineage | _NameList:
    if re.fullmatch(r"\[['\"].*\]", text):  # a list, as Python prints it
        text = ";".join(re.findall(r"['\"]([^'\"]*)['\"]", text))
    found = _parse_header(f"id {text}")
    is_one_name = not found and not _PREFIXED.match(text) and re.fullmatch(r"[^\W\d][^\s;]*", text)
    return _parse_list(text, ";") if is_one_name else found


def _parse_header(header: str) -> Lineage | _NameList:
    """Try the conventions, from the most distinctive to the least."""
    if sintax := _SINTAX.search(header):
        return _parse_prefixed(sintax[1], ",")
    if "Lineage=" in header:
        return _parse_rdp(header)
    if "_name=" in header and (pairs := _OBITOOLS.findall(header)):
        names = {RANK_OF_WORD[word]: name for word, name in pairs}
        return _from_stated_ranks((rank, names[rank]) for rank in RANKS if rank in names)
    if prefixed := _PREFIXED.search(header):
        text = _GTDB_NOTES.sub("", prefixed[1])
        separator = next((mark for mark in ";|," if re.search(rf"[{mark}]\s*\w+[_:]", text)), ";")
        return _parse_prefixed(text if separator == "|" else text.partition("|")[0], separator)
    if rooted := _FROM_THE_ROOT.search(header):
        text, separator = rooted.groups()
        return _parse_bold(text) if separator == "," else _parse_list(text, separator)

    first_word, description = [*header.split(None, 1), "", ""][:2]
    if ";" in first_word and "=" not in first_word:  # DADA2's headers have no ID
        return _parse_list(header, ";")
    if ";" in description and "=" not in description and not species_name(description):
        return _parse_list(description.rpartition("\t")[2], ";")
    # BOLD's downloads have the species as the second of several fields.
    species = species_name(description) or species_name([*header.split("|"), ""][1])
    return _lineage_of([("genus", species.split()[0]), ("species", species)] if species else [])


@_remembered
def _parse_prefixed(text: str, separator: str) -> Lineage:
    """Read `d__Bacteria; p__Bacillota` or `d:Bacteria,p:Bacillota`."""
    levels = []
    for field in text.split(separator):
        if parts := _FIELD.fullmatch(field):
            if rank := _RANK_OF_PREFIX.get(parts[1].lower()):
                levels.append((rank, parts[2]))
        elif separator == ";" and "=" not in field:
            # A bare name between ranks. After a comma it could be part of the name before.
            levels.append((UNRANKED, field))
    return _from_stated_ranks(levels)


def _parse_rdp(header: str) -> Lineage:
    """Read `id Bacillus subtilis Lineage=Root;rootrank;Bacteria;domain`."""
    description, _, text = header.partition("Lineage=")
    fields = _tidied(text.split(";"))
    pairs = zip(fields[1::2], fields[::2], strict=False)
    levels = [(rank, name) for rank, name in pairs if rank in RANKS]
    return _lineage_of([*levels, ("species", description.partition(" ")[2].strip())])


@_remembered
def _parse_bold(text: str) -> Lineage | _NameList:
    """Read kingdom to family, then perhaps subfamily and tribe, genus, species and subspecies."""
    if re.match(DOMAINS, text) and text.count(",") < len(RANKS) - 1:
        return _parse_list(text, ",")
    names = _tidied(text.partition("|")[0].split(","))
    to_family = zip(RANKS[1:6], names, strict=False)
    lower = [name for name in names[5:] if _names_a_taxon(name)]
    genus = next((x for x in lower if " " not in x and not _SUBFAMILY_OR_TRIBE.search(x)), "")
    species = next((name for name in lower if species_name(name)), "")
    return _lineage_of([*to_family, ("genus", genus), ("species", species)])


@_remembered
def _parse_list(text: str, separator: str) -> _NameList:
    """Read `Bacteria;Bacillota;…`.

    SILVA ends its list with the organism. DADA2 and mothur close theirs with the separator.
    """
    text = text.partition("\t")[0].strip()
    fields = text.rstrip(separator).split(separator)
    names = _tidied(_NUMBERED_PREFIX.sub("", x) for x in fields if not _ROOT.fullmatch(x.strip()))
    depth = len(names)
    last, above = [*reversed(names), "", ""][:2]
    species = species_name(last, above if depth >= len(_SEVEN_RANKS) else "")
    is_genus = text.endswith(separator) or depth == len(_SEVEN_RANKS) - 1
    if species or (above and " " in last and not is_genus):
        names.pop()
    # SILVA's organism is often the host of the sequenced microbe, so trust it only in its genus.
    if species and re.split(r"[\W_]", species)[0] not in re.split(r"[\W_]+", above):
        species = None
    return _NameList(tuple(names), species, depth)


# Step 2: the ranks

_SEVEN_RANKS = tuple(rank for rank in RANKS if rank != "kingdom")
# PR2's ranks by depth. It has a supergroup, a division and, since version 5, a subdivision.
_PR2_RANKS = {
    8: ("domain", UNRANKED, "phylum", *RANKS[3:]),
    9: ("domain", UNRANKED, "phylum", UNRANKED, *RANKS[3:]),
}
_ONLY_IN_PR2 = re.compile(r"_X+$|^(TSAR|Obazoa|Hacrobia)$")
_PR2_SUPERGROUPS = {"Alveolata", "Opisthokonta", "Rhizaria", "Stramenopiles", "Archaeplastida"}
_SUBCLASS_OR_SUBORDER = re.compile("(idae|ineae)$")


def _from_stated_ranks(levels: Iterable[tuple[str, str]]) -> Lineage:
    ranks, names = [*zip(*levels, strict=True)] or [(), ()]
    if ranks[:2] == ("kingdom", "domain"):  # PR2 writes its supergroups as d:
        ranks = ("domain", "kingdom", *ranks[2:])
    return _lineage_of(zip(ranks, _tidied(names), strict=True))


def _with_ranks(parsed: list[Lineage | _NameList]) -> list[Lineage]:
    """Turn the bare lists of a whole file into lineages."""
    lists = {each for each in parsed if isinstance(each, _NameList)}
    eukaryote_ranks = _ranks_of_eukaryotes([each for each in lists if _is_eukaryote(each)])
    lineages = {each: _from_positions(each, eukaryote_ranks) for each in lists}
    return [lineages[each] if isinstance(each, _NameList) else each for each in parsed]


def _from_positions(listed: _NameList, eukaryote_ranks: tuple[str, ...]) -> Lineage:
    names = listed.names
    if _is_eukaryote(listed) or len(eukaryote_ranks) == listed.depth == 9:  # PR2 has bacteria too
        ranks = eukaryote_ranks
    elif names and re.fullmatch(KINGDOMS, names[0]):
        ranks = RANKS[1:]
    else:
        if len(names) >= len(_SEVEN_RANKS):  # RDP has these ranks for a few phyla
            names = tuple(name for name in names if not _SUBCLASS_OR_SUBORDER.search(name))
        ranks = _SEVEN_RANKS
    if len(names) > len(ranks):  # then only the top rank is sure
        ranks = (*(ranks or _SEVEN_RANKS)[:1], *[UNRANKED] * len(names))
    levels = [(rank, name) for rank, name in zip(ranks, names, strict=False) if rank != "species"]
    return _lineage_of([*levels, ("species", listed.species or "")])


def _is_eukaryote(listed: _NameList) -> bool:
    return bool(listed.names) and listed.names[0].startswith("Eukaryota")


def _ranks_of_eukaryotes(lists: list[_NameList]) -> tuple[str, ...]:
    """Return a rank for each position, or none if species lie at several depths, as in SILVA."""
    depth = max((listed.depth for listed in lists), default=0)
    if any(listed.species and listed.depth != depth for listed in lists):
        return ()
    if depth == len(_SEVEN_RANKS) and any(listed.species for listed in lists):
        return _SEVEN_RANKS
    second_names = {listed.names[1] for listed in lists if len(listed.names) > 1}
    if depth == len(RANKS) and any(re.fullmatch(KINGDOMS, name) for name in second_names):
        return RANKS
    is_pr2 = any(_ONLY_IN_PR2.search(name) for listed in lists for name in listed.names)
    if is_pr2 or (depth == 8 and second_names <= _PR2_SUPERGROUPS):
        return _PR2_RANKS.get(depth, ())
    return ()


# Step 3: the names

_BINOMIAL = re.compile(
    r"""(?:Candidatus[ _])?
    \[?(?P<genus>[A-Z][A-Za-z0-9-]+(?:_[A-Z]{1,2})?(?:_\d+)?)\]?[ _]
    (?P<epithet>sp\d{6,}|[a-z][a-z-]{2,})  # GTDB numbers the species that have no name yet
    (?P<suffix>_[A-Z]{1,2}(?=$|[ (]|_\d+$))?  # and splits others with a letter
    (?=$|[\W_])""",
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(
    r"uncultured|unidentified|unclassified|unassigned|unknown|metagenome|environmental"
    r"|^(n/?a|nan|none|null|other|no[ _](blast[ _])?hit|ambiguous_taxa|otu_\d+|[\W_]*)$"
    r"|^(phylum|class|order|family|genus)_",  # MIDORI fills a missing rank from the next
    re.IGNORECASE,
)
_NOT_AN_EPITHET = re.compile(
    r"spp|species|aff|gen|genera|genomosp|genomospecies|str|strain|clone|isolate|group|complex"
    r"|cluster|oral|incertae|sensu|phytoplasma|archaeon|fungus|organism|\w*bacterium|\w*symbiont"
)
_SEVERAL_SPECIES = re.compile(r"[ _](group|complex)$|^[^ _]+[ _][a-z]+/[a-z]")
_ORGANELLES = {"Chloroplast", "Mitochondria", "mitochondria"}
_CONFIDENCE = re.compile(r"\s*\([\d.]+\)$")
_TAXON_NUMBER = re.compile(r"(?<=.)_-?\d+$")

_shared_level = _remembered(Level)  # one object for all lineages that have this level


def _lineage_of(levels: Iterable[tuple[str, str]]) -> Lineage:
    """Take ranks and tidy names. Drop what names nothing, and reduce the species to a binomial."""
    kept: list[Level] = []
    lowest_rank = -1
    for rank, name in levels:
        if rank == "species":
            genus = kept[-1].name if kept and kept[-1].rank == "genus" else ""
            # The species of an organelle is that of its host.
            is_organelle = any(level.name in _ORGANELLES for level in kept)
            if not is_organelle and (species := species_name(name, genus)):
                kept.append(_shared_level(rank, species))
            break
        if _names_a_taxon(name) and (rank == UNRANKED or RANKS.index(rank) > lowest_rank):
            kept.append(_shared_level(rank, name))
            lowest_rank = lowest_rank if rank == UNRANKED else RANKS.index(rank)
    return tuple(kept)


def species_name(label: str, genus: str = "") -> str | None:
    """Return `Genus epithet` without strain or subspecies, or None if no species is named.

    `genus` completes a label that is only an epithet.
    """
    if _PLACEHOLDER.search(label):
        return None
    if genus and re.fullmatch("[a-z-]+", label):
        label = f"{re.sub('^Candidatus[ _]|( |_sensu).*', '', genus)} {label}"
    found = _BINOMIAL.match(label.lstrip("'\""))
    if not found or _NOT_AN_EPITHET.fullmatch(found["epithet"]) or _SEVERAL_SPECIES.search(label):
        return None
    return f"{found['genus']} {found['epithet']}{found['suffix'] or ''}"


def _tidied(names: Iterable[str]) -> list[str]:
    """Remove quotation marks, confidences and, where all names have one, NCBI's taxon numbers."""
    plain = list(map(_tidy, names))
    named = [name for name in plain if _names_a_taxon(name)]
    numbered = len(named) > 1 or named == ["Eukaryota_2759"]
    if numbered and all(map(_TAXON_NUMBER.search, named)):
        return [_TAXON_NUMBER.sub("", name) for name in plain]
    return plain


@_remembered
def _tidy(name: str) -> str:
    """Semicolons become commas, because they separate the levels in the files that we write."""
    return " ".join(_CONFIDENCE.sub("", name.strip()).strip("\"' ").replace(";", ",").split())


@_remembered
def _names_a_taxon(name: str) -> bool:
    return not _PLACEHOLDER.search(name)

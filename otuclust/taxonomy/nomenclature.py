"""What a single name tells: whether it names a taxon at all, its rank, and its species.

The codes of nomenclature give many ranks an ending, such as -aceae for a family. `ranks.py` counts
these signs over a whole file.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from otuclust.taxonomy.lineages import UNRANKED

# A large reference repeats its higher taxa on every line, so recent results are remembered. More
# would cost memory, and save little time.
remembered = lru_cache(maxsize=1 << 16)

# The names that a lineage can start with, as regular expressions.
DOMAINS = "Bacteria|Archaea|Eukaryota|Eukarya"
KINGDOMS = "Animalia|Metazoa|Plantae|Viridiplantae|Fungi|Protista|Protozoa|Chromista"

# Fillers, which stand where a taxon has no name

_FILLER = re.compile(
    r"""(?i:
      uncultured|unidentified|unclassified|unassigned|unknown|metagenome|environmental
      |incertae[ _]sedis$  # with a numeral after it, RDP means a certain family
      |^(n/?a|nan|none|null|other|no[ _](blast[ _])?hit|ambiguous_taxa|otu_\d+|[\W_]*)$
    )
    |^(phylum|class|order|family|genus)_  # MIDORI's. SILVA's Family_XI is a name
    |._(ki|ph|cl|or|fa|ge)$  # mothur's""",
    re.VERBOSE,
)
PR2_FILLER = re.compile(r"_X+(:\w+)?$")


@remembered
def is_filler(name: str) -> bool:
    return bool(_FILLER.search(name) or PR2_FILLER.search(name))


# Ranks

PROKARYOTES, ANIMALS, FUNGI, OTHERS = "prokaryotes", "animals", "fungi", "others"
# The sign of a subclass, a suborder, a tribe and the like.
MINOR_RANK = "minor rank"


class RankSign(NamedTuple):
    """A sure sign gives one name its rank. The others hold for most names, so they only vote."""

    rank: str
    is_sure: bool = True


# SILVA, PR2 and NCBI have these clades near the root of the eukaryotes, each at its own depth.
_SUPERGROUPS = (
    "T?SAR|Sar|Stramenopiles|Alveolata|Rhizaria|Archaeplastida|Chloroplastida|Excavata|Discoba"
    "|Amorphea|Obazoa|Opisthokonta|Holozoa|Nucletmycea|Dikarya|Eumetazoa"
)
# Each row has a pattern for the whole name, the organisms that it holds for (none means all), and
# its sign. The first row that fits counts.
_SIGNS: list[tuple[str, tuple[str, ...], RankSign]] = [
    (DOMAINS, (), RankSign("domain")),
    (KINGDOMS, (), RankSign("kingdom")),
    (_SUPERGROUPS, (), RankSign(UNRANKED)),
    (".+ati", (PROKARYOTES,), RankSign("kingdom")),
    (".+mycota", (), RankSign("phylum")),
    (".+ota", (PROKARYOTES,), RankSign("phylum")),
    (".+ota", (OTHERS,), RankSign("phylum", is_sure=False)),
    ("Firmicutes|Proteobacteria|Bacteroidetes|Cyanobacteria", (), RankSign("phylum")),
    ("Chordata|Arthropoda|Mollusca|Annelida|Nematoda|Cnidaria", (), RankSign("phylum")),
    (".+phyta", (FUNGI, OTHERS), RankSign("phylum", is_sure=False)),
    (".+proteobacteria|Bacilli|Clostridia|Insecta|Mammalia|Aves", (), RankSign("class")),
    (".+mycetes", (FUNGI,), RankSign("class")),
    (".+(phyceae|opsida)", (OTHERS,), RankSign("class", is_sure=False)),
    (".+ales", (PROKARYOTES, FUNGI, OTHERS), RankSign("order")),
    (".+iformes", (ANIMALS,), RankSign("order")),
    (".+iformes", (OTHERS,), RankSign("order", is_sure=False)),
    (".+aceae", (), RankSign("family")),
    (".+(idae|ineae)", (PROKARYOTES, FUNGI), RankSign(MINOR_RANK)),
    (".+idae", (ANIMALS,), RankSign("family")),
    (".+idae", (OTHERS,), RankSign("family", is_sure=False)),  # or a subclass of plants
    (".+(inae|ini|eae|mycotina)", (ANIMALS, FUNGI, OTHERS), RankSign(MINOR_RANK, is_sure=False)),
    # Only a genus is a noun in the singular.
    (r"\w+(us|um|bacter|monas|ella|vibrio|myces|plasma)", (), RankSign("genus", is_sure=False)),
]
# What databases add to a name: SILVA's --other, PR2's :plas, and GTDB's and Greengenes2's _A_123.
_ADDITIONS = re.compile(r"^Candidatus[ _]|[\[\]]|--other|:\w+$|(_[A-Z]{1,2})?(_\d+)?$")


@remembered
def plain_name(name: str) -> str:
    return _ADDITIONS.sub("", name)


@remembered
def _sign_of(name: str, organisms: str) -> RankSign | None:
    plain = plain_name(name)
    if is_filler(name) or not plain.replace("-", "").isalpha():
        return None
    fitting = (
        sign
        for pattern, holds_for, sign in _SIGNS
        if (organisms in holds_for or not holds_for) and re.fullmatch(pattern, plain)
    )
    return next(fitting, None)


def rank_signs(names: Sequence[str]) -> list[RankSign | None]:
    """Return the sign in each name of a lineage. An ending's meaning depends on the names above."""
    signs: list[RankSign | None] = []
    organisms, above = OTHERS, ""
    for name in names:
        sign = _sign_of(name, organisms)
        if name == above:  # some databases fill a rank with the name above it
            sign = RankSign("kingdom") if sign and sign.rank == "domain" else None
        elif name.endswith("ineae") and not above.endswith("ales"):  # the class Anaerolineae
            sign = None
        signs.append(sign)
        organisms, above = _ORGANISMS_UNDER.get(plain_name(name), organisms), name
    return signs


_ORGANISMS_UNDER = {
    **dict.fromkeys(("Bacteria", "Archaea"), PROKARYOTES),
    **dict.fromkeys(("Animalia", "Metazoa", "Chordata", "Arthropoda", "Mollusca"), ANIMALS),
    "Fungi": FUNGI,
}


def is_prokaryote(top_name: str) -> bool:
    return _ORGANISMS_UNDER.get(plain_name(top_name)) == PROKARYOTES


# Organelles

ORGANELLES = ("Chloroplast", "Mitochondria")
_ORGANELLE_NAMES = {
    "Chloroplast": re.compile(r"(?i)(chloroplast|plastid)s?(--other)?|.*:plas"),
    "Mitochondria": re.compile(r"(?i)mitochondri(a|on)(--other)?|.*:mito"),
}


@remembered
def organelle_of(name: str) -> str | None:
    """Return the one of ORGANELLES that this name stands for, however the database spells it."""
    return next((key for key, form in _ORGANELLE_NAMES.items() if form.fullmatch(name)), None)


# Species

_GENUS = re.compile(
    r"""(?:Candidatus[ _])?\[?(
      (?:[A-Z][A-Za-z0-9-]+|\d[A-Za-z0-9-]*(?=\ sp\d{6}))  # GTDB has genera such as 14-2
      (?:_[A-Z]{1,2})?(?:_\d+)?
    )\]?(?=[ _])""",
    re.VERBOSE,
)
_EPITHET = re.compile(
    r"""(?P<epithet>sp\d{6,}|[a-z][a-z-]{2,})  # GTDB numbers the species that have no name yet,
    (?P<letter>_[A-Z]{1,2}(?=$|[ (]|_\d+$))?  # and splits others with a letter.
    (?P<number>_\d+$)?  # Greengenes2 splits them further
    (?=$|[\W_])""",
    re.VERBOSE,
)
_NUMBERED_SPECIES = re.compile(r"[a-z]+_s_\d+")  # as MiDAS names those that it defines itself
_NOT_AN_EPITHET = re.compile(
    r"spp|species|aff|gen|genera|genomosp|genomospecies|str|strain|clone|isolate|oral|incertae"
    r"|candidate|indet|sensu|phytoplasma|archaeon|fungus|organism|\w*bacterium|\w*symbiont"
)
# Several species, or a higher taxon without a Latin name, such as SAR11 clade or NS5 marine group.
_COLLECTIVE = re.compile(
    r"^\S+[ _](clade|lineage|group|cluster|complex)(\b|_)"
    r"|[ _](clade|lineage|group|cluster|complex)([ _]\w{1,3})?$|^[^ _]+[ _][a-z]+/[a-z]"
)
_UNNAMED_ORGANISM = re.compile(
    r"(^|[ _])(spp?\.?|cf\.|aff\.|[a-z]*bacterium|archaeon|[a-z]*symbiont|metagenome|clone"
    r"|[a-z]*archaeote|eukaryote|fungus|organism)($|[ _:])|(?i:^(uncultured|unidentified)[ _][a-z])"
)


def species_name(label: str, genus: str = "") -> str | None:
    """Return `Genus epithet` without strain or subspecies, or None if no species is named.

    `genus` is the lineage's own. It completes a label that is only an epithet.
    """
    label = label.lstrip("'\"")
    if is_filler(label) or _COLLECTIVE.search(label):
        return None
    if _NUMBERED_SPECIES.fullmatch(label):
        return label
    genus = re.sub(r"^Candidatus[ _]|[\[\]]|--other|( |_sensu).*", "", genus)
    if genus and _EPITHET.fullmatch(label):
        label = f"{genus} {label}"
    has_own_genus = (
        genus and not genus[0].islower() and label.startswith((f"{genus} ", f"{genus}_"))
    )
    if has_own_genus and (species := _binomial(genus, label[len(genus) :])):
        return species
    found = _GENUS.match(label)
    return _binomial(found[1], label[found.end() :]) if found else None


def _binomial(genus: str, rest: str) -> str | None:
    """`rest` is what follows the genus, from the space or underscore on."""
    found = _EPITHET.match(rest, 1)
    if not found or _NOT_AN_EPITHET.fullmatch(found["epithet"]):
        return None
    # In Bacillus_subtilis_168 the number is a strain's.
    has_clade_number = found["number"] and (rest[0] == " " or found["letter"] or "_" in genus)
    number = found["number"] if has_clade_number else ""
    return f"{genus} {found['epithet']}{found['letter'] or ''}{number}"


def is_organism(name: str) -> bool:
    """Tell a species, or an organism such as "Bacillus sp. 12", from the name of a higher taxon."""
    return bool(species_name(name) or _UNNAMED_ORGANISM.search(name))


def is_epithet(name: str) -> bool:
    return bool(_EPITHET.fullmatch(name) or _NUMBERED_SPECIES.fullmatch(name))


def place_of_genus(names: Sequence[str], species: str) -> int | None:
    """Return which of a lineage's names is the genus of this species, if one is."""
    genus = plain_name(species.partition(" ")[0])
    plain = list(map(plain_name, names))
    if genus in plain:
        return plain.index(genus)
    # SILVA joins genera that it cannot tell apart, as in Escherichia-Shigella.
    if plain and genus in re.split(r"[\W_]+", plain[-1]):
        return len(plain) - 1
    return None

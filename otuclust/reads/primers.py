"""Primers: how users write them, and the well-known ones that a preset looks for.

primer_detection.py finds out which primers the reads carry, and trimming.py cuts them off.
`--help` imports this module, so it uses only the standard library.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

NO_PRIMER = "none"  # as an option's value: do not look for this primer
SHORTEST_PRIMER = 8  # a shorter one would match by chance
LONGEST_PRIMER = 64  # the search keeps one bit for each base in a 64-bit word

# One error is allowed for every so many bases. Fewer keeps more reads, but finds more false sites.
_BASES_PER_ERROR = 7
# How many bases each IUPAC code stands for. N stands for four.
_CHOICES = dict.fromkeys("ACGT", 1) | dict.fromkeys("RYSWKM", 2) | dict.fromkeys("BDHV", 3)
# Illumina's Nextera and TruSeq tails, and Fluidigm's CS1 and CS2. They are part of a primer as it
# is ordered, but are never read.
_TAIL = re.compile(r".*(GTATAAGAGACAG|CTCTTCCGATCT|GACATGGTTCTACA|GAGACTTGGTCT)")


def parse_primer(text: str) -> str:
    """Return the bases of a primer that bind the gene, as upper-case IUPAC codes.

    Spaces, 5′ and 3′ marks, adapter tails and leading Ns are removed. Anything else that is not a
    base raises a ValueError, which says what a primer must be.
    """
    codes = re.sub(r"^5['′’]?-?|-?3['′’]?$", "", re.sub(r"[\s*]", "", text)).upper()
    codes = codes.replace("U", "T").replace("I", "N")  # inosine pairs with any base
    if not re.fullmatch("[ACGTRYSWKMBDHVN]+", codes):
        raise ValueError("bases from 5′ to 3′, in IUPAC codes (ACGTRYSWKMBDHVN)")
    return _TAIL.sub("", codes, count=1).lstrip("N")


@dataclass(frozen=True)
class Primer:
    codes: str  # IUPAC, 5′ to 3′
    name: str = ""
    given: bool = False  # by the user. Otherwise it was detected in the reads
    required: bool = True  # reads that lack it are dropped

    @classmethod
    def from_option(cls, codes: str | None) -> "Primer | None":
        """Return the primer that the user gave, with its name if it is a known one."""
        if not codes or codes == NO_PRIMER:
            return None
        name = next((known.name for known in KNOWN_PRIMERS if known.codes == codes), "")
        return cls(codes, name, given=True)

    @property
    def information(self) -> float:
        """The length of a primer with no degenerate base that would be just as specific."""
        return sum(1 - math.log(_CHOICES.get(code, 4), 4) for code in self.codes)

    @property
    def errors(self) -> int:
        """How many bases may be wrong, missing or added."""
        return max(int(self.information / _BASES_PER_ERROR), len(self.codes) // 10)

    def __str__(self) -> str:
        return f"{self.name} ({self.codes})" if self.name else self.codes


@dataclass(frozen=True)
class Primers:
    """The primers of a run. Either may be absent."""

    forward: Primer | None = None
    reverse: Primer | None = None

    def by_side(self) -> dict[str, Primer]:
        both = {"forward": self.forward, "reverse": self.reverse}
        return {side: primer for side, primer in both.items() if primer}

    def __str__(self) -> str:
        return " and the ".join(f"{side} primer {one}" for side, one in self.by_side().items())


FLANK = 5  # the length of `KnownPrimer.flank`


class KnownPrimer(NamedTuple):
    """A widely used primer. Variants that differ in a few bases are listed as one.

    `flank` is what the gene has just 5′ of the primer's site. A read with these bases before the
    site shows the gene itself, whereas a real primer follows a spacer, a barcode or nothing.
    """

    side: str
    name: str
    codes: str
    flank: str = ""


_FORWARD = [
    ("16S 27F", "AGRGTTYGATYMTGGCTCAG"),
    ("16S 338F", "ACTCCTACGGGAGGCAGCAG", "HCCAR"),
    ("16S 341F", "CCTACGGGNGGCWGCAG", "ADACT"),
    ("16S 341F, broad", "CCTAYGGGRBGCASCAG", "ADACT"),
    ("16S Pro341F", "CCTACGGGNBGCASCAG", "ADACT"),
    ("16S Arch344F", "ACGGGGYGCAGCAGGCGCGA", "GCCCT"),
    ("16S 515F", "GTGYCAGCMGCCGCGGTAA", "ACTHY"),
    ("16S 519F", "CAGCMGCCGCGGTAA", "YGTGC"),
    ("16S 799F", "AACMGGATTAGATACCCKG", "KAKCR"),
    ("16S 926F", "AAACTYAAAKGAATTGRCGG", "GRYTR"),
    ("16S 967F", "CAACGCGAAGAACCTTACC", "CGAHG"),
    ("16S B969F", "ACGCGHNRAACCTTACC", "AHGMW"),
    ("18S TAReuk454FWD1", "CCAGCASCYGCGGTAATTCC", "TGGTG"),
    ("18S E572F", "CYGCGGTAATTCCAGCTC", "AGCAG"),
    ("18S 528F", "GCGGTAATTCCAGCTCCAA", "CAGCC"),
    ("18S 1380F", "CCCTGCCHTTTGTACACAC", "TACGT"),
    ("18S 1389F", "TTGTACACACCGCCC", "GSYCY"),
    ("18S 1391F", "GTACACACCGCCCGTC", "BYYTT"),
    ("ITS1F", "CTTGGTCATTTAGAGGAAGTAA", "TCAAA"),
    ("ITS1-F_KYO2", "TAGAGGAAGTAAAAGTCGTAA", "TCATT"),
    ("ITS5", "GGAAGTAAAAGTCGTAACAAGG", "TTAGA"),
    ("ITS1", "TCCGTAGGTGAACCTGCGG", "AGGTY"),
    ("ITS BITS", "ACCTGCGGARGGATCA", "GGTGA"),
    ("ITS 5.8S-Fun", "AACTTTYRRCAAYGGATCWCT"),
    ("ITS3", "GCATCGATGAAGAACGCAGC", "YTCTS"),
    ("ITS3_KYO2", "GATGAAGAACGYAGYRAA", "RCAWC"),
    ("ITS fITS7 or gITS7", "GTGARTCATCGARTCTTTG", "ATYCH"),
]
_REVERSE = [
    ("16S 338R", "TGCTGCCTCCCGTAGGAGT", "CYYAC"),
    ("16S 519R", "GWATTACCGCGGCKGCTG", "CCTHY"),
    ("16S 534R", "ATTACCGCGGCTGCTGG", "THYGT"),
    ("16S 785R or 805R", "GACTACHVGGGTATCTAATCC", "GYRTG"),
    ("16S 806R", "GGACTACNVGGGTWTCTAAT", "RGYRT"),
    ("16S 802R", "TACNVGGGTATCTAATCC", "TGGAC"),
    ("16S Arch915R", "GTGCTCCCCCGCCAATTCCT", "TTGTK"),
    ("16S 926R", "CCGYCAATTYMTTTRAGTTT", "GGYCC"),
    ("16S 1193R", "ACGTCATCCCCACCTTCC", "AYTTG"),
    ("16S 1392R", "ACGGGCGGTGTGTRC", "RYKTG"),
    ("16S BA1406R", "ACGGGCRGTGWGTRCAA", "RYKTG"),
    ("16S 1492R", "RGYTACCTTGTTACGACTT", "SNTAC"),
    ("18S TAReukREV3", "ACTTTCGTTCTTGATYRA", "CCCTA"),
    ("18S E1009R", "AYGGTATCTRATCRTCTTYG", "CTACG"),
    ("18S EukBr", "TGATCCTTCTGCAGGTTCACCTAC"),
    ("18S 1510R", "CCTTCYGCAGGTTCACCTAC", "ATGAT"),
    ("ITS2", "GCTGCGTTCTTCATCGATGC", "ATTTC"),
    ("ITS2_KYO2", "TTYRCTRCGTTCTTCATC", "TCGCA"),
    ("ITS B58S3", "GAGATCCRTTGYTRAAAGTT", "ACCAA"),
    ("ITS4", "TCCTCCGCTTATTGATATGC", "TTCTT"),
    ("ITS4-Fun", "AGCCTCCGCTTATTGATATGCTTAART"),
]
KNOWN_PRIMERS = [
    *(KnownPrimer("forward", *row) for row in _FORWARD),
    *(KnownPrimer("reverse", *row) for row in _REVERSE),
]

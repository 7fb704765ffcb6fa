"""Simulated amplicons and their raw reads."""

from collections import Counter

from Bio.Data.IUPACData import ambiguous_dna_values

from otuclust.reads.inputs import find_inputs
from otuclust.reads.reading import read_study
from otuclust.reads.settings import ReadSettings
from otuclust.runtime.workers import ONE_THREAD
from tests.simulate import random_sequence
from tests.support import cells, fastq, put, turned

F515, R806 = "GTGYCAGCMGCCGCGGTAA", "GGACTACNVGGGTWTCTAAT"
F341, R785 = "CCTACGGGNGGCWGCAG", "GACTACHVGGGTATCTAATCC"
ADAPTER = "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC"


def oligo(rng, primer):
    return "".join(rng.choice(ambiguous_dna_values[code]) for code in primer)


def amplicon(rng, insert, forward=F515, reverse=R806, spacer=7):
    ends = [
        random_sequence(rng, rng.randint(0, spacer)) + oligo(rng, p) for p in (forward, reverse)
    ]
    return ends[0] + insert + turned(ends[1])


def mates(fragment, length=150):
    return [(strand + ADAPTER + "G" * length)[:length] for strand in (fragment, turned(fragment))]


def with_errors(rng, sequence, worst=8):
    """Qualities fall along the read, and bases are wrong as often as they say."""
    bases, qualities = [], []
    for at, base in enumerate(sequence):
        score = rng.randint(worst, 20) if rng.random() < (at / len(sequence)) ** 3 else 38
        wrong = rng.random() < 10 ** (-score / 10)
        bases.append(rng.choice("ACGT".replace(base, "")) if wrong else base)
        qualities.append(chr(33 + score))
    return "".join(bases), "".join(qualities)


def put_pairs(fragments, names=("x_R1.fq", "x_R2.fq"), length=150):
    pairs = [mates(fragment, length) for fragment in fragments]
    return [
        put(name, fastq(*((f"r{at} {end + 1}:N:0:1", pair[end]) for at, pair in enumerate(pairs))))
        for end, name in enumerate(names)
    ]


def put_reads(sequences, name="x.fq"):
    return put(name, fastq(*((f"r{at}", text) for at, text in enumerate(sequences))))


def prepare(inputs, preset=None, workers=ONE_THREAD, **options):
    """Read with a preset's handling of primers and strands, but only with the given filters."""
    given = {"inputs": inputs, "preset": preset, "recover": bool(preset), **options}
    settings = ReadSettings.of(given | {"filled_in": frozenset(["max_ee"])})
    return read_study(find_inputs(settings.inputs), settings, workers=workers)


def counts(reading):
    found = Counter()
    for (sequence, _), reads in cells(reading).items():
        found[sequence] += reads
    return found


def dropped(reading):
    return {cause: n for cause, reads in reading.account.dropped.items() if (n := reads.sum())}

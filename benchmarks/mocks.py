"""OTUs against known truth: `python -m benchmarks.mocks [PART ...]`.

The parts are mocks, simulated, chimeras, centres and batches; all run by default.
"""

import subprocess
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import otuclust
from benchmarks.accuracy_peers import run_vsearch, write_uniques
from benchmarks.accuracy_simulation import simulate_reads
from benchmarks.common import RESULTS, print_table, run_parts
from benchmarks.vsearch_pipeline import pairs_in, run_pipeline
from otuclust.otu.other_formats import read_uc
from otuclust.reads.fastx import read_records, write_fasta
from otuclust.sequences.identity import EPSILON, identity
from otuclust.sequences.search import Search

FOLDER = RESULTS / "mocks"
V3_PRIMER = "CCTACGGGNGGCWGCAG"
ITS_PRIMERS = {"forward_primer": "GATGAAGAMCGYDGYVVD", "reverse_primer": "TCCTCCGCTKAWTRATATGC"}
ITS_ADAPTER = "GATGAAGAMCGYDGYVVD...GCATATYAWTMAGCGGAGGA"


def sequences_in(*paths: Path) -> list[bytes]:
    return [sequence for path in paths for _, sequence in read_records(path)]


def scored(centres: Sequence[bytes], truth: Sequence[bytes], kept: float) -> list[object]:
    """A true centre equals, where they overlap, a true sequence that no earlier centre does."""
    claimed, true, near = set(), 0, 0
    for centre in centres:
        identities = {known: identity(centre, known) for known in set(truth)}
        equal = {known for known, value in identities.items() if value == 1}
        true += bool(equal - claimed)
        near += not equal - claimed and max(identities.values()) >= 0.97
        claimed |= equal
    return [true, len(centres) - true, near, f"{kept:.1%}"]


def compared(
    name: str, files: Sequence[Path], truth: list[bytes], adapter: str = "", **options: object
) -> list[list[object]]:
    ours = otuclust.cluster_reads(files, **{"preset": "illumina"} | options)
    reads = ours.report["reads"]
    peer = run_pipeline([files], FOLDER / "vsearch", adapter, options.get("truncate", 0))
    centres = [centre.encode() for centre in ours.centers]
    return [
        [name, "otuclust", *scored(centres, truth, reads["kept"] / reads["in"])],
        [name, "vsearch", *scored(peer.centres, truth, peer.reads / reads["in"])],
    ]


HEADER = ["Mock", "Tool", "True OTUs", "Spurious", "Of these, within 97%", "Reads kept"]


def mocks(data: Path) -> None:
    folder = data / "reads/mock"
    zymo, hmp, its = (sequences_in(folder / f"{n}_truth.fasta.gz") for n in ("zymo", "hmp", "its2"))
    v3 = {"forward_primer": V3_PRIMER, "truncate": 250}
    rows = compared("Zymo V3–V4", [folder / "zymo_v3v4.fastq.gz"], zymo, V3_PRIMER, **v3)
    rows += compared("HMP V4", pairs_in(data / "reads/raw-pairs")[0], hmp)
    rows += compared("ITS2", pairs_in(folder)[0], its, ITS_ADAPTER, **ITS_PRIMERS)
    rows += compared("Zymo PacBio", [folder / "zymo_pacbio.fastq.gz"], zymo, preset="pacbio")
    print_table(HEADER, rows)


def simulated(data: Path) -> None:
    rows = []
    for region, species, count in (("v4", 20, 60_000), ("v4", 200, 60_000), ("full", 20, 6_000)):
        sources = sequences_in(data / f"references/gold_named_{region}.fasta.gz")
        truth, reads = simulate_reads(sources, species, count, seed=0)
        path = FOLDER / "simulated.fasta"
        write_fasta(path, ((f"s.{at}", read) for at, read in enumerate(reads)))
        preset = "illumina" if region == "v4" else "pacbio"
        unprimed = {"forward_primer": "none", "reverse_primer": "none"}
        rows += compared(f"{species} species, {region}", [path], truth, preset=preset, **unprimed)
    print_table(HEADER, rows)


def _community(reference: Path, seed: int) -> tuple[dict[bytes, int], dict[bytes, int]]:
    """Return 500 real species and 200 chimeras at least 4% from them, each with its reads."""
    generator = np.random.default_rng(seed)
    named = {header.rpartition("s:")[2]: one for header, one in read_records(reference)}
    clean = sorted({one for one in named.values() if not one.translate(None, b"ACGT")})
    species = [clean[at] for at in generator.choice(len(clean), 500, replace=False)]
    reads = np.ceil(generator.lognormal(3.5, 1.5, 500)).astype(int)
    chimeras: dict[bytes, int] = {}
    for left, right in generator.choice(500, (3000, 2), p=reads / reads.sum()):
        cut, skew = generator.integers(40, 213), generator.uniform(2, 20)
        if count := int(min(reads[left], reads[right]) / skew):
            chimeras[species[left][:cut] + species[right][cut:]] = count
    both = species + list(chimeras)
    near = Search(both, 0.96 + 1e-6).between(np.arange(500), np.arange(500, len(both)))
    far = [both[at] for at in np.setdiff1d(np.arange(500, len(both)), near.second)[:200]]
    return dict(zip(species, reads.tolist(), strict=True)), {one: chimeras[one] for one in far}


def chimeras(data: Path) -> None:
    rows = []
    for reference in ("gold", "genbank"):
        for seed in range(3):
            real, false = _community(data / f"references/{reference}_named_v4.fasta.gz", seed)
            uniques = write_uniques("chimeras", Counter(real | false).elements())
            ours = otuclust.cluster_reads(uniques, chimeras="remove").members_frame()["sequence"]
            kept = uniques.with_name("uchime.fasta")
            uchime = ["vsearch", "--quiet", "--uchime_denovo", uniques, "--nonchimeras", kept]
            subprocess.run(uchime, check=True)
            row: list[object] = [reference, seed]
            for left in ({one.encode() for one in ours}, set(sequences_in(kept))):
                row += [len(real.keys() - left), len(false.keys() & left)]
            rows.append(row)
    columns = ["Species lost", "Chimeras kept", "UCHIME: lost", "UCHIME: kept"]
    print_table(["Species from", "Seed", *columns], rows)


def centres(data: Path) -> None:
    rows = []
    for study in ("mouse-gut", "soil"):
        uniques = write_uniques(study, sequences_in(*(data / "reads" / study).iterdir()))
        records = list(read_records(uniques))
        reads = [int(header.partition("=")[2]) for header, _ in records]
        results = {}
        for name, options in (("otuclust", {}), ("otuclust `--denoise`", {"denoise": True})):
            folder = FOLDER / "centres"
            otuclust.cluster_reads(uniques, also="uc", output=folder, force=True, **options)
            results[name] = read_uc(folder / "clusters.uc")
        results["vsearch"] = read_uc(run_vsearch(uniques, 0.97))
        for tool, clusters in results.items():
            otus = sorted(([int(name[1:]) for name in cluster] for cluster in clusters), key=min)
            sizes = np.array([sum(reads[at] for at in otu) for otu in otus])
            near = Search([records[min(otu)][1] for otu in otus], 0.97).within()
            twins = (np.unique(near.second[near.identity >= x - EPSILON]) for x in (0.985, 0.97))
            shares = [f"{sizes[found].sum() / sizes.sum():.2%}" for found in twins]
            rarer = sum(reads[otu[0]] < reads[min(otu)] for otu in otus)
            rows.append([study, tool, f"{len(otus):,}", rarer, *shares])
    twins = ["Reads in twins at 98.5%", "At 97%"]
    outnumbered = "With a member more abundant than the centre"
    print_table(["Data", "Tool", "OTUs", outnumbered, *twins], rows)


def batches(data: Path) -> None:
    plain = [[path] for path in sorted((data / "reads/mouse-gut").iterdir())]
    studies = [("mouse-gut", plain, None)]
    studies.append(("mouse-gut-raw, preset", pairs_in(data / "reads/mouse-gut-raw"), "illumina"))
    rows = []
    for name, samples, preset in studies:
        once = otuclust.cluster_reads([path for one in samples for path in one], preset=preset)
        earlier, third = None, -(-len(samples) // 3)
        for start in range(0, len(samples), third):
            files = [path for one in samples[start : start + third] for path in one]
            grown = otuclust.cluster_reads(files, preset=preset, extend=earlier)
            earlier = FOLDER / f"batch-{start}"
            grown.write(earlier, force=True)
        figures = (f"{n:,}" for one in (once, grown) for n in (len(one.centers), one.table.sum()))
        rows.append([name, *figures])
    print_table(["Data", "OTUs, one run", "Reads", "OTUs, three batches", "Reads"], rows)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    run_parts(__doc__, mocks, simulated, chimeras, centres, batches)

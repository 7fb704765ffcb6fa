"""vsearch, cd-hit and mothur on the same dereplicated sequences. Their results are cached."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.common import RESULTS
from otuclust.otu.neighbours import close_pairs
from otuclust.reads.fastx import read_records, write_fasta
from otuclust.sequences.search import Search

FOLDER = RESULTS / "accuracy"


def write_uniques(name: str, reads: Iterable[bytes]) -> Path:
    """Write `u0;size=N` … in a folder named for the content, so that no cache can be stale."""
    counts = Counter(reads)
    ordered = sorted(counts, key=lambda sequence: (-counts[sequence], sequence))
    records = [(f"u{at};size={counts[sequence]}", sequence) for at, sequence in enumerate(ordered)]
    folder = FOLDER / f"{name}-{hashlib.sha256(repr(records).encode()).hexdigest()[:8]}"
    folder.mkdir(parents=True, exist_ok=True)
    write_fasta(folder / "uniques.fasta", records)
    return folder / "uniques.fasta"


def run_peers(uniques: Path, threshold: float) -> dict[str, Path]:
    """Return each peer's result, as a file that `otuclust evaluate` reads."""
    return {
        "vsearch": run_vsearch(uniques, threshold),
        "cd-hit": _cached(_cd_hit, uniques, threshold, f"cd-hit-{threshold}.clstr"),
        "mothur": _cached(_mothur, uniques, threshold, f"mothur-{threshold}.list"),
    }


def run_vsearch(uniques: Path, threshold: float) -> Path:
    return _cached(_vsearch, uniques, threshold, f"vsearch-{threshold}.uc")


def _cached(
    run: Callable[[Path, float, Path], Path], uniques: Path, threshold: float, name: str
) -> Path:
    result = uniques.with_name(name)
    if not result.exists():
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copy(run(uniques, threshold, Path(scratch)), result)
    return result


def _call(command: str, folder: Path, *arguments: object) -> None:
    words = [*command.split(), *map(str, arguments)]
    if not shutil.which(words[0]):
        print(f"Skipped: {words[0]} is not installed.")
        sys.exit(0)
    subprocess.run(words, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)


def _vsearch(uniques: Path, threshold: float, scratch: Path) -> Path:
    options = f"--id {threshold} --sizein --query_cov 0.9 --threads 1 --uc result.uc"
    _call(f"vsearch {options} --cluster_size", scratch, uniques)
    return scratch / "result.uc"


def _cd_hit(uniques: Path, threshold: float, scratch: Path) -> Path:
    _call(f"cd-hit-est -c {threshold} -r 0 -d 0 -M 0 -T 1 -o result -i", scratch, uniques)
    return scratch / "result.clstr"


def _mothur(uniques: Path, threshold: float, scratch: Path) -> Path:
    """Give OptiClust the very pairs on which it is scored, in place of its own alignment."""
    headers, sequences = zip(*read_records(uniques), strict=True)
    counts = (header.replace(";size=", "\t") for header in headers)
    (scratch / "u.count_table").write_text(
        "\n".join(["Representative_Sequence\ttotal", *counts, ""])
    )
    cutoff = round(1 - threshold, 4)
    with (scratch / "u.dist").open("w") as column:
        for found in close_pairs(Search(sequences, threshold), len(sequences)):
            # Just inside the cutoff, so that no pair is lost to mothur's rounding.
            distances = np.minimum(1 - found.identity, cutoff - 1e-4)
            rows = zip(found.first.tolist(), found.second.tolist(), distances.tolist(), strict=True)
            column.writelines(f"u{a} u{b} {distance:.4f}\n" for a, b, distance in rows)
    cluster = f"cluster(column=u.dist, count=u.count_table, method=opti, cutoff={cutoff})"
    _call("mothur", scratch, f"#set.seed(seed=1); {cluster}")
    return scratch / "u.opti_mcc.list"

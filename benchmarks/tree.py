"""The tree of `--also tree`: UniFrac from it beside that from MAFFT and FastTree, and its time.

Needs mafft and FastTree on PATH.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import data_folder
from skbio import TreeNode
from skbio.diversity import beta_diversity

from otuclust import cluster_reads
from otuclust.otu.tree import newick_tree
from otuclust.reads.fastx import read_records, write_fasta
from otuclust.runtime.workers import Threads

STUDIES = {
    "Lake Erie, 16S V4": ("reads/erie", {"preset": "illumina"}),
    "The same, with singletons": ("reads/erie", {"preset": "illumina", "min_center_size": 1}),
    "Mouse gut, 16S V4": ("reads/mouse-gut", {"preset": "illumina"}),
    "Plants, ITS2": ("plants/sequences.fasta.gz", {"identity": 0.95, "conspecific": "none"}),
}
SIZES = (("V4", "genbank_named_v4", 5000), ("Full-length 16S", "genbank_named_full", 5000))


def peer_tree(names: list[str], sequences: list[bytes]) -> TreeNode:
    with tempfile.TemporaryDirectory() as folder:
        fasta = Path(folder) / "otus.fasta"
        write_fasta(fasta, zip(names, sequences, strict=True))
        aligned = subprocess.check_output(["mafft", "--quiet", fasta])
    command = ["FastTree", "-quiet", "-nt", "-nosupport"]
    newick = subprocess.check_output(command, input=aligned, stderr=subprocess.DEVNULL)
    return TreeNode.read([newick.decode()], convert_underscores=False).root_at_midpoint()


def correlations() -> None:
    print("| Study | Samples | OTUs | Weighted | Unweighted |\n" + "| --- " * 5 + "|")
    for title, (path, options) in STUDIES.items():
        table = {"table": data_folder() / "plants/table.tsv.gz"} if "plants" in path else {}
        result = cluster_reads(data_folder() / path, **options, **table)
        names, centres = result.otu_ids, [centre.encode() for centre in result.centers]
        ours = TreeNode.read([newick_tree(names, centres)], convert_underscores=False)
        trees, counts = (ours, peer_tree(names, centres)), result.table.toarray().T
        cells = [title, len(counts), f"{len(names):,}"]
        for metric in ("weighted_unifrac", "unweighted_unifrac"):
            both = [beta_diversity(metric, counts, taxa=names, tree=tree) for tree in trees]
            cells.append(f"{np.corrcoef(*(each.condensed_form() for each in both))[0, 1]:.3f}")
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def timings() -> None:
    print("\n| Sequences | OTUs | Seconds | CPU seconds |\n" + "| --- " * 4 + "|")
    for title, name, count in SIZES:
        records = read_records(data_folder() / "references" / f"{name}.fasta.gz")
        sequences = list(dict.fromkeys(sequence for _, sequence in records))[:count]
        wall, cpu = time.perf_counter(), time.process_time()
        newick_tree([f"OTU_{at}" for at in range(len(sequences))], sequences, Threads(2))
        seconds = f"{time.perf_counter() - wall:.0f} | {time.process_time() - cpu:.0f}"
        print(f"| {title} | {len(sequences):,} | {seconds} |", flush=True)


if __name__ == "__main__":
    correlations()
    timings()

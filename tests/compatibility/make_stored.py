"""Wrote the files in stored-v1 with release 0.1.0, and those in stored-v2 with 0.2.0.

Run it in an empty folder, with the release (commit 2e5543b or 137a615) first on the path and this
repository second. All of the data is simulated.
"""

import inspect
import json
import pickle
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np

import otuclust
from tests.compatibility import commands, every_kind

POINTS = np.random.default_rng(0).normal(size=(24, 2)) + 4 * (np.arange(24) % 3)[:, None]
NEW_POINTS = [[0, 0], [4, 5], [9, 8]]
PAIRS = [(0, 1), (2, 3), (4, 8), (5, 11)]


def answers(stored):
    """Ask the stored objects everything that 0.1.0 could."""
    found = {"constraints": len(stored["constraints"])}
    for name in ("estimator", "free_estimator"):
        model = stored[name]
        found[name] = {
            "labels": model.labels_.tolist(),
            "centers": model.cluster_centers_.ravel().tolist(),
            "predicted": model.predict(NEW_POINTS).tolist(),
            "n_clusters": model.get_params()["n_clusters"],
        }
    for name in ("median", "center", "exact"):
        solution = stored[name]
        found[name] = {
            "centers": solution.centers.tolist(),
            "cost": solution.cost,
            "lower_bound": solution.lower_bound,
            "guarantee": solution.guarantee,
            "probabilities": solution.probabilities.toarray().ravel().tolist(),
            "draws": np.ravel([solution.sample(seed) for seed in range(3)]).tolist(),
            "separation": solution.separation(PAIRS).tolist(),
            "audit": solution.audit().separation.tolist(),
        }
    return found


def write_objects():
    links = otuclust.Constraints().must_link([(0, 3)])
    soft = otuclust.Constraints().must_link([(0, 3)]).bound([(0, 1)], 0.4)
    soft.group([(2, 3), (4, 8)], 0.5).community([5, 6, 7, 9], 0.5)
    model = otuclust.ConstrainedClustering
    stored = {
        "constraints": soft,
        "estimator": model(3, random_state=0).fit(POINTS, constraints=soft),
        "free_estimator": model(3, free_centroids=True, random_state=0).fit(POINTS),
        "median": otuclust.solve(POINTS, objective="median", k=3, constraints=soft),
        "center": otuclust.solve(POINTS, objective="center", k=3, constraints=soft, centroid=True),
        "exact": otuclust.solve(POINTS, objective="means", k=3, constraints=links, exact=True),
    }
    Path("objects.pickle").write_bytes(pickle.dumps(stored))
    Path("answers.json").write_text(json.dumps(answers(stored)) + "\n")


def write_result(name="result", draws="draws", options=()):
    random = Random(0)
    first, other = ("".join(random.choices("ACGT", k=100)) for _ in range(2))

    def away(steps):
        changed = range(10, 10 + 4 * steps, 4)
        return "".join(x if at not in changed else "AC"[x == "A"] for at, x in enumerate(first))

    samples = {"pond": {0: 100, 3: 5, 1: 1}, "soil": {5: 90, 3: 2}}
    for sample, reads in samples.items():
        text = "".join(f">v{step};size={n}\n{away(step)}\n" for step, n in reads.items())
        Path(f"{sample}.fasta").write_text(f"{text}>other\n{other}\n")
    Path("pairs.csv").write_text("a,b,psi\nv0,v3,0.3\n")
    command = [sys.executable, "-m", "otuclust"]
    flags = ["--pairs", "pairs.csv", "--min-length", "50", "--no-html", *options, "-o", name]
    subprocess.run([*command, "cluster", "pond.fasta", "soil.fasta", *flags], check=True)
    subprocess.run([*command, "sample", name, "--draws", "4", "-o", draws], check=True)


def write_preset_result():
    """Raw reads with primers, errors and a chimera. `lake.fastq` is left out, to be added."""
    random = Random(1)
    first, second, third = ("".join(random.choices("ACGT", k=250)) for _ in range(3))
    error = first[:70] + "AC"[first[70] == "A"] + first[71:]
    samples = {
        "pond": {first: 30, second: 20, error: 1, first[:120] + second[120:]: 2},
        "soil": {second: 25, first: 4},
        "lake": {first: 6, error: 1, third: 9},
    }
    for sample, reads in samples.items():
        genes = [gene for gene, count in reads.items() for _ in range(count)]
        raw = [f"GTGCCAGCAGCCGCGGTAA{gene}ATTAGATACCCTGGTAGTCC" for gene in genes]
        records = (f"@read{at}\n{read}\n+\n{'I' * len(read)}\n" for at, read in enumerate(raw))
        Path(f"{sample}.fastq").write_text("".join(records))
    commands.run("cluster pond.fastq soil.fastq --preset illumina --no-html -o preset-result")
    commands.run("sample preset-result --draws 4 -o preset-draws")
    commands.run("cluster lake.fastq --extend preset-result --no-html -o preset-extended")


def python_surface():
    """Return the parameters of each public function, class, method and property."""
    found = {}
    for name in [*otuclust.__all__, "ConstrainedClustering"]:
        offered = getattr(otuclust, name)
        defined = vars(offered).items() if inspect.isclass(offered) else ()
        members = [one for one, value in defined if hasattr(value, "__get__")]
        own = {f"{name}.{one}": getattr(offered, one) for one in members if one[0] != "_"}
        for path, value in {name: offered, **own}.items():
            has_signature = callable(value) and not name.endswith("Error") and path != "Solution"
            found[path] = list(inspect.signature(value).parameters) if has_signature else []
    return found


def write_surface(lines):
    here = Path.cwd()
    with TemporaryDirectory() as scratch, chdir(scratch):
        commands.write_inputs()
        names = sorted({line.split()[0] for line in lines.values()})
        surface = {"flags": {name: commands.flags_of(name) for name in ("", *names)}, "files": {}}
        for folder, line in lines.items():
            commands.run(line)
            surface["files"][folder] = commands.outline(folder)
    surface["python"] = python_surface()
    (here / "surface.json").write_text(json.dumps(surface) + "\n")


if __name__ == "__main__":
    every_kind.write()
    write_result()
    if otuclust.__version__ == "0.1.0":
        write_objects()
        write_surface(commands.COMMANDS)
    else:
        write_result("md5-result", "md5-draws", ["--ids", "md5"])
        write_preset_result()
        write_surface(commands.COMMANDS | commands.COMMANDS_OF_0_2)

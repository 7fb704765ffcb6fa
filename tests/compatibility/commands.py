"""Command lines that between them use every flag of each release, on small simulated inputs."""

import json
import re
import subprocess
import sys
from pathlib import Path
from random import Random

from openpyxl import Workbook

_PLAN = "communities units.csv --weight people --group area"
_SOLVE = "solve units.csv --column x --column y"
COMMANDS = {
    "reads": "cluster reads.fastq --output reads --id 97 --objective nearest --conspecific v4 "
    "--triplets --pairs links.csv --reference genes.fasta --reference-taxonomy lineages.tsv "
    "--on-conflict report --max-ee 1 --truncate 110 --min-length 50 --max-length 200 --min-size 1 "
    "--strand both --min-overlap 0.8 --terminal-gaps --ambiguous-match --also biom --also uc "
    "--also mothur --force --seed 1 --threads 1 --qiime1-headers --quiet --debug",
    "counts": "cluster genes.fasta --table counts.tsv -k 2 --no-triplets --no-html -q -o counts",
    "swarm": "cluster reads.fastq --size-suffix --no-html -o swarm",
    "draws": "sample reads --draws 2 --tables --seed 1 --force --output draws",
    "summaries": "sample reads --no-tables -o summaries",
    "scores": "evaluate counts --sequences genes.fasta --table counts.tsv --id 0.9 --strand both "
    "--labels lineages.tsv --truth genes.fasta --threads 1 --force --output scores/scores.json",
    "list": "evaluate reads/otus.list -s reads.fastq --list-label 0.03 -o list/scores.json",
    "curve": "calibrate genes.fasta --reference-taxonomy lineages.tsv --primers ACGTACGTAC "
    "CCGGTTAACC --primer-mismatches 1 --min-id 0.9 --per-species 5 --threads 1 --force "
    "--output curve/curve.json",
    "zones": f"{_PLAN} --facilities schools.csv --capacity seats --psi 0.6 --psi-file psi.csv "
    "--objective median --max-distance 20 --mode plan --travel-times times.csv --pairs twins.csv "
    "--adjacency touching.csv --compare today --sweep --seed 1 --force --output zones",
    "lottery": f"{_PLAN} -k 2 --balance 0.4 --mode lottery -o lottery",
    "budget": f"{_SOLVE} --objective median --metric cityblock --facilities schools.csv --weight "
    "people --pairs twins.csv --group area --psi 0.5 --cost seats --budget 200 --radius 50 "
    "--no-strict --export-lp --seed 1 --force --output budget",
    "parts": f"{_SOLVE} --part area --per-part 1 --label area --centroid --strict -o parts",
    "exact": f"{_SOLVE} -k 2 --exact --time-limit 60 -o exact",
}
# These use the flags that 0.2.0 added.
COMMANDS_OF_0_2 = {
    "raw": "cluster raw.fastq -o raw --preset illumina --forward-primer ACGTACGTACGGATTC "
    "--reverse-primer CCGGTTAACCTAGGAT --denoise --chimeras remove --min-center-size 2 "
    "--min-otu-size 2 --recover --fast --ids md5 --reference genes.fasta --reference-taxonomy "
    "lineages.tsv --min-confidence 0.5",
    "named": "cluster genes.fasta --taxonomy lineages.tsv --no-denoise --no-recover --no-fast "
    "--no-html -o named",
    "more": "cluster reads.fastq --extend named --no-html -o more",
    "whole": f"{_PLAN} --facilities schools.csv --capacity seats --adjacency touching.csv "
    "--contiguous --compare today --max-moved 0.3 --min-fill 0.2 --max-fill 0.9 --lock locked.csv "
    "--id-column id --facility-id-column id --not-missing NA --travel-times trips.csv "
    "--travel-from-column home --travel-to-column school --travel-time-column walk -o whole",
    "sheets": "communities town.xlsx --sheet units --facilities town.xlsx --facility-sheet sites "
    "--travel-times town.xlsx --travel-sheet times -k 2 --keep-open keep --no-contiguous -o sheets",
    "loads": "solve town.xlsx --sheet units --column x --column y --id-column id --facilities "
    "town.xlsx --facility-sheet sites --facility-id-column id --weight people --min-load 10 "
    "--max-load seats --not-missing NA -o loads",
}


def write_inputs():
    random, genes = Random(0), []
    for _ in range(12):
        species = random.choices("ACGT", k=100)
        for step in range(3):
            species[30 + 9 * step] = "AC"[species[30 + 9 * step] == "A"]
            genes.append(f"ACGTACGTAC{''.join(species)}GGTTAACCGG")
    each, units = list(enumerate(genes)), range(8)
    genera = [(at, f"Fict{'abcdefghijkl'[at // 3]}us") for at, _ in each]
    files = {
        "genes.fasta": [f">g{at}\n{gene}" for at, gene in each],
        "reads.fastq": [f"@s{at % 2}_{at + 1}\n{gene}\n+\n{'I' * 120}" for at, gene in each],
        "lineages.tsv": [f"g{at}\td__Bacteria; g__{name}; s__{name} alba" for at, name in genera],
        "counts.tsv": ["id\tpond\tsoil", *(f"g{at}\t{at}\t2" for at, _ in each)],
        "links.csv": ["a,b,psi", "s0_1,s1_2,0.2"],
        "units.csv": [
            "id,x,y,people,area,today",
            *(f"u{at},{at},{at % 2},10,a{at // 4},{'WE'[at > 3]}" for at in units),
        ],
        "schools.csv": ["id,x,y,seats", "W,1,0,60", "E,6,0,60"],
        "times.csv": ["id,W,E", *(f"u{at},{1 + at},{8 - at}" for at in units)],
        "psi.csv": ["community,psi", "a0,0.5"],
        "twins.csv": ["a,b", "u0,u1"],
        "touching.csv": ["a,b", *(f"u{at},u{at + 1}" for at in units[:-1])],
        "locked.csv": ["unit,center", "u0,W"],
        "trips.csv": [
            "home,school,walk",
            *(f"u{at},{to},{1 + abs(at - x)}" for at in units for to, x in (("W", 1), ("E", 6))),
        ],
        "raw.fastq": [
            f"@r{at}\nACGTACGTACGGATTC{genes[at % 4 * 3]}ATCCTAGGTTAACCGG\n+\n{'I' * 152}"
            for at in range(40)
        ],
    }
    for name, lines in files.items():
        Path(name).write_text("\n".join(lines) + "\n")
    sites = ["id,x,y,seats,keep", "W,1,0,60,yes", "E,6,0,60,no"]
    book = Workbook(write_only=True)
    for name, lines in (
        ("units", files["units.csv"]),
        ("sites", sites),
        ("times", files["times.csv"]),
    ):
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.save("town.xlsx")


def run(line):
    done = subprocess.run([sys.executable, "-m", "otuclust", *line.split()], capture_output=True)
    assert done.returncode == 0, (line, done.stderr.decode())
    return done.stdout.decode()


def flags_of(command):
    listed = re.findall(
        r"^  (-[\w-]+)(?:(?:,| /) (-[\w-]+))?(?= |$)", run(f"{command} --help"), re.MULTILINE
    )
    return sorted({flag for pair in listed for flag in pair if flag})


def outline(folder):
    """Return each file's columns or, for JSON, the paths of its keys."""
    found = {}
    for path in sorted(Path(folder).iterdir()):
        found[path.name] = []
        if path.suffix in (".json", ".geojson"):
            found[path.name] = sorted(set(_keys(json.loads(path.read_text("utf-8")))))
        elif path.suffix in (".csv", ".tsv"):
            found[path.name] = re.split("[,\t]", path.read_text("utf-8").partition("\n")[0])
    return found


def _keys(record, prefix=""):
    if isinstance(record, list):
        for item in record:
            yield from _keys(item, prefix)
    elif isinstance(record, dict):
        for key, value in record.items():
            yield prefix + key
            yield from _keys(value, f"{prefix}{key}.")

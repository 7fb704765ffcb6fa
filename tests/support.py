"""Simulated input files, and ways to read them and to run the command in this process."""

import csv
import json
import random
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from typer.testing import CliRunner

from otuclust.cli.app import build_app
from otuclust.reads.inputs import find_inputs
from otuclust.reads.reading import read_study
from otuclust.reads.settings import ReadSettings
from tests.simulate import random_sequence


def dna(seed, length=100):
    return random_sequence(random.Random(seed), length)


A, B, C = dna(1), dna(2), dna(3)


def turned(sequence):
    return sequence[::-1].translate(str.maketrans("ACGT", "TGCA"))


def fasta(*records):
    return "".join(f">{header}\n{sequence}\n" for header, sequence in records)


def fastq(*records):
    """Each record is a header, a sequence and, unless they are all Q40, qualities."""
    return "".join(
        f"@{header}\n{sequence}\n+\n{quality[0] if quality else 'I' * len(sequence)}\n"
        for header, sequence, *quality in records
    )


def put(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def artifact(path, kind, files):
    members = {"metadata.yaml": f"uuid: 0000\ntype: {kind}\nformat: Any\n"}
    members |= {f"data/{name}": content for name, content in files.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            # ZipInfo has a fixed date, so seeded mangling meets the same bytes on every run.
            archive.writestr(zipfile.ZipInfo(f"0000/{name}"), content, zipfile.ZIP_DEFLATED)
    return Path(path)


def read(*paths, tables=(), qiime1=False, size_suffix=False, wanted=frozenset(), **filters):
    options = {"table": tables, "qiime1_headers": qiime1, "size_suffix": size_suffix, **filters}
    return read_study(find_inputs(paths), ReadSettings.of({"inputs": paths, **options}), wanted)


def cells(reading):
    """Return {(sequence, sample): reads}."""
    study = reading.study
    found = zip(study.cell_sequence, study.cell_sample, study.cell_reads, strict=True)
    return {(study.sequences[at].decode(), study.samples[sample]): n for at, sample, n in found}


@dataclass
class Outcome:
    folder: Path
    stdout: str
    stderr: str

    def text(self, name):
        return (self.folder / name).read_text("utf-8")

    def rows(self, name):
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file, delimiter="\t"))

    @property
    def report(self):
        return json.loads(self.text("report.json"))

    @property
    def otus(self):
        """The sets of IDs that share an OTU."""
        members = {}
        for row in self.rows("members.tsv"):
            members.setdefault(row["otu_id"], set()).add(row["sequence_id"])
        return sorted(members.values(), key=sorted)


@cache
def _app():
    return build_app(["cluster"])


def cluster(*arguments, expect=0, output="out", html=False, force=True, app=None):
    flags = ["-o", output] + ["--no-html"] * (not html) + ["--force"] * force
    done = CliRunner().invoke(app or _app(), ["cluster", *map(str, [*arguments, *flags])])
    assert "Run again with --debug" not in done.stderr, done.stderr
    assert done.exit_code == expect, (done.output, done.exception)
    return Outcome(Path(output), done.stdout, done.stderr)

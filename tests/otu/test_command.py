"""`otuclust cluster` from files to results."""

import gzip
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from otuclust import __version__
from tests.simulate import family, substitute
from tests.support import A, B, C, cluster, dna, fasta, fastq, put, turned


def otus(*sequences, flags=()):
    """Cluster sequences named a, b, c … of falling abundance, and return the OTUs' members."""
    records = [(f"{'abcd'[at]};size={9 - at}", text) for at, text in enumerate(sequences)]
    return ["".join(sorted(otu)) for otu in cluster(put("x.fa", fasta(*records)), *flags).otus]


def test_the_outputs_of_a_small_study():
    near = substitute(A, 50)
    put("in/gut.fa", fasta(("a;size=5", A.lower()), ("b", near), ("c;size=2", B)))
    put("in/skin.fq", fastq(("d", B), ("e", near)))
    done = cluster("in")
    assert done.text("otus.fasta") == fasta(("OTU_1", A), ("OTU_2", B))
    assert done.text("otu_table.tsv") == "#OTU ID\tgut\tskin\nOTU_1\t6\t1\nOTU_2\t2\t1\n"
    assert done.text("members.tsv").splitlines() == [
        "sequence_id\totu_id\treads\tidentity\tprobability\tsequence",
        f"a\tOTU_1\t5\t1\t1\t{A}",
        f"c\tOTU_2\t3\t1\t1\t{B}",
        f"b\tOTU_1\t2\t0.99\t1\t{near}",
    ]
    report = done.report
    assert (report["format_version"], report["version"], report["otus"]) == (1, __version__, 2)
    assert [sample["reads"]["kept"] for sample in report["samples"]] == [8, 2]
    assert {"read", "write"} <= set(report["timings"])
    assert "10 in 2 samples, none dropped" in done.stdout
    assert not (done.folder / "report.html").exists()


def test_a_short_overlap_makes_two_otus():
    long = dna(0, 270)
    assert otus(long[:150], long[120:]) == ["a", "b"]


def test_the_least_overlap_is_an_option():
    long = dna(0, 200)
    assert otus(long[:150], long[50:]) == ["a", "b"]
    assert otus(long[:150], long[50:], flags=["--min-overlap", 0.6]) == ["ab"]


def test_terminal_gaps_count_when_asked():
    assert otus(A, A[:93]) == ["ab"]
    assert otus(A, A[:93], flags=["--terminal-gaps"]) == ["a", "b"]


def test_ambiguous_bases():
    assert otus(A, A[:20] + "N" * 80, A[:50] + "N" + A[51:]) == ["ac", "b"]
    masked = "".join("N" if at % 20 == 10 else base for at, base in enumerate(A))
    assert otus(A, masked) == ["a", "b"]
    assert otus(A, masked, flags=["--ambiguous-match"]) == ["ab"]


def test_short_reads_are_kept_and_joined():
    assert otus(A[:20], substitute(A[:20], 10), flags=["--id", 0.9]) == ["ab"]


def test_fragments_among_longer_reads_get_a_warning():
    done = cluster(put("x.fa", fasta(("a", A), ("b", B), ("c;size=2", A[:8]))))
    assert "under 32 bases: 1, with 2 of the reads" in done.stderr
    assert "--min-length" in done.stderr
    assert "--min-length" not in cluster(put("x.fa", fasta(("a", A[:20]), ("b", B[:24])))).stderr


@pytest.mark.parametrize("length", [100, 4000])
def test_a_reverse_complement_joins_with_strand_both_or_gets_a_hint(length):
    forward = dna(0, length)
    path = put("x.fa", fasta(("a", forward), ("b", turned(substitute(forward, 50)))))
    both = cluster(path, "--strand", "both")
    assert both.otus == [{"a", "b"}]
    assert "--strand both" not in both.stderr
    plus = cluster(path)
    assert plus.otus == [{"a"}, {"b"}]
    assert "--strand both" in plus.stderr


@pytest.mark.parametrize("identity", ["0.97", "97"])
def test_exactly_the_threshold_is_within_it(identity):
    assert otus(A, substitute(A, 20, 50, 80), flags=["--id", identity]) == ["ab"]
    assert otus(A, substitute(A, 20, 40, 60, 80), flags=["--id", identity]) == ["a", "b"]


def test_order_names_and_threads_change_nothing():
    rng = random.Random(0)
    pool = [member.decode() for _ in range(4) for member in family(rng, 120, 30, 0.95)]
    samples = {
        name: rng.choices(pool, [1 / (1 + at % 30) for at in range(120)], k=300) for name in "xyz"
    }
    results = set()
    for threads in (1, 2, 3):
        paths = []
        for name, reads in samples.items():
            rng.shuffle(reads)
            paths.append(put(f"{name}.fa", fasta(*((rng.random(), read) for read in reads))))
        done = cluster(*paths[threads - 1 :], *paths[: threads - 1], "--threads", threads)
        results.add((done.text("otus.fasta"), done.text("otu_table.tsv")))
    assert len(results) == 1


def test_one_read_and_no_pair_within_the_radius():
    assert otus(A) == ["a"]
    assert otus(A, B, C) == ["a", "b", "c"]


def test_a_size_over_32_bits_is_written_back_once():
    size = 2**32 + 5
    done = cluster(put("x.fa", fasta((f"a;size={size};", A))), "--also", "uc")
    assert done.rows("otu_table.tsv") == [{"#OTU ID": "OTU_1", "x": str(size)}]
    assert done.text("clusters.uc").splitlines()[1].split("\t")[2::6] == [
        f"{size}",
        f"a;size={size}",
    ]


def test_empty_and_emptied_samples_get_a_column_of_zeros():
    paths = put("a.fa", fasta(("r", A))), put("b.fa", ""), put("c.fa", fasta(("r", "ACGT")))
    done = cluster(*paths, "--min-length", 50, "--quiet")
    assert done.text("otu_table.tsv") == "#OTU ID\ta\tb\tc\nOTU_1\t1\t0\t0\n"
    assert "have no reads, and get a column of zeros: 'b'" in done.stderr
    assert "filters left these samples no reads, so they get a column of zeros: 'c'" in done.stderr
    assert done.stdout == ""
    assert "Note" not in done.stderr


def test_only_empty_input_gives_valid_empty_outputs():
    formats = [word for name in ("biom", "uc", "mothur") for word in ("--also", name)]
    done = cluster(put("x.fq.gz", gzip.compress(b"")), *formats, html=True)
    assert done.text("otu_table.tsv") == "#OTU ID\tx\n"
    assert done.text("otus.fasta") == done.text("clusters.uc") == ""
    assert done.rows("members.tsv") == done.rows("constraints.tsv") == []
    assert done.report["otus"] == 0
    assert "no reads to cluster" in done.text("report.html")


def test_names_stay_text_in_a_spreadsheet():
    done = cluster(put("x.fa", fasta(("=1+1;sample==SUM(A1)", A), ('"q;sample=say "a";', B))))
    assert list(done.rows("otu_table.tsv")[0]) == ["#OTU ID", "'=SUM(A1)", 'say "a"']
    assert done.otus == [{'"q'}, {"'=1+1"}]
    assert "apostrophe" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_file_name_that_is_not_utf8():
    done = cluster(put(os.fsdecode(b"Z\xfcrich.fa"), fasta(("a", A[:9] + "-" + A[9:]))), html=True)
    assert done.report["samples"][0]["name"] == "Zürich"


def test_k_limits_the_otus():
    assert otus(A, substitute(A, *range(10, 90, 10)), B, flags=["-k", 2]) == ["ab", "c"]


def test_a_reference_gives_taxonomy_to_the_biom_table():
    reference = put("reference.fa", fasta(("r1;tax=g:Bacillus,s:Bacillus_subtilis;", A)))
    done = cluster(
        put("x.fa", fasta(("a", A), ("b", B))), "--reference", reference, "--also", "biom"
    )
    assert "Bacillus" in done.text("taxonomy.tsv")
    assert '"taxonomy": [' in done.text("otu_table.biom")


@pytest.mark.parametrize(
    "flags",
    [
        "--id 0",
        "--id 3",
        "--id 101",
        "--id nan",
        "--max-ee nan",
        "--min-overlap 0",
        "--threads 0",
        "--seed -1",
        "--also excel",
        "--truncate 90 --max-length 80",
        "--reference-taxonomy t.tsv",
        "--table t.tsv --size-suffix",
        "-k 2 --on-conflict widen",
    ],
)
def test_bad_usage_exits_2(flags):
    assert (
        flags.split()[0] in cluster(put("x.fa", fasta(("a", A))), *flags.split(), expect=2).stderr
    )


def test_bad_data_exits_1_and_leaves_nothing(otuclust):
    put("x.fa", fasta(("a\x1b[2J", "ACEF")))
    done = otuclust("cluster", "x.fa", "-o", "deep/out", expect=1)
    assert done.stderr.startswith("Error: x.fa, record 1")
    assert "\x1b" not in done.stderr
    assert list(Path().iterdir()) == [Path("x.fa")]
    assert "gone.fa: No such file" in cluster("gone.fa", expect=1).stderr
    assert "Traceback" in cluster("x.fa", "--debug", expect=1).stderr


def test_compressed_standard_input_and_what_a_plain_run_imports():
    command = [sys.executable, "-X", "importtime", "-m", "otuclust", "cluster", "-", "-o", "out"]
    reads = gzip.compress(fasta(("a", A), ("b", substitute(A, 50))).encode())
    done = subprocess.run([*command, "--no-html"], input=reads, capture_output=True, check=True)
    assert Path("out/otu_table.tsv").read_text() == "#OTU ID\tstdin\nOTU_1\t2\n"
    assert not imported(done.stderr.decode()) & {"pandas", "Bio", "jinja2", "biom", "rich", "h5py"}


def imported(log):
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["cluster", "--help"]])
def test_help_imports_nothing_heavy(otuclust, arguments):
    done = otuclust(*arguments, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert "Cluster reads into OTUs" in done.stdout
    assert "typer" in imported(done.stderr)
    assert not imported(done.stderr) & {"numpy", "scipy", "numba", "highspy", "jinja2", "rich"}


def test_version_and_completion(otuclust):
    assert otuclust("--version").stdout == f"otuclust {__version__}\n"
    asked = {"_OTUCLUST_COMPLETE": "complete_bash", "COMP_WORDS": "otuclust cluster --on-c"}
    assert otuclust(env={**os.environ, **asked, "COMP_CWORD": "2"}).stdout == "--on-conflict\n"


def test_a_terminal_shows_progress():
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "otuclust", "cluster", put("x.fa", ""), "-o", "out"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ) as run:
        os.close(theirs)
        shown = b""
        try:
            while chunk := os.read(ours, 4096):
                shown += chunk
        except OSError:  # how Linux says that the other end has closed
            pass
    os.close(ours)
    assert run.returncode == 0
    assert b"Writing" in shown

"""report.html and its figures."""

from dataclasses import replace
from math import comb
from pathlib import Path

import numpy as np
import pytest

from otuclust.core.pair_sets import PairSets
from otuclust.core.rows import Rows
from otuclust.otu.clustering import Clustering
from otuclust.otu.links import LinkAudit, Links
from otuclust.otu.page import expected_otus, write_otu_page
from otuclust.reads.study import ReadAccount, Study, totals
from tests.browser import open_page, page_faults
from tests.simulate import substitute
from tests.support import A, B, cluster, fasta, put

SCRIPT = "<script>document.title='run'</script>"


@pytest.mark.parametrize("reads", [[1], [1, 1, 1], [1, 2, 3, 50], [1, 1, 7, 300, 2000]])
def test_rarefaction_equals_the_hypergeometric_formula(reads):
    total = sum(reads)
    depths = sorted({0, 1, total // 3, total - 1, total})
    exact = [
        sum(1 - comb(total - n, depth) / comb(total, depth) for n in reads) for depth in depths
    ]
    assert expected_otus(np.array(reads), np.array(depths)) == pytest.approx(exact, abs=1e-3)


def test_rarefaction_of_a_huge_sample():
    found = expected_otus(np.array([1, 10**15 - 1]), np.array([10**14, 10**15]))
    assert found == pytest.approx([1.1, 2])


def test_the_page_in_a_browser():
    records = (
        (f"{SCRIPT};sample={SCRIPT};size=90", A),
        ("b", B),
        ("c", substitute(A, 50)),
        ("d", "AC"),
    )
    pairs = put("pairs.csv", f"a,b,group\n{SCRIPT},b,{SCRIPT}\n")
    cluster(put("x.fa", fasta(*records)), "--pairs", pairs, "--min-length", 50, html=True)
    with open_page("out/report.html") as page:
        assert page_faults(page) == []
        assert page.title == "OTU clustering report"
        assert len(page.find_elements("css selector", "svg.chart")) == 3
        assert "Dropped: too short" in page.find_element("id", "account").text
        rows = page.find_elements("css selector", "#samples tbody tr")
        assert [row.text for row in rows] == [f"{SCRIPT} 90 0 90 1", "x 3 1 2 2"]
        assert SCRIPT in page.find_element("id", "unmet").text
        methods = page.find_element("id", "methods").text
    assert "The input held 93 reads. Reads shorter than 50 nt were discarded." in methods
    assert "92 reads from 2 samples" in methods
    assert "into 2 OTUs, with every sequence at least 97% identical" in methods
    assert "triplet" not in methods


def test_the_page_stays_small_with_100_000_otus(monkeypatch):
    runs = []
    monkeypatch.setattr("otuclust.otu.writers.write_report_json", lambda _, run: runs.append(run))
    cluster(put("x.fa", fasta(("a", A))))
    count, samples = 100_000, 3000
    each, ones = np.arange(count), np.ones(count)
    reads, sample = 1 + 10**6 // (each + 1), each % samples
    names = [f"name{at}" for at in range(count)]
    kept = totals(sample, reads, samples)
    sets = PairSets.singles(np.column_stack([each, each[::-1]]), 0 * ones)
    audit = LinkAudit(Links("conspecific", sets), ones, ones)
    rows = Rows(np.arange(count + 1), each, ones)
    large = replace(
        runs[0],
        study=Study([b"A"] * count, names, reads, names[:samples], each, sample, reads),
        account=ReadAccount(kept, kept, dict.fromkeys(runs[0].account.dropped, 0 * kept), 0 * kept),
        clustering=Clustering(each, rows, each, ones, 0.97, [audit]),
    )
    write_otu_page(Path("large.html"), large)
    assert "100,000 OTUs" in Path("large.html").read_text("utf-8")
    assert Path("large.html").stat().st_size < 300_000

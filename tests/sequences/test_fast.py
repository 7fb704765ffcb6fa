"""`--fast` keeps the centres and the radius, and says what it missed."""

import json
import re
from pathlib import Path
from random import Random

import numpy as np
import pytest

from otuclust.otu.cover import CentreRules, cover_sequences
from otuclust.otu.links import RankedLinks
from otuclust.runtime.log import silent
from otuclust.sequences.search import Search, fast_search_notice, slow_search_warning
from tests.simulate import family, parasail_identity
from tests.support import cluster


@pytest.fixture(scope="module")
def search():
    """The ragged ends and the indels are what the quick search overlooks."""
    random = Random(0)
    sequences = [one for _ in range(12) for one in family(random, 150, 60, 0.7)]
    random.shuffle(sequences)
    return Search(sequences, 0.85)


def covers(search):
    count = len(search.sequences)
    errors = np.column_stack([np.arange(0, 300), np.arange(300, 600)])
    rest = RankedLinks.of([]), errors, CentreRules.free(np.ones(count, np.int64)), silent
    return [cover_sequences(search, *rest, fast) for fast in (False, True)]


def test_the_centres_are_the_same_and_every_sequence_keeps_one(search):
    exact, fast = covers(search)
    assert set(fast.columns) == set(exact.columns)
    assert len(fast.columns) < 0.98 * len(exact.columns)
    assert fast.where(fast.columns <= fast.rows).sizes.all()
    pairs, sequences = zip(fast.rows, fast.columns, strict=True), search.sequences
    assert fast.values.tolist() == [parasail_identity(sequences[a], sequences[b]) for a, b in pairs]
    assert fast.values.min() >= 0.85 - 1e-9


def test_the_estimate_is_near_what_was_missed(search, monkeypatch):
    monkeypatch.setattr("otuclust.sequences.search._SAMPLE_STEP", 3)
    centres, everyone = np.unique(covers(search)[0].columns), np.arange(len(search.sequences))
    exact, fast = (len(search.between(centres, everyone, fast=way).first) for way in (False, True))
    (notice,) = fast_search_notice(search, centres)
    estimate = float(re.search(r"\((.*)%\)", notice)[1]) / 100
    assert estimate == pytest.approx((exact - fast) / (exact - len(centres)), rel=0.3)


def test_only_a_slow_run_is_warned_of(search, monkeypatch):
    assert not slow_search_warning(search)
    monkeypatch.setattr("otuclust.sequences.search._SLOW_SECONDS", 1e-4)
    assert "--fast" in slow_search_warning(search)[0]
    assert not slow_search_warning(search.at(0.97))


def test_the_run_reports_that_it_was_used(search):
    records = (b">r%d\n%s\n" % each for each in enumerate(search.sequences))
    Path("reads.fasta").write_bytes(b"".join(records))
    reports = []
    for flags in ([], ["--fast"]):
        cluster("reads.fasta", "--id", 85, *flags)
        reports.append(json.loads(Path("out/report.json").read_text()))
        centres = Path("out/otus.fasta").read_text().split()[1::2]
        reports[-1]["centres"] = sorted(centres)
    assert [report["options"]["fast"] for report in reports] == [False, True]
    assert ["--fast was used" in str(report["notices"]) for report in reports] == [False, True]
    assert reports[0]["centres"] == reports[1]["centres"]

"""A filter is one class in one list. Everything else must follow from that."""

import html
import inspect
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
from typer.testing import CliRunner

from otuclust import InputError, cluster_reads
from otuclust.cli.app import build_app
from otuclust.options import Count, Option
from otuclust.reads import filters
from otuclust.reads.filters import FILTERS, Filter, OtuFilter, ReadFilter, SequenceFilter
from tests.otu.promises import centres_of, check_promises, table_of
from tests.support import A, B, C, cluster, fasta, fastq, put

WITH_N = B[:40] + "NN" + B[42:]


@dataclass(frozen=True)
class MaxN(ReadFilter):
    max_n: Annotated[int | None, Option(Count(0), "Drop reads with more Ns.")] = None

    key = "too_many_n"
    label = "too many Ns"

    @property
    def is_active(self):
        return self.max_n is not None

    def rejects(self, reads):
        return [sequence.count(b"N") > self.max_n for sequence in reads.sequences]

    def warning(self, preparation):
        return f"reads have more than {self.max_n} Ns. Raise --max-n to keep them."

    def methods(self):
        return f"Reads with more than {self.max_n} Ns were discarded."


@dataclass(frozen=True)
class MaxSize(SequenceFilter):
    max_size: Annotated[int | None, Option(Count(), "Drop sequences with more reads.")] = None

    key = "too_common"
    label = "too common"

    @property
    def is_active(self):
        return self.max_size is not None

    def rejects(self, study):
        return study.abundance > self.max_size

    def warning(self, preparation):
        return "reads have too common a sequence. Raise --max-size to keep them."

    def methods(self):
        return f"Sequences seen more than {self.max_size} times were discarded."


@dataclass(frozen=True)
class MaxOtuSize(OtuFilter):
    max_otu_size: Annotated[int | None, Option(Count(), "Drop OTUs with more reads.")] = None

    key = "large_otu"
    label = "in too large an OTU"

    @property
    def is_active(self):
        return self.max_otu_size is not None

    def rejects(self, otus):
        return otus.reads > self.max_otu_size

    def warning(self, preparation):
        return "reads are in large OTUs. Raise --max-otu-size to keep them."

    def methods(self):
        return f"OTUs with more than {self.max_otu_size} reads were discarded."


# With these values, each drops the 9 reads of WITH_N from `sample`, and nothing else.
CASES = [(MaxN, "max_n", 1), (MaxSize, "max_size", 5), (MaxOtuSize, "max_otu_size", 5)]
each_kind = pytest.mark.parametrize(("kind", "keyword", "value"), CASES)


def sample(name, other):
    return put(f"{name}.fa", fasta((f"{name}_n;size=9", WITH_N), (f"{name};size=2", other)))


@pytest.fixture
def register():
    before = list(FILTERS)
    yield FILTERS.append
    FILTERS[:] = before


@each_kind
def test_it_takes_effect_through_the_command(register, kind, keyword, value):
    register(kind)
    app, new, flag = build_app(["cluster"]), kind(value), "--" + keyword.replace("_", "-")
    assert flag in CliRunner().invoke(app, ["cluster", "--help"]).stdout
    done = cluster(sample("x", A), flag, value, html=True, app=app)

    assert list(centres_of(done).values()) == [A] and table_of(done) == {"OTU_1": {"x": 2}}
    check_promises(done)
    assert done.report["options"][keyword] == value
    assert done.report["samples"][0]["reads"]["dropped_by_cause"][new.key] == 9
    assert f"9 dropped: {new.label}" in done.stdout
    assert f"Warning: In 'x', 82% of the {new.warning(None)}" in done.stderr
    page = html.unescape(done.text("report.html"))
    assert page.count(f"Dropped: {new.label}") >= 2  # in the chart and in the table
    assert new.methods() in page.partition('id="methods"')[2]


@each_kind
def test_it_takes_effect_through_the_function_and_only_when_asked(register, kind, keyword, value):
    register(kind)
    samples = {"x": {WITH_N: 9, A: 2}}
    result = cluster_reads(samples, 0.99, **{keyword: value})
    assert result.centers == [A] and result.report["reads"]["dropped_by_cause"][kind.key] == 9
    assert result.report["options"]["id"] == 0.99  # no positional argument has moved

    plain = cluster_reads(samples, output="plain")
    assert plain.centers == [WITH_N, A] and plain.report["reads"]["dropped"] == 0
    assert "discarded" not in Path("plain/report.html").read_text("utf-8")
    with pytest.raises(InputError, match="must be a whole number"):
        cluster_reads(samples, **{keyword: -1})


@each_kind
def test_extend_inherits_it(register, kind, keyword, value):
    register(kind)
    cluster_reads(sample("x", A), output="first", **{keyword: value})
    second = cluster_reads(sample("y", C), extend="first")
    assert second.centers == [A, C]
    by_sample = [one["reads"]["dropped_by_cause"][kind.key] for one in second.report["samples"]]
    assert by_sample == [9, 9]
    with pytest.raises(InputError, match="conflicts with first"):
        cluster_reads("y.fa", extend="first", **{keyword: value + 1})


def test_results_from_before_and_after_a_filter_was_added_both_extend(register):
    cluster_reads(sample("x", A), output="before")
    register(MaxN)
    assert cluster_reads(sample("y", C), extend="before").report["reads"]["dropped"] == 0
    cluster_reads("x.fa", output="after", max_n=1)
    FILTERS.remove(MaxN)
    assert "9 dropped: too_many_n" in cluster("y.fa", "--extend", "after", html=True).stdout


def test_recover_does_not_bring_back_a_read_that_another_filter_rejects(register):
    register(MaxN)
    poor = "#" * len(B)
    reads = put("x.fq", fastq(("good", B), ("poor", B, poor), ("poor_with_n", WITH_N, poor)))
    options = {"max_ee": 1, "recover": True}
    assert cluster_reads(reads, **options).report["reads"]["recovered"] == 2
    assert cluster_reads(reads, max_n=1, **options).report["reads"]["recovered"] == 1


@pytest.mark.parametrize("part", ["key", "label", "is_active", "rejects", "warning", "methods"])
def test_a_filter_that_lacks_a_part_is_refused(register, part):
    parts = {name: vars(MaxN)[name] for name in ReadFilter.__abstractmethods__ - {part}}
    register(type("Incomplete", (ReadFilter,), parts))
    with pytest.raises(TypeError, match=f"abstract.*{part}"):
        cluster_reads({"x": [A]})


def test_a_filter_that_no_step_would_run_or_count_is_refused(register):
    parts = {name: vars(MaxN)[name] for name in ReadFilter.__abstractmethods__}
    register(type("Nowhere", (Filter,), parts))
    with pytest.raises(TypeError, match="must be a ReadFilter"):
        cluster_reads({"x": [A]})
    FILTERS[-1] = type("Twin", (ReadFilter,), parts | {"key": "too_short"})
    with pytest.raises(TypeError, match="shares the key"):
        cluster_reads({"x": [A]})


def test_the_example_in_the_module_is_the_filter_that_is_tested_here():
    assert textwrap.indent(inspect.getsource(MaxN), "    ") in filters.__doc__

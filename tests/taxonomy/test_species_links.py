import random
from types import SimpleNamespace

import pytest

from otuclust.otu.curve import bundled_curve
from otuclust.otu.names import ReferenceMatcher
from otuclust.runtime.log import Log
from otuclust.runtime.workers import ONE_THREAD
from otuclust.sequences.identity import IdentityRule
from otuclust.taxonomy.lineages import Reference
from otuclust.taxonomy.parsing import header_lineages
from tests.simulate import random_sequence, study_of, substitute
from tests.support import cluster, fasta, put

ROOT = random_sequence(random.Random(0), 200)


def step(count):
    """Sequences on a line: step(a) and step(b) differ in |a − b| places."""
    return substitute(ROOT, *range(20, 20 + 8 * count, 8))


def header(species):
    return f"r;tax=f:Aceae,g:{species.split()[0]},s:{species.replace(' ', '_')};"


def matches_of(reads, labelled, curve=None):
    lineages = header_lineages(header(species) for species, _ in labelled)
    reference = Reference("r", [sequence.encode() for _, sequence in labelled], lineages)
    log = Log()
    matcher = ReferenceMatcher(reference, 0.97, IdentityRule(), ONE_THREAD, log)
    return SimpleNamespace(links=matcher.links(study_of(reads), curve), notices=log.notices)


def bounds(matches):
    sets = matches.links.sets
    return dict(zip(map(tuple, sets.pairs.tolist()), sets.psi.tolist(), strict=True))


def test_a_must_link_overrides_the_nearest_centre():
    reads = {step(0): 9, step(8): 8, step(3): 7}
    labelled = [("Aa alba", step(0)), ("Aa nigra", step(8)), ("Aa nigra", step(3))]
    matches = matches_of(reads, labelled)
    assert bounds(matches) == {(1, 2): 0} and matches.links.names == ["Aa nigra"]

    put("r.fa", fasta(*((header(species), sequence) for species, sequence in labelled)))
    put("q.fa", fasta(*((f"q{size};size={size}", sequence) for sequence, size in reads.items())))
    for options, partner in (((), "q9"), (("--reference", "r.fa"), "q8")):
        rows = cluster("q.fa", "--conspecific", "none", *options).rows("members.tsv")
        otu_of = {row["sequence_id"]: row["otu_id"] for row in rows}
        assert otu_of["q9"] != otu_of["q8"] and otu_of["q7"] == otu_of[partner]


def test_an_ambiguous_match_links_softly():
    labelled = [("Aa alba", step(0)), ("Aa alba", step(5)), ("Aa nigra", step(5))]
    assert bounds(matches_of({step(0): 2, step(5): 1}, labelled)) == {(0, 1): 0.5}


def test_a_distant_match_is_weighed_by_the_curve():
    curve, reads = bundled_curve("full"), {step(0): 2, step(3): 1}
    found = bounds(matches_of(reads, [("Aa alba", step(0))], curve=curve))
    assert found == {(0, 1): pytest.approx(1 - curve.probability(0.985))}
    assert bounds(matches_of(reads, [("Aa alba", step(0))])) == {}


def test_a_species_wider_than_the_radius_is_linked_in_groups():
    reads = {step(0): 4, step(1): 3, step(19): 2, step(20): 1}
    matches = matches_of(reads, [("Aa alba", step(0)), ("Aa alba", step(20))])
    assert bounds(matches) == {(0, 1): 0, (2, 3): 0}
    assert "Aa alba" in matches.notices[-1]


def test_labels_without_a_species_link_nothing():
    assert bounds(matches_of({step(0): 2, step(1): 1}, [("Aa sp.", step(0))])) == {}

import random

import numpy as np
import pytest

from otuclust.runtime.workers import ONE_THREAD, Threads
from otuclust.sequences.identity import IdentityRule, identity
from otuclust.taxonomy.classifier import classify_all
from otuclust.taxonomy.files import read_reference
from otuclust.taxonomy.lineages import Level, Reference
from otuclust.taxonomy.search import DIFFERENT, UNCOMPARED, ReferenceIndex, compare_sites
from otuclust.taxonomy.settings import MIN_CONFIDENCE
from otuclust.taxonomy.words import WORD_LENGTH, encode, index_words, shared_words
from tests.simulate import substitute
from tests.support import artifact, cluster, dna, fasta, put, turned


def mutated(sequence, count, seed):
    return substitute(sequence, *random.Random(seed).sample(range(len(sequence)), count))


def with_indel(sequence, generator):
    at, size = generator.randrange(30, len(sequence) - 30), generator.randint(1, 9)
    extra = generator.choice(["", dna(at, 2 * size)])
    return sequence[:at] + extra + sequence[at + size :]


@pytest.fixture(scope="module")
def species():
    """Two phyla of two families of three genera of five species, by their lineages."""
    found = {(): dna(0, 600)}
    for letter, count, changes in (("p", 2, 70), ("f", 2, 40), ("g", 3, 22), ("s", 5, 6)):
        found = {
            (*path, at): mutated(parent, changes, f"{letter}{path}{at}")
            for path, parent in found.items()
            for at in range(count)
        }
    return {
        f"d:Bacteria,p:P{p},f:F{p}{f},g:G{p}{f}{g},s:G{p}{f}{g}_alb{'aeiou'[s]}": sequence
        for (p, f, g, s), sequence in found.items()
    }


def names(reads, species, *options):
    put("r.fa", fasta(*((f"r;tax={name};", sequence) for name, sequence in species.items())))
    put("q.fa", fasta(*((f"q{at};size={99 - at}", read) for at, read in enumerate(reads))))
    return cluster("q.fa", "--reference", "r.fa", "--id", 0.99, *options).rows("taxonomy.tsv")


def test_each_otu_is_named_to_the_rank_that_the_reference_knows(species):
    known = {
        name: s for name, s in species.items() if "G000_alba" not in name and "G011" not in name
    }
    reads = [
        next(sequence for name, sequence in species.items() if wanted in name)[50:550]
        for wanted in ("G100_alba", "G000_alba", "G011_alba")
    ]
    rows = names([*reads, turned(reads[1]), dna(77, 500), "N" * 80], known)
    assert [row["Taxon"].rpartition("; ")[2] for row in rows] == [
        *("s__G100 alba", "g__G000", "f__F01", "g__G000"),
        *["Unassigned"] * 2,
    ]
    assert list(rows[0]) == ["Feature ID", "Taxon", "rank", "identity", "matches", "Confidence"]
    assert (rows[0]["identity"], rows[0]["matches"], rows[2]["matches"]) == ("1", "1", "0")
    assert all(MIN_CONFIDENCE <= float(row["Confidence"]) <= 1 for row in rows[:4])
    assert rows[4]["Confidence"] == ""
    strict = names(reads, known, "--min-confidence", 0.99)
    assert strict[0]["rank"] != "species" and float(strict[0]["Confidence"]) >= 0.99


def test_a_sequence_of_many_genera_gets_none_of_them(species):
    same = dna(5, 300)
    shared = {f"d:Bacteria,p:P9,f:F9,g:H{at},s:H{at}_alba": same for at in range(4)}
    assert names([same], species | shared)[0]["Taxon"] == "d__Bacteria; p__P9; c__; o__; f__F9"


def test_a_reference_of_one_sequence_names_its_copy():
    [row] = names([dna(1, 120)], {"d:Eukaryota,g:Fictus,s:Fictus_primus": dna(1, 120)})
    assert row["Taxon"] == "d__Eukaryota; p__; c__; o__; f__; g__Fictus; s__Fictus primus"


def test_references_longer_and_shorter_than_the_reads():
    genome, gene = dna(8, 300_000), dna(9, 1500)
    known = {"g:Longus,s:Longus_albus": genome, "g:Brevis,s:Brevis_albus": gene[500:750]}
    rows = names([genome[200_000:200_250], gene], known)
    assert [(row["Taxon"][-12:], row["identity"]) for row in rows] == [
        ("Longus albus", "1"),
        ("Brevis albus", "1"),
    ]


def test_eukaryotes_without_ranks_among_bacteria(species):
    alga = mutated(next(iter(species.values())), 90, 1)
    records = [
        ("e1 Eukaryota;SAR;Diatomea;Navicula;Navicula alba", alga),
        ("e2 Eukaryota;SAR;Ciliata;Oligo;Peni;Parus;Parus major", mutated(alga, 70, 2)),
        *((f"r;tax={name}", sequence) for name, sequence in species.items()),
    ]
    index = ReferenceIndex(read_reference(put("r.fa", fasta(*records))))
    same, kin = classify_all(index, [alga.encode(), mutated(alga, 14, 3).encode()], MIN_CONFIDENCE)
    assert [same.lineage[-1].name, kin.lineage[-1].name] == ["Navicula alba", "Navicula"]


def test_neither_order_nor_threads_change_a_name(species):
    records = list(species.items())
    queries = [mutated(sequence, 9, at).encode() for at, (_, sequence) in enumerate(records[::6])]
    found = []
    for ordered, threads in ((records, ONE_THREAD), (records[::-1], Threads(2))):
        path = put("r.fa", fasta(*((f"r;tax={name}", sequence) for name, sequence in ordered)))
        index = ReferenceIndex(read_reference(path), threads)
        found.append(list(classify_all(index, queries, 0.5, threads)))
    assert found[0] == found[1] and all(found[0])


def test_a_reference_of_two_artifacts(species):
    records = [(f"r{at}", sequence) for at, sequence in enumerate(species.values())]
    table = "Feature ID\tTaxon\n" + "".join(
        f"r{at}\t{name.replace(':', '__').replace(',', '; ')}\n" for at, name in enumerate(species)
    )
    artifact("s.qza", "FeatureData[Sequence]", {"dna-sequences.fasta": fasta(*records)})
    artifact("t.qza", "FeatureData[Taxonomy]", {"taxonomy.tsv": table})
    expected = names([records[7][1]], species)
    options = "q.fa", "--id", 0.99, "--reference"
    found = cluster(*options, "s.qza", "--reference-taxonomy", "t.qza")
    assert found.rows("taxonomy.tsv") == expected
    assert "--reference-taxonomy" in cluster(*options, "s.qza", expect=1).stderr
    assert "FeatureData[Taxonomy]" in cluster(*options, "t.qza", expect=1).stderr


def test_shared_words_equal_a_count_by_sets():
    query = dna(1, 200)
    references = [mutated(query, at % 40, at) for at in range(2100)] + [turned(query)]
    shared, words = shared_words(
        index_words([r.encode() for r in references], ONE_THREAD), query.encode()
    )
    own = [query[at : at + WORD_LENGTH] for at in range(words)]
    expected = [sum(w in r or turned(w) in r for w in own) for r in references[::50]]
    assert words == 192 and shared[-1] == 192 and np.abs(shared[::50] - expected).max() <= 4


def test_overlap_scores_equal_parasail():
    parasail = pytest.importorskip("parasail")
    generator, scores = random.Random(2), parasail.matrix_create("ACGT", 2, -3)
    for seed in range(60):
        whole = dna(seed, 500)
        query = with_indel(mutated(whole[100:350], seed % 25, seed), generator)
        reference = whole[generator.choice([0, 130]) : generator.choice([300, 500])]
        expected = parasail.sg(query, reference, 7, 1, scores).score
        found, _ = compare_sites(
            query.encode(), encode([reference.encode(), turned(reference).encode()])
        )
        assert found.tolist() == [expected, expected]


def test_a_gap_is_one_difference_and_an_ambiguous_base_none():
    whole = dna(3, 300)
    query = substitute(whole[20:100], 10) + whole[130:200] + "N" + whole[201:280]
    for strand in (whole, turned(whole)):
        _, [sites] = compare_sites(query.encode(), encode([strand.encode()]))
        first, gap = np.flatnonzero(sites == DIFFERENT)
        assert first == 10 and abs(gap - 80) < 4
        assert np.flatnonzero(sites == UNCOMPARED).tolist() == [150]


@pytest.mark.parametrize("rule", [IdentityRule(), IdentityRule(both_strands=True)])
def test_best_matches_equal_brute_force(species, rule):
    generator = random.Random(4)
    sequences = list(species.values())[:20]
    references = [s.encode() for s in (*sequences, sequences[0][:420], turned(sequences[1]))]
    queries = [mutated(s[150:400], at % 9, at) for at, s in enumerate(sequences)]
    queries = [
        q.encode() for q in (*queries, with_indel(queries[0], generator), turned(queries[9]))
    ]
    index = ReferenceIndex(Reference("r", references, [(Level("genus", "A"),)] * len(references)))
    table = np.array([[identity(q, r, rule) for r in index.sequences] for q in queries])
    expected = table * ((table == table.max(axis=1, keepdims=True)) & (table >= 0.97))
    found = index.best_matches(queries, 0.97, rule, ONE_THREAD).to_dense(len(references))
    assert found == pytest.approx(expected) and 0 < expected.any(axis=1).sum() < len(queries)


def test_real_genera_of_absent_species(real_data):
    whole = read_reference(real_data / "references/gold_named_v4.fasta.gz")
    pairs = list(zip(whole.sequences, whole.lineages, strict=True))
    absent = set(random.Random(7).sample(sorted(set(whole.lineages)), 400))
    kept, asked = (
        [pair for pair in pairs if (pair[1] in absent) == side] for side in (False, True)
    )
    index = ReferenceIndex(Reference("r", [s for s, _ in kept], [own[:1] for _, own in kept]))
    predictions = list(classify_all(index, [sequence for sequence, _ in asked], 0))
    right = np.array([g.lineage == own[:1] for g, (_, own) in zip(predictions, asked, strict=True)])
    confidence = np.array([prediction.confidence for prediction in predictions])
    assert right[confidence >= 0.9].mean() > 0.93 and right[confidence < 0.4].mean() < 0.4
    assert abs(right.mean() - confidence.mean()) < 0.06

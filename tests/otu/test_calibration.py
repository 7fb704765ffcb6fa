import json
import random
from collections import defaultdict
from xml.etree import ElementTree

import numpy as np
import pytest

from otuclust.errors import InputError
from otuclust.otu.calibrate import calibrate, cut_region
from otuclust.otu.curve import Curve, bundled_curve, choose_curve, read_curve
from otuclust.otu.settings import BUNDLED_CURVES
from otuclust.sequences.identity import reverse_complement
from otuclust.taxonomy.lineages import Level, Reference
from tests.simulate import parasail_identity, random_sequence, study_of, substitute

FORWARD, REVERSE = "GTGYCAGCMGCCGCGGTAA", "GGACTACNVGGGTWTCTAAT"
OPENING, CLOSING = "GTGCCAGCAGCCGCGGTAA", "ATTAGATACCCTGGTAGTCC"


def simulated_records(seed=0):
    """Genera of three species, each with one to five sequences."""
    generator, records = random.Random(seed), []

    def vary(sequence, most):
        return substitute(sequence, *generator.sample(range(10, 190), generator.randint(0, most)))

    for genus in range(6):
        root = random_sequence(generator, 200)
        for epithet in ("alba", "nigra", "rubra"):
            own = vary(root, 3)
            records += [
                (f"Genus{genus} {epithet}", vary(own, 2)) for _ in range(generator.randint(1, 5))
            ]
    return records


def reference_of(records):
    lineages = [(Level("species", name),) for name, _ in records]
    return Reference("simulated", [sequence.encode() for _, sequence in records], lineages)


def test_bins_equal_the_definition_by_brute_force(monkeypatch):
    monkeypatch.setattr("otuclust.otu.neighbours._BLOCK", 20)
    records = simulated_records()
    names = [name for name, _ in records]
    weights = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for a, (voter, first) in enumerate(records):
        for b, (partner, second) in enumerate(records):
            identity = parasail_identity(first.encode(), second.encode())
            if a != b and identity >= 0.95 and names.count(voter) > 1:
                same = voter == partner
                weights[round(identity, 3)][voter][int(same)] += 1 / (names.count(partner) - same)
    expected = [np.mean([w[1] / w.sum() for w in weights[at].values()]) for at in sorted(weights)]
    found = calibrate(reference_of(records))
    assert found.bins.identity == pytest.approx(sorted(weights))
    assert found.bins.observed == pytest.approx(expected)
    assert (np.diff(found.curve.probabilities) >= 0).all()
    assert found.curve.probabilities[0] < 0.1 and found.curve.probabilities[-1] > 0.7


def test_a_much_sequenced_species_has_one_vote():
    generator = random.Random(2)
    shared, own = random_sequence(generator, 200), random_sequence(generator, 200)
    records = [("Aa alba", shared), ("Aa nigra", shared)] * 2 + [("Bb alba", own)] * 300
    found = calibrate(reference_of(records), per_species=1000)
    assert found.bins.observed == pytest.approx([(0.5 + 0.5 + 1) / 3])


def test_the_order_of_records_does_not_matter():
    records = simulated_records(3)
    forward, backward = (
        calibrate(reference_of(r), per_species=2) for r in (records, records[::-1])
    )
    assert forward.curve.to_record() == backward.curve.to_record()
    assert forward.sequences < len(records)


def test_primers_cut_either_strand_and_allow_mismatches():
    region = random_sequence(random.Random(4), 60)
    whole = f"TTTT{OPENING}{region}{CLOSING}GGG"
    sequences = [whole, reverse_complement(whole.encode()).decode(), substitute(whole, 6, 9)]
    sequences += [substitute(whole, 5, 6, 9), whole[:70], "N" * 120, "ACG"]
    reference = reference_of([(str(at), sequence) for at, sequence in enumerate(sequences)])
    cut = cut_region(reference, FORWARD.encode(), REVERSE.encode(), 2)
    assert cut.sequences == [region.encode()] * 3
    assert cut.lineages == reference.lineages[:3]


def test_the_command_writes_a_curve_and_a_plot(otuclust, tmp_path):
    records = simulated_records()
    fasta, curve = tmp_path / "reference.fasta", tmp_path / "curve.json"
    unnamed = [("Genus0 sp.", records[0][1])] * 3
    fasta.write_text("".join(f">id {n}\nAA{OPENING}{s}{CLOSING}\n" for n, s in records + unnamed))
    done = otuclust("calibrate", fasta, "-o", curve, "--primers", FORWARD, REVERSE)
    assert "3 of " in done.stderr and "name no species" in done.stderr
    assert read_curve(curve).to_record() == calibrate(reference_of(records)).curve.to_record()
    assert ElementTree.parse(tmp_path / "curve.svg").findall(".//{*}circle")
    assert "--force" in otuclust("calibrate", fasta, "-o", curve, expect=1).stderr
    otuclust("calibrate", fasta, "-o", curve, "--primers", "515F", "806R", expect=2)


def test_references_with_nothing_to_learn_from():
    generator = random.Random(5)
    records = [(name, random_sequence(generator, 100)) for name in ("Aa bb", "Aa cc")]
    with pytest.raises(InputError, match="no two sequences of one species"):
        calibrate(reference_of(records))
    with pytest.raises(InputError, match="name 1 species"):
        calibrate(reference_of(records[:1]))


def test_a_curve_and_its_inverse():
    curve = Curve("c", np.array([0.96, 0.97, 0.98, 1.0]), np.array([0.1, 0.2, 0.2, 0.8]))
    assert curve.probability(np.array([0.95, 0.96, 0.99])) == pytest.approx([0, 0.1, 0.5])
    assert [curve.least_identity(p) for p in (0.05, 0.2, 0.5)] == pytest.approx([0.96, 0.97, 0.99])
    assert curve.least_identity(0.9) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"format": "other"}, "not a curve"),
        ({"probability": [0.9, 0.1]}, "never fall"),
        ({"probability": [0.1]}, "differ in length"),
        ({"probability": [0.1, float("nan")]}, "entry 2"),
        ({"identity": [97, 100]}, "entry 1"),
        ({"identity": [1, 1]}, "above the one before"),
    ],
)
def test_bad_curve_files(tmp_path, change, message):
    record = Curve("c", np.array([0.9, 1.0]), np.array([0.0, 1.0])).to_record()
    (tmp_path / "c.json").write_text(json.dumps(record | change))
    with pytest.raises(InputError, match=message):
        read_curve(tmp_path / "c.json")


def test_the_curve_follows_the_median_read():
    assert (
        choose_curve(None, study_of({"A" * 250: 9, "C" * 1400: 1, "G" * 1400: 1}))[0].name == "v4"
    )
    curve, notice = choose_curve(None, study_of({"A" * 250: 1, "C" * 1400: 2}))
    assert curve.name == "full" and "1,400" in notice
    assert choose_curve("none", study_of({"A": 1})) == (None, None)
    assert [bundled_curve(name).name for name in BUNDLED_CURVES] == ["v4", "full"]

"""`--aligner`, and parasail's check of the built-in aligner."""

import subprocess
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest

from otuclust.errors import InputError, OptionError, OtuclustError
from otuclust.sequences import align, banded, identity
from otuclust.sequences.identity import IdentityRule, aligner_sentence, check_identities
from otuclust.sequences.search import Search
from otuclust.sequences.settings import SearchSettings
from tests.conftest import ROOT
from tests.simulate import family, random_sequence, substitute

parasail = pytest.importorskip("parasail")

BUILTIN, PARASAIL = IdentityRule(), IdentityRule(aligner="parasail")
WITHOUT_PARASAIL = (
    "import sys; sys.modules['parasail'] = None; from otuclust.cli.main import main; main()"
)


def one_otu(length, size, rule=BUILTIN):
    """Return sequences, their centre, which is the first, and their identities to it."""
    sequences = family(Random(0), length, size, 0.9)
    centre_of = np.zeros(size, np.int64)
    return sequences, centre_of, Search(sequences, 0.5, rule).identities(centre_of, np.arange(size))


@pytest.fixture
def aligned_by_parasail(monkeypatch):
    pairs, real = [], identity._parasail_rows
    monkeypatch.setattr(identity, "_parasail_rows", lambda *two: pairs.append(two) or real(*two))
    return pairs


@pytest.mark.parametrize("rule", [BUILTIN, IdentityRule(0.8, True, True, True)])
def test_true_identities_pass_and_the_methods_say_so(rule):
    sequences, centre_of, identities = one_otu(100, 500, rule)
    check = check_identities(sequences, centre_of, identities.round(6), rule, 0)
    assert check == {
        "aligner": "builtin",
        "parasail_version": parasail.__version__,
        "members": 499,
        "members_checked": 200,
        "least_identity_checked": round(identities.min(), 6),
    }
    assert "built-in aligner. As a check, parasail" in aligner_sentence(check)
    assert "realigned 200 of the 499 member sequences" in aligner_sentence(check)


def test_a_wrong_identity_among_the_lowest_stops_every_run():
    sequences, centre_of, identities = one_otu(100, 2000)
    wrong = np.argsort(identities)[50]
    identities[wrong] -= 1e-4
    for seed in range(3):
        with pytest.raises(OtuclustError, match="--aligner parasail") as error:
            check_identities(sequences, centre_of, identities, BUILTIN, seed)
        assert sequences[wrong].decode() in str(error.value)


def test_identities_that_are_wrongly_high_are_found_by_the_draw():
    sequences, centre_of, identities = one_otu(100, 2000)
    identities[np.argsort(identities)[1000::5]] = 1
    with pytest.raises(OtuclustError, match=r"100\.0000%"):
        check_identities(sequences, centre_of, identities, BUILTIN, 0)


def test_the_seed_chooses_the_sample(aligned_by_parasail):
    otu, samples = one_otu(100, 500), []
    for seed in (1, 1, 2):
        aligned_by_parasail.clear()
        check_identities(*otu, BUILTIN, seed)
        samples.append(list(aligned_by_parasail))
    assert samples[0] == samples[1] != samples[2]


@pytest.mark.parametrize(("length", "checked"), [(1500, 22), (5000, 2), (5001, 0)])
def test_long_sequences_get_a_small_sample(length, checked):
    root = random_sequence(Random(1), length)
    sequences = [each.encode() for each in (root, *(substitute(root, at) for at in range(50, 80)))]
    identities = np.array([1, *[1 - 1 / length] * 30])
    check = check_identities(sequences, np.zeros(31, np.int64), identities, BUILTIN, 0)
    assert check["members_checked"] == checked
    assert (
        ("parasail" in aligner_sentence(check)) == bool(check["parasail_version"]) == bool(checked)
    )


def test_a_run_of_centres_alone_credits_no_check():
    check = check_identities([b"ACGT"], np.zeros(1, np.int64), np.ones(1), BUILTIN, 0)
    assert aligner_sentence(check).endswith("built-in aligner.")


def test_each_aligner_works_alone(aligned_by_parasail, monkeypatch):
    sequences = family(Random(2), 120, 30, 0.9) + family(Random(3), 2400, 3, 0.9)
    expected = Search(sequences, 0.85, BUILTIN).within()
    rows = identity.align(*sequences[:2], BUILTIN)
    assert not aligned_by_parasail

    monkeypatch.delattr(align, "_align_by_wavefront")
    monkeypatch.delattr(align, "_align_in_lanes")
    monkeypatch.delattr(banded, "_fill_block")
    found = Search(sequences, 0.85, PARASAIL).within()
    assert found.identity.tolist() == expected.identity.tolist() != []
    assert identity.align(*sequences[:2], PARASAIL) == rows
    check = check_identities(*one_otu(100, 5, PARASAIL), PARASAIL, 0)
    assert aligner_sentence(check).endswith(f"computed by parasail {parasail.__version__}.")


def test_parasail_refuses_what_it_has_no_memory_for():
    with pytest.raises(InputError, match="16,000 and 16,001 bases"):
        identity.align(b"A" * 16_000, b"A" * 16_001, PARASAIL)


def test_without_parasail_nothing_is_checked_and_choosing_it_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "parasail", None)
    monkeypatch.setattr(identity, "_parasail", identity._parasail.__wrapped__)
    check = check_identities(*one_otu(100, 5), BUILTIN, 0)
    assert (check["parasail_version"], check["members_checked"]) == (None, 0)
    assert aligner_sentence(check).endswith("aligner, and were not checked by a second one.")
    with pytest.raises(OptionError, match="not installed"):
        SearchSettings(aligner="parasail")
    with pytest.raises(OtuclustError, match="not installed"):  # as on a Dask worker
        identity.align(b"ACGT", b"AGGT", PARASAIL)


def test_the_command_writes_the_same_files_without_parasail(otuclust):
    reads = [each for seed in range(5) for each in family(Random(seed), 200, 20, 0.98)]
    Path("a.fasta").write_bytes(b"".join(b">r%d\n%s\n" % each for each in enumerate(reads)))
    arguments = ["cluster", str(Path("a.fasta").resolve()), "--also", "uc", "--no-html", "-o"]
    otuclust(*arguments, "parasail", "--aligner", "parasail")
    command = [sys.executable, "-c", WITHOUT_PARASAIL, *arguments, Path("without").resolve()]
    subprocess.run(command, capture_output=True, cwd=ROOT, check=True)
    for name in ("otu_table.tsv", "members.tsv", "clusters.uc"):
        assert Path("without", name).read_text() == Path("parasail", name).read_text()

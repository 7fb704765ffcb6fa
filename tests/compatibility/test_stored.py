"""What was stored with an earlier release opens whole, and gives the answers that it gave then."""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import pytest

import otuclust
from tests.compatibility.make_stored import NEW_POINTS, POINTS, answers
from tests.otu.promises import centres_of, check_promises, table_of
from tests.simulate import substitute
from tests.support import Outcome, cluster, fasta, put

STORED, STORED_V2 = (Path(__file__).parent / name for name in ("stored-v1", "stored-v2"))
# Each result folder, with its number of OTUs.
RESULTS = {
    STORED / "result": 3,
    STORED_V2 / "result": 3,
    STORED_V2 / "md5-result": 3,
    STORED_V2 / "preset-result": 2,
}
every_result = pytest.mark.parametrize(
    "result", RESULTS, ids=lambda path: "-".join(path.parts[-2:])
)

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@pytest.fixture
def stored():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


def test_pickles_give_the_same_answers(stored):
    before, now = json.loads((STORED / "answers.json").read_text()), answers(stored)
    assert now.pop("constraints") == before.pop("constraints")
    for name, asked in before.items():
        for question, answer in asked.items():
            assert now[name][question] == pytest.approx(answer), (name, question)


def test_pickles_can_be_used_further(stored):
    constraints = stored["constraints"].bound([(6, 7)], 0.5)
    assert otuclust.solve(POINTS, k=3, constraints=constraints).audit().met.tolist() == [True] * 5
    stored["median"].write_lp("model.lp")
    assert "Minimize" in Path("model.lp").read_text()
    assert len(set(stored["estimator"].fit(POINTS).predict(NEW_POINTS))) == 3


@every_result
def test_a_result_is_redrawn_as_it_was(otuclust, result):
    otuclust("sample", result, "--draws", 4, "-o", "draws")
    tables = sorted(result.with_name(result.name.replace("result", "draws")).glob("*.tsv"))
    assert len(tables) == 6
    assert all(Path("draws", path.name).read_text() == path.read_text() for path in tables)


@every_result
def test_a_result_is_scored(otuclust, result):
    otuclust("evaluate", result, "-o", "scores.json")
    scores = json.loads(Path("scores.json").read_text())["results"][0]
    assert (scores["otus"], scores["radius_breaches"]) == (RESULTS[result], 0)


def test_a_result_with_md5_names_is_extended():
    earlier = Outcome(STORED_V2 / "md5-result", "", "")
    result = cluster(put("lake.fa", fasta(("new", "ACGGT" * 20))), "--extend", earlier.folder)
    name = hashlib.md5(b"ACGGT" * 20).hexdigest()
    assert centres_of(result) == centres_of(earlier) | {name: "ACGGT" * 20}


def test_a_result_of_the_preset_is_extended_as_it_was_then():
    result = cluster(STORED_V2 / "lake.fastq", "--extend", STORED_V2 / "preset-result")
    assert result.text("otu_table.tsv") == (STORED_V2 / "extended_otu_table.tsv").read_text()


@pytest.mark.parametrize("release", [STORED, STORED_V2], ids=lambda path: path.name)
def test_a_result_is_extended(release):
    earlier = Outcome(shutil.copytree(release / "result", Path("earlier")), "", "")
    centres = centres_of(earlier)
    reads = (
        ("near;size=4", substitute(centres["OTU_3"], 50)),
        ("new", "ACGGT" * 20),
        ("short", "AC"),
    )
    result = cluster(put("lake.fa", fasta(*reads)), "--extend", "earlier", html=True)
    check_promises(result)
    assert centres_of(result) == centres | {"OTU_4": "ACGGT" * 20}
    table = table_of(result)
    assert [row.pop("lake") for row in table.values()] == [0, 0, 4, 1]
    assert table == table_of(earlier) | {"OTU_4": {"pond": 0, "soil": 0}}
    assert result.report["reads"]["dropped_by_cause"]["too_short"] == 1
    assert result.rows("constraints.tsv") == earlier.rows("constraints.tsv")

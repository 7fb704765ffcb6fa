"""Pickles of every release load whole, and today's hold nothing but plain data."""

import gzip
import json
import pickle
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import pytest
from sklearn.base import clone

import otuclust
from otuclust import ConstrainedClustering, Constraints, InputError, solve
from tests.compatibility.every_kind import POINTS, answers, points_of

HERE = Path(__file__).parent
RELEASES = ["stored-v1", "stored-v2"]

pytestmark = pytest.mark.filterwarnings("ignore:.*no approximation ratio")


def stored_by(release, state="fresh"):
    with gzip.open(HERE / release / f"every_kind_{state}.pickle.gz") as file:
        return pickle.load(file)


def check_answers(release, stored):
    before = json.loads((HERE / release / "every_kind.json").read_text())
    assert stored.keys() == before.keys()
    for name, asked in before.items():
        now = answers(name, stored[name])
        for question, answer in asked.items():
            assert now[question] == pytest.approx(answer), (name, question)


@pytest.mark.parametrize("state", ["fresh", "used"])
@pytest.mark.parametrize("release", RELEASES)
def test_every_kind_gives_the_answers_that_it_gave_then(release, state):
    check_answers(release, stored_by(release, state))


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_again_they_name_no_private_module_and_lose_nothing(release):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    check_answers(release, Watching(BytesIO(pickle.dumps(stored_by(release)))).load())
    ours = {name for module, name in named if module == "otuclust"}
    assert ours == {"Audit", "ConstrainedClustering", "Constraints", "PartitionMatroid", "Solution"}
    # The tests are the caller here, and `functools` binds keywords to their metric.
    others = {module.partition(".")[0] for module, name in named if module != "otuclust"}
    assert others <= {"numpy", "tests", "functools"}


@pytest.mark.parametrize("release", RELEASES)
def test_estimators_fit_again_like_new_ones(release):
    for name, model in stored_by(release).items():
        if isinstance(model, ConstrainedClustering):
            again, new = (one.fit(points_of(name)) for one in (model, clone(model)))
            assert answers(name, again) == answers(name, new)


def test_an_estimator_of_0_1_says_what_it_did_not_keep():
    stored = stored_by("stored-v1")
    model = stored["estimator, constrained"]
    assert (POINTS[model.medoid_indices_] == model.cluster_centers_).all()
    assert stored["estimator, free"].medoid_indices_ is None
    with pytest.raises(AttributeError, match="needs a new fit"):
        _ = stored["estimator"].medoid_indices_


def test_an_old_pickle_loads_before_anything_is_imported():
    """A matroid's old module is gone, and this pickle names that before any other."""
    Path("old.pickle").write_bytes(b"cotuclust.core.allowed\nPartitionMatroid\n.")
    code = "import pickle; print(pickle.load(open('old.pickle', 'rb')))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == f"{otuclust.PartitionMatroid}\n", done.stderr


def test_the_callers_own_attributes_survive_and_ids_are_stored_once():
    constraints = Constraints(ids=range(100, 128))
    for first in range(100, 127):
        constraints.must_link([(first, first + 1)])
    for one in (constraints, solve(POINTS, k=2), otuclust.PartitionMatroid("ab")):
        one.note = "mine"
        assert pickle.loads(pickle.dumps(one)).note == "mine"
    assert len({id(added.keys) for added in pickle.loads(pickle.dumps(constraints))._added}) == 1


def test_a_later_format_is_refused():
    state = Constraints().__getstate__()
    assert state["format_version"] == 1
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        Constraints().__setstate__(state | {"format_version": 2})

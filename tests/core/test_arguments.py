"""An index, column names or a mask is honoured or refused, never ignored."""

import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from otuclust import Constraints, InfeasibleError, InputError, PartitionMatroid, fairness_f2, solve

pd = pytest.importorskip("pandas")
LINE = [0.0, 1, 10, 11]
NAMED = pd.DataFrame({"x": LINE, "y": 0.0}, index=list("pqrs"))
MATRIX = pd.DataFrame(cdist(NAMED, NAMED), index=NAMED.index, columns=NAMED.index)
TAGS = pd.Series(["a", None, None, "a"])


def links_the_ends(points, constraints):
    draw = solve(points, k=2, constraints=constraints).sample(0)
    rows = list(points.index).index if hasattr(points, "columns") else "pqrs".index
    return draw[rows("p")] == draw[rows("s")] and len(set(draw)) == 2


@pytest.mark.parametrize(
    "labels",
    [
        TAGS,
        TAGS.to_frame(),
        TAGS.dropna(),
        TAGS.astype("string").astype("category"),
        TAGS.to_numpy()[:, None],
        {0: "a", 3: "a"},
        np.ma.array([5, 5, 5, 5], mask=[0, 1, 1, 0]),
        TAGS.set_axis(list("pqrs")),
    ],
)
def test_labels_in_any_form(labels):
    assert links_the_ends(LINE, Constraints().must_link_labels(labels))


@pytest.mark.parametrize("rows", ["pqrs", "qsrp"])
@pytest.mark.parametrize(
    "constraints",
    [
        Constraints(ids=list("pqrs")).must_link([("p", "s")]),
        Constraints(ids=NAMED.index).must_link(("p", "s")),
        Constraints(ids=list("spt")).community({"p", "s"}, 0),
        Constraints(ids=list("pqrs")).must_link_labels(["a", "", -1, "a"]),
        Constraints(ids=list("pqrs")).must_link_labels({"s": 1, "p": 1}),
        Constraints(ids=list("pqrs")).bound(pd.DataFrame({"psi": [0], "a": ["p"], "b": ["s"]})),
        Constraints(ids=pd.Series([7, 8, 9, 10], list("pqrs"))).must_link([(7, 10)]),
        Constraints().must_link_labels(pd.Series({"s": "a", "p": "a"})),
        Constraints(list("pq")) + Constraints(list("sp")).group([("s", "p")], 0),
    ],
)
def test_constraints_follow_the_index(rows, constraints):
    assert links_the_ends(NAMED.loc[list(rows)], pickle.loads(pickle.dumps(constraints)))


def test_ids_name_unlabelled_rows_in_order_and_appear_in_results():
    constraints = Constraints(ids=[3, 2, 1, 0]).must_link([(3, 1)])
    solution = solve(LINE, k=3, constraints=constraints)
    assert solution.sample()[0] == solution.sample()[2]
    assert solution.separation([(3, 1), (3, 0)]).tolist() == [0, 1]
    assert solve(NAMED, k=2).separation([("p", "q"), ("p", "s")]).tolist() == [0, 1]
    with pytest.raises(InfeasibleError, match="points 'p', 's' have"):
        solve(NAMED, radius=2, constraints=Constraints(NAMED.index).must_link([("p", "s")]))


def test_adding_leaves_both_sides_as_they_were():
    first, second = Constraints().must_link([(0, 1)]), Constraints().bound([(1, 2)], 0.5)
    both = sum([first, second]).community([2, 3], 0.4)
    assert (len(first), len(second)) == (1, 1)
    assert solve(LINE, k=2, constraints=both).audit().psi.tolist() == [0, 0.5, 0.4]


def test_psi_follows_the_index_of_its_pairs():
    pairs = pd.DataFrame({"a": [0, 1], "b": [3, 2], "most": [0.1, 0.7]}, index=[5, 9])
    for constraints in (
        Constraints().bound(pairs[["a", "b"]], pairs["most"][::-1]),
        Constraints().bound(pairs, "most"),
    ):
        assert solve(LINE, k=2, constraints=constraints).audit().psi.tolist() == [0.1, 0.7]


@pytest.mark.parametrize("form", [pd.Series, dict, lambda values: pd.Series(values).to_frame()])
@pytest.mark.parametrize("given", [{"points": NAMED}, {"points": MATRIX, "metric": "precomputed"}])
def test_values_for_each_point_follow_the_index(form, given):
    def centres(**more):
        return NAMED.index[solve(objective="median", **given, **more).centers].tolist()

    only_p = {"s": 1, "r": 1, "q": 1, "p": 100}
    assert centres(k=1, weights=form(only_p)) == ["p"]
    assert centres(k=1, max_load=form(only_p)) == ["p"]
    assert centres(budget=1, costs=form({"s": 5, "r": 5, "q": 5, "p": 1})) == ["p"]
    assert centres(matroid=PartitionMatroid(form(only_p), pd.Series({100: 1, 1: 0}))) == ["p"]


def test_columns_are_matched_by_name():
    depots = pd.DataFrame({"Y": [10.0, 0], "X": [0.0, 10]}, index=["north", "east"])
    solution = solve(NAMED[2:], "median", k=1, facilities=depots)
    assert solution.centers.tolist() == [1]
    assert solve(NAMED, k=2).assign(depots).tolist() == solve(NAMED, k=2).centers.tolist()
    by_name = solve(MATRIX, "median", k=1, metric="precomputed", facilities=["s", "q"])
    assert by_name.centers.tolist() == [1] and by_name.assign(MATRIX[:1]).tolist() == [1]
    scaled = {"metric": "minkowski", "metric_params": {"p": 1, "w": pd.Series({"y": 9, "x": 2})}}
    assert solve(NAMED, "median", k=2, **scaled).cost == 4


def test_a_square_table_of_other_facilities_is_not_called_asymmetric():
    table = pd.DataFrame([[1.0, 3], [2, 2]], index=["p", "q"], columns=["west", "east"])
    assert solve(table, "median", k=1, metric="precomputed").cost == 3


def test_fairness_constraints_follow_their_points():
    points = pd.DataFrame({"x": [0.0, 4, 5, 30]})
    fair = fairness_f2(points, 1)
    costs = [solve(rows, k=3, constraints=fair).cost for rows in (points, points[::-1])]
    assert (
        costs[0] == pytest.approx(costs[1]) == solve(points.to_numpy(), k=3, constraints=fair).cost
    )


def test_sparse_points_are_coordinates():
    assert solve(csr_array(NAMED.to_numpy()), "median", k=2).cost == 2


def test_numbers_that_may_be_labels_give_a_warning():
    with pytest.warns(UserWarning, match="count rows from 0"):
        solve(NAMED.set_axis([2, 3, 5, 7]), k=2, constraints=Constraints().must_link([(2, 3)]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": pd.Series({"p": 1, "q": 1, "r": 1, "t": 1})}, "no label 's'"),
        ({"weights": pd.Series(1, list("ppqr"))}, "label 'p' repeats"),
        ({"points": LINE, "weights": pd.Series(1, [3, 1, 2, 0])}, "index .* another order"),
        ({"points": LINE, "weights": {"p": 1}}, "keys of weights"),
        ({"weights": np.ma.array([1, 1, 1, 1], mask=[0, 1, 0, 0])}, "row 1: 1 is masked"),
        ({"points": np.ma.masked_equal(LINE, 10)}, "row 2: 10 is masked"),
        ({"facilities": pd.DataFrame({"u": [0], "v": [1]})}, "columns of facilities are 'u', 'v'"),
        ({"points": MATRIX[::-1], "metric": "precomputed"}, "another order than the columns"),
        ({"points": csr_array(MATRIX.to_numpy()), "metric": "precomputed"}, "sparse"),
        ({"points": NAMED.set_axis(["lon", "lat"], axis=1), "metric": "haversine"}, "latitude fi"),
        ({"constraints": Constraints(list("pt")).must_link([("p", "t")])}, "name 't', which is no"),
        ({"points": LINE, "constraints": Constraints(list("pq")).group(("p", "q"), 0)}, "2 ids"),
        ({"points": LINE, "constraints": Constraints().must_link_labels({"p": 1, "s": 1})}, "'p'"),
        ({"metric_params": {"q": 1}}, "Cannot use the metric 'euclidean' with q"),
    ],
)
def test_labels_that_cannot_be_honoured_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"points": NAMED, "k": 2, **arguments})


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: Constraints().must_link([("p", "s")]), r"Constraints\(ids="),
        (lambda: Constraints(["p", "p"]), "'p' repeats"),
        (lambda: Constraints(["p", None]), "missing"),
        (lambda: Constraints(["p"]).must_link([("p", "z")]), "'z' is not among the ids"),
        (lambda: Constraints([0, 1]).community(pd.Series([True, False]), 0), "True and False"),
        (lambda: Constraints().must_link_labels(NAMED), "one column"),
        (lambda: Constraints().bound([(0, 1)]), "Give psi"),
        (lambda: Constraints(list("pqrs")).must_link({"p": "q", "r": "s"}), "is a dict"),
    ],
)
def test_constraints_that_cannot_be_meant_are_refused_when_added(state, message):
    with pytest.raises(InputError, match=message):
        state()

import numpy as np
import pytest

from otuclust import (
    Constraints,
    InfeasibleError,
    InputError,
    NoSolutionError,
    PartitionMatroid,
    solve,
)

LINE = [0.0, 1, 10, 11]
MATRIX = {"metric": "precomputed"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [[0, 1], [2, np.nan]]}, "points, row 1, column 1: nan"),
        ({"points": []}, "shape"),
        ({"points": [["a", "b"]]}, "real numbers"),
        ({"points": [[1, 2], [3]]}, "real numbers"),
        ({"points": [0, 1e200]}, "from point . to facility . is inf"),
        ({"points": [[0, 0], [91, 0]], "metric": "haversine"}, "row 1, column 0: 91 is not a lat"),
        ({"points": [[0, 1], [2, 0]], **MATRIX}, "not symmetric: row 0, column 1"),
        ({"points": [[0, -1], [-1, 0]], **MATRIX}, "row 0, column 1: -1 is below 0"),
        ({"points": [[1, 0.5], [0.5, 1]], **MATRIX}, "similarities"),
        ({"metric": lambda a, b: a - b}, "it must be a number from 0"),
        ({"metric": "nearby"}, "Cannot use the metric 'nearby'"),
        ({"objective": "mean"}, "objective must be one of"),
        ({"weights": [1, -2, 1, 1]}, "weights, row 1: -2 is below 0"),
        ({"weights": [1, 1]}, "each of 4 points"),
        ({"weights": [0] * 4}, "all zero"),
        ({"k": 0}, "k must be a whole number"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"k": 2, "costs": [1] * 4, "budget": 2}, "at most one"),
        ({"budget": 2}, "Give both costs and budget"),
        ({"radius": -1}, "radius: -1 is below 0"),
        ({"matroid": PartitionMatroid("ab")}, "2 facilities, not 4"),
        ({"facilities": [[1, 2]]}, "facilities have 2"),
        ({"facilities": [1], "centroid": True}, "centroid=True needs"),
        ({"facilities": [1], "objective": "center"}, "supplier"),
        ({"constraints": [(0, 1)]}, "Constraints object"),
        (
            {"constraints": Constraints().community([0, 1], 1).must_link([(0, 1), (2, 4)])},
            r"Point 4 in constraint 2 \(must_link",
        ),
        ({"constraints": Constraints().bound([(0, 2)], 0.5), "exact": True}, "must-links only"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"points": LINE, **arguments})


@pytest.mark.parametrize(
    ("pairs", "psi", "message"),
    [
        ([(0, 1), (1, 2)], [0.5, 1.5], r"psi, row 1: 1.5 is outside \[0, 1\]"),
        ([(0, 1)], [0.1, 0.2], "one number or 1"),
        ([(0, -1)], 0, "row 0, column 1: -1"),
        ([(0, 1.5)], 0, "not a whole number"),
        ([(0, 1, 2)], 0, r"shape \(m, 2\)"),
        ([(True, False)], 0, "not True and False"),
    ],
)
def test_bad_constraints_are_refused_when_added(pairs, psi, message):
    with pytest.raises(InputError, match=message):
        Constraints().bound(pairs, psi)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"costs": [5, 3, 4, 9], "budget": 2}, "1 short of the cheapest facility, number 1"),
        ({"matroid": lambda chosen: not chosen}, "no facility"),
        ({"facilities": [0, 7], "radius": 3}, "Point 3 has no facility.* is 4"),
        ({"constraints": Constraints().must_link([(0, 3)]), "radius": 3}, "points 0, 3 .* is 10"),
        ({"k": 1, "radius": 3}, "limit on centres .* 10 works"),
        ({"k": 1, "radius": 3, "exact": True}, "No allowed set"),
        (
            {"constraints": Constraints().bound([(0, 1), (1, 2)], 0.5), "radius": 3},
            r"constraint 1 \(bound on points 1, 2, psi 0.5\)",
        ),
    ],
)
def test_a_conflict_is_named(arguments, message):
    with pytest.raises(InfeasibleError, match=message):
        solve(LINE, "supplier", **arguments)


def test_running_out_of_time_is_not_called_infeasible():
    with pytest.raises(NoSolutionError, match="in time"):
        solve(LINE, k=2, exact=True, time_limit=0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"points": [[0, 1, 9], [1, 0, 1], [9, 1, 0]], **MATRIX},
        {"points": [[1, 1], [1, 9], [1, 1]], **MATRIX},
        {"points": LINE, "metric": "sqeuclidean"},
        {"points": LINE, "metric": lambda a, b: (a - b) ** 2},
    ],
)
def test_without_the_triangle_inequality_there_is_a_warning_and_no_ratio(arguments):
    with pytest.warns(UserWarning, match="no approximation ratio"):
        solution = solve(objective="supplier", k=1, **arguments)
    assert solution.ratio is None and solution.lower_bound <= solution.cost


def test_empty_constraints_and_one_point():
    nothing = Constraints().must_link([]).group([], 0.1).community([], 0.1).community([0], 0)
    solution = solve([[1, 2]], k=3, constraints=nothing.bound([(0, 0)], 0.5), centroid=True)
    assert solution.sample().tolist() == [0]
    assert solution.audit().kind.tolist() == ["group", "community", "community", "bound"]

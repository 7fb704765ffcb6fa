"""One object of every kind that a release could pickle, and the questions to ask each.

It runs under the old releases too, so it uses public names only. All of the data is simulated.
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from otuclust import (
    Audit,
    ConstrainedClustering,
    Constraints,
    PartitionMatroid,
    Solution,
    fairness_f2,
    solve,
)

POINTS = np.random.default_rng(0).normal(size=(28, 2)) + 4 * (np.arange(28) % 3)[:, None]
SITES, MATRIX = POINTS[:9] + 0.3, cdist(POINTS, POINTS)
NAMES = [f"p{number}" for number in range(28)]
FRAME = pd.DataFrame(POINTS, NAMES, ["x", "y"])
PAIRS = [(0, 1), (2, 3), (4, 8), (5, 11)]


def city_blocks(a, b, scale=1):
    return scale * float(np.abs(a - b).sum())


def at_most_two(chosen):
    return len(chosen) <= 2


def links():
    return Constraints().must_link([(0, 3)])


def soft():
    return links().bound([(0, 1)], 0.4).group([(2, 3), (4, 8)], 0.5).community([5, 6, 7, 9], 0.5)


def named():
    by_id = (
        Constraints(pd.Series(NAMES, NAMES)).must_link([("p0", "p3")]).community(NAMES[4:8], 0.5)
    )
    return by_id + Constraints().must_link_labels(pd.Series({"p1": "a", "p2": "a"}))


def fitted(X=POINTS, fit=None, **parameters):
    return ConstrainedClustering(3, random_state=0, **parameters).fit(X, **fit or {})


def of_both_releases():
    """The start of a name says which points it takes: a matrix, a frame or coordinates."""
    all_pairs = Constraints().bound(np.column_stack(np.triu_indices(12, 1)), 0.97)
    two_clumps = POINTS[:12] + 50 * (np.arange(12) % 2)[:, None]
    parts, prices = PartitionMatroid(np.arange(9) % 2, [2, 1]), np.arange(9) % 3 + 1
    at_sites = {"facilities": SITES, "constraints": soft()}
    return {
        "constraints": soft(),
        "fair constraints": fairness_f2(POINTS, 2),
        "matroid": parts,
        "audit": solve(POINTS, k=3, constraints=soft()).audit(),
        "means": solve(POINTS, k=3, weights=np.arange(28) % 3),
        "median": solve(POINTS, "median", k=3, constraints=soft(), strict=False),
        "center": solve(POINTS, "center", k=3, constraints=soft(), centroid=True),
        "unrestricted": solve(POINTS, **at_sites),
        "radius": solve(POINTS, "center", radius=3, constraints=links()),
        "radius and a sum": solve(POINTS, "median", k=3, radius=6, constraints=soft()),
        "knapsack": solve(POINTS, "supplier", costs=prices, budget=5, **at_sites),
        "knapsack and a sum": solve(POINTS, costs=prices, budget=5, **at_sites),
        "partition": solve(POINTS, "median", matroid=parts, **at_sites),
        "oracle": solve(POINTS, "median", matroid=at_most_two, **at_sites),
        "large community": solve(POINTS, k=2, constraints=Constraints().community(range(27), 0.3)),
        "reassigned": solve(two_clumps, k=2, constraints=all_pairs, centroid=True),
        "exact": solve(POINTS, k=3, constraints=links(), exact=True),
        "exact within a radius": solve(POINTS, "center", radius=3, exact=True),
        "haversine": solve(POINTS, "median", k=3, metric="haversine"),
        "seuclidean": solve(POINTS, k=3, metric="seuclidean"),
        "no metric": solve(POINTS, "median", k=3, metric="sqeuclidean"),
        "function": solve(POINTS, "median", k=3, metric=city_blocks),
        "matrix": solve(MATRIX, "median", k=3, metric="precomputed", constraints=soft()),
        "matrix, some columns": solve(MATRIX, k=2, metric="precomputed", facilities=[9, 4, 2]),
        "estimator, not fitted": ConstrainedClustering(3, random_state=0),
        "estimator": fitted(),
        "estimator, constrained": fitted(fit={"constraints": soft()}),
        "estimator, free": fitted(fit={"must_link": PAIRS[:1]}, free_centroids=True),
        "estimator, haversine": fitted(objective="center", metric="haversine"),
        "estimator, function": fitted(objective="median", metric=city_blocks),
        "matrix estimator": fitted(MATRIX, metric="precomputed"),
    }


def since_0_2():
    return {
        "frame constraints": named(),
        "frame matroid": PartitionMatroid({name: at % 2 for at, name in enumerate(NAMES[::-1])}),
        "frame": solve(FRAME, k=3, constraints=named()),
        "loads": solve(POINTS, k=3, min_load=8, max_load=10, constraints=links()),
        "loads in expectation": solve(
            POINTS, facilities=SITES[:3], max_load=10, constraints=soft()
        ),
        "loads that never bind": solve(POINTS, k=3, max_load=99),
        "time limit": solve(POINTS, k=3, time_limit=1e6),
        "minkowski": solve(POINTS, k=3, metric="minkowski", metric_params={"p": 3}),
        "function and keywords": solve(POINTS, k=3, metric=city_blocks, metric_params={"scale": 2}),
        "frame estimator": fitted(FRAME, metric="minkowski", metric_params={"p": 3}),
        "estimator, free with loads": fitted(free_centroids=True, max_load=10),
    }


def points_of(name):
    return MATRIX if name.startswith("matrix") else FRAME if name.startswith("frame") else POINTS


def answers(name, stored):
    """Return lists and numbers. What a release did not offer is left out."""
    points = points_of(name)
    if isinstance(stored, Constraints):
        # This LP is solved exactly, so its optimum depends on the constraints alone.
        solution = solve(points, facilities=SITES[:3], constraints=stored, strict=False)
        return _attributes(solution.audit(), "kind", "psi") | {"cost": solution.cost}
    if isinstance(stored, PartitionMatroid):
        sites = None if name.startswith("frame") else SITES
        return {"cost": solve(points, facilities=sites, matroid=stored, exact=True).cost}
    if isinstance(stored, Audit):
        return _attributes(stored, "kind", "psi", "separation", "met")
    if isinstance(stored, Solution):
        return _of_a_solution(name, stored, points)
    return _of_an_estimator(stored, points)


def _of_a_solution(name, solution, points):
    found = _attributes(solution, "centers", "cost", "lower_bound", "probabilities", "loads")
    found |= _attributes(solution, "algorithm", "ratio", "guarantee", "reassigns", "timed_out")
    found |= _attributes(solution, "loads_hold")
    pairs = np.array(NAMES)[np.array(PAIRS)] if name == "frame" else PAIRS
    found["separation"] = solution.separation(pairs).tolist()
    found["audit"] = solution.audit().separation.tolist()
    found["draws"] = np.ravel([solution.sample(seed) for seed in range(3)]).tolist()
    if hasattr(solution, "assign"):
        found["assigned"] = solution.assign(points[:5]).tolist()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with TemporaryDirectory() as folder:
        solution.write_lp(f"{folder}/model.lp")
        highs.readModel(f"{folder}/model.lp")
    highs.run()
    found["lp"] = [highs.getNumRow(), highs.getNumCol(), highs.getObjectiveValue()]
    return found


def _of_an_estimator(model, points):
    found = {"n_clusters": model.get_params()["n_clusters"]}
    found |= _attributes(model, "labels_", "cluster_centers_", "probabilities_", "inertia_")
    found |= _attributes(model, "medoid_indices_", "loads_", "guarantee_", "feature_names_in_")
    if "labels_" in found:
        found["predicted"] = model.predict(points[:5]).tolist()
        found["audit"] = model.audit_.separation.tolist()
        if hasattr(model, "transform"):
            found["distances"] = np.ravel(model.transform(points[:5])).tolist()
    return found


def _attributes(stored, *names):
    found = {name: getattr(stored, name) for name in names if hasattr(stored, name)}
    found = {name: one.toarray() if hasattr(one, "nnz") else one for name, one in found.items()}
    return {
        name: one.ravel().tolist() if isinstance(one, np.ndarray) else one
        for name, one in found.items()
    }


def write():
    """Pickle each object twice: as it was made, and with all that it works out on first use."""
    with warnings.catch_warnings(action="ignore"):
        stored = of_both_releases() | (since_0_2() if hasattr(Solution, "assign") else {})
    fresh = pickle.dumps(stored)
    asked = {name: answers(name, one) for name, one in stored.items()}
    for name, content in (("fresh", fresh), ("used", pickle.dumps(stored))):
        Path(f"every_kind_{name}.pickle.gz").write_bytes(gzip.compress(content, mtime=0))
    Path("every_kind.json").write_text(json.dumps(asked) + "\n")

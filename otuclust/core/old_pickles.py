"""Opens the pickles of releases 0.1.0 and 0.2.0.

Those pickles hold the solver's internal objects, and name the module of each. Two things let plain
`pickle.load` read them:

1. The modules that no longer exist are made up on request. Each old class or function in them is
   `OldObject`, which only holds attributes.
2. `upgraded` turns the state of an old public object into format 1 of `pickles.py`.

Old pickles also name `constraints.Constraints`, `constraints.Stated`, `pair_sets.PairSets`,
`problem.Problem`, `rows.Rows`, `solution.Audit` and `solution.Solution`. If one of those modules
is removed, add it to `_REMOVED`. The attribute names below are those of the old releases.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

State = dict[str, Any]

_PACKAGE = "otuclust.core."
_REMOVED = {
    "allowed": ["AtMost", "Knapsack", "Oracle", "Partition", "PartitionMatroid"],
    "bounds": [],
    "bounds.lower_bound": ["lower_bound"],
    "community_sets": ["CommunitySets"],
    "inputs": [],
    "inputs.labels": ["Keys"],
    "lagrangian_bound": ["lagrangian_bound"],
    "loads": [],
    "loads.limits": ["LoadLimits"],
    "metrics": ["Space", "haversine", "_call_for_each", "_look_up"],
    "soft_sets": ["SoftSets"],
    "stated": ["Stated"],
    "strategy": ["_nearest_bound"],
}


class OldObject:
    """Stands in for a class or a function that an old pickle names."""


class _RemovedModules(MetaPathFinder, Loader):
    """Python asks this last, so it only sees modules that have no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_removed = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in _REMOVED
        return ModuleSpec(name, self, is_package=True) if is_removed else None

    def exec_module(self, module: ModuleType) -> None:
        public = import_module("otuclust")
        for name in _REMOVED[module.__name__.removeprefix(_PACKAGE)]:
            setattr(module, name, getattr(public, name, OldObject))


def serve_removed_modules() -> None:
    sys.meta_path.append(_RemovedModules())


def upgraded(class_name: str, old: State) -> State:
    """Return the state of an old object of a public class, as format 1 holds it."""
    upgrades: dict[str, Callable[[State], State]] = {
        "Audit": dict,
        "ConstrainedClustering": _estimator,
        "Constraints": _constraints,
        "PartitionMatroid": _partition_matroid,
        "Solution": _solution,
    }
    return upgrades[class_name](dict(old))


def _constraints(old: State) -> State:
    keys_of_part, ids = dict(old.pop("_keys", ())), old.pop("_ids", None)
    distinct = {id(keys): keys for keys in (ids, *keys_of_part.values())}
    plain_keys = {identity: _keys(keys) for identity, keys in distinct.items()}
    parts = [
        {
            "kind": kind,
            "sets": _communities(sets) if kind == "community" else _pair_sets(sets),
            "keys": plain_keys[id(keys_of_part[at])] if at in keys_of_part else None,
        }
        for at, (kind, sets) in enumerate(old.pop("_parts"))
    ]
    return {"ids": plain_keys[id(ids)], "parts": parts, "attributes": old}


def _partition_matroid(old: State) -> State:
    keys, parts, limits = _keys(old.pop("_keys", None)), old.pop("_parts"), old.pop("_limits")
    return {"keys": keys, "parts": parts, "limits": limits, "attributes": old}


def _estimator(old: State) -> State:
    added_in_0_2 = dict.fromkeys(["metric_params", "min_load", "max_load", "time_limit"])
    old = added_in_0_2 | {"progress": False} | old
    if "cluster_centers_" in old and "_medoids" not in old:
        # 0.1.0 kept the centres' rows among the merged samples. Where it merged none, they serve.
        if old["free_centroids"]:
            old["_medoids"] = None
        elif len(old["audit_"]) or old["metric"] != "euclidean":
            old["_medoids"] = old["_center_rows"]
    conversions = {"_measure": _metric, "_columns": _keys, "probabilities_": _sparse_array}
    return old | {name: convert(old[name]) for name, convert in conversions.items() if name in old}


def _solution(old: State) -> State:
    problem, table = old.pop("_problem"), vars(old.pop("_stated"))
    for rebuilt in ("probabilities", "_audit"):
        old.pop(rebuilt, None)
    return {
        "problem": _problem(problem),
        "constraints": {
            "sets": _pair_sets(table["sets"]),
            "communities": _communities(table["communities"]),
            "numbers": table["number"],
            "kinds": table["kinds"],
        },
        "probabilities": _rows(old.pop("_rows")),
        "bound": _bound(old.pop("_find_lower_bound")),
        "seconds_for_bound": old.pop("_seconds_for_bound", None),
        "centroid": old.pop("_centroid"),
        "has_load_limits": old.pop("_has_load_limits", False),
        "ids": _keys(old.pop("_ids", None)),
        "index": _keys(old.pop("_index", None)),
        "attributes": {"timed_out": False} | old,
    }


def _problem(problem: Any) -> State:
    old = vars(problem)
    space, limits = vars(old["space"]), old.get("limits")
    return {
        "space": {
            "points": space["points"],
            "facilities": space["facilities"],
            "metric": _metric(space["measure"]),
            "shared": space["shared"],
            "measures_points": space["measures_points"],
            "fault": space["fault"],
            "columns": _keys(space.get("columns")),
        },
        "weights": old["weights"],
        "power": old["power"] or 1,
        "minimises_radius": not old["power"],
        "allowed": _allowed(old["allowed"]),
        "strict": vars(old["soft"])["strict"],
        "max_distance": old["cap"],
        "load_limits": limits and _fields(limits, "lower", "upper", "total"),
    }


def _allowed(allowed: Any) -> State:
    old = vars(allowed)
    if "_independent" in old:
        return {"function": old["_independent"]}
    names = {"k", "prices", "budget", "parts", "limits"} & old.keys()
    return {name: old[name] for name in sorted(names)}


def _metric(measure: Any) -> State:
    """Every old measure but haversine was a `functools.partial`."""
    if not hasattr(measure, "func"):
        return {"name": "haversine", "params": {}}
    if not measure.args:
        params = dict(measure.keywords)
        return {"name": params.pop("metric"), "params": params}
    return {"function" if callable(measure.args[0]) else "matrix": measure.args[0]}


def _bound(find: Any) -> float | State:
    """The old bound was a `functools.partial`, and its arguments tell which."""
    if find.func is float:
        return float(*find.args)
    match find.args[1:]:
        case (centres, value, pinned):
            return {"method": "best", "centres": centres, "value": value, "pinned": pinned}
        case (centres,):
            return {"method": "lagrangian", "centres": centres, "value": None, "pinned": False}
    return {"method": "nearest", "centres": None, "value": None, "pinned": False}


def _keys(keys: Any) -> State | None:
    if keys is None:
        return None
    return _fields(keys, "names", "source") | {"rows": _keys(vars(keys)["rows"])}


def _pair_sets(sets: Any) -> State:
    return _fields(sets, "pairs", "owner", "share", "psi")


def _communities(sets: Any) -> State:
    return {"members": _rows(vars(sets)["members"]), "psi": vars(sets)["psi"]}


def _rows(rows: Any) -> State:
    return _fields(rows, "starts", "columns", "values")


def _sparse_array(array: Any) -> State:
    rows = {"starts": array.indptr, "columns": array.indices, "values": array.data}
    return {"rows": rows, "width": array.shape[1]}


def _fields(old: Any, *names: str) -> State:
    return {name: vars(old)[name] for name in names}

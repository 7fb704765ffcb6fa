"""What a pickle of a public object holds: plain data, with a format version.

Plain data is dicts, lists, numbers, text and NumPy arrays, and whatever the caller gave us, such as
a metric function. A pickle names no class of ours but the public ones, and those as
`otuclust.Name`. So the modules and internal classes are free to change.

Each public class lists its entries in `__getstate__`, with the shared pieces below. To change an
entry, raise `FORMAT_VERSION` and convert the earlier form in `current`.
"""

from typing import Any

import scipy

from otuclust.core import old_pickles
from otuclust.core.arguments import Keys
from otuclust.core.distances import FunctionMetric, MatrixMetric, Measure, NamedMetric, Space
from otuclust.core.pair_sets import CommunitySets, ConstraintTable, PairSets
from otuclust.core.rows import Rows
from otuclust.errors import InputError

FORMAT_VERSION = 1

Plain = dict[str, Any]


def stamped(state: Plain) -> Plain:
    """Add the format version to the state of an object."""
    return {"format_version": FORMAT_VERSION, **state}


def current(class_name: str, state: Plain) -> Plain:
    """Return a pickled state in today's format, without its version."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version is None:
        return old_pickles.upgraded(class_name, state)
    if version > FORMAT_VERSION:
        raise InputError(
            f"This {class_name} was pickled in format {version}, but this release of otuclust "
            f"reads formats up to {FORMAT_VERSION}. Upgrade otuclust to open it."
        )
    return state


def other_attributes(instance: object, *stored: str) -> Plain:
    """Return all attributes but those that are `stored` in another way, the caller's own too."""
    return {name: value for name, value in vars(instance).items() if name not in stored}


def plain_keys(keys: Keys | None) -> Plain | None:
    if keys is None:
        return None
    return {"names": keys.names, "source": keys.source, "rows": plain_keys(keys.rows)}


def keys_from(plain: Plain | None) -> Keys | None:
    if plain is None:
        return None
    return Keys(plain["names"], plain["source"], keys_from(plain["rows"]))


def plain_rows(rows: Rows) -> Plain:
    return {"starts": rows.starts, "columns": rows.columns, "values": rows.values}


def rows_from(plain: Plain) -> Rows:
    return Rows(plain["starts"], plain["columns"], plain["values"])


def plain_sparse_array(array: Any) -> Plain:
    rows = Rows(array.indptr, array.indices, array.data)
    return {"rows": plain_rows(rows), "width": array.shape[1]}


def sparse_array_from(plain: Plain) -> Any:
    rows = rows_from(plain["rows"])
    shape = len(rows), plain["width"]
    return scipy.sparse.csr_array((rows.values, rows.columns, rows.starts), shape)


def plain_sets(sets: PairSets | CommunitySets) -> Plain:
    if isinstance(sets, CommunitySets):
        return {"members": plain_rows(sets.members), "psi": sets.psi}
    return {"pairs": sets.pairs, "owner": sets.owner, "share": sets.share, "psi": sets.psi}


def pair_sets_from(plain: Plain) -> PairSets:
    return PairSets(plain["pairs"], plain["owner"], plain["share"], plain["psi"])


def communities_from(plain: Plain) -> CommunitySets:
    return CommunitySets(rows_from(plain["members"]), plain["psi"])


def plain_table(table: ConstraintTable) -> Plain:
    return {
        "sets": plain_sets(table.sets),
        "communities": plain_sets(table.communities),
        "numbers": table.numbers,
        "kinds": table.kinds,
    }


def table_from(plain: Plain) -> ConstraintTable:
    sets, communities = pair_sets_from(plain["sets"]), communities_from(plain["communities"])
    return ConstraintTable(sets, communities, plain["numbers"], plain["kinds"])


def plain_metric(measure: Measure) -> Plain:
    if isinstance(measure, NamedMetric):
        return {"name": measure.name, "params": measure.params}
    if isinstance(measure, MatrixMetric):
        return {"matrix": measure.matrix}
    assert isinstance(measure, FunctionMetric)
    return {"function": measure.function}


def metric_from(plain: Plain) -> Measure:
    if "name" in plain:
        return NamedMetric(plain["name"], plain["params"])
    if "matrix" in plain:
        return MatrixMetric(plain["matrix"])
    return FunctionMetric(plain["function"])


def plain_space(space: Space) -> Plain:
    return {
        "points": space.points,
        "facilities": space.facilities,
        "metric": plain_metric(space.measure),
        "shared": space.shared,
        "measures_points": space.measures_points,
        "fault": space.fault,
        "columns": plain_keys(space.columns),
    }


def space_from(plain: Plain) -> Space:
    return Space(
        plain["points"],
        plain["facilities"],
        metric_from(plain["metric"]),
        plain["shared"],
        plain["measures_points"],
        plain["fault"],
        keys_from(plain["columns"]),
    )

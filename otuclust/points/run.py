"""One run of `otuclust solve`: read the tables, call `solve`, and write the result folder."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.core.constraints import Constraints
from otuclust.core.limits import PartitionMatroid
from otuclust.core.solution import Solution
from otuclust.core.solve import solve
from otuclust.errors import InputError, OtuclustError
from otuclust.files.output_folder import check_folder, output_folder
from otuclust.files.table import Table, write_table
from otuclust.files.table.pairs import read_pairs
from otuclust.options import hyphenated
from otuclust.points.distance_tables import is_phylip, matrix_data, read_distances, read_phylip
from otuclust.points.point_tables import PointData, PointTable, read_coordinates, read_point_table
from otuclust.points.settings import SolveSettings
from otuclust.runtime.log import Log
from otuclust.version import __version__

FORMAT_VERSION = 1  # of report.json
OUTPUTS = (
    "assignments.csv",
    "audit.csv",
    "centers.csv",
    "model.lp",
    "probabilities.csv",
    "report.json",
)

_PASSED_ON = ("objective", "k", "budget", "radius", "centroid", "strict", "exact", "time_limit")
_NO_LABEL = ("-1", "-1.0")  # as in scikit-learn
_KEYWORD = re.compile(r"\b(min_load|max_load|time_limit|exact(?==)|centroid(?==))(=True)?")


def run_solving(given: dict[str, Any], log: Log) -> list[str]:
    """Run the command with these options, and return the lines of a summary."""
    settings = SolveSettings.of(given)
    where: dict[str, Any] = {"names": OUTPUTS, "inputs": settings.files, "force": settings.force}
    check_folder(settings.output, **where)
    log.progress("Reading", 0, 0)
    data = read_points(settings, log)
    solution = _solved(settings, data, log)
    log.progress("Finding the lower bound", 0, 0)
    bound = solution.lower_bound
    with output_folder(settings.output, **where) as folder:
        _write_tables(folder, solution, data, settings.seed)
        if settings.export_lp:
            solution.write_lp(folder / "model.lp")
        _write_report(folder / "report.json", solution, data, settings)
    return [
        f"{len(data.point_ids):,} points, {len(solution.centers):,} centres.",
        f"Method: {solution.algorithm}.",
        f"Cost {solution.cost:.6g}; no solution costs less than {bound:.6g}.",
        f"{solution.audit()}. {solution.guarantee}",
    ]


# Reading


def read_points(settings: SolveSettings, log: Log) -> PointData:
    """Read the points, the facilities, the limits on centres and the constraints."""
    path, sites = settings.points, None
    points = None if is_phylip(path) else read_point_table(path, settings, log)
    if settings.facilities:
        sites = read_point_table(settings.facilities, settings, log, facilities=True)
    if points is None:
        # A PHYLIP file has no columns for the options to name, so its table is empty.
        data, table = _from_phylip(settings, sites, log), Table(path, [], [], [])
    else:
        _refuse_one_sheet(points.table, sites)
        read = read_distances if settings.metric == "precomputed" else read_coordinates
        data, table = read(points, sites, log), points.table
    if settings.weight:
        data.arguments["weights"] = table.numbers(table.column(settings.weight), least=0)
    _add_limits(data, sites.table if sites else table, settings)
    _add_constraints(data, table, settings, log)
    return data


def _from_phylip(settings: SolveSettings, sites: PointTable | None, log: Log) -> PointData:
    path = settings.points
    if settings.metric not in (None, "precomputed"):
        raise InputError(f"{path} is a PHYLIP distance matrix. Give --metric precomputed.")
    wanted = [*settings.column, *settings.group, settings.weight, settings.label]
    if any(wanted) or settings.id_column or (settings.other_columns and not sites):
        raise InputError(f"{path} is a PHYLIP distance matrix, so it has no columns to name.")
    names, matrix, shape = read_phylip(path)
    read_as = f"a PHYLIP matrix ({shape}) of {len(names):,} points"
    log.tell([f"{path}: {read_as}, read as with --metric precomputed."])
    return matrix_data(matrix, names, None, sites, str(path))


def _refuse_one_sheet(table: Table, sites: PointTable | None) -> None:
    sheet = sites and sites.table.guessed_sheet
    if sites and sheet and (table.path, table.rows) == (sites.table.path, sites.table.rows):
        raise InputError(
            f"{table.path}: the sheet '{sheet}' would be read for both the points and the "
            "facilities. Name each with --sheet and --facility-sheet."
        )


def _add_limits(data: PointData, source: Table, settings: SolveSettings) -> None:
    """Add the costs, loads and parts of the facilities, from their table."""
    has_no_table = settings.facilities is None and "facilities" in data.arguments
    if (settings.cost or settings.part or settings.load_columns) and has_no_table:
        raise InputError("The matrix's columns are facilities: list them with --facilities FILE.")
    if settings.cost:
        data.arguments["costs"] = source.numbers(source.column(settings.cost), least=0)
    for name, no_limit in (("min_load", 0), ("max_load", np.inf)):
        load = getattr(settings, name)
        if isinstance(load, str):
            load = source.numbers(source.column(load), least=0, blank=no_limit)
        data.arguments[name] = load
    if settings.part:
        parts = source.labels(column := source.column(settings.part), settings.not_missing)
        if "" in parts:
            cause = "the part is blank or missing. For a real name such as NA, see --not-missing"
            raise source.error(parts.index(""), column, cause)
        data.arguments["matroid"] = PartitionMatroid(parts, settings.per_part or 1)


def _add_constraints(data: PointData, table: Table, settings: SolveSettings, log: Log) -> None:
    constraints = data.arguments["constraints"] = Constraints()
    if settings.pairs:
        listed = read_pairs(settings.pairs)
        known = {name: row for row, name in enumerate(data.point_ids)}
        what = f"an ID of {table.path}"
        ends = [listed.table.indices(column, known, what) for column in listed.columns]
        order = _add_pairs(constraints, np.column_stack(ends), listed.owner, listed.psi)
        data.constraint_names += [listed.names[at] for at in order]
        log.tell(listed.table.notices)

    # The points with one label are a community that may never be separated.
    columns = [(title, settings.group_psi, "community") for title in settings.group]
    columns += [(settings.label, 0.0, "label")] if settings.label else []
    for title, psi, kind in columns:
        for value, rows in _rows_by_value(table, title, kind, settings, log).items():
            constraints.community(rows, psi)
            data.constraint_names.append(f"{title}: {value}")


def _rows_by_value(
    table: Table, title: str, kind: str, settings: SolveSettings, log: Log
) -> dict[str, list[int]]:
    """Group the rows by a column of communities or labels, and leave out those that have none."""
    values = table.labels(column := table.column(title), settings.not_missing)
    if kind == "label":
        absent = set(_NO_LABEL) - set(settings.not_missing)
        values = ["" if value in absent else value for value in values]
    log.tell(table.missing_notice(column, values, f"no {kind}"))
    rows: dict[str, list[int]] = {}
    for row, value in enumerate(values):
        if value:
            rows.setdefault(value, []).append(row)
    return rows


def _add_pairs(constraints: Constraints, pairs: Ints, owner: Ints, psi: Floats) -> Ints:
    """Add must-links, bounds, then groups, and return the sets in that order."""
    sizes = np.bincount(owner, minlength=len(psi))
    pairs, starts = pairs[np.argsort(owner, kind="stable")], starts_of(sizes)
    links, bounds = (np.flatnonzero((sizes == 1) & flags) for flags in (psi == 0, psi > 0))
    groups = np.flatnonzero(sizes > 1)
    constraints.must_link(pairs[starts[links]]).bound(pairs[starts[bounds]], psi[bounds])
    for group in groups:
        constraints.group(pairs[starts[group] : starts[group + 1]], psi[group])
    return np.concatenate([links, bounds, groups])


# Solving


def _solved(settings: SolveSettings, data: PointData, log: Log) -> Solution:
    """Call the library, and put its warnings and errors in the user's terms."""
    options = {name: getattr(settings, name) for name in _PASSED_ON}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return solve(**data.arguments, **options, seed=settings.seed, progress=log.progress)
        except OtuclustError as error:
            raise type(error)(_with_ids(_with_flags(str(error)), data)) from error
        finally:
            log.tell(warnings=[_with_flags(str(warning.message)) for warning in caught])


def _with_flags(message: str) -> str:
    """Replace the keywords of `solve` by the command's flags."""
    return _KEYWORD.sub(lambda found: hyphenated(found[1]), message)


def _with_ids(message: str, data: PointData) -> str:
    """Replace the numbers of points and facilities by their IDs."""

    def named(found: re.Match[str]) -> str:
        ids = data.point_ids if found[1].lower().startswith("point") else data.facility_ids
        numbers = [int(number) for number in found[2].split(", ")]
        if max(numbers) >= len(ids):
            return found[0]
        return f"{found[1]} " + ", ".join(f"'{ids[number]}'" for number in numbers)

    return re.sub(r"(?i)(points?|facility) (\d+(?:, \d+)*)", named, message)


# Writing


def _write_tables(folder: Path, solution: Solution, data: PointData, seed: int) -> None:
    points, sites, audit = data.point_ids, data.facility_ids, solution.audit()
    draw = (sites[site] for site in solution.sample(seed))
    write_table(folder / "assignments.csv", ["id", "center"], zip(points, draw, strict=True))

    chances = solution.probabilities.tocoo()
    entries = zip(chances.row, solution.centers[chances.col], chances.data, strict=True)
    rows = ((points[point], sites[site], chance) for point, site, chance in entries)
    write_table(folder / "probabilities.csv", ["id", "center", "probability"], rows)

    sizes = np.asarray(solution.probabilities.sum(axis=0))
    centres = zip((sites[site] for site in solution.centers), sizes, solution.loads, strict=True)
    write_table(folder / "centers.csv", ["center", "expected_points", "expected_load"], centres)

    columns = data.constraint_names, audit.kind, audit.psi, audit.separation, audit.met
    header = ["constraint", "kind", "psi", "separation", "met"]
    write_table(folder / "audit.csv", header, zip(*columns, strict=True))


def _write_report(path: Path, solution: Solution, data: PointData, settings: SolveSettings) -> None:
    defaults_filled_in = {
        "metric": data.arguments["metric"],
        "psi": settings.group_psi,
        "per_part": settings.per_part or 1,
    }
    report = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "options": settings.record() | defaults_filled_in,
        "points": len(data.point_ids),
        "centers": len(solution.centers),
        "cost": solution.cost,
        "lower_bound": solution.lower_bound,
        "algorithm": solution.algorithm,
        "ratio": solution.ratio,
        "guarantee": solution.guarantee,
        "reassigns": solution.reassigns,
        "constraints": len(solution.audit()),
        "constraints_met": int(solution.audit().met.sum()),
        "loads_hold": solution.loads_hold,
        "timed_out": solution.timed_out,
    }
    path.write_text(json.dumps(report, indent=2, default=str) + "\n", encoding="utf-8")

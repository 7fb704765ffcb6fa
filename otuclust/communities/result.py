"""The result of a run: the object that Python gets, and the files of the result folder.

Each table is made as named columns, which serve its CSV file, the GeoJSON files and its DataFrame
alike. Programs read these files, so a new column goes at the end, and no key is renamed.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otuclust.arrays import Floats
from otuclust.communities.scoring import ScoredPlan
from otuclust.communities.settings import PlanSettings
from otuclust.files.output_folder import check_folder, output_folder
from otuclust.files.table import write_table
from otuclust.optional import pandas
from otuclust.options import AnyPath
from otuclust.runtime.log import Log
from otuclust.version import __version__
from otuclust.wording import counted

if TYPE_CHECKING:
    from pandas import DataFrame

    from otuclust.communities.findings import PlanFindings

Columns = dict[str, Sequence[Any] | np.ndarray]

FORMAT_VERSION = 1
_GEOJSON_OPENING = '{"type": "FeatureCollection", "format_version": 1, "features": ['
# Files of these names are taken for those of an earlier result, which `force` replaces.
_OWN_FILES = (
    *("assignments.csv", "centers.csv", "communities.csv", "plan.geojson"),
    *("probabilities.csv", "report.html", "report.json", "sweep.csv"),
)
# Planners have files of these names of their own. One is removed only if it begins as ours do.
_OWN_OPENINGS = {"zones.geojson": _GEOJSON_OPENING, "moves.csv": "from,to,people,units,district\n"}


class PlanResult:
    """What `plan_communities` returns: a plan or, for a lottery, its seeded draw.

    The methods that end in `_frame` need pandas.

    Attributes
    ----------
    assignments : dict of str to str
        The ID of each unit's centre, by the unit's ID, in the order of the units.
    centers : list of str
        The IDs of the centres.
    notices : list of str
        How the inputs were understood, and what was assumed, as the command would print it.
    warnings : list of str
        What may be wrong with the inputs, and any firm psi that was not met.
    report : dict
        All that report.json holds: the options, the figures and the check of each rule.
    """

    def __init__(self, folder: "PlanFolder", log: Log) -> None:
        self._folder, self._findings = folder, folder.findings
        plan, problem = self._findings.assignment, self._findings.region.problem
        self.centers = [problem.site_ids[site] for site in plan.sites]
        chosen = (problem.site_ids[site] for site in plan.site_of)
        self.assignments = dict(zip(problem.unit_ids, chosen, strict=True))
        self.notices, self.warnings = list(log.notices), list(log.warnings)

    @property
    def report(self) -> dict[str, Any]:
        return _report(self._findings, self._folder.settings)

    def assignments_frame(self) -> "DataFrame":
        """Return a row for each unit, as assignments.csv has it."""
        return pandas().DataFrame(_unit_columns(self._findings))

    def centers_frame(self) -> "DataFrame":
        """Return a row for each centre, as centers.csv has it."""
        return pandas().DataFrame(_centre_columns(self._findings))

    def communities_frame(self) -> "DataFrame":
        """Return a row for each community, as communities.csv has it."""
        return pandas().DataFrame(_community_columns(self._findings))

    def moves_frame(self) -> "DataFrame":
        """Return who moves from which centre to which, as moves.csv has it."""
        return pandas().DataFrame(_move_columns(self._findings))

    def probabilities_frame(self) -> "DataFrame":
        """Return each unit's chance of each centre, as a lottery's probabilities.csv has it."""
        return pandas().DataFrame(_probability_columns(self._findings))

    def write(self, folder: AnyPath, *, force: bool = False) -> None:
        """Write the files of `otuclust communities`.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        force : bool, default False
            Replace an earlier result there. An input of this run is never replaced.
        """
        self._folder.write(Path(folder), force)

    def __repr__(self) -> str:
        units, centres = (
            counted(len(self.assignments), "unit"),
            counted(len(self.centers), "centre"),
        )
        return f"<PlanResult: {units} to {centres}>"


@dataclass(frozen=True)
class PlanFolder:
    """What a result folder holds. It is written whole or not at all.

    files_read: the run's inputs, which are never replaced.
    """

    findings: "PlanFindings"
    settings: PlanSettings
    files_read: list[Path]

    @staticmethod
    def check_before_run(folder: Path, settings: PlanSettings) -> None:
        """Refuse now what `write` would refuse after the search."""
        inputs = [path.absolute() for path in settings.files_read()]
        check_folder(folder, names=_own_files(folder), inputs=inputs, force=settings.force)

    def write(self, folder: Path, force: bool = False) -> None:
        from otuclust.communities.report.page import write_plan_page

        findings, names, force = self.findings, _own_files(folder), force or self.settings.force
        with output_folder(folder, names=names, inputs=self.files_read, force=force) as new:
            _write_tables_and_maps(new, findings)
            report = _report(findings, self.settings)
            text = json.dumps(report, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
            (new / "report.json").write_text(text, encoding="utf-8", errors="backslashreplace")
            write_plan_page(new / "report.html", findings, self.settings)


def _own_files(folder: Path) -> list[str]:
    names = list(_OWN_FILES)
    for name, opening in _OWN_OPENINGS.items():
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                if file.read(len(opening)) == opening.encode():
                    names.append(name)
    return names


def _write_tables_and_maps(folder: Path, findings: "PlanFindings") -> None:
    units, centres = _unit_columns(findings), _centre_columns(findings)
    tables = {"assignments": units, "centers": centres, "communities": _community_columns(findings)}
    if findings.comparison:
        tables["moves"] = _move_columns(findings)
    if findings.lottery:
        tables["probabilities"] = _probability_columns(findings)
    if findings.sweep:
        tables["sweep"] = _sweep_columns(findings)
    for name, columns in tables.items():
        write_table(folder / f"{name}.csv", list(columns), zip(*columns.values(), strict=True))
    _write_geojson(folder / "plan.geojson", _point_features(findings, units, centres))
    if findings.zone_shapes:
        _write_geojson(folder / "zones.geojson", _zone_features(findings, centres))


# Tables.


def _unit_columns(findings: "PlanFindings") -> Columns:
    plan, problem = findings.assignment, findings.region.problem
    columns: Columns = {
        "id": problem.unit_ids,
        "center": [problem.site_ids[site] for site in plan.site_of],
        "distance": plan.trips,
    }
    if findings.comparison:
        columns["moved"] = findings.comparison.moves
    if plan.pieces is not None:
        columns["piece"] = piece_numbers = np.zeros(len(problem.units), np.int64)
        for pieces in plan.pieces:
            for number, units in enumerate(pieces, 1):
                piece_numbers[units] = number
    columns["district"] = findings.zone_numbers[plan.labels]
    return columns


def _centre_columns(findings: "PlanFindings") -> Columns:
    plan, region = findings.assignment, findings.region
    capacities = region.problem.capacities[plan.sites]
    columns: Columns = {
        "id": [region.problem.site_ids[site] for site in plan.sites],
        "name": [region.sites.names[site] for site in plan.sites],
        "units": np.bincount(plan.labels, minlength=len(plan.sites)),
        "load": plan.loads,
        "capacity": np.where(np.isfinite(capacities), capacities, np.nan),
        "mean_distance": plan.mean_trips,
        "max_distance": plan.longest_trips,
    }
    if findings.lottery:
        columns["expected_load"] = findings.promised.loads
    if plan.pieces is not None:
        columns["pieces"] = [len(pieces) for pieces in plan.pieces]
    columns["district"], columns["fill"] = findings.zone_numbers, plan.fills
    return {**columns, **findings.compactness}


def _community_columns(findings: "PlanFindings") -> Columns:
    plan, problem = findings.assignment, findings.region.problem
    communities = range(len(problem.communities))
    columns: Columns = {
        "group": findings.region.community_columns,
        "community": problem.community_names,
        "units": problem.communities.members.sizes,
        "people": problem.communities.people,
        "psi": problem.communities.psi,
        "separation": findings.promised.separation,
        "met": ~findings.promised.above_psi,
        "split": plan.is_split,
        "centers": [
            "; ".join(problem.site_ids[site] for site, _ in plan.parts_of(community))
            for community in communities
        ],
        "reason": [findings.reasons.get(community, "") for community in communities],
    }
    if findings.lottery:
        columns["draw_separation"] = plan.separation
        columns["split_bound"] = findings.lottery.split_bounds
        columns["tail_level"] = np.minimum(2 * problem.communities.psi, 1)
        columns["tail_bound"] = findings.lottery.tail_bounds
    if findings.comparison:
        columns["today_separation"] = findings.comparison.today.separation
    return columns


def _move_columns(findings: "PlanFindings") -> Columns:
    region, sites, ids = (
        findings.region,
        findings.assignment.sites,
        findings.region.problem.site_ids,
    )
    flows = findings.comparison.flows if findings.comparison else []
    origins = region.today_names
    if not region.problem.sites_are_units:  # a facility that is still open goes by its ID
        origins = [*ids, *origins[len(ids) :]]
    return {
        "from": [origins[flow.origin] for flow in flows],
        "to": [ids[sites[flow.centre]] for flow in flows],
        "people": [flow.people for flow in flows],
        "units": [flow.units for flow in flows],
        "district": [findings.zone_numbers[flow.centre] for flow in flows],
    }


def _probability_columns(findings: "PlanFindings") -> Columns:
    expected, problem = findings.promised, findings.region.problem
    return {
        "id": [problem.unit_ids[unit] for unit in expected.chances.rows],
        "center": [problem.site_ids[site] for site in expected.sites[expected.chances.columns]],
        "probability": expected.chances.values,
        "distance": expected.trips,
    }


def _sweep_columns(findings: "PlanFindings") -> Columns:
    rows = _sweep_rows(findings)
    columns: Columns = {title: [row[title] for row in rows] for title in rows[0]}
    if findings.comparison:
        columns["people_moved"] = [plan.people_moved for _, plan in findings.sweep]
    return columns


# GeoJSON.


def _point_features(
    findings: "PlanFindings", units: Columns, centres: Columns
) -> list[dict[str, Any]]:
    """Return a point for each unit and each centre."""
    region, plan = findings.region, findings.assignment
    members = region.problem.communities.members
    in_split = np.isin(region.problem.units, members.columns[plan.is_split[members.rows]])
    units = {**units, "weight": region.problem.weights, "in_split_community": in_split}
    centre_points = None if region.site_points is None else region.site_points[plan.sites]
    return _points("unit", units, region.units.points) + _points("center", centres, centre_points)


def _points(kind: str, columns: Columns, points: Floats | None) -> list[dict[str, Any]]:
    features = []
    for at in range(len(columns["id"])):
        point = None if points is None else {"type": "Point", "coordinates": points[at].tolist()}
        features.append(_feature(point, {"kind": kind, **_json_row(columns, at)}))
    return features


def _zone_features(findings: "PlanFindings", centres: Columns) -> list[dict[str, Any]]:
    from otuclust.communities.inputs.shapes import geojson_geometry

    return [
        _feature(geojson_geometry(zone), {**_json_row(centres, at), "center": centres["id"][at]})
        for at, zone in findings.zone_shapes.items()
    ]


def _feature(geometry: dict[str, Any] | None, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _json_row(columns: Columns, row: int) -> dict[str, Any]:
    return {title: _json_value(column[row]) for title, column in columns.items()}


def _json_value(value: Any) -> Any:
    if isinstance(value, np.floating):
        return float(f"{value:.12g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _write_geojson(path: Path, features: list[dict[str, Any]]) -> None:
    """Write one feature to a line."""
    lines = ",\n".join(json.dumps(one, ensure_ascii=False, allow_nan=False) for one in features)
    path.write_text(f"{_GEOJSON_OPENING}\n{lines}\n]}}\n", encoding="utf-8")


# report.json.


def _report(findings: "PlanFindings", settings: PlanSettings) -> dict[str, Any]:
    problem, firm = findings.region.problem, findings.answer.firm_alternative
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "options": settings.record(),
        "units": len(problem.units),
        "people": problem.people,
        "centers": len(findings.assignment.sites),
        "communities": len(problem.communities),
        "distance_unit": findings.region.distance_unit or None,
        "assignment": _figures(findings.assignment),
        "expected": _figures(findings.promised) if findings.lottery else None,
        "proven_best": findings.answer.proven_best,
        "above_psi": [_above_psi(findings, community) for community in findings.reasons],
        "with_firm_psi": _figures(firm) if firm else None,
        "today": _today(findings),
        "contiguity": _contiguity(findings.assignment),
        "sweep": _sweep_rows(findings),
        "notices": findings.notices,
        "compactness": {
            name: float(np.nanmean(scores)) for name, scores in findings.compactness.items()
        },
        "rules": [
            {"limits": rule.limit_names, "kept": rule.is_kept, "description": rule.description}
            for rule in findings.rules
        ],
    }


def _figures(plan: ScoredPlan) -> dict[str, float | None]:
    """Travel is None where a unit has no route to its centre, as may happen in today's zones."""
    travel = {"cost": plan.cost, "mean_distance": plan.mean_trip, "max_distance": plan.longest_trip}
    return {
        **{name: value if math.isfinite(value) else None for name, value in travel.items()},
        "communities_split": int(plan.is_split.sum()),
        "communities_above_psi": int(plan.above_psi.sum()),
        "mean_separation": plan.mean_separation,
        "centers_over_capacity": int(plan.over_capacity.sum()),
        "imbalance": plan.imbalance,
    }


def _sweep_rows(findings: "PlanFindings") -> list[dict[str, float | None]]:
    return [{"psi": psi, **_figures(plan)} for psi, plan in findings.sweep]


def _today(findings: "PlanFindings") -> dict[str, float | None] | None:
    comparison = findings.comparison
    if comparison is None:
        return None
    return {
        **_figures(comparison.today),
        "people_moved": comparison.people_moved,
        "share_moved": comparison.share_moved,
        "least_moved": findings.least_moved,
    }


def _above_psi(findings: "PlanFindings", community: int) -> dict[str, Any]:
    problem = findings.region.problem
    return {
        "group": findings.region.community_columns[community],
        "community": problem.community_names[community],
        "psi": float(problem.communities.psi[community]),
        "separation": float(findings.promised.separation[community]),
        "reason": findings.reasons[community],
    }


def _contiguity(plan: ScoredPlan) -> dict[str, Any]:
    problem = plan.problem
    broken = [
        {
            "center": problem.site_ids[site],
            "pieces": len(pieces),
            "detached_units": [problem.unit_ids[unit] for piece in pieces[1:] for unit in piece],
        }
        for site, pieces in plan.broken_zones.items()
    ]
    return {
        "checked": plan.pieces is not None,
        "not_in_one_piece": broken,
        "promised": problem.contiguous,
    }

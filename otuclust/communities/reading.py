"""From a planner's files and options to a region. The rules add their limits to it afterwards."""

from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from otuclust.communities.inputs import places
from otuclust.communities.inputs.pairs import read_adjacency
from otuclust.communities.inputs.places import Places
from otuclust.communities.inputs.region import Region
from otuclust.communities.inputs.travel import read_travel_times
from otuclust.communities.problem import Travel, ZoningProblem
from otuclust.communities.rules.base import SiteColumn, UnitColumn
from otuclust.communities.settings import PlanSettings
from otuclust.core.distances import haversine
from otuclust.errors import InputError
from otuclust.optional import MissingLibraryError
from otuclust.runtime.log import Log

if TYPE_CHECKING:
    from otuclust.communities.inputs.layers import MapLayer
    from otuclust.communities.inputs.shapes import UnitShapes

# The search holds a few numbers for each centre and each unit or community: 400 MB for each
# number at this size.
MAX_CHOICES = 50_000_000


def read_region(settings: PlanSettings, log: Log) -> Region:
    """Read every input but those of the rules. The region's problem has no limits yet."""
    units, sites, shapes = _read_units_and_sites(settings, log)
    weights = places.read_weights(units, settings.weight, log)
    options = settings.values()
    communities, names = places.read_communities(
        units, settings.group, weights, log, psi=options["psi"], psi_file=options["psi_file"]
    )
    _check_size(settings, len(weights) + len(names), len(sites.rows))
    travel, distance_unit = _read_travel(settings, units, sites, log)
    today, today_names = None, list[str]()
    if settings.compare:
        today, today_names = places.read_today(units, settings.compare, sites, log)
    problem = ZoningProblem(
        unit_ids=list(units.rows),
        weights=weights,
        site_ids=list(sites.rows),
        travel=travel,
        communities=communities,
        community_names=[community.name for community in names],
        k=settings.k if sites is units else _facilities_to_choose(settings.k, sites, log),
        sites_are_units=sites is units,
        objective=settings.objective,
        today=today,
    )
    region = Region(
        problem,
        units,
        sites,
        shapes,
        community_columns=[community.column for community in names],
        today_names=today_names,
        distance_unit=distance_unit,
        counts_people=settings.weight is not None,
        is_lottery=settings.mode == "lottery",
    )
    return _with_adjacency(region, settings, log)


def limit_district_count(region: Region, log: Log) -> Region:
    """Lower k to the number of districts that the units allow, once their links are known."""
    problem, points = region.problem, region.units.points
    if not problem.sites_are_units:
        return region
    most = int(problem.group_of.max()) + 1
    if points is not None and not problem.load_limits:  # nothing would part units on one spot
        most = min(most, len(np.unique(points, axis=0)))
    if problem.centre_count <= most:
        return region
    log.tell([f"The units allow only {most:,} separate districts, not {problem.k:,}."])
    return replace(region, problem=replace(problem, k=most))


def _read_units_and_sites(
    settings: PlanSettings, log: Log
) -> tuple[Places, Places, "UnitShapes | None"]:
    """Without facilities, the sites are the units themselves."""
    units, layer = _read_table_or_layer(settings, "units", log)
    sites = units
    if settings.facilities is not None:
        sites, _ = _read_table_or_layer(settings, "facilities", log)
        if layer:
            sites = layer.locate_facilities(sites, units)
        units, sites = places.reconcile_places(units, sites, log)
    if settings.travel_times is None and sites.is_geographic != units.is_geographic:
        raise InputError(
            f"{units.table.path} and {sites.table.path} must both have latitude and longitude, "
            "or both x and y."
        )
    if layer is None or layer.polygons is None:
        return units, sites, None
    from otuclust.communities.inputs.shapes import UnitShapes

    return units, sites, UnitShapes(layer.polygons, units.is_geographic)


def _read_table_or_layer(
    settings: PlanSettings, role: str, log: Log
) -> tuple[Places, "MapLayer | None"]:
    if role == "units":
        source, sheet, id_column = settings.units, settings.sheet, settings.id_column
    else:
        source, sheet = settings.facilities, settings.facility_sheet
        id_column = settings.facility_id_column
    layer, points = None, None
    if kind := places.layer_kind(source):
        _require_map_libraries(f"The {role} frame" if kind == "frame" else str(source))
        from otuclust.communities.inputs.layers import read_layer

        log.progress("Reading the map", 0, 0)
        layer = read_layer(source, kind, sheet, role, log)
        source, sheet, points = layer.table, None, (layer.points, layer.crs is not None)
    found = places.read_places(
        source,
        settings.column_titles(UnitColumn if role == "units" else SiteColumn),
        needs_points=settings.travel_times is None,
        id_column=id_column,
        sheet=sheet,
        role=role,
        points=points,
        not_missing=settings.not_missing,
    )
    log.tell(found.notices, found.warnings)
    return found, layer


def _require_map_libraries(what: str) -> None:
    if not all(map(find_spec, ("pyogrio", "pyproj", "shapely"))):
        raise MissingLibraryError(
            f"{what} is a map layer. To read one, install the extra geo. "
            "In a clone of otuclust: pip install '.[geo]'"
        )


def _check_size(settings: PlanSettings, rows: int, sites: int) -> None:
    centres = sites if settings.travel_times is not None else min(settings.k or sites, sites)
    if rows * centres > MAX_CHOICES:
        raise InputError(
            f"{rows:,} units and communities × {centres:,} centres is more than the limit of "
            f"{MAX_CHOICES:,}. Merge small units, or plan the region in parts."
        )


def _read_travel(
    settings: PlanSettings, units: Places, sites: Places, log: Log
) -> tuple[Travel, str]:
    """Return the function that gives trips, and what they are measured in if that is known."""
    if settings.travel_times is not None:
        times, measure = read_travel_times(
            settings.travel_times,
            units,
            sites,
            log,
            sheet=settings.travel_sheet,
            from_column=settings.travel_from_column,
            to_column=settings.travel_to_column,
            time_column=settings.travel_time_column,
        )
        return lambda these, those: times[np.ix_(these, those)], measure
    assert units.points is not None and sites.points is not None
    distances, measure = (haversine, "km") if units.is_geographic else (cdist, "")
    starts, ends = units.points[:, ::-1], sites.points[:, ::-1]  # latitude first
    return lambda these, those: distances(starts[these], ends[those]), measure


def _facilities_to_choose(k: int | None, facilities: Places, log: Log) -> int | None:
    """Return None if all of them are centres."""
    count = len(facilities.rows)
    if k is not None and k > count:
        log.tell([f"There are only {count:,} facilities; all are used."])
    return k if k is not None and k < count else None


def _with_adjacency(region: Region, settings: PlanSettings, log: Log) -> Region:
    if settings.adjacency is not None:
        adjacency = read_adjacency(settings.adjacency, region.units, log)
    elif region.shapes is not None:
        log.progress("Finding neighbours", 0, 0)
        adjacency = region.shapes.borders.pairs
        # Where most units touch, an island should not be reported as a detached piece of a zone.
        if 2 * len(adjacency) > len(region.units.rows):
            adjacency = region.join_islands(adjacency, log)
    else:
        return region
    return replace(region, problem=replace(region.problem, known_adjacency=adjacency))

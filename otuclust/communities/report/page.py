"""report.html: the values that its templates show, beside what they read from the findings."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from otuclust.communities.findings import PlanFindings
from otuclust.communities.report import words
from otuclust.communities.report.map import ZoneMap, colour_zones
from otuclust.communities.settings import PlanSettings
from otuclust.options import declared, flag_of
from otuclust.pages.charts import PALETTE, Series, histogram, line_chart
from otuclust.pages.page import write_page

# A browser stays quick with this many rows. The CSV files beside the page have all of them.
_MOST_ROWS = 2000
_HISTOGRAM_BARS = 24
_TODAY_COLOUR = PALETTE[7]


def write_plan_page(path: Path, findings: PlanFindings, settings: PlanSettings) -> None:
    region, plan = findings.region, findings.assignment
    today = findings.comparison.today if findings.comparison else None
    order = np.lexsort((-region.problem.communities.people, -findings.promised.separation))
    write_page(
        path,
        "otuclust.communities.report",
        "plan.html",
        findings=findings,
        region=region,
        problem=region.problem,
        plan=plan,
        promised=findings.promised,
        today=today,
        source=_short_name(settings.units),
        command=_command(settings),
        uses_table=settings.travel_times is not None,
        notices=[_without_folders(notice, settings) for notice in findings.notices],
        words=words,
        length=region.length,
        people=region.people,
        numbers=dict(zip(plan.sites.tolist(), findings.zone_numbers.tolist(), strict=True)),
        names_of=words.centre_names(findings),
        most_rows=_MOST_ROWS,
        centres=_centre_rows(findings),
        communities=order[:_MOST_ROWS].tolist(),
        has_capacities=bool(np.isfinite(region.problem.capacities[plan.sites]).any()),
        balance=settings.values()["balance"],
        outside_own_zone=_outside_own_zone(findings),
        travel_charts=_travel_charts(findings),
        sweep_charts=_sweep_charts(findings),
        **_maps(findings),
    )


def _maps(findings: PlanFindings) -> dict[str, Any]:
    region, plan, comparison = findings.region, findings.assignment, findings.comparison
    if region.units.points is None:
        return {"map": None, "colours": colour_zones(plan.sites, np.zeros((0, 2), np.int64), {})}
    shown = np.union1d(plan.sites, comparison.today.sites) if comparison else plan.sites
    frame = ZoneMap(region, region.units.points, shown)
    names = [*words.centre_names(findings), ""]
    zones = frame.draw(plan.site_of, names, plan.is_split, plan.sites)
    maps = {"map": frame, "zones": zones, "colours": zones.colours}
    if comparison:
        today, names = comparison.today, [*region.today_names, "no centre"]
        continued = zip(comparison.predecessors.tolist(), plan.sites, strict=True)
        colours = {old: zones.colours[new] for old, new in continued if old >= 0}
        marked = today.sites[:0] if region.problem.sites_are_units else today.sites
        maps["today_zones"] = frame.draw(comparison.labels, names, today.is_split, marked, colours)
        maps["moved_outline"] = frame.outline(comparison.moves)
    return maps


def _centre_rows(findings: PlanFindings) -> list[dict[str, Any]]:
    plan, problem = findings.assignment, findings.region.problem
    lower, upper = problem.load_bounds(plan.sites)
    longest_bar = max(plan.loads.max(), upper[np.isfinite(upper)].max(initial=0))
    today = findings.comparison.today if findings.comparison else None
    loads_today = dict(zip(today.sites, today.loads, strict=True)) if today else {}
    outside = plan.out_of_bounds
    return [
        {
            "site": site,
            "load": plan.loads[at],
            "expected": findings.promised.loads[at],
            "today": loads_today.get(site, 0),
            "capacity": problem.capacities[site] if np.isfinite(problem.capacities[site]) else None,
            "departure": plan.loads[at] / plan.loads.mean() - 1,
            "outside": outside[at],
            "bar": plan.loads[at] / longest_bar,
            "marks": [end / longest_bar for end in (lower[at], upper[at]) if 0 < end < np.inf],
            "mean": plan.mean_trips[at],
            "longest": plan.longest_trips[at],
            "scores": {name: scores[at] for name, scores in findings.compactness.items()},
        }
        for at, site in sorted(
            enumerate(plan.sites.tolist()), key=lambda pair: findings.zone_numbers[pair[0]]
        )
    ]


def _outside_own_zone(findings: PlanFindings) -> list[str]:
    """Name the facilities whose nearest unit goes to another. Parents will ask about them."""
    plan, problem = findings.assignment, findings.region.problem
    if problem.homes is not None:
        return []
    distances = problem.travel(problem.units, plan.sites)
    nearest, centres = distances.argmin(axis=0), np.arange(len(plan.sites))
    passed_over = distances[nearest, centres] < plan.trips[nearest]
    return [findings.region.sites.names[site] for site in plan.sites[passed_over]]


def _in_unit(findings: PlanFindings, label: str) -> str:
    unit = findings.region.distance_unit
    return f"{label} ({unit})" if unit else label


def _travel_charts(findings: PlanFindings) -> list[Markup]:
    promised, trip = findings.promised, _in_unit(findings, "Trip")
    who = "People" if findings.region.counts_people else "Units"
    span = (0, promised.longest_trip or 1)
    heights, edges = np.histogram(
        promised.trips, _HISTOGRAM_BARS, span, weights=promised.travellers
    )
    shown = [("This lottery" if findings.lottery else "This plan", promised, PALETTE[0])]
    if findings.comparison:
        shown.insert(0, ("Today", findings.comparison.today, _TODAY_COLOUR))
    curves = []
    for name, plan, colour in shown:
        order = np.argsort(plan.trips)
        within = 100 * np.cumsum(plan.travellers[order]) / (plan.problem.people or 1)
        steps = np.repeat(plan.trips[order], 2), np.repeat(np.append(0, within), 2)[1:-1]
        curves.append(Series(name, *steps, colour=colour))
    return [
        histogram(edges, heights.round(1), trip, who),
        line_chart(curves, trip, f"{who} with this trip or less (%)"),
    ]


def _sweep_charts(findings: PlanFindings) -> list[Markup]:
    if not findings.sweep:
        return []
    trips = [plan.mean_trip for _, plan in findings.sweep]
    separations = [100 * plan.mean_separation for _, plan in findings.sweep]
    labels = [f"ψ = {psi:g}" for psi, _ in findings.sweep]
    marked = [("This result", findings.promised, PALETTE[1])]
    if findings.comparison:
        marked.append(("Today", findings.comparison.today, _TODAY_COLOUR))
    series = [Series("Each ψ as a firm limit", separations, trips, "both", labels=labels)]
    series += [
        Series(name, [100 * plan.mean_separation], [plan.mean_trip], "points", colour)
        for name, plan, colour in marked
    ]
    x_label, y_label = "Mean separation of communities (%)", _in_unit(findings, "Mean trip")
    return [line_chart(series, x_label, y_label, y_from_zero=False)]


def _without_folders(text: str, settings: PlanSettings) -> str:
    for path in settings.files_read():
        text = text.replace(str(path), path.name)
    return text


def _short_name(value: object) -> str:
    if isinstance(value, Path):
        return value.name
    return str(value) if isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def _command(settings: PlanSettings) -> str:
    """Return the command line without the folders of its files, since reports get published."""
    command = ["otuclust", "communities", _short_name(settings.units), "-o", "plan"]
    values = settings.values()
    for field, option in declared(PlanSettings):
        value, flag = values[field.name], flag_of(field, option)
        is_unused = value is None or (value is False and field.default is False)
        if is_unused or option.argument or not option.recorded:
            continue
        if isinstance(value, bool):
            command.append(flag if value else f"--no-{flag[2:]}")
            continue
        for each in value if isinstance(value, tuple) else [value]:
            command += [flag, _short_name(each)]
    return shlex.join(command)

"""How the two prices of splitting move a plan, and what psi costs in Chicago.

Usage: python -m benchmarks.communities_prices [prices psi]
"""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.common import print_table, run_parts
from benchmarks.communities_audit import Audit, read_columns
from otuclust import plan_communities
from otuclust.communities.plan import PlanSearch
from otuclust.communities.problem import ZoningProblem
from otuclust.communities.reading import read_region
from otuclust.communities.rules.base import apply_rules
from otuclust.communities.search import layout
from otuclust.communities.settings import PlanSettings
from otuclust.runtime.log import Log, silent

EFFORT = 0.03
CHANGES = [
    ("SPLIT_PRICE", 1),
    *((price, factor) for price in ("SPLIT_PRICE", "EXCESS_PRICE") for factor in (0.5, 2)),
]


def regions(data: Path) -> dict[str, dict[str, object]]:
    def districts(units: str, k: int, group: str, weight: str = "population") -> dict[str, object]:
        return {"units": data / units, "k": k, "weight": weight, "balance": 0.05, "group": group}

    chicago = {
        "units": data / "chicago/blocks.csv",
        "facilities": data / "chicago/high_schools.csv",
        "weight": "population",
        "capacity": "capacity",
    }
    durham = {
        "units": data / "durham/units.csv",
        "facilities": data / "durham/schools.csv",
        "weight": "pupils",
        "capacity": "seats105",
    }
    return {
        "Chicago, tracts": chicago | {"group": "tract"},
        "Oklahoma, tracts": districts("oklahoma/block_groups.csv", 48, "tract"),
        "Loudoun, tracts": districts("loudoun/blocks.csv", 8, "tract"),
        "Arkansas, counties": districts("arkansas/units.csv", 35, "county"),
        "Providence, tracts": districts("providence/units.csv", 15, "tract"),
        "Chicago, community areas": chicago | {"group": "community"},
        "Durham, regions": durham | {"group": "community"},
        "Durham, regions, 12 districts": districts("durham/units.csv", 12, "community", "pupils"),
    }


def prices(data: Path) -> None:
    """Each cell is the communities split, and the mean or root-mean-square trip in km."""
    rows = []
    for name, options in regions(data).items():
        settings = PlanSettings.of(options)
        problem = apply_rules(settings.rules, read_region(settings, Log()), Log())[0].problem
        label = f"{name} ({len(problem.communities):,})"
        size = np.median(problem.communities.people) * problem.centre_count / problem.people
        for objective in ("median", "means"):
            cells = [searched(replace(problem, objective=objective), *one) for one in CHANGES]
            rows.append([label, f"{size:.2f}", f"`{objective}`", *cells])
    changes = ["Default", "Split × 0.5", "Split × 2", "Excess × 0.5", "Excess × 2"]
    print_table(["Communities", "Size", "Objective", *changes], rows)


def searched(problem: ZoningProblem, price: str, factor: float) -> str:
    with patch.object(layout, price, factor * getattr(layout, price)):
        draft = PlanSearch(np.random.default_rng(0), silent, EFFORT).run(problem)
    assert draft.is_valid
    trip = (draft.travel_cost / problem.people) ** (1 / problem.trip_exponent)
    return f"{draft.split_count}; {trip:.3g}"


def psi(data: Path) -> None:
    units, schools = data / "chicago" / "blocks.csv", data / "chicago" / "high_schools.csv"
    audit = Audit(read_columns(units), read_columns(schools))

    def row(name: str, centres: object) -> list[object]:
        plan = audit.site_rows(np.array(centres))
        parted = audit.separations(plan, "community")
        return [name, f"{audit.cost(plan):.3f}", np.count_nonzero(parted), (parted > 0.1).sum()]

    def planned(name: str, **options: object) -> list[object]:
        plan = plan_communities(units, schools, weight="population", capacity="capacity", **options)
        return row(name, list(plan.assignments.values()))

    rows = [
        row("The real zones", audit.units["zoned_high_school"]),
        planned("No `--group`"),
        planned("Default", group="community"),
        planned("`--psi 0.1`", group="community", psi=0.1),
    ]
    print_table(["Plan", "Mean trip, km", "Split, of 77", "Above ψ = 0.1"], rows)
    bound = audit.least_trip_within_psi("community", 0.1)
    print(f"No plan within the capacities and ψ = 0.1 has a mean trip below {bound:.3f} km.")


if __name__ == "__main__":
    run_parts(__doc__, prices, psi)

"""Plans of real and simulated regions, scored with none of the product's code.

Usage: python -m benchmarks.communities [durham states rivals chicago oklahoma scale lottery]

`rivals` needs GerryChain 1 in the Python that GERRYCHAIN_PYTHON names, or else in this one.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.common import OTUCLUST, ROOT, Usage, data_folder, measure, print_table
from benchmarks.communities_audit import Audit, read_columns, zones_in_pieces
from benchmarks.simulated_regions import write_state
from otuclust.core.rounding import kleinberg_tardos
from otuclust.core.rows import Rows

DRAWS = 1000
ZONES = "--weight population --capacity capacity --group community"
DISTRICTS = "--weight population --objective means"

Results = Iterator[tuple[str, str, Usage]]  # the case, what was reached, and at what cost


def run(
    folder: Path,
    units: Path,
    options: str,
    sites: Path | None = None,
    adjacency: Path | None = None,
) -> tuple[Audit, Usage]:
    """Polygons are scored by the table of the same name."""
    command = [*OTUCLUST, "communities", units, "-o", folder, "--force", *options.split()]
    command += ["--facilities", sites] if sites else []
    usage = measure(command + (["--adjacency", adjacency, "--contiguous"] if adjacency else []))
    table = units.with_suffix(".csv")
    return Audit(read_columns(table), read_columns(sites or table)), usage


def run_chicago(folder: Path, options: str = "") -> tuple[Audit, Usage]:
    data = data_folder() / "chicago"
    return run(folder, data / "blocks.csv", f"{ZONES} {options}", data / "high_schools.csv")


def shape(audit: Audit, plan: np.ndarray, pairs: np.ndarray) -> str:
    broken, count = zones_in_pieces(plan, pairs), len(np.unique(plan))
    return f"{broken} of {count} in pieces, ±{audit.imbalance(plan):.2%}"


def durham(folder: Path) -> Results:
    data = data_folder() / "durham"
    options = "--weight pupils --capacity seats105 --compare school --objective moves"
    audit, usage = run(folder, data / "units.geojson", options, data / "schools.csv")
    audit.units["population"], audit.sites["capacity"] = (
        audit.units["pupils"],
        audit.sites["seats105"],
    )
    plan, today = audit.plan_in(folder), audit.site_rows(audit.units["school"])
    outside = (plan[audit.unit_rows(audit.sites["unit"])] != np.arange(5)).sum()
    reached = (
        f"{zones_in_pieces(plan, audit.pairs_in(data / 'adjacency.csv'))} of 5 in pieces, "
        f"{outside} schools outside their zones, {audit.over_capacity(plan)} over capacity, "
        f"{audit.people @ (plan != today) / audit.people.sum():.2%} moved, "
        f"{audit.cost(plan):.3f} km (today {audit.cost(today):.3f})"
    )
    yield "Durham, fewest moves", reached, usage


def states(folder: Path) -> Results:
    data = data_folder() / "counties"
    for state, k, balance, optimum in zip(*read_columns(data / "optima.csv").values(), strict=True):
        options, touching = (
            f"-k {k} --balance {balance} {DISTRICTS}",
            data / f"{state}_adjacency.csv",
        )
        audit, usage = run(folder, data / f"{state}.csv", options, adjacency=touching)
        plan = audit.plan_in(folder)
        ratio = audit.cost(plan, 2) * audit.people.sum() / float(optimum)
        yield (
            f"{state} counties",
            f"{shape(audit, plan, audit.pairs_in(touching))}, {ratio:.4f} × the best known",
            usage,
        )


def rivals(folder: Path) -> Results:
    peer = [
        os.environ.get("GERRYCHAIN_PYTHON", sys.executable),
        "-I",
        ROOT / "benchmarks" / "communities_gerrychain.py",
    ]
    for name, units, k, column in (
        ("Arkansas", "units.csv", 35, "county"),
        ("Providence", "units.geojson", 15, "tract"),
    ):
        data = data_folder() / name.lower()
        options, touching = (
            f"-k {k} --balance 0.05 --weight population --group {column}",
            data / "adjacency.csv",
        )
        audit, usage = run(
            folder, data / units, options, adjacency=touching if units == "units.csv" else None
        )
        limits = [data / "units.csv", touching, column, k, 0.05, usage.seconds]
        printed = subprocess.run(
            list(map(str, peer + limits)), capture_output=True, check=True
        ).stdout
        audit.units["theirs"] = np.array(printed.split())
        for who, plan, spent in (
            (name, audit.plan_in(folder), usage),
            (f"{name}, GerryChain", audit.with_best_centres("theirs", 1), Usage(usage.seconds, 0)),
        ):
            parted = audit.separations(plan, column)
            split = f"{np.count_nonzero(parted)} of {len(parted)} split, {audit.cost(plan):.3f} km"
            yield who, f"{shape(audit, plan, audit.pairs_in(touching))}, {split}", spent


def chicago(folder: Path) -> Results:
    audit, usage = run_chicago(folder)
    plan = audit.plan_in(folder)
    split = np.count_nonzero(audit.separations(plan, "community"))
    yield (
        "Chicago",
        f"{audit.over_capacity(plan)} over capacity, {split} of 77 split, "
        f"{audit.cost(plan):.3f} km",
        usage,
    )


def oklahoma(folder: Path) -> Results:
    data, options = data_folder() / "oklahoma", f"--balance 0.01 {DISTRICTS}"
    audit, usage = run(folder, data / "counties.csv", f"-k 5 {options}")
    plan, optimum = audit.plan_in(folder), audit.with_best_centres("optimal_district", 2)
    ratio = audit.cost(plan, 2) / audit.cost(optimum, 2)
    yield "Oklahoma counties", f"±{audit.imbalance(plan):.2%}, {ratio:.4f} × the optimum", usage

    audit, usage = run(folder, data / "block_groups.csv", f"-k 48 {options}")
    plan = audit.plan_in(folder)
    cost = audit.cost(plan, 2)
    ratio = cost / audit.least_balanced_cost(np.unique(plan), 0.01, 2)
    reached = (
        f"±{audit.imbalance(plan):.2%}, {cost:.1f} km², {ratio:.4f} × the LP bound for its centres"
    )
    yield "Oklahoma block groups", reached, usage


def scale(folder: Path) -> Results:
    for size in (7500, 15_000, 30_000):
        write_state(folder / "state.csv", size)
        options = "-k 50 --balance 0.01 --weight population --group community"
        audit, usage = run(folder, folder / "state.geojson", options)
        plan = audit.plan_in(folder)
        triangles = Delaunay(
            np.column_stack([audit.units["x"], audit.units["y"]]).astype(float)
        ).simplices
        parted = audit.separations(plan, "community")
        whole = shape(audit, plan, triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2))
        yield (
            f"{size:,} simulated polygons",
            f"{whole}, {np.count_nonzero(parted)} of {len(parted):,} split",
            usage,
        )


def lottery(folder: Path) -> Results:
    audit, usage = run_chicago(folder, "--mode lottery")
    written, stated = (
        read_columns(folder / f"{name}.csv") for name in ("probabilities", "communities")
    )
    chances = Rows.from_entries(
        audit.unit_rows(written["id"]),
        audit.site_rows(written["center"]),
        written["probability"].astype(float),
        len(audit.people),
    )
    plans = (kleinberg_tardos(chances, np.random.default_rng(seed)) for seed in range(DRAWS))
    drawn = np.array([audit.separations(plan, "community") for plan in plans])
    order = np.argsort(stated["community"])
    expected, level, bound = (
        stated[name].astype(float)[order] for name in ("separation", "tail_level", "tail_bound")
    )
    gaps = np.abs(drawn.mean(axis=0) - expected)
    # One draw's worth is added, since a rare split may not come up at all.
    errors = gaps / (drawn.std(axis=0) / DRAWS**0.5 + 1 / DRAWS)
    beyond = (drawn > level).mean(axis=0) > bound + 4 * np.sqrt(bound * (1 - bound) / DRAWS)
    reached = (
        f"largest stated separation {expected.max():.4f}; largest gap {gaps.max():.4f}, "
        f"at most {errors.max():.1f} standard errors; {beyond.sum()} tail bounds exceeded"
    )
    yield f"Chicago lottery, {DRAWS:,} draws", reached, usage


def main() -> None:
    parts = {
        part.__name__: part for part in (durham, states, rivals, chicago, oklahoma, scale, lottery)
    }
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder, example = Path(scratch), ROOT / "data" / "communities" / "simulated_schools.csv"
        (folder / "row.csv").write_text(
            "a,b\nWest,North\nNorth,Central\nCentral,East\nEast,South\n"
        )
        run(folder, example, "-k 2", adjacency=folder / "row.csv")  # compiles the kernels
        for name in sys.argv[1:] or parts:
            for case, reached, usage in parts[name](folder):
                peak = f"{usage.megabytes:.0f}" if usage.megabytes else "–"
                rows.append([case, reached, f"{usage.seconds:.0f}", peak])
    print_table(["Case", "Reached", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    main()

"""A rule that is written as one class and registered is kept, audited and reported."""

import itertools
import subprocess
import sys
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest

from otuclust import plan_communities
from otuclust.communities import findings
from otuclust.communities.limits import BarredPairs, PlanLimit, ZoneBounds
from otuclust.communities.plan import ZonePlan
from otuclust.communities.rules import RULES
from otuclust.communities.rules.base import Rule, UnitColumn
from otuclust.communities.search import exact
from otuclust.options import Number, Option
from tests.communities.regions import grid_pairs, is_connected, read_json, read_rows


@dataclass(frozen=True, kw_only=True)
class MostBussedRule(Rule):
    """Bounds on an amount other than people, which may be negative."""

    most_bussed: Annotated[
        float | None, Option(Number(0, 1), "The largest share of a zone that comes by bus.")
    ] = None

    def limits(self, region, log):
        beyond = region.units.amounts("bus") - self.most_bussed * region.problem.weights
        return [ZoneBounds(f"--most-bussed {self.most_bussed:g}", amounts=beyond, most=0)]

    def is_kept(self, region, plan):
        bussed = plan.zone_sums(region.units.amounts("bus"))
        return (bussed <= self.most_bussed * plan.loads + plan.load_tolerance).all()

    def describe(self, region, plan):
        return f"At most {self.most_bussed:.0%} of each zone come by bus."


@dataclass(frozen=True, kw_only=True)
class OwnLimitRule(Rule):
    """Barred pairs."""

    own_limit: Annotated[str | None, Option(UnitColumn(), "Each unit's own longest trip.")] = None

    def limits(self, region, log):
        longest = region.units.amounts(self.own_limit)
        return [BarredPairs("--own-limit", lambda units, _, trips: trips > longest[units, None])]

    def is_kept(self, region, plan):
        return (plan.trips <= region.units.amounts(self.own_limit)[plan.chances.rows]).all()

    def describe(self, region, plan):
        return "No unit goes beyond its own limit."


@pytest.fixture(autouse=True)
def registry():
    before = list(RULES)
    RULES.extend([MostBussedRule, OwnLimitRule])
    yield RULES
    RULES[:] = before


# Six columns of two units, with a school at each end. Those who come by bus live in the west.
CELLS = np.array(list(itertools.product(range(6), range(2))))
BUS = np.array([6, 6, 6, 6, 10, 8, 0, 0, 0, 0, 0, 0])
LIMIT = np.array([9] * 4 + [9, 9, 2.3, 2.3] + [9] * 4)
SCHOOLS = np.array([(0, 0), (5, 0)])
TRIPS = np.linalg.norm(CELLS[:, None] - SCHOOLS, axis=2)
FILES = {
    "units": "id,x,y,n,bus,far,g\n"
    + "".join(
        f"u{at},{x},{y},10,{BUS[at]},{LIMIT[at]},{'A' if x in (1, 2, 3) else ''}\n"
        for at, (x, y) in enumerate(CELLS)
    ),
    "schools": "id,x,y,seats\nW,0,0,120\nE,5,0,120\n",
    "touching": "a,b\n" + "".join(f"u{a},u{b}\n" for a, b in grid_pairs(6, 2)),
}
BOTH = "units.csv --facilities schools.csv --weight n "
CONTIGUOUS = "--adjacency touching.csv --contiguous "


def labels_of(run):
    return np.array(
        [row["center"] == "E" for row in read_rows(run.folder / "assignments.csv")], int
    )


def most_bussed(labels):
    return max(BUS[labels == zone].sum() / (10 * (labels == zone).sum()) for zone in set(labels))


def trips_of(labels):
    return TRIPS[np.arange(len(labels)), labels]


@pytest.mark.parametrize("search", ["exact", "annealing"])
@pytest.mark.parametrize("shape", ["", CONTIGUOUS])
def test_new_bounds_give_the_best_plan_that_keeps_them(communities, monkeypatch, search, shape):
    if search == "annealing":
        monkeypatch.setattr(exact, "is_small", lambda problem: False)
    else:  # leave the whole job to the exact model
        monkeypatch.setattr("otuclust.communities.plan.anneal", lambda draft, *_: draft)
        monkeypatch.setattr(
            "otuclust.communities.plan.draw_contiguous_zones", lambda starts, *_: starts[0]
        )
    assert most_bussed(labels_of(communities(BOTH + shape, **FILES))) > 0.55
    run = communities(BOTH + shape + "--most-bussed 0.55")
    plans = [np.array(one) for one in itertools.product(range(2), repeat=len(CELLS))]
    if shape:
        plans = [one for one in plans if one[0] < one[10] and is_connected(one, grid_pairs(6, 2))]
    least = min(trips_of(one).sum() for one in plans if most_bussed(one) <= 0.55)
    assert most_bussed(labels_of(run)) <= 0.55
    assert trips_of(labels_of(run)).sum() == pytest.approx(least)
    assert read_json(run.folder / "report.json")["proven_best"] == (search == "exact")


@pytest.mark.parametrize("search", ["exact", "annealing"])
@pytest.mark.parametrize("more", ["", CONTIGUOUS, "--mode lottery "])
def test_new_barred_pairs_are_kept(communities, monkeypatch, search, more):
    if search == "annealing":
        monkeypatch.setattr(exact, "is_small", lambda problem: False)
    options = BOTH + more + "--group g --psi 0"
    assert (trips_of(labels_of(communities(options, **FILES))) > LIMIT).any()
    assert (trips_of(labels_of(communities(options + " --own-limit far"))) <= LIMIT).all()


@pytest.mark.parametrize("shape", ["", CONTIGUOUS])
def test_new_rules_hold_where_centres_are_chosen(communities, monkeypatch, shape):
    monkeypatch.setattr(exact, "is_small", lambda problem: False)
    options = "-k 2 --weight n --most-bussed 0.4 --own-limit far"
    rows = read_rows(communities(f"units.csv {shape}{options}", **FILES).folder / "assignments.csv")
    assert most_bussed(np.array([int(row["district"]) for row in rows])) <= 0.4
    assert all(float(row["distance"]) <= limit for row, limit in zip(rows, LIMIT, strict=True))


def test_a_unit_without_people_still_counts_towards_new_bounds(communities):
    """Left alone, it would follow its community to the west, and bring its bus riders."""
    units = "id,x,y,n,bus,g\na,0,0,10,5,A\nb,1,0,0,4,A\nc,5,0,10,0,\n"
    run = communities(BOTH + "--group g --most-bussed 0.5", **FILES | {"units": units})
    assert labels_of(run).tolist() == [0, 1, 1]


def test_a_lottery_refuses_bounds_that_it_cannot_keep(communities):
    run = communities(BOTH + "--most-bussed 0.55 --mode lottery", expect=2, **FILES)
    assert "A lottery cannot promise --most-bussed 0.55." in run.text


def test_a_new_rule_is_reported_everywhere(communities):
    run = communities(BOTH + "--most-bussed 0.55", **FILES)
    sentence = "At most 55% of each zone come by bus."
    report, page = read_json(run.folder / "report.json"), (run.folder / "report.html").read_text()
    assert report["rules"] == [
        {"limits": ["--most-bussed 0.55"], "kept": True, "description": sentence}
    ]
    assert report["options"]["most_bussed"] == 0.55
    assert sentence in run.text and f"<li>{sentence}</li>" in page and "--most-bussed 0.55" in page
    from_python = plan_communities("units.csv", "schools.csv", weight="n", most_bussed=0.55)
    assert from_python.report == report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--most-bussed 0.3 --capacity seats", "each unit whole meets --most-bussed 0.3. Loosen"),
        (
            "--most-bussed 0.55 --max-distance 2.5",
            "meets --max-distance 2.5 and --most-bussed 0.55",
        ),
        ("--own-limit y", "No plan meets --own-limit. Unit 'u2' may use no centre."),
        (
            "--own-limit far --lock lock.csv",
            "'u6' is locked to 'W', 3 away, which does not meet --own",
        ),
    ],
)
def test_a_new_rule_is_named_in_a_conflict(communities, options, message):
    assert message in communities(BOTH + options, 1, **FILES, lock="unit,center\nu6,W\n").text


def test_a_new_rule_is_named_when_the_search_fails(communities, monkeypatch):
    monkeypatch.setattr(exact, "is_small", lambda problem: False)
    run = communities(BOTH + "--most-bussed 0.3", expect=1, **FILES)
    assert "The closest misses --most-bussed 0.3 by" in run.text


def write_files(tmp_path, **more):
    for name, text in (FILES | more).items():
        (tmp_path / f"{name}.csv").write_text(text)


def test_the_audit_stops_a_rule_that_told_the_searches_nothing(monkeypatch, tmp_path):
    write_files(tmp_path)
    monkeypatch.setattr(MostBussedRule, "limits", lambda *_: [])
    with pytest.raises(AssertionError, match="the plan breaks MostBussedRule"):
        plan_communities("units.csv", "schools.csv", weight="n", most_bussed=0.55, output="out")
    assert not (tmp_path / "out").exists()


ALL_WEST, ALL_EAST, HALVES = [0] * 12, [1] * 12, [0] * 6 + [1] * 6
BROKEN = {
    "--most-bussed 0.55": ({"most_bussed": 0.55}, HALVES),
    "--own-limit": ({"own_limit": "far"}, ALL_WEST),
    "the capacities at --max-fill 0.9": ({"capacity": "seats", "max_fill": 0.9}, ALL_WEST),
    "the capacities and --min-fill 0.1": ({"capacity": "seats", "min_fill": 0.1}, ALL_WEST),
    "--balance 0.1": ({"balance": 0.1}, [0] * 7 + [1] * 5),
    "--max-distance 4": ({"max_distance": 4}, ALL_WEST),
    "the links of --pairs": ({"pairs": "touching.csv"}, HALVES),
    "the locks": ({"lock": "lock.csv"}, ALL_EAST),
    "--keep-open": ({"facilities": "kept.csv", "keep_open": "keep", "k": 1}, ALL_WEST),
    "contiguity": ({"adjacency": "touching.csv", "contiguous": True}, [0, 0, 1, 1] * 3),
    "--max-moved 0.1": ({"units": "today.csv", "compare": "now", "max_moved": 0.1}, ALL_EAST),
}


@pytest.mark.parametrize("name", BROKEN)
def test_the_audit_catches_a_plan_that_breaks_a_rule(name, monkeypatch, tmp_path):
    options, site_of = BROKEN[name]
    today = "id,x,y,n,now\n" + "".join(f"u{at},{at},0,1,W\n" for at in range(12))
    kept = "id,x,y,keep\nW,0,0,no\nE,5,0,yes\n"
    write_files(tmp_path, lock="unit,center\nu6,W\n", today=today, kept=kept)
    sites = np.arange(options.get("k", 2))
    monkeypatch.setattr(findings, "make_plan", lambda *_: ZonePlan(sites, np.array(site_of)))
    usual = {"units": "units.csv", "facilities": "schools.csv", "weight": "n"}
    with pytest.raises(AssertionError, match=f"^the plan breaks {name}$"):
        plan_communities(**usual | options)


@pytest.mark.parametrize("missing", ["limits", "is_kept", "describe"])
def test_a_rule_that_lacks_a_part_cannot_run(registry, missing):
    methods = {name: lambda *_: [] for name in {"limits", "is_kept", "describe"} - {missing}}
    registry.append(type("HalfRule", (Rule,), methods))
    with pytest.raises(TypeError, match=f"HalfRule.*{missing}"):
        plan_communities("units.csv", k=1)


def test_a_limit_that_no_search_knows_is_refused(monkeypatch, tmp_path):
    write_files(tmp_path)
    monkeypatch.setattr(MostBussedRule, "limits", lambda *_: [PlanLimit("something new")])
    with pytest.raises(TypeError, match="no search keeps a limit of the kind PlanLimit"):
        plan_communities("units.csv", "schools.csv", most_bussed=0.5)


def test_the_rules_need_no_numpy_and_a_bad_input_no_numba(tmp_path):
    write_files(tmp_path)
    program = """if True:
        import sys, otuclust.cli.communities
        assert "numpy" not in sys.modules
        try:
            otuclust.plan_communities("units.csv", "schools.csv", lock="touching.csv")
        except otuclust.InputError:
            sys.exit("numba" in sys.modules)
        sys.exit(2)"""
    subprocess.run([sys.executable, "-c", program], check=True)

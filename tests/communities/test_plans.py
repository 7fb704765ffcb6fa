import numpy as np
import pytest

from otuclust.communities import lottery
from otuclust.communities.plan import make_plan
from otuclust.communities.search import exact
from otuclust.communities.search.layout import SplittingPrices, ZoneLayout
from otuclust.errors import InfeasibleError, NoSolutionError
from tests.communities.regions import figures, problem_of, read_rows, valid_plans

MEMBERS = [[0, 1, 2], [2, 3, 4, 5]]


def random_problem(seed, objective):
    generator = np.random.default_rng(seed)
    weights = generator.integers(1, 7, 8)
    sites, k = [(3, None), (5, 3), (None, 3)][seed % 3]
    return problem_of(
        generator.random((8, 2)),
        sites and generator.random((sites, 2)),
        weights,
        sites and np.ceil(weights.sum() * generator.uniform(0.3, 0.5, sites)),
        MEMBERS,
        generator.choice([0, 0.3, 0.5], 2),
        k=k,
        balance=None if sites else 0.15,
        max_distance=generator.choice([0.7, np.inf]),
        links=np.array([[6, 7]])[: seed % 2],
        objective=objective,
    )


@pytest.mark.parametrize("objective", ["median", "means", "center"])
@pytest.mark.parametrize("seed", range(6))
def test_plan_matches_brute_force(seed, objective):
    problem = random_problem(seed, objective)
    plans = valid_plans(problem)
    if not len(plans):
        with pytest.raises(InfeasibleError):
            make_plan(problem)
        return
    plan = make_plan(problem, effort=0.2)
    assert (plans == plan.site_of).all(axis=1).any()
    excess, cost, split = figures(problem, MEMBERS, np.vstack([plan.site_of, plans]))
    least = excess <= excess.min() + 1e-9
    assert least[0]
    if objective == "center":
        assert cost[0] == pytest.approx(cost[least].min(), rel=1e-3)
        return
    # A plan may be dearer than another only by the price of the splits that it avoids.
    price = SplittingPrices.for_sites(problem, plan.sites).split * (1 if problem.k is None else 3)
    assert (cost[0] <= cost + price * np.maximum(split - split[0], 0) + 1e-9)[least].all()
    assert plan.proven_best


@pytest.mark.parametrize("seed", range(12))
def test_annealing_alone_finds_the_least_excess_and_nearly_the_least_cost(seed, monkeypatch):
    monkeypatch.setattr(exact, "is_small", lambda problem: False)
    problem = random_problem(seed, "median")
    plans = valid_plans(problem)
    if not len(plans):
        with pytest.raises((InfeasibleError, NoSolutionError)):
            make_plan(problem)
        return
    site_of = make_plan(problem).site_of
    assert (plans == site_of).all(axis=1).any()
    excess, cost, split = figures(problem, MEMBERS, np.vstack([site_of, plans]))
    least = excess <= excess.min() + 1e-9
    assert least[0]
    assert cost[0] <= 1.05 * cost[least & (split <= split[0])].min()


def test_community_larger_than_any_school_keeps_the_least_excess_and_is_named(communities):
    units = "id,x,y,n,g\n" + "".join(f"u{x},{x},0,10,A\n" for x in range(10))
    schools = "id,x,y,seats\na,0,0,40\nb,5,0,70\nc,9,0,40\n"
    options = "--facilities schools.csv --weight n --capacity seats --group g --psi 0.1"
    run = communities(f"units.csv {options}", units=units, schools=schools)
    assert sorted(int(row["load"]) for row in read_rows(run.folder / "centers.csv")) == [0, 30, 70]
    (row,) = read_rows(run.folder / "communities.csv")
    assert float(row["separation"]) == pytest.approx(70 * 30 / 4950)
    assert "larger than any centre" in row["reason"] and "42.4%" in row["reason"]
    assert "Warning: psi is not met for 1" in run.text


def test_community_wider_than_the_longest_trip_is_named(communities):
    options = "--facilities units.csv --group g --max-distance 4"
    run = communities(f"units.csv {options}", units="id,x,y,g\na,0,0,A\nb,10,0,A\n")
    assert "would take 10" in read_rows(run.folder / "communities.csv")[0]["reason"]


@pytest.mark.parametrize(("position", "whole"), [(5.1, True), (9, False)])
def test_a_split_that_psi_allows_must_still_save_real_travel(position, whole):
    site_of = make_plan(problem_of([2, position], [0, 10], members=[[0, 1]], psi=1)).site_of
    assert (site_of[0] == site_of[1]) == whole


def test_psi_as_a_target_gives_way_only_to_full_centres():
    shared = {"points": [0, 1, 2], "sites": [0, 2, 100], "members": [[0, 1, 2]], "psi": 0.1}
    roomy = make_plan(problem_of(**shared, capacities=[3, 3, 3], psi_is_firm=False))
    assert len(set(roomy.site_of)) == 1 and roomy.firm_alternative is None
    tight = make_plan(problem_of(**shared, capacities=[2, 2, 3], psi_is_firm=False))
    assert set(tight.site_of) == {0, 1} and set(tight.firm_alternative.site_of) == {2}
    assert set(make_plan(problem_of(**shared, capacities=[2, 2, 3])).site_of) == {2}


def test_a_unit_where_nobody_lives_follows_its_community():
    problem = problem_of([0, 1, 9, 9], [0, 10], [5, 5, 0, 0], members=[[0, 1, 2]])
    assert make_plan(problem).site_of.tolist() == [0, 0, 0, 1]


def test_hundreds_of_units_are_balanced_and_the_seed_fixes_the_plan():
    generator = np.random.default_rng(0)
    points, weights = generator.normal(size=(400, 2)), generator.integers(50, 500, 400)
    problem = problem_of(points, weights=weights, k=12, balance=0.01, objective="means")
    plan = make_plan(problem, seed=3, effort=0.1)
    loads = np.bincount(plan.site_of, weights)[plan.sites]
    assert len(loads) == 12 and abs(loads / loads.mean() - 1).max() <= 0.01
    assert (plan.site_of[plan.sites] == plan.sites).all()
    assert (make_plan(problem, seed=3, effort=0.1).site_of == plan.site_of).all()


def test_a_large_lp_merges_units_without_losing_a_load_or_a_trip_limit(monkeypatch):
    generator = np.random.default_rng(0)
    points, weights = generator.random((200, 2)), generator.integers(1, 9, 200)
    sites = [(0.3, 0.3), (0.3, 0.7), (0.8, 0.5)]
    problem = problem_of(points, sites, weights, members=[range(60)], balance=0, max_distance=0.6)
    layout = ZoneLayout.build(problem, np.arange(3))
    least = (layout.share_out().to_dense(3) * np.nan_to_num(layout.costs)).sum()
    monkeypatch.setattr(lottery, "_MOST_BLOCKS", 40)
    merged = lottery._merge_similar_blocks(layout)
    shares = merged.share_out().take(merged.problem.block_of)
    assert len(merged.costs) < 80
    assert weights @ shares.to_dense(3) == pytest.approx([weights.sum() / 3] * 3)
    assert least <= layout.costs[shares.rows, shares.columns] @ shares.values + 1e-9 < 1.02 * least


def test_a_search_that_fails_does_not_claim_infeasibility(monkeypatch):
    problem = problem_of([0, 1, 2], [0, 2], [4, 4, 4], [6, 6])
    with pytest.raises(InfeasibleError, match="keeps each unit whole meets the capacities"):
        make_plan(problem)
    monkeypatch.setattr(exact, "is_small", lambda problem: False)
    with pytest.raises(NoSolutionError, match=r"one may exist.*by 2 people"):
        make_plan(problem)

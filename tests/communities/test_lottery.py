import numpy as np
import pytest

from otuclust.communities.lottery import make_lottery
from otuclust.errors import InfeasibleError
from tests.communities.regions import parted_share, problem_of

DRAWS = 1000
MEMBERS = [np.arange(0, 14), np.arange(14, 20), np.arange(20, 32), np.arange(10, 24)]


@pytest.fixture(scope="module")
def problem():
    generator = np.random.default_rng(1)
    points = generator.random((36, 2))
    return problem_of(
        points[np.argsort(points[:, 0])],
        generator.random((4, 2)),
        generator.integers(1, 4, 36),
        [15, 25, 20, 20],
        MEMBERS,
        [0.1, 0.3, 0.2, 0.4],
        links=np.array([[0, 35]]),
    )


@pytest.fixture(scope="module")
def lottery(problem):
    return make_lottery(problem)


@pytest.fixture(scope="module")
def draws(lottery):
    return np.array([lottery.draw(seed) for seed in range(DRAWS)])


def test_psi_and_capacities_hold_in_expectation_with_little_to_spare(problem, lottery):
    psi = problem.communities.psi
    assert (lottery.separation <= psi + 1e-6).all()
    assert (lottery.separation > 0.9 * psi).any()
    assert (lottery.scored(problem, 0).loads <= problem.capacities + 1e-5).all()


def test_draws_agree_with_the_stated_separations_and_tail_bounds(problem, lottery, draws):
    for at, units in enumerate(MEMBERS):
        parted = parted_share(problem.weights[units], draws[:, units])
        assert parted.std() > 0
        assert abs(parted.mean() - lottery.separation[at]) <= 4 * parted.std() / DRAWS**0.5
        assert (parted > 2 * problem.communities.psi[at]).mean() <= lottery.tail_bounds[at] + 0.05
        assert (parted > 0).mean() <= lottery.split_bounds[at] + 0.05
    assert lottery.tail_bounds.max() <= 0.5 + 1e-6


def test_draws_follow_the_probabilities_and_keep_links(lottery, draws):
    seen = np.stack([(draws == site).mean(axis=0) for site in range(4)], axis=1)
    assert abs(seen - lottery.chances.to_dense(4)).max() < 0.065
    assert (draws[:, 0] == draws[:, 35]).all()


def test_a_community_larger_than_any_school_stays_whole_by_taking_turns():
    lottery = make_lottery(problem_of([0, 1], [0, 1], [5, 5], [5, 5], [[0, 1]], 0))
    assert lottery.chances.to_dense(2) == pytest.approx(np.full((2, 2), 0.5))
    assert lottery.separation[0] == lottery.tail_bounds[0] == pytest.approx(0)


def test_center_objective_shortens_the_longest_trip_that_can_be_drawn():
    shared = {"points": [0, 10], "sites": [0, 5], "weights": [9, 1], "members": [[0, 1]]}
    assert make_lottery(problem_of(**shared)).trips.max() == 10
    assert make_lottery(problem_of(**shared, objective="center")).trips.max() == 5


@pytest.mark.parametrize("objective", ["median", "center"])
def test_chosen_centres_are_always_in_their_own_district(objective):
    points = np.random.default_rng(0).random((9, 2))
    problem = problem_of(points, members=[range(5)], psi=0.3, k=2, balance=0, objective=objective)
    lottery = make_lottery(problem)
    assert lottery.scored(problem, 0).loads == pytest.approx([4.5, 4.5])
    sites = lottery.layout.sites
    assert all((lottery.draw(seed)[sites] == sites).all() for seed in range(20))


def test_seats_out_of_reach_are_infeasible_even_on_average():
    with pytest.raises(InfeasibleError, match=r"at least 9\."):
        make_lottery(problem_of([0, 1], [0, 10], capacities=[1, 1], max_distance=5))

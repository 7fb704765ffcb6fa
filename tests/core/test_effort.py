"""Time limits on a clock that ticks each time it is read, progress, and signals."""

import itertools
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from otuclust import Constraints, InputError, NoSolutionError, fairness_f3, solve
from otuclust.core import effort
from otuclust.core.lp import highs

POINTS = np.random.default_rng(0).normal(size=(40, 2))
FAIR = fairness_f3(POINTS, 4)


@pytest.fixture
def readings(monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(effort, "time", SimpleNamespace(monotonic=clock.__next__))
    return clock


@pytest.mark.parametrize("objective", ["center", "means"])
@pytest.mark.parametrize(
    "given",
    [
        {"k": 4},
        {"k": 4, "constraints": FAIR},
        {"k": 4, "constraints": FAIR, "centroid": True},
        {"k": 4, "constraints": FAIR, "max_load": 12},
        {"k": 4, "max_load": 11},
        {"constraints": Constraints().community(range(30), 0.3)},
        {"costs": np.arange(40) % 3 + 1, "budget": 5, "constraints": FAIR, "radius": 9},
    ],
)
def test_a_time_limit_gives_a_valid_solution_wherever_it_strikes(objective, given, readings):
    for ticks in (0, 40, 400):
        begun = next(readings)
        solution = solve(POINTS, objective, time_limit=ticks, **given)  # it verifies its promises
        assert next(readings) - begun < ticks + 400 and solution.lower_bound <= solution.cost
        assert ticks or (solution.timed_out and "time limit" in solution.guarantee)
        assert ticks or solution.ratio is None


def test_a_limit_that_is_not_reached_changes_nothing():
    free, limited = (solve(POINTS, k=3, constraints=FAIR, time_limit=t) for t in (None, 1e6))
    assert (free.cost, free.ratio) == (limited.cost, limited.ratio) and not limited.timed_out


def test_an_unfinished_proof_gives_the_best_so_far_and_warns(readings):
    with pytest.warns(UserWarning, match="before the optimum was proven"):
        solution = solve(POINTS, "center", k=4, exact=True, time_limit=6)
    assert solution.timed_out and solution.ratio != 1
    assert solution.lower_bound <= solve(POINTS, "center", k=4, exact=True, time_limit=1e9).cost
    with pytest.raises(NoSolutionError, match="in time"):
        solve(POINTS, k=4, exact=True, time_limit=0)


def test_progress_is_shown_only_on_request(capsys):
    calls = []
    solve(POINTS, k=3, constraints=FAIR, progress=lambda *call: calls.append(call))
    assert {"Choosing centres", "Moving centres"} <= {stage for stage, _, _ in calls}
    assert all(0 <= done <= total for _, done, total in calls) and not capsys.readouterr().err
    solve(POINTS, k=3, progress=True)
    printed = capsys.readouterr()
    assert "Solved" in printed.err and printed.err.endswith("\n") and not printed.out
    with pytest.raises(InputError, match="progress must be"):
        solve(POINTS, k=3, progress="yes")


def test_a_signal_reaches_the_caller_while_highs_runs():
    class Busy:
        """Like HiGHS: deaf to signals, but it reads its time limit."""

        told = threading.Event()

        def run(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            self.stopped_early = self.told.wait(20)

        def setOptionValue(self, name, value):
            assert (name, value) == ("time_limit", 0)
            self.told.set()

    def leave(number, frame):
        raise SystemExit(143)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals need the main thread")
    before, busy = signal.signal(signal.SIGUSR1, leave), Busy()
    try:
        with pytest.raises(SystemExit):
            highs.run_highs(busy, integer=True)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert busy.stopped_early

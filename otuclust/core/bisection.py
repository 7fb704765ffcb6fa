"""The search for the least guess that succeeds, most often a guess of the optimal radius."""

from collections.abc import Callable
from typing import TypeVar

from otuclust.arrays import Floats
from otuclust.errors import NoSolutionError

Found = TypeVar("Found")
# Tries a guess, and returns None if it fails.
Attempt = Callable[[float], Found | None]

# A range is searched to this relative precision. Each further digit takes three more attempts.
PRECISION = 1e-9


def least_guess(attempt: Attempt[Found], guesses: Floats | float) -> tuple[Found, float]:
    """Return a successful attempt and its guess, such that the guess just below it fails.

    If every guess from the optimum up succeeds, the one returned is at most the optimum. `guesses`
    is an ascending array that holds the optimum, or a number: then the range from 0 to that number
    is searched.
    """
    if isinstance(guesses, float | int):
        best, guess = _bisect_range(attempt, float(guesses))
    else:
        best, guess = _bisect_list(attempt, guesses)
    if best is None:
        best = attempt(guess)
    if best is None:
        raise NoSolutionError(f"No clustering was found, even for a radius of {guess:g}.")
    return best, guess


def just_below(guess: float) -> float:
    """Return a number below the optimum, given the guess that a search of a range returned."""
    return guess * (1 - PRECISION)


def _bisect_list(attempt: Attempt[Found], guesses: Floats) -> tuple[Found | None, float]:
    best, failed, works = None, -1, len(guesses) - 1
    while works - failed > 1:
        middle = (failed + works) // 2
        if (found := attempt(float(guesses[middle]))) is None:
            failed = middle
        else:
            best, works = found, middle
    return best, float(guesses[works])


def _bisect_range(attempt: Attempt[Found], works: float) -> tuple[Found | None, float]:
    if (best := attempt(0.0)) is not None:
        return best, 0.0
    failed = 0.0
    while works - failed > PRECISION * works and failed < (middle := (failed + works) / 2):
        if (found := attempt(middle)) is None:
            failed = middle
        else:
            best, works = found, middle
    return best, works

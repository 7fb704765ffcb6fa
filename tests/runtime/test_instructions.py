"""Vectors and borrowed arrays give what NumPy gives."""

from typing import NamedTuple

import numba
import numpy as np

from otuclust.runtime.compiled import borrowed
from otuclust.runtime.instructions import larger, largest, load, repeat, signs, store, total


def test_vectors_of_numbers_and_of_bytes():
    @numba.njit
    def compute(numbers, small):
        store(numbers, 0, larger(load(numbers, 1) * repeat(2.0), repeat(0.0)) - repeat(1.0))
        store(small, 0, ~larger(load(small, 1), repeat(-5)) + repeat(3))
        return total(load(numbers, 1)), largest(load(numbers, 1)), signs(load(small, 1))

    random = np.random.default_rng(0)
    numbers = random.integers(-9, 9, (2, 8)).astype(np.float32)
    small = random.integers(-9, 9, (2, 32)).astype(np.int8)
    negative = sum(1 << int(place) for place in np.flatnonzero(small[1] < 0))
    assert compute(numbers, small) == (numbers[1].sum(), numbers[1].max(), negative)
    assert numbers[0].tolist() == (np.maximum(2 * numbers[1], 0) - 1).tolist()
    assert small[0].tolist() == (~np.maximum(small[1], -5) + 3).tolist()


class Held(NamedTuple):
    table: np.ndarray
    strided: np.ndarray
    step: int


def test_a_borrowed_array_is_the_same_memory():
    @numba.njit
    def fill(held, flags):
        held, flags = borrowed((held, flags))
        held.table[1, 2] = held.strided[1] + held.step
        flags[1] = True

    table, flags = np.zeros((2, 3)), np.zeros(2, bool)
    fill(Held(table, np.arange(9)[::4], 1), flags)
    assert (table.tolist(), flags.tolist()) == ([[0, 0, 0], [0, 0, 5]], [False, True])

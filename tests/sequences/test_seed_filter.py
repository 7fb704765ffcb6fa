"""The seed filter's edit distance. test_search.py tests the whole filter."""

from random import Random

import numpy as np
import pytest

from otuclust.runtime.compiled import kernel
from otuclust.sequences.packed import pack
from otuclust.sequences.seed_filter import _within_edits
from tests.simulate import mutate, random_sequence, substitute

SEED_LENGTH = 8


@kernel
def compiled(codes, starts, lengths, allowed, absent):
    m, n = lengths
    front = np.empty(m + n + 1, np.int64)
    return _within_edits(
        codes, starts[0], starts[1], m, n, 0, n - m, allowed, absent, len(absent), front
    )


def passes(member, probe, allowed, absent):
    packed = pack([member.encode(), probe.encode()], False)
    return compiled(*packed, allowed, np.array(absent, np.int64))


def edits_to_lie_within(member, probe):
    row = [0] * (len(probe) + 1)
    for base in member:
        above, row = row, [row[0] + 1]
        for at, other in enumerate(probe):
            row.append(min(above[at] + (base != other), above[at + 1] + 1, row[at] + 1))
    return min(row)


def test_absent_seeds_never_change_the_answer():
    random = Random(0)
    for _ in range(150):
        member = random_sequence(random, 80)
        flanks = random_sequence(random, 25), random_sequence(random, 40)
        probe = mutate(random, member, random.randint(1, 9)).join(flanks)
        seeds = range(random.randrange(SEED_LENGTH), len(member) - SEED_LENGTH, SEED_LENGTH)
        absent = [at for at in seeds if member[at : at + SEED_LENGTH] not in probe]
        edits = edits_to_lie_within(member, probe)
        assert passes(member, probe, edits, absent)
        assert not passes(member, probe, edits - 1, absent)


@pytest.mark.parametrize("offset", [0, SEED_LENGTH - 1])
def test_the_edits_may_lie_at_either_end_of_the_absent_seeds(offset):
    member, absent = random_sequence(Random(1), 80), [10, 10 + SEED_LENGTH, 50]
    assert passes(member, substitute(member, *(at + offset for at in absent)), 3, absent)


def test_a_path_is_given_up_with_more_absent_seeds_ahead_than_edits_left():
    member = random_sequence(Random(1), 80)
    probe = substitute(member, 5)
    assert passes(member, probe, 1, [])
    assert not passes(member, probe, 1, [40])

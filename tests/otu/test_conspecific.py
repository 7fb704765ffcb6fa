from itertools import combinations
from random import Random

import numpy as np

from otuclust.otu.curve import Curve
from otuclust.otu.links import conspecific_links
from otuclust.sequences.search import Search
from tests.simulate import random_sequence, study_of, substitute


def test_likely_errors_equal_brute_force_at_every_abundance():
    random = Random(0)
    root, columns = random_sequence(random, 150), range(20, 130, 10)
    variants = [substitute(root, *random.sample(columns, random.randint(0, 5))) for _ in range(200)]
    study = study_of(
        {variant: random.choice([2, 3]) << random.randrange(12) for variant in variants}
    )
    reads, parents = study.abundance, {}
    for parent, error in combinations(range(len(reads)), 2):
        differences = sum(map(int.__ne__, study.sequences[parent], study.sequences[error]))
        if differences <= 3 and reads[parent] >= 2 ** (2 * differences + 1) * reads[error]:
            parents.setdefault(error, {}).setdefault(differences, []).append(parent)
    assert {min(found) for found in parents.values()} == {1, 2, 3}
    expected = [[one, error] for error, found in parents.items() for one in found[min(found)]]

    no_bounds = Curve("flat", np.array([0.9, 1.0]), np.zeros(2))
    links, _ = conspecific_links(Search(study.sequences, 0.97), reads, no_bounds, reads > 0)
    assert links.sets.pairs.tolist() == sorted(expected)

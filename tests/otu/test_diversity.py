"""Alpha diversity and the ordination, against scikit-bio and vegan."""

import numpy as np
import pytest

from otuclust.otu.diversity import alpha_diversity, bray_curtis, principal_coordinates
from tests.peers import run_r

COUNTS = np.random.default_rng(1).negative_binomial(0.3, 0.02, (40, 7))  # OTUs × samples


def cells_of(counts):
    otu, sample = np.nonzero(counts)
    return otu, sample, counts[otu, sample]


def test_figures_equal_scikit_bios():
    skbio = pytest.importorskip("skbio")
    found = alpha_diversity(cells_of(COUNTS), 7)
    for ours, metric in zip(found[1:], ("sobs", "shannon", "simpson"), strict=True):
        assert ours == pytest.approx(skbio.diversity.alpha_diversity(metric, COUNTS.T).to_numpy())

    some = np.array([0, 2, 3, 5, 6])
    expected = skbio.diversity.beta_diversity("braycurtis", (COUNTS / COUNTS.sum(axis=0)).T[some])
    distances = bray_curtis(cells_of(COUNTS), some)
    assert distances == pytest.approx(expected.data)
    ours, theirs = principal_coordinates(distances), skbio.stats.ordination.pcoa(expected)
    assert abs(ours.points) == pytest.approx(abs(theirs.samples.to_numpy()[:, :2]))
    assert ours.explained == pytest.approx(theirs.proportion_explained.to_numpy()[:2])


def test_figures_equal_vegans():
    np.savetxt("counts.txt", COUNTS.T)
    printed = run_r(
        """x <- read.table("counts.txt")
        axes <- cmdscale(vegdist(decostand(x, "total")))
        cat(format(c(diversity(x), diversity(x, "simpson"), abs(axes)), digits = 12))""",
        "vegan",
    )
    found = alpha_diversity(cells_of(COUNTS), 7)
    points = principal_coordinates(bray_curtis(cells_of(COUNTS), np.arange(7))).points
    ours = [*found.shannon, *found.simpson, *abs(points).T.ravel()]
    assert ours == pytest.approx(list(map(float, printed.split())))


def test_samples_with_no_reads_or_one_otu():
    found = alpha_diversity(cells_of(np.array([[0, 5, 0]])), 3)
    assert found.reads.tolist() == [0, 5, 0] and found.observed.tolist() == [0, 1, 0]
    assert str(found.shannon.tolist()) == str(found.simpson.tolist()) == "[nan, 0.0, nan]"


def test_equal_samples_lie_on_one_point():
    cells = cells_of(np.array([[1, 2, 3], [2, 4, 6], [4, 8, 12]]))
    found = principal_coordinates(bray_curtis(cells, np.arange(3)))
    assert not found.points.any() and not found.explained.any()

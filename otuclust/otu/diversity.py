"""The diversity within each sample, and an ordination of the differences between samples.

Everything is computed from the OTU table as it stands. Nothing is rarefied.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otuclust.arrays import Floats, Ints
from otuclust.files.table import write_table
from otuclust.reads.study import Cells, totals


class AlphaDiversity(NamedTuple):
    """The columns of diversity.tsv, each with a value for each sample."""

    reads: Ints
    observed: Ints  # OTUs
    shannon: Floats  # −Σ p ln p. This and the next are NaN for a sample with no reads
    simpson: Floats  # 1 − Σ p²


def alpha_diversity(table: Cells, sample_count: int) -> AlphaDiversity:
    _, sample, reads = table
    depth = totals(sample, reads, sample_count)
    share = reads / depth[sample]

    def summed(values: Floats) -> Floats:
        return np.where(depth > 0, np.bincount(sample, values, sample_count), np.nan)

    observed = np.bincount(sample, minlength=sample_count)
    return AlphaDiversity(
        depth, observed, summed(-share * np.log(share)), summed(share * (1 - share))
    )


def write_diversity(path: Path, samples: Sequence[str], diversity: AlphaDiversity) -> None:
    rows = zip(samples, *(column.tolist() for column in diversity), strict=True)
    write_table(path, ("sample-id", *AlphaDiversity._fields), rows)


def bray_curtis(table: Cells, samples: Ints) -> Floats:
    """Return the dissimilarities among some samples that have reads, by their OTUs' shares."""
    from scipy.sparse import csr_array

    otu, sample, reads = table
    by_sample = csr_array((reads / np.bincount(sample, reads)[sample], (sample, otu)))[samples]
    by_otu, in_common = by_sample.tocsc(), np.empty((len(samples), len(samples)))
    for at in range(len(samples)):
        own = by_sample[[at]]
        others = by_otu[:, own.indices].tocoo()
        smaller_share = np.minimum(others.data, own.data[others.col])
        in_common[at] = np.bincount(others.row, smaller_share, len(samples))
    # Rounding keeps equal samples from differing by the errors of the sums.
    return (1 - in_common).round(12)


class Ordination(NamedTuple):
    points: Floats  # samples × two axes
    explained: Floats  # for each axis: its share of the sum of the positive eigenvalues


def principal_coordinates(distances: Floats) -> Ordination:
    """Place two or more samples so that their distances are kept as well as two axes can."""
    squared = -0.5 * distances**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    values, vectors = np.linalg.eigh(centred)
    values = np.where(values > 1e-12, values, 0)[::-1]
    points = vectors[:, ::-1][:, :2] * np.sqrt(values[:2])
    # An axis could point either way. Here the first sample is on its lower side.
    points *= np.where(points[0] > 0, -1, 1)
    return Ordination(points, values[:2] / (values.sum() or 1))

"""Laying a study out for the kernel that models chimeras, and sharing that work."""

import numpy as np

from otuclust.arrays import Ints, starts_of
from otuclust.otu.chimeras.models import Parents, best_models
from otuclust.otu.chimeras.shortlist import index_words
from otuclust.reads.study import Study
from otuclust.runtime.log import Progress
from otuclust.runtime.workers import Workers
from otuclust.sequences.packed import pack

_BASES_PER_TASK = 16_000


def parents_of(study: Study, count: int, skews: list[int]) -> Parents:
    """The first `count` sequences can be parents."""
    packed = pack(study.sequences, both_strands=False)
    samples = study.cell_sample.astype(np.int64)
    sample_starts = starts_of(np.bincount(study.cell_sequence, minlength=len(study.sequences)))
    by_sample = np.argsort(samples[: sample_starts[count]], kind="stable")
    return Parents(
        packed=packed,
        words=index_words(packed, count),
        abundance=study.abundance,
        sample_starts=sample_starts,
        samples=samples,
        parent_starts=starts_of(np.bincount(samples[by_sample], minlength=len(study.samples))),
        parents=study.cell_sequence[by_sample].astype(np.int64),
        reads=study.cell_reads[by_sample],
        skews=np.array(skews),
    )


def all_models(
    pool: Parents, suspects: Ints, counts: Ints, workers: Workers, progress: Progress
) -> Ints:
    """Return `best_models` for one or more suspects."""
    size = max(_BASES_PER_TASK // int(pool.packed.lengths[suspects].max()), 1)
    parts = (slice(start, start + size) for start in range(0, len(suspects), size))
    tasks, found = [(suspects[part], counts[part]) for part in parts], []
    for models in workers.map(_model_task, pool, tasks):
        found.append(models)
        progress("Seeking chimeras", len(found), len(tasks))
    return np.concatenate(found)


def _model_task(pool: Parents, task: tuple[Ints, Ints]) -> Ints:
    return best_models(pool, *task)

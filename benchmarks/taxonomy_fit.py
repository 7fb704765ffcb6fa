"""Fit the weights of the classifier, and write them into the package.

    python benchmarks/taxonomy_fit.py rRNA16S.gold.fasta

The file is in Debian's microbiomeutil-data, and gives the ranks above the genus. Every example is a
named sequence classified against a reference that it, its species or a higher taxon was taken from.
"""

import json
import random
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_table
from scipy.optimize import minimize
from taxonomy_splits import (
    gold_with_lineages,
    name_at,
    named,
    one_of_each_species,
    part,
    region,
    with_higher_ranks,
    with_species_present,
    without,
)

from otuclust.taxonomy.classifier import CANDIDATE_COUNT, WEIGHTS_FILE, Neighbourhood, RankModel
from otuclust.taxonomy.lineages import Reference
from otuclust.taxonomy.search import ReferenceIndex

UNITS = {"species": 4, "genus": 10, "family": 3, "order": 2, "class": 2, "phylum": 2, "domain": 0}
SHRINKAGE = 1e-4
FIRST_SEED = 1000  # the benchmark's splits have lower ones


class Trial(NamedTuple):
    reference: Reference
    queries: list[Reference]
    ranks: tuple[str, ...] = tuple(UNITS)


class Examples(NamedTuple):
    evidence: np.ndarray  # examples × candidates × measures; NaN where there is no candidate
    answer: np.ndarray  # the right candidate, or CANDIDATE_COUNT for none
    weight: np.ndarray
    half: np.ndarray  # 0 or 1, by the query's genus


def trials(gold_file: Path) -> Iterator[Trial]:
    seeds = iter(range(FIRST_SEED, 2 * FIRST_SEED))
    for name, rounds in (("gold_named_v4", 3), ("genbank_named_v4", 1)):
        for seed in [next(seeds) for _ in range(rounds)]:
            for fold in range(4):
                split = without(named(name), "species", 0.25, seed, fold)
                yield Trial(split.reference, [split.queries], ("genus",))
    gold = gold_with_lineages(gold_file)
    wholes = [with_higher_ranks(named(f"{name}_named_full"), gold) for name in ("gold", "genbank")]
    for whole in (gold, *wholes):
        for stretch in ("V4", "V4, 150", "V3-V4", "V6-V8", "full"):
            count = {"V4": 400, "full": 100}.get(stretch, 200)
            yield mixed(whole, stretch, count, next(seeds))
        for stretch in ("V4", "V4, 150", "full"):
            for fold in (0, 1):
                split = without(
                    one_of_each_species(whole, 1500, next(seeds)), "domain", 0.5, 0, fold
                )
                strangers = one_of_each_species(split.queries, 20, next(seeds))
                yield Trial(split.reference, [region(strangers, stretch)])
        for blur in (without_species, with_nameless_genera, with_nameless_records):
            trial = mixed(whole, "V4", 150, next(seeds))
            yield blur(trial, random.Random(next(seeds)))
        for size, stretch in ((1, "V4, 150"), (3, "V4"), (20, "V3-V4"), (100, "V4"), (600, "V4")):
            for _ in range(max(1, 20 // size)):
                yield small(whole, stretch, size, next(seeds))
    yield from among_relatives(wholes)


def mixed(whole: Reference, stretch: str, count: int, seed: int) -> Trial:
    """Queries of known species, of new species, and of a few new taxa of each higher rank."""
    queries = []
    for rank, share in (("phylum", 0.1), ("class", 0.1), ("order", 0.05), ("family", 0.05)):
        split = without(whole, rank, share, seed)
        if len(split.queries.sequences) < 0.1 * len(whole.sequences):
            whole = split.reference
            queries.append(one_of_each_species(split.queries, count // 15, seed))
    split = without(whole, "species", 0.25, seed)
    queries.append(one_of_each_species(split.queries, count, seed))
    split = with_species_present(split.reference, seed)
    queries += [one_of_each_species(side, count // 3, seed) for side in vars(split).values()]
    return Trial(split.reference, [region(some, stretch) for some in queries])


def small(whole: Reference, stretch: str, size: int, seed: int) -> Trial:
    """A small reference is chosen for its study, so some queries are in it."""
    reference = one_of_each_species(whole, size, seed)
    others = one_of_each_species(whole, min(10 + 3 * size, 200), seed + FIRST_SEED)
    own = part(reference, lambda at: at < 50)
    return Trial(reference, [region(others, stretch), region(own, stretch)])


def among_relatives(wholes: list[Reference]) -> Iterator[Trial]:
    """The only species of its genus in a small reference has other strains, and close relatives."""
    seeds = iter(range(3 * FIRST_SEED, 4 * FIRST_SEED))
    for whole in wholes:
        for stretch in ("V4", "V3-V4", "V6-V8", "full"):
            for size in (1, 1, 1, 3, 3, 10, 20, 100):
                seed = next(seeds)
                reference = one_of_each_species(whole, size, seed)
                queries = [
                    region(one_of_each_species(kin(whole, reference, end), 4 * size, draw), stretch)
                    for draw, end in enumerate((-1, None, None, None))
                ]
                yield Trial(reference, queries, ("species",))


def kin(whole: Reference, some: Reference, end: int | None) -> Reference:
    """Return the sequences of the same species as some, or with `end` -1 of the same genera."""
    stems = {lineage[:end] for lineage in some.lineages}
    return part(whole, lambda at: whole.lineages[at][:end] in stems)


def without_species(trial: Trial, generator: random.Random) -> Trial:
    """As DADA2's and mothur's training sets."""
    return relabelled(trial, [lineage[:-1] for lineage in trial.reference.lineages])


def with_nameless_genera(trial: Trial, generator: random.Random) -> Trial:
    """As SILVA, where most records name no species and whole clades no genus."""
    nameless: dict[object, bool] = defaultdict(lambda: generator.random() < 0.2)
    cuts = [
        2 if nameless[lineage[:-1]] else generator.random() < 0.7
        for lineage in trial.reference.lineages
    ]
    return shortened(trial, cuts)


def with_nameless_records(trial: Trial, generator: random.Random) -> Trial:
    """As UNITE, where a record may stop at any rank."""
    return shortened(
        trial, [generator.choice((0, 0, 0, 1, 2, 3, 5)) for _ in trial.reference.lineages]
    )


def shortened(trial: Trial, cuts: list[int]) -> Trial:
    pairs = zip(trial.reference.lineages, cuts, strict=True)
    return relabelled(trial, [lineage[: max(len(lineage) - cut, 0)] for lineage, cut in pairs])


def relabelled(trial: Trial, lineages: list) -> Trial:
    return trial._replace(reference=Reference("", trial.reference.sequences, lineages))


def gather(gold_file: Path) -> dict[str, Examples]:
    rows = defaultdict(list)
    for trial in trials(gold_file):
        index = ReferenceIndex(trial.reference)
        tiers = [(tier, rank) for tier, rank in enumerate(index.tree.ranks) if rank in trial.ranks]
        for queries in trial.queries:
            copies = Counter(queries.lineages)
            labels = defaultdict(Counter)
            for sequence, lineage in zip(queries.sequences, queries.lineages, strict=True):
                labels[sequence][lineage] += copies[lineage] ** -0.7  # no species may dominate
            for sequence, weights in labels.items():
                neighbourhood = Neighbourhood(index.nearest(sequence), index.tree)
                for tier, rank in tiers:
                    if found := neighbourhood.candidates(tier):
                        names = [index.tree.lineages[taxon][-1].name for taxon in found.taxa]
                        rows[rank] += examples_of(found.evidence, names, rank, weights)
    return {rank: Examples(*map(np.array, zip(*rows[rank], strict=True))) for rank in rows}


def examples_of(evidence: np.ndarray, names: list[str], rank: str, weights: Counter) -> Iterator:
    padded = np.full((CANDIDATE_COUNT, evidence.shape[1]), np.nan)
    padded[: len(evidence)] = evidence
    for lineage, weight in weights.items():
        if truth := name_at(lineage, rank):
            half = zlib.crc32(lineage[-2].name.encode()) % 2
            yield padded, names.index(truth) if truth in names else CANDIDATE_COUNT, weight, half


def fit(examples: Examples, units: int) -> RankModel:
    """Maximise the likelihood of the right answers, with the weights shrunk a little."""
    absent = np.isnan(examples.evidence[:, :, 0])
    mean = np.nanmean(examples.evidence, axis=(0, 1))
    spread = np.maximum(np.nanstd(examples.evidence, axis=(0, 1)), 0.1)
    scaled = np.nan_to_num((examples.evidence - mean) / spread).reshape(-1, len(mean))
    inputs = np.column_stack([np.ones(len(scaled)), scaled]).astype(np.float32)
    weight = examples.weight[:, None] / examples.weight.sum()
    right = examples.answer[:, None] == np.arange(CANDIDATE_COUNT)
    width = inputs.shape[1]

    def unpacked(flat: np.ndarray) -> RankModel:
        linear, hidden, output = np.split(flat, [width, width * (1 + units)])
        return RankModel(linear, hidden.reshape(width, units), output)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        linear, hidden, output = unpacked(flat.astype(np.float32))
        active = np.tanh(inputs @ hidden)
        scores = (inputs @ linear + active @ output).reshape(absent.shape).astype(float)
        odds = np.exp(scores) * ~absent
        total = 1 + odds.sum(axis=1, keepdims=True)
        value = (weight * np.log(total)).sum() - (weight * scores)[right].sum()
        slope = (weight * (odds / total - right)).ravel().astype(np.float32)
        inner = inputs.T @ (slope[:, None] * output * (1 - active**2))
        gradient = np.concatenate([slope @ inputs, inner.ravel(), slope @ active])
        return value + SHRINKAGE * flat @ flat, gradient + 2 * SHRINKAGE * flat

    start = np.random.default_rng(0).normal(0, 0.2, width * (1 + units) + units)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).x
    unscale = np.diag(np.append(1, 1 / spread))
    unscale[0, 1:] = -mean / spread
    linear, hidden, output = unpacked(best)
    return RankModel(unscale @ linear, unscale @ hidden, output)


def held_out(examples: Examples, units: int) -> list[str]:
    """Fit on half the genera, and say how often the predictions for the others are right."""
    chances, right = np.zeros(len(examples.answer)), np.zeros(len(examples.answer))
    for half in (0, 1):
        model = fit(Examples(*(column[examples.half != half] for column in examples)), units)
        for at in np.flatnonzero(examples.half == half):
            evidence = examples.evidence[at]
            found = model.probabilities(evidence[~np.isnan(evidence[:, 0])])
            chances[at], right[at] = found.max(), found.argmax() == examples.answer[at]
    cells = []
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1.1)):
        weight = examples.weight * ((chances >= low) & (chances < high))
        means = (weight @ values / weight.sum() for values in (chances, right))
        cells.append("{:.2f} / {:.2f}".format(*means) if weight.sum() >= 30 else "")
    return cells


def write(examples: dict[str, Examples]) -> None:
    lines = []
    for rank, units in UNITS.items():
        model = fit(examples[rank], units)
        weights = {name: values.round(5).tolist() for name, values in model._asdict().items()}
        lines.append(f'"{rank}": {json.dumps(weights)}')
    WEIGHTS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def report(examples: dict[str, Examples]) -> None:
    print_table(
        ["Rank", "Examples", "Under 0.5", "0.5 to 0.7", "0.7 to 0.9", "0.9 or more"],
        [
            [rank, f"{len(examples[rank].answer):,}", *held_out(examples[rank], units)]
            for rank, units in UNITS.items()
        ],
    )


if __name__ == "__main__":
    gathered = gather(Path(sys.argv[1]))
    write(gathered)
    report(gathered)

"""The paper's fairness experiments: its method, its baselines, and strict mode.

Writes benchmarks/results/solver_fairness.svg. Arguments such as `F2` or `adult` select a part.
"""

import sys

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans

from benchmarks.common import RESULTS, data_folder, print_table
from otuclust import fairness_f1, fairness_f2, fairness_f3, solve
from otuclust.core.constraints import constraint_table
from otuclust.core.fairness import scr_centres
from otuclust.core.lp.exact import AssignmentLP
from otuclust.core.lp.solvers import solver_for

DATA = ("adult", "bank", "creditcard")
MEANS_K, CENTER_K = (4, 6, 8, 10), (10, 20, 30, 40, 50, 60)
# Brubach et al. 2021: per cent of bounds violated, then cost of fairness, for each k.
PUBLISHED = {
    ("F2", "adult"): ((2.27, 4.73, 12.53, 21.81), (1.88, 2.41, 3.09, 3.48)),
    ("F2", "bank"): ((0.16, 0.44, 0.34, 0.54), (2.34, 3.28, 4.09, 4.62)),
    ("F2", "creditcard"): ((1.34, 2.58, 9.03, 14.76), (1.82, 2.12, 2.46, 2.71)),
    ("F3", "adult"): ((0.14, 0.25, 0.58, 0.77), (1.13, 1.20, 1.23, 1.24)),
    ("F3", "bank"): ((0.02, 0.16, 0.20, 0.50), (1.22, 1.36, 1.41, 1.44)),
    ("F3", "creditcard"): ((0.00, 0.07, 0.21, 0.25), (1.12, 1.11, 1.10, 1.10)),
}
PUBLISHED_RADII = {
    "adult": (0.39, 0.28, 0.23, 0.20, 0.17, 0.16),
    "bank": (0.17, 0.11, 0.08, 0.07, 0.06, 0.05),
    "creditcard": (0.38, 0.29, 0.25, 0.24, 0.21, 0.19),
}
# The radii of Alg-F's variants A and B.
PUBLISHED_ALG_F = {
    "adult": ((0.54, 0.48, 0.46, 0.46, 0.43, 0.42), (0.31, 0.24, 0.17, 0.17, 0.12, 0.14)),
    "bank": ((0.21, 0.20, 0.17, 0.16, 0.14, 0.13), (0.12, 0.07, 0.06, 0.05, 0.04, 0.03)),
    "creditcard": ((0.45, 0.45, 0.43, 0.42, 0.41, 0.41), (0.28, 0.25, 0.21, 0.20, 0.18, 0.17)),
}


def load(name, count=None):
    points = np.loadtxt(data_folder() / "fairness" / f"{name}.csv", delimiter=",", skiprows=1)
    points = points[:count]
    return (points - points.mean(axis=0)) / points.std(axis=0)


def lloyd_centres(points, k):
    """Lloyd's centres, each moved to its nearest point."""
    means = KMeans(k, n_init=10, random_state=0).fit(points).cluster_centers_
    return points[np.unique(cdist(means, points).argmin(axis=1))]


def violations(solution, constraints, margin):
    """Per cent of bounds passed by over `margin`: by this rounding, and by independent rounding."""
    audit, x = solution.audit(), solution.probabilities.toarray()
    pairs = constraint_table(constraints, len(x)).sets.pairs
    independent = 1 - (x[pairs[:, 0]] * x[pairs[:, 1]]).sum(axis=1)
    limit = audit.psi + margin + 1e-6
    return [
        100 * (one > limit).sum() / max(len(audit), 1) for one in (audit.separation, independent)
    ]


def alg_f(points, k, rate, constraints, draws=1000):
    """The baseline of Brubach et al. 2020: its mean largest radius, and % of bounds violated.

    Scr's clusters take turns. Each radius grows by an exponential draw of mean R / rate, and the
    centre takes the free points within it. Separations are sampled, so a bound counts as violated
    only beyond three standard errors.
    """
    distances = cdist(points, points)
    distances = distances[scr_centres(distances, k)]
    nearest = distances.argmin(axis=0) == np.arange(len(distances))[:, None]
    radii = np.where(nearest, distances, 0).max(axis=1)
    generator, sets = np.random.default_rng(0), constraint_table(constraints, len(points)).sets
    apart, largest = np.zeros(len(sets)), []
    for _ in range(draws):
        grown = radii + generator.exponential(radii.max() / rate, len(radii))
        labels = (distances <= grown[:, None]).argmax(axis=0)
        apart += labels[sets.pairs[:, 0]] != labels[sets.pairs[:, 1]]
        largest.append(distances[labels, np.arange(len(points))].max())
    limit = sets.psi + 3 * np.sqrt(sets.psi * (1 - sets.psi) / draws) + 1e-9
    return np.mean(largest), 100 * np.mean(apart / draws > limit)


def lp_lower_bound(points, centres, constraints):
    """A certified lower bound on the exact LP, so that comparing with it never flatters us."""
    table = constraint_table(constraints, len(points))
    cliques = table.cliques(len(points))
    soft = table.between_cliques(cliques, strict=False)
    costs = np.zeros((cliques.max() + 1, len(centres)))
    np.add.at(costs, cliques, cdist(points, centres, "sqeuclidean"))
    lp = AssignmentLP(costs, soft)
    return solver_for(lp).solve(lp, soft.psi, gap=0.005, rounds=20).lower_bound


def means_experiment(rule, name):
    points = load(name)
    for k, violated, cost in zip(MEANS_K, *PUBLISHED[rule, name], strict=True):
        constraints = fairness_f2(points) if rule == "F2" else fairness_f3(points, k)
        centres = lloyd_centres(points, k)
        unfair = cdist(points, centres, "sqeuclidean").min(axis=1).sum()
        paper = solve(points, facilities=centres, constraints=constraints, strict=False)
        strict = solve(points, k=k, constraints=constraints)
        ours, independent = violations(paper, constraints, 0.05)
        yield {
            "rule": rule,
            "data": name,
            "k": k,
            "% violated, published": violated,
            "paper's method": ours,
            "independent rounding": independent,
            "strict: broken": int((~strict.audit().met).sum()),
            "cost, published": cost,
            "cost, paper's method": paper.cost**2 / unfair,
            "cost, strict": strict.cost**2 / unfair,
            "strict ÷ LP bound": strict.cost**2 / lp_lower_bound(points, centres, constraints),
            "lower_bound ÷ cost": strict.lower_bound / strict.cost,
        }


def center_experiment(name):
    """The authors' code multiplies each psi by 16, which leaves little to violate; so try 1 too."""
    points = load(name, 250)
    points /= pdist(points).max()
    for k, *published in zip(CENTER_K, PUBLISHED_RADII[name], *PUBLISHED_ALG_F[name], strict=True):
        loose, tight = (fairness_f1(points, k, scale=scale) for scale in (16, 1))
        easy, paper, strict = (
            solve(points, "center", k=k, constraints=constraints, centroid=True, strict=mode)
            for constraints, mode in ((loose, True), (tight, False), (tight, True))
        )
        (wide, broken_by_a), (narrow, broken_by_b) = (
            alg_f(points, k, rate, tight) for rate in (1, 16)
        )
        ours, independent = violations(paper, tight, 0)
        yield {
            "data": name,
            "k": k,
            "Algorithm 2, published": published[0],
            "strict, × 16": easy.cost,
            "Alg-F A, published": published[1],
            "Alg-F A": wide,
            "Alg-F B, published": published[2],
            "Alg-F B": narrow,
            "strict=False": paper.cost,
            "strict": strict.cost,
            "lower_bound ÷ cost": strict.lower_bound / strict.cost,
            "% violated: Alg-F A": broken_by_a,
            "%: Alg-F B": broken_by_b,
            "%: Alg-F B, × 16": alg_f(points, k, 16, loose)[1],
            "%: strict=False": ours,
            "%: independent rounding": independent,
            "strict: broken": sum(int((~one.audit().met).sum()) for one in (easy, strict)),
        }


def show(rows):
    def cell(value):
        return f"{value:.{1 if value > 100 else 3 if value < 1.5 else 2}f}"

    if rows:
        cells = [[cell(v) if isinstance(v, float) else v for v in row.values()] for row in rows]
        print_table(list(rows[0]), cells)


def plot(means, centers):
    from matplotlib.figure import Figure

    violated = ["% violated, published", "paper's method", "independent rounding", "strict: broken"]
    costs = ["cost, published", "cost, paper's method", "cost, strict"]
    radii = ["Algorithm 2, published", "strict, × 16", "Alg-F A", "Alg-F B", "strict"]
    by_rule = {rule: [row for row in means if row["rule"] == rule] for rule in ("F2", "F3")}
    panels = [("F1: radius", centers, radii)]
    for rule, rows in by_rule.items():
        panels += [(f"{rule}: % violated", rows, violated), (f"{rule}: cost", rows, costs)]
    figure = Figure(figsize=(11, 13), layout="constrained")
    for line, (label, rows, columns) in zip(figure.subplots(5, 3), panels, strict=True):
        for axes, name in zip(line, DATA, strict=True):
            own = [row for row in rows if row["data"] == name]
            for column in columns:
                axes.plot([r["k"] for r in own], [r[column] for r in own], "o-", label=column)
            axes.set(title=name, xlabel="k", ylabel=label, xticks=[r["k"] for r in own])
        line[0].legend(fontsize="small")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "solver_fairness.svg")
    return figure


def main(wanted):
    names = [name for name in DATA if name in wanted] or DATA
    rules = [rule for rule in ("F1", "F2", "F3") if rule in wanted] or ["F1", "F2", "F3"]
    means = [
        row for rule in rules if rule != "F1" for n in names for row in means_experiment(rule, n)
    ]
    show(means)
    centers = [row for name in names if "F1" in rules for row in center_experiment(name)]
    show(centers)
    broken = sum(row["strict: broken"] for row in means + centers)
    print(f"Bounds broken in strict mode: {broken}")
    if means:
        ratio = np.mean([row["strict ÷ LP bound"] for row in means])
        print(f"Mean strict cost ÷ the paper's LP: {ratio:.3f}")
    return plot(means, centers)


if __name__ == "__main__":
    main(sys.argv[1:])

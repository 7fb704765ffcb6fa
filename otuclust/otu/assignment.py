"""The method of Brubach et al. (2021) on a study: `cluster_study`.

1. Derive constraints from the sequences (links.py).
2. Choose centres, so that each sequence is in range of one (cover.py). With `-k` or `--objective
   mcc`, k_centres.py or mcc.py chooses them instead.
3. Solve a linear programme (LP) for each sequence's probability of joining each centre in range.
4. Draw one assignment from those probabilities, by the rounding of Kleinberg and Tardos.
5. Audit every constraint exactly.

"In range" means at least as identical as the threshold. Where that and the constraints conflict,
the threshold wins, unless `--on-conflict widen` lowers it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otuclust.arrays import Flags, Floats, Ints
from otuclust.core.components import connected_components
from otuclust.core.rounding import kleinberg_tardos
from otuclust.core.rows import Rows
from otuclust.errors import NoSolutionError
from otuclust.otu.clustering import Clustering
from otuclust.otu.cover import CentreRules, add_helpful_centres, cover_sequences, merged_rows
from otuclust.otu.curve import Curve
from otuclust.otu.denoising import LENGTH_RATIO
from otuclust.otu.links import (
    CONSPECIFIC,
    REFERENCE,
    Links,
    RankedLinks,
    conspecific_links,
    triplet_links,
)
from otuclust.otu.settings import LEAST_IDENTITY, MethodSettings
from otuclust.reads.study import Study, positions_of
from otuclust.runtime.log import Log
from otuclust.runtime.workers import ONE_THREAD, Workers
from otuclust.sequences.identity import EPSILON
from otuclust.sequences.search import Search, fast_search_notice, slow_search_warning

# Added to the distance to a centre that is rarer than the sequence. It is more than any real
# distance, so that such a centre is used only where a constraint needs it.
_LAST_RESORT = 1.0
# Below this identity each trial of `widen` is slow, so first rule out what no threshold can mend.
_LOWEST_QUICK_THRESHOLD = 0.95
_EXAMPLES_SHOWN = 5


def cluster_study(
    study: Study,
    settings: MethodSettings,
    links: Sequence[Links] = (),
    workers: Workers = ONE_THREAD,
    log: Log | None = None,
    *,
    curve: Curve | None = None,
    rules: CentreRules | None = None,
) -> Clustering:
    """Cluster a study under the given links, and those that the settings and the curve call for.

    Without `rules`, any sequence may be a centre.
    """
    if not study.sequences:
        return Clustering.empty(settings.identity)
    log, rules = log or Log(), rules or CentreRules.free(study.abundance)
    with log.timed("constrain", "Finding constraints"):
        search = Search(study.sequences, settings.identity, settings.rule, workers)
        log.tell(warnings=[] if settings.k or settings.fast else slow_search_warning(search))
        derived, errors = _derive_links(search, study.abundance, settings, curve, rules, log)
        links = [_still_open(each, rules) for each in (*links, *derived)]

    def cluster_with(search: Search) -> Clustering:
        problem = _AssignmentProblem(search, rules, list(links), errors, log, settings.fast)
        if settings.k:
            assignment = problem.with_k_centres(settings.k)
        elif settings.objective == "mcc":
            assignment = problem.with_high_mcc()
        else:
            assignment = problem.nearest()
        with log.timed("audit", "Drawing and auditing"):
            return _draw(assignment, None if settings.k else search.threshold, settings.seed)

    clustering = cluster_with(search)
    if settings.on_conflict == "widen":
        clustering = _widen(clustering, search, cluster_with, log)
    if settings.fast and not settings.k:
        centres = np.setdiff1d(clustering.centres, clustering.without_centre)
        log.tell(fast_search_notice(search.at(clustering.threshold), centres))
    return clustering


def refuse_unmet(clustering: Clustering, ids: list[str]) -> None:
    """Raise an error, with examples, if a constraint is not met."""
    count = clustering.unmet
    if not count:
        return
    examples = []
    for audit in clustering.audits:
        sets = audit.links.sets
        for unmet in np.flatnonzero(~audit.met)[:_EXAMPLES_SHOWN]:
            first, second = sets.pairs[sets.owner == unmet][0]
            others = " and others" if (sets.owner == unmet).sum() > 1 else ""
            examples.append(
                f"  {audit.links.source}: {ids[first]} with {ids[second]}{others}, separated with "
                f"probability {audit.separation[unmet]:.3g} where {sets.psi[unmet]:.3g} is allowed"
            )
    raise NoSolutionError(
        f"found no clustering at {clustering.threshold:.2%} identity that meets every constraint; "
        f"{count:,} unmet, such as:\n" + "\n".join(examples[:_EXAMPLES_SHOWN]) + "\n"
        "Use --on-conflict report to keep the result and list them all."
    )


def _derive_links(
    search: Search,
    abundance: Ints,
    settings: MethodSettings,
    curve: Curve | None,
    rules: CentreRules,
    log: Log,
) -> tuple[list[Links], Ints]:
    """Return the links, and the (parent, error) pairs that are one difference apart."""
    links: list[Links] = []
    errors: Ints = np.zeros((0, 2), np.int64)
    if curve is not None:
        # After denoising, no sequence is left that is a likely error.
        may_be_error = rules.is_new & (not settings.denoise)
        conspecific, differences = conspecific_links(search, abundance, curve, may_be_error)
        links.append(conspecific)
        pairs = conspecific.sets.pairs
        errors = pairs[(differences <= 1) & may_be_error[pairs[:, 1]]]
    if settings.triplets:
        triplets, least_reads = triplet_links(search, abundance)
        log.tell([f"Triplets were sought among the sequences with {least_reads} or more reads."])
        links.append(triplets)
    return links, errors


def _still_open(links: Links, rules: CentreRules) -> Links:
    """Leave out the derived constraints among sequences that an earlier result has assigned."""
    if links.source == "user" or rules.is_new.all():
        return links
    return links.only(links.sets.totals(rules.is_new[links.sets.pairs].sum(axis=1)) > 0)


@dataclass(frozen=True)
class _CentreAssignment:
    """The answer of steps 2 and 3. Rows are sequences, and columns are those that are centres."""

    in_range: Rows  # identities
    probabilities: Rows
    without_centre: Ints  # each of these stands alone, as its own centre, and is in no constraint
    links: list[Links]

    @property
    def identities(self) -> Floats:
        """The identity that goes with each probability."""
        entries = self.in_range.find(self.probabilities.rows, self.probabilities.columns)
        return self.in_range.values[entries]


@dataclass(frozen=True)
class _AssignmentProblem:
    """Steps 2 and 3, in each of their three ways."""

    search: Search  # of sequences by falling abundance
    rules: CentreRules
    links: list[Links]
    errors: Ints  # (parent, error) pairs that are one difference apart
    log: Log
    fast: bool

    def nearest(self) -> _CentreAssignment:
        """Cover the sequences, and let each join the nearest centre that the constraints allow."""
        search, log = self.search, self.log
        with log.timed("cover", "Choosing centres"):
            found = cover_sequences(
                search, self._ranked, self.errors, self.rules, log.progress, self.fast
            )
            search.free_memory()
            found = self._with_fixed_centres(found)
            in_range, alone, links = self._set_apart(found, self._costs(found).sizes == 0)
        constraints = RankedLinks.of(links) if len(alone) else self._ranked
        with log.timed("assign", "Assigning sequences"):
            probabilities = constraints.assign(self._costs(in_range), search.workers)
        with log.timed("repair", "Resolving conflicts"):
            with_more = add_helpful_centres(
                search, constraints, in_range, probabilities, self._costs, self.rules
            )
            if with_more is not in_range:
                probabilities = constraints.assign(self._costs(with_more), search.workers)
        return _CentreAssignment(with_more, probabilities, alone, links)

    def with_high_mcc(self) -> _CentreAssignment:
        """Improve on `nearest`, moving linked sequences together.

        The LP then departs from that result only where a constraint needs it.
        """
        from otuclust.otu.mcc import raise_mcc

        if not len(self._possible_centres):
            return self.nearest()
        if len(self._possible_centres) < self._count:
            return self._with_the_rest(self._of_possible_centres().with_high_mcc(), self.search)
        search, count, rows = self.search, self._count, self.nearest().probabilities
        with self.log.timed("mcc", "Raising the MCC"):
            likeliest = rows.columns[rows.with_values(-rows.values).least()]
            pairs = self._ranked.pairs_up_to(CONSPECIFIC)
            together = pairs[likeliest[pairs[:, 0]] == likeliest[pairs[:, 1]]]
            centre_of = raise_mcc(search.within(), likeliest, connected_components(count, together))
            in_range = _centres_in_range(search, np.unique(centre_of), np.arange(count))
            is_move = (in_range.columns != centre_of[in_range.rows]).astype(float)
            return self._assigned(in_range, in_range.with_values(is_move))

    def with_k_centres(self, k: int) -> _CentreAssignment:
        from otuclust.otu.k_centres import choose_k_centres

        if not len(self._possible_centres):
            return self.nearest()
        if len(self._possible_centres) < self._count:
            part = self._of_possible_centres().with_k_centres(k)
            return self._with_the_rest(part, self.search.at(float(part.identities.min())))
        with self.log.timed("cover", "Choosing centres"):
            in_range = choose_k_centres(self.search, k, self.links, self.log.progress)
        with self.log.timed("assign", "Assigning sequences"):
            return self._assigned(in_range, self._distances(in_range))

    @property
    def _count(self) -> int:
        return len(self.search.sequences)

    @cached_property
    def _ranked(self) -> RankedLinks:
        return RankedLinks.of(self.links)

    def _assigned(self, in_range: Rows, costs: Rows) -> _CentreAssignment:
        probabilities = self._ranked.assign(costs, self.search.workers)
        return _CentreAssignment(in_range, probabilities, np.zeros(0, np.int64), self.links)

    def _distances(self, in_range: Rows, surcharge: Floats | float = 0.0) -> Rows:
        """Weigh 1 − identity by reads. A short centre matches too easily, so it costs more."""
        lengths = self.search.lengths
        ratio = lengths[in_range.columns] / lengths[in_range.rows]
        distance = 1 - in_range.values + np.maximum(LENGTH_RATIO - ratio, 0) + surcharge
        return in_range.with_values(self.rules.weights[in_range.rows] * distance)

    def _costs(self, in_range: Rows) -> Rows:
        """Return the cost of each centre that a sequence may join.

        A centre is the most abundant sequence of its OTU. So a sequence may join a rarer centre
        only if the user or the reference links it, or that centre comes from an earlier result.
        """
        sequence, centre, rules = in_range.rows, in_range.columns, self.rules
        is_rarer = centre > sequence
        allowed = ~is_rarer | self._linked_by_user_or_reference[sequence] | ~rules.is_new[centre]
        allowed &= rules.is_new[sequence] | (rules.fixed_centre[sequence] == centre)
        return self._distances(in_range, _LAST_RESORT * is_rarer).where(allowed)

    @cached_property
    def _linked_by_user_or_reference(self) -> Flags:
        return np.isin(np.arange(self._count), self._ranked.pairs_up_to(REFERENCE))

    def _with_fixed_centres(self, in_range: Rows) -> Rows:
        """Add the earlier assignments that the search did not find, as after another aligner."""
        earlier, centre = np.flatnonzero(~self.rules.is_new), self.rules.fixed_centre
        missed = earlier[in_range.find(earlier, centre[earlier]) < 0]
        if not len(missed):
            return in_range
        promised = np.full(len(missed), self.search.threshold)
        return merged_rows(
            in_range, Rows.from_entries(missed, centre[missed], promised, len(in_range))
        )

    def _set_apart(self, in_range: Rows, no_centre: Flags) -> tuple[Rows, Ints, list[Links]]:
        """Make each flagged sequence its own centre, and take it out of the constraints."""
        alone = np.flatnonzero(no_centre)
        if not len(alone):
            return in_range, alone, self.links
        themselves = Rows.from_entries(alone, alone, np.ones(len(alone)), self._count)
        position = np.where(no_centre, -1, np.arange(self._count))
        return merged_rows(in_range, themselves), alone, [one.moved(position) for one in self.links]

    @cached_property
    def _possible_centres(self) -> Ints:
        return np.flatnonzero(self.rules.may_start_otu(np.arange(self._count)))

    def _of_possible_centres(self) -> "_AssignmentProblem":
        """Leave out what may not be a centre, for a method that can make any sequence one."""
        kept, search = self._possible_centres, self.search
        position = positions_of(kept, self._count)
        errors = position[self.errors]
        sequences = [search.sequences[at] for at in kept.tolist()]
        return replace(
            self,
            search=Search(sequences, search.threshold, search.rule, search.workers),
            rules=CentreRules.free(self.rules.weights[kept]),
            links=[one.moved(position) for one in self.links],
            errors=errors[(errors >= 0).all(axis=1)],
        )

    def _with_the_rest(self, part: _CentreAssignment, search: Search) -> _CentreAssignment:
        """Extend the answer for the possible centres to the sequences that were left out."""
        kept, count = self._possible_centres, self._count
        members, centres = kept[part.probabilities.rows], kept[part.probabilities.columns]
        rest = _centres_in_range(search, np.unique(centres), np.setdiff1d(np.arange(count), kept))
        found = merged_rows(Rows.from_entries(members, centres, part.identities, count), rest)
        in_range, alone, links = self._set_apart(found, found.sizes == 0)
        probabilities = RankedLinks.of(links).assign(self._distances(in_range), search.workers)
        return _CentreAssignment(in_range, probabilities, alone, links)


def _centres_in_range(search: Search, centres: Ints, sequences: Ints) -> Rows:
    found = search.between(centres, sequences)
    return Rows.from_entries(found.second, found.first, found.identity, len(search.sequences))


def _draw(assignment: _CentreAssignment, threshold: float | None, seed: int) -> Clustering:
    """Steps 4 and 5. Without a threshold, the lowest identity is promised."""
    identity, rows = assignment.identities, assignment.probabilities
    threshold = float(identity.min()) if threshold is None else threshold
    centres, otus = np.unique(rows.columns, return_inverse=True)
    probabilities = Rows(rows.starts, otus, rows.values)
    _check_promises(probabilities, centres, float(identity.min()), threshold)
    otu = kleinberg_tardos(probabilities, np.random.default_rng(seed))
    return Clustering(
        centres=centres,
        probabilities=probabilities,
        otu=otu,
        identity=identity[probabilities.find(np.arange(len(otu)), otu)],
        threshold=threshold,
        audits=[links.audit(probabilities, otu) for links in assignment.links],
        without_centre=assignment.without_centre,
    )


def _check_promises(probabilities: Rows, centres: Ints, lowest: float, threshold: float) -> None:
    """Check what must hold in every draw. A failure here is a bug, not bad input."""
    totals = np.bincount(probabilities.rows, probabilities.values, len(probabilities))
    if not np.allclose(totals, 1):
        raise AssertionError("a sequence is not wholly assigned")
    if lowest < threshold - EPSILON:
        raise AssertionError(f"a sequence may join a centre at identity {lowest}")
    if not np.array_equal(probabilities.take(centres).columns, np.arange(len(centres))):
        raise AssertionError("a centre may leave its own OTU")


def _widen(
    first: Clustering, search: Search, cluster_with: Callable[[Search], Clustering], log: Log
) -> Clustering:
    """Lower the threshold in doubling steps until all is met, then bisect to a quarter base."""
    if not first.unmet:
        return first

    def at(threshold: float) -> Clustering:
        return cluster_with(search.at(threshold))

    step = one_base = 1 / float(np.median(search.lengths))
    best, too_strict = first, first.threshold
    while best.unmet:
        if best.threshold <= LEAST_IDENTITY:
            return best
        if best.threshold - step < _LOWEST_QUICK_THRESHOLD:
            _refuse_shifted_chains(best, search)
        too_strict = best.threshold
        best, step = at(max(too_strict - step, LEAST_IDENTITY)), 2 * step
    while too_strict - best.threshold > one_base / 4:
        trial = at((too_strict + best.threshold) / 2)
        if trial.unmet:
            too_strict = trial.threshold
        else:
            best = trial
    lowered = f"from {first.threshold:.2%} to {best.threshold:.2%}"
    log.tell([f"The threshold was lowered {lowered} to meet every constraint."])
    return best


def _refuse_shifted_chains(clustering: Clustering, search: Search) -> None:
    """Give up if likely errors form a chain whose ends overlap too little to have any identity."""
    for audit in clustering.audits:
        if audit.links.source != "conspecific":
            continue
        sets = audit.links.sets
        chain = connected_components(len(search.sequences), sets.pairs)
        members = np.flatnonzero(np.isin(chain, chain[sets.pairs[~audit.met[sets.owner], 0]]))
        firsts = np.unique(chain, return_index=True)[1][chain[members]]
        if hopeless := len(np.unique(firsts[search.identities(firsts, members) == 0])):
            raise NoSolutionError(
                f"gave up widening at {clustering.threshold:.2%} identity: in {hopeless:,} "
                "chain(s) of linked sequences, the reads start at such different places that they "
                "overlap too little for any threshold. Trim the reads to one start, lower "
                "--min-overlap, or use --on-conflict report."
            )

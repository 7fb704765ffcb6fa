"""`otuclust calibrate`: estimating the conspecific curve from sequences of known species.

All close pairs of the reference are put into bins by their identity. Each species has one vote in
each bin: the share of its pairs there that are with its own species. So neither a much-sequenced
species nor a genus of many close species can dominate. The curve is the best fit to the mean votes
that never falls.
"""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from otuclust.arrays import Floats, Ints, starts_of
from otuclust.errors import InputError
from otuclust.files.output_folder import check_file, output_file
from otuclust.otu.curve import SHORTEST_FULL_LENGTH, Curve
from otuclust.otu.neighbours import close_pairs
from otuclust.otu.tool_settings import CalibrateSettings
from otuclust.pages.charts import PALETTE, Series, line_chart
from otuclust.reads.fastx import BASE_CODES, IUPAC_MASKS, NOT_A_BASE
from otuclust.reads.primers import parse_primer
from otuclust.runtime.log import Log, Progress, silent
from otuclust.runtime.workers import ONE_THREAD, Threads, Workers
from otuclust.sequences.identity import EPSILON, reverse_complement
from otuclust.sequences.search import Search
from otuclust.taxonomy.files import read_reference
from otuclust.taxonomy.lineages import Reference, species_numbers, species_of

_BIN_WIDTH = (
    0.005  # of identity. Narrower bins follow the curve more closely, with fewer votes each
)
WELL_FILLED = 100  # species; the mean of that many votes has a standard error of at most 0.05

# The style of the plot. A report's page would supply it, but a file on its own must carry it.
_STYLE = "<style>svg{background:#fff}.grid{stroke:#d5d9de}text{fill:#222}</style>"


@dataclass(frozen=True)
class IdentityBins:
    """The identity bins that hold a vote, in rising order. Identity 1 is a bin of its own."""

    lower: Floats  # the least identity that the bin takes
    identity: Floats  # the mean in the bin
    pairs: Ints
    species: Ints  # how many vote in the bin
    observed: Floats  # the mean vote


@dataclass(frozen=True)
class Calibration:
    """A curve, and the evidence for it."""

    curve: Curve
    bins: IdentityBins
    sequences: int
    species: int
    median_length: int
    least_identity: float


def run_calibration(settings: CalibrateSettings, log: Log) -> Calibration:
    """Estimate a curve as the options say, and write it and its plot."""
    inputs = [settings.reference, settings.reference_taxonomy]
    for path in (settings.output, settings.plot):
        check_file(path, inputs=inputs, force=settings.force)
    labelled, threads = _read_labelled(settings, log), Threads(settings.threads)
    found = calibrate(labelled, settings.min_id, settings.per_species, threads, log.progress)
    if thin := int((found.bins.species < WELL_FILLED).sum()):
        rough = f"{thin} of {len(found.bins.species)} bins rest on fewer than {WELL_FILLED} species"
        log.tell(warnings=[f"{rough}; the curve is rough there."])

    options = {
        "reference": settings.reference.name,
        "min_id": found.least_identity,
        "per_species": settings.per_species,
    }
    if settings.primers:
        options |= {"primers": settings.primers, "primer_mismatches": settings.primer_mismatches}
    with (
        output_file(settings.output, inputs=inputs, force=settings.force) as curve_file,
        output_file(settings.plot, inputs=inputs, force=settings.force) as plot_file,
    ):
        _write_curve(curve_file, found, options)
        _write_plot(plot_file, found)
    return found


def calibrate(
    reference: Reference,
    least_identity: float | None = None,
    per_species: int = 10,
    workers: Workers = ONE_THREAD,
    progress: Progress = silent,
) -> Calibration:
    """Estimate the curve from `least_identity` up, with so many sequences of each species."""
    sequences, species = _select_sequences(reference, per_species)
    median_length = int(np.median([len(sequence) for sequence in sequences]))
    if least_identity is None:
        # Long sequences have few pairs of one species below 97%, and are slow to search there.
        least_identity = 0.97 if median_length >= SHORTEST_FULL_LENGTH else 0.95
    search = Search(sequences, least_identity, workers=workers)
    votes_so_far = _VoteCounter(species, least_identity)
    for found in close_pairs(search, len(sequences), progress):
        votes_so_far.add(found.first, found.second, found.identity)
    bins = votes_so_far.bins()
    if not bins.observed.any():
        raise InputError(
            f"{reference.name}: no two sequences of one species are within {least_identity:.1%} "
            "of each other. Calibration needs species with several sequences of the same region"
        )
    return Calibration(
        _fit_curve(reference.name, bins),
        bins,
        sequences=len(sequences),
        species=int(species.max()) + 1,
        median_length=median_length,
        least_identity=least_identity,
    )


def cut_region(reference: Reference, forward: bytes, reverse: bytes, mismatches: int) -> Reference:
    """Keep what lies between the primers, both given 5′ to 3′, on either strand.

    Sequences that lack a primer are left out. A reference has few indels, and a site may lie
    anywhere in it, so this allows only mismatches, unlike the trimming of reads.
    """
    opening, closing = _mismatch_table(forward), _mismatch_table(reverse_complement(reverse))

    def between(sequence: bytes) -> bytes:
        bases = np.frombuffer(sequence, np.uint8)
        site = _find_site(opening, bases, mismatches)
        if site is None:
            return b""
        start = site + len(forward)
        length = _find_site(closing, bases[start:], mismatches)
        return sequence[start : start + length] if length else b""

    regions = [between(one) or between(reverse_complement(one)) for one in reference.sequences]
    lineages = [lineage for lineage, cut in zip(reference.lineages, regions, strict=True) if cut]
    return Reference(reference.name, [cut for cut in regions if cut], lineages)


def _mismatch_table(primer: bytes) -> Ints:
    """For each place of a primer and each letter, return 1 if they differ. N never matches."""
    allowed = IUPAC_MASKS[list(primer), None] & IUPAC_MASKS
    return ((allowed == 0) | (BASE_CODES == NOT_A_BASE)).astype(np.uint8)


def _find_site(primer: Ints, bases: Ints, most_mismatches: int) -> int | None:
    """Return where the site with the fewest mismatches starts, the first of equals."""
    sites = len(bases) - len(primer) + 1
    if sites < 1:
        return None
    mismatches = np.zeros(sites, np.uint16)
    for place, differs in enumerate(primer):
        mismatches += differs.take(bases[place : place + sites])
    best = int(mismatches.argmin())
    return best if mismatches[best] <= most_mismatches else None


def _read_labelled(settings: CalibrateSettings, log: Log) -> Reference:
    reference = read_reference(settings.reference, settings.reference_taxonomy)
    log.tell(reference.notices)
    total = len(reference.sequences)
    if unnamed := sum(not species_of(lineage) for lineage in reference.lineages):
        log.tell([f"{unnamed:,} of {total:,} sequences name no species and are left out."])
    if not settings.primers:
        return reference
    forward, reverse = (parse_primer(primer).encode() for primer in settings.primers)
    region = cut_region(reference, forward, reverse, settings.primer_mismatches)
    if not region.sequences:
        raise InputError(
            f"{reference.name}: no sequence holds both primers. Give the forward primer, then the "
            "reverse one, each from 5' to 3' and without adapters"
        )
    log.tell([f"{len(region.sequences):,} of {total:,} sequences hold both primers."])
    return region


def _select_sequences(reference: Reference, per_species: int) -> tuple[list[bytes], Ints]:
    """Take a few sequences of each species, by a shuffle that the file's order does not affect."""
    species, names = species_numbers(reference.lineages)
    if len(names) < 2:
        raise InputError(
            f"{reference.name}: its {len(species):,} sequences name {len(names)} species, and "
            "calibration needs many. Labels such as 'uncultured' and 'sp.' name none"
        )
    named = np.flatnonzero(species >= 0)
    copies: dict[tuple[int, bytes], int] = {}
    shuffle = []
    for at in named:
        # Copies of a sequence are numbered, so that they are not all taken or all left.
        key = int(species[at]), reference.sequences[at]
        copies[key] = copies.get(key, 0) + 1
        shuffle.append((key[0], zlib.crc32(b"%d" % copies[key] + key[1]), key[1]))
    shuffle.sort()
    sizes = np.bincount(species[named])
    kept = np.flatnonzero(
        np.arange(len(named)) - np.repeat(starts_of(sizes)[:-1], sizes) < per_species
    )
    return [shuffle[at][2] for at in kept], np.array([shuffle[at][0] for at in kept])


class _VoteCounter:
    """Weighted pairs by bin and species. As a partner, every species weighs 1 in all."""

    def __init__(self, species: Ints, least_identity: float) -> None:
        self._species = species
        self._sizes = np.bincount(species)
        self._least_identity = least_identity
        self._shape = int(_bin_of(np.array(least_identity))) + 1, len(self._sizes)
        self._all, self._own, self._identity = np.zeros((3, *self._shape))
        self._pairs = np.zeros(self._shape[0], np.int64)

    def add(self, first: Ints, second: Ints, identity: Floats) -> None:
        bins = np.minimum(_bin_of(identity), self._shape[0] - 1)
        self._pairs += np.bincount(bins, minlength=self._shape[0])
        these, those = self._species[first], self._species[second]
        same = these == those
        for voter, partner in ((these, those), (those, these)):
            weight = 1 / (self._sizes[partner] - same)
            np.add.at(self._all, (bins, voter), weight)
            np.add.at(self._own, (bins, voter), weight * same)
            np.add.at(self._identity, (bins, voter), weight * identity)

    def bins(self) -> IdentityBins:
        # A species with one sequence could only ever vote no.
        votes = (self._all > 0) & (self._sizes > 1)
        filled = np.flatnonzero(votes.any(axis=1))[::-1]
        voters = votes.sum(axis=1)[filled]

        def mean_vote(totals: Floats) -> Floats:
            shares = np.divide(totals, self._all, out=np.zeros(self._shape), where=votes)
            return shares.sum(axis=1)[filled] / voters

        lower = np.maximum(1 - filled * _BIN_WIDTH, self._least_identity).round(6)
        return IdentityBins(
            lower, mean_vote(self._identity), self._pairs[filled], voters, mean_vote(self._own)
        )


def _bin_of(identity: Floats) -> Ints:
    return np.ceil((1 - identity - EPSILON) / _BIN_WIDTH).astype(np.int64)


def _fit_curve(name: str, bins: IdentityBins) -> Curve:
    """Put a point at each bin's mean identity, and continue the lowest one to its bin's edge."""
    fitted = isotonic_regression(bins.observed, weights=bins.species).x
    identities, knots = np.unique(
        np.append(bins.lower[0], bins.identity).round(6), return_index=True
    )
    return Curve(name, identities, np.append(fitted[0], fitted)[knots].round(4))


def _write_curve(path: Path, calibration: Calibration, options: dict[str, Any]) -> None:
    """Write the curve, then the evidence for it, one key to a line."""
    bins = calibration.bins
    record = {
        **calibration.curve.to_record(),
        "options": options,
        "sequences": calibration.sequences,
        "species": calibration.species,
        "median_length": calibration.median_length,
        "bin_least_identity": bins.lower.tolist(),
        "bin_pairs": bins.pairs.tolist(),
        "bin_species": bins.species.tolist(),
        "bin_observed": bins.observed.round(4).tolist(),
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _write_plot(path: Path, calibration: Calibration) -> None:
    """Plot what was observed in each bin, and the curve through it."""
    bins, curve = calibration.bins, calibration.curve
    filled = bins.species >= WELL_FILLED
    series = [Series("Curve", 100 * curve.identities, curve.probabilities, colour=PALETTE[0])]
    for name, shown, colour in (
        (f"Bin of {WELL_FILLED} species or more", filled, PALETTE[1]),
        ("Bin of fewer", ~filled, PALETTE[-1]),
    ):
        if shown.any():
            points = 100 * bins.identity[shown], bins.observed[shown]
            series.append(Series(name, *points, style="points", colour=colour))
    chart = str(line_chart(series, "Identity (%)", "P(same species)"))
    path.write_text(chart.removesuffix("</svg>") + _STYLE + "</svg>\n", encoding="utf-8")

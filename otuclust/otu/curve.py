"""The conspecific curve: the probability that two sequences are one species, given their identity.

Two curves for 16S are bundled, in curves/. `otuclust calibrate` makes others (see calibrate.py),
and `choose_curve` picks the one that a run uses.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from otuclust.arrays import Floats
from otuclust.errors import InputError
from otuclust.otu.settings import BUNDLED_CURVES, CurveChoice
from otuclust.reads.study import Study
from otuclust.sequences.identity import EPSILON

_FORMAT = "otuclust curve"
_FORMAT_VERSION = 1
_BUNDLED_FOLDER = Path(__file__).with_name("curves")
_MOST_BYTES = 1 << 24

# Reads from this length on get the curve of the whole gene. It is halfway, by ratio, between the
# 253 bases of V4 and the 1,450 of the whole gene.
SHORTEST_FULL_LENGTH = 600


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight lines between points. Below the first point nothing was measured, and it is 0."""

    name: str
    identities: Floats  # strictly rising
    probabilities: Floats  # never falling

    def probability(self, identities: Floats) -> Floats:
        inside = np.interp(identities, self.identities, self.probabilities)
        return np.where(np.asarray(identities) < self.identities[0] - EPSILON, 0.0, inside)

    def least_identity(self, probability: float) -> float | None:
        """Return the least identity that reaches this probability, or None if none does."""
        if probability <= 0:
            return 0.0
        knot = int(np.searchsorted(self.probabilities, probability))
        if knot == len(self.probabilities):
            return None
        segment = slice(max(knot - 1, 0), knot + 1)
        return float(np.interp(probability, self.probabilities[segment], self.identities[segment]))

    def to_record(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "identity": self.identities.tolist(),
            "probability": self.probabilities.tolist(),
        }

    @classmethod
    def from_record(cls, record: Any, name: str) -> "Curve":
        """Build from parsed JSON. Errors begin with `name`."""
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise InputError(f"{name}: not a curve; make one with `otuclust calibrate`")
        if record.get("format_version") != _FORMAT_VERSION:
            raise InputError(
                f"{name}: the curve has format version {record.get('format_version')!r}, and this "
                f"otuclust reads version {_FORMAT_VERSION}; upgrade otuclust or calibrate again"
            )
        identities = _checked_shares(record, "identity", name)
        probabilities = _checked_shares(record, "probability", name)
        if len(identities) != len(probabilities):
            raise InputError(f"{name}: 'identity' and 'probability' differ in length")
        if (np.diff(identities) <= 0).any():
            raise InputError(f"{name}: each 'identity' must be above the one before it")
        if (np.diff(probabilities) < 0).any():
            raise InputError(f"{name}: 'probability' must never fall as identity rises")
        return cls(name, identities, probabilities)


def choose_curve(choice: str | None, study: Study) -> tuple[Curve | None, str | None]:
    """Return the curve that `--conspecific` asks for, and a notice if the reads chose it."""
    if choice == "none":
        return None, None
    if choice in BUNDLED_CURVES:
        return bundled_curve(choice), None
    if choice is not None:
        return read_curve(Path(choice)), None
    length = _median_read_length(study)
    curve = bundled_curve("full" if length >= SHORTEST_FULL_LENGTH else "v4")
    notice = f"Using the 16S curve '{curve.name}', as the median read has {length:,} bases."
    return curve, notice if length else None


def bundled_curve(name: str) -> Curve:
    return Curve.from_record(json.loads((_BUNDLED_FOLDER / f"{name}.json").read_bytes()), name)


def read_curve(path: Path) -> Curve:
    """Read a file that `otuclust calibrate` wrote."""
    try:
        with path.open("rb") as handle:
            content = handle.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}{CurveChoice.if_missing}") from error
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path}: not a curve, as it is larger than {_MOST_BYTES >> 20} MB")
    try:
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not a curve from `otuclust calibrate`, or a damaged one: {error}"
        ) from error
    return Curve.from_record(record, str(path))


def _median_read_length(study: Study) -> int:
    if not study.sequences:
        return 0
    lengths = np.fromiter(map(len, study.sequences), np.int64, len(study.sequences))
    reads = np.cumsum(np.bincount(lengths, study.abundance))
    return int(np.searchsorted(reads, reads[-1] / 2))


def _checked_shares(record: dict[str, Any], key: str, name: str) -> Floats:
    values = record.get(key)
    if not isinstance(values, list) or not values:
        raise InputError(f"{name}: {key!r} must be a list of numbers from 0 to 1")
    for place, value in enumerate(values, 1):
        if type(value) not in (int, float) or not 0 <= value <= 1:
            raise InputError(f"{name}: entry {place} of {key!r} is not a number from 0 to 1")
    return np.array(values, float)

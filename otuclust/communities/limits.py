"""Limits: the kinds of constraint that the searches understand.

A rule says what it wants as one or more of these. The exact model and both annealers keep every
kind, so a new rule needs no change to them. Most new rules are `ZoneBounds` or `BarredPairs`.

`--help` loads the rules, and they load this module, so it must not import NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otuclust.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class PlanLimit:
    """What every limit has. Use one of the kinds below.

    name: what messages call it, as in "No plan meets --balance 0.1 and the locks". Limits that
        share a name are dropped together when the cause of a conflict is sought.
    short_name: the name without its value, for the reason why a community was split.
    advice: a sentence to add to a message that blames this limit.
    """

    name: str
    _: KW_ONLY
    short_name: str = ""
    advice: str = ""

    @property
    def holds_in_lottery(self) -> bool:
        """Whether a lottery can keep it, in every draw or on average. If not, it is refused."""
        return True


@dataclass(frozen=True, eq=False)
class ZoneBounds(PlanLimit):
    """The sum of some amount over the units of each zone must lie between two bounds.

    least, most: one number, or one for each site. They bind only the sites that are centres.
    amounts: one number for each unit; its people if None. Amounts may be negative, so "at most
        40% of a zone's pupils are in the group" is `group - 0.4 * pupils` with `most=0`.
    times_mean: the bounds are multiples of the mean over the zones.
    """

    _: KW_ONLY
    least: Floats | float = -math.inf
    most: Floats | float = math.inf
    amounts: Floats | None = None
    times_mean: bool = False

    @property
    def holds_in_lottery(self) -> bool:
        return self.amounts is None  # the lottery's LP bounds people and nothing else


@dataclass(frozen=True, eq=False)
class SeatBounds(ZoneBounds):
    """Bounds on people that come from capacities, which the outputs show beside the loads.

    seats: each site's capacity; infinite where it has none.
    """

    seats: Floats


@dataclass(frozen=True, eq=False)
class BarredPairs(PlanLimit):
    """Some units may not go to some sites.

    is_barred: given some units, some sites and the trips between them (units × sites), it flags
        the pairs that are not allowed. It is a function since all pairs may not fit in memory.
    """

    is_barred: Callable[[Ints, Ints, Floats], Flags]


@dataclass(frozen=True, eq=False)
class LongestTrip(PlanLimit):
    """No unit may be farther than `distance` from its centre."""

    distance: float


@dataclass(frozen=True, eq=False)
class LinkedUnits(PlanLimit):
    """The two units of each of the `pairs` must be in one zone."""

    pairs: Ints


@dataclass(frozen=True, eq=False)
class LockedUnits(PlanLimit):
    """Each unit must go to the site that `site_of` gives, unless that is negative."""

    site_of: Ints


@dataclass(frozen=True, eq=False)
class OpenSites(PlanLimit):
    """These `sites` must be among the centres."""

    sites: Ints


@dataclass(frozen=True, eq=False)
class HomeUnits(PlanLimit):
    """The zone of each facility must hold the unit in which it lies, which `unit_of` gives."""

    unit_of: Ints


@dataclass(frozen=True, eq=False)
class OnePiece(PlanLimit):
    """Each zone must be in one piece. Facilities need `HomeUnits` as well.

    adjacency: the pairs of units that touch. They must connect all the units.
    """

    adjacency: Ints

    @property
    def holds_in_lottery(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class MostMoved(PlanLimit):
    """At most this many `people` may be in another zone than today."""

    people: float

    @property
    def holds_in_lottery(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class PsiFirst(PlanLimit):
    """Each community's psi comes before travel. It gives way only to the other limits."""


KINDS = (
    *(ZoneBounds, BarredPairs, LongestTrip, LinkedUnits, LockedUnits),
    *(OpenSites, HomeUnits, OnePiece, MostMoved, PsiFirst),
)


def names_of(limits: Iterable[PlanLimit]) -> list[str]:
    """Return the limits' names in order, each once."""
    return list(dict.fromkeys(limit.name for limit in limits))

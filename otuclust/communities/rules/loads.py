"""Rules about how many people each zone has: capacities with their fills, and balance.

A lottery keeps these on average over its draws, and not in each one.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from otuclust.communities.limits import PlanLimit, SeatBounds, ZoneBounds
from otuclust.communities.rules.base import Rule, SiteColumn
from otuclust.options import Number, Option, refuse
from otuclust.runtime.log import Log

if TYPE_CHECKING:
    from otuclust.arrays import Floats
    from otuclust.communities.inputs.region import Region
    from otuclust.communities.scoring import ScoredPlan

_FILL = Number(0, 5, "SHARE")
# Fills count as uneven below this share of the evenness that equal capacities would give.
# Nearer to 1, the remark about --min-fill is also made for schools that hardly differ in size.
_EVEN_FILLS = 0.9


@dataclass(frozen=True, kw_only=True)
class CapacityRule(Rule):
    capacity: Annotated[
        str | None,
        Option(
            SiteColumn(),
            "The column that gives the most people each centre can take, such as a school's "
            "seats. A blank means no limit.",
        ),
    ] = None
    min_fill: Annotated[
        float | None,
        Option(_FILL, "Fill every centre to at least this share of its capacity; 0.8 is 80%."),
    ] = None
    max_fill: Annotated[
        float | None,
        Option(
            _FILL,
            "Fill no centre beyond this share of its capacity; 1.1 allows 10% too many.  "
            "[default: 1]",
        ),
    ] = None

    def check(self) -> None:
        super().check()
        has_fill = self.min_fill is not None or self.max_fill is not None
        refuse(has_fill and not self.capacity, "--min-fill and --max-fill need --capacity.")
        refuse(self.max_fill == 0, "--max-fill must be above 0.")
        refuse(
            self._least_fill > self._most_fill,
            "--min-fill is above --max-fill, which is 1 unless given.",
        )

    def hint_if_unused(self, region: "Region") -> str:
        table = region.sites.table
        column = table.find("capacity", "seats")
        if column is None:
            return ""
        return f"Capacities are not used. To keep them, add --capacity {table.header[column]}."

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        seats = self._read_seats(region)
        is_blank = seats == math.inf
        if is_blank.any():
            path, count = region.sites.table.path, is_blank.sum()
            log.tell([f"{path}: a blank or missing capacity means no limit ({count:,} found)."])
        name = "the capacities"
        if self._most_fill != 1:
            name += f" at --max-fill {self._most_fill:g}"
        limits: list[PlanLimit] = [SeatBounds(name, seats, most=seats * self._most_fill)]
        if self.min_fill:
            least = seats * self.min_fill
            least[is_blank] = 0
            limits.append(ZoneBounds(f"--min-fill {self.min_fill:g}", least=least))
        return limits

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        seats, tolerance = self._read_seats(region)[plan.sites], plan.load_tolerance
        return all(
            self._least_fill * capacity - tolerance
            <= load
            <= self._most_fill * capacity + tolerance
            for load, capacity in zip(plan.loads, seats, strict=True)
            if capacity < math.inf
        )

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        fills, on_average = plan.known_fills, " on average" if region.is_lottery else ""
        sentences = [] if plan.over_capacity.any() else [f"No centre is over capacity{on_average}."]
        if len(fills) and (self._least_fill, self._most_fill) != (0, 1):
            sentences.append(
                f"Centres are from {fills.min():.1%} to {fills.max():.1%} full{on_average}, "
                f"and must be from {100 * self._least_fill:g}% to {100 * self._most_fill:g}%."
            )
        return " ".join(sentences)

    @property
    def _least_fill(self) -> float:
        return self.min_fill or 0.0

    @property
    def _most_fill(self) -> float:
        return self.max_fill or 1.0

    def _read_seats(self, region: "Region") -> "Floats":
        assert self.capacity is not None
        table = region.sites.table
        return table.numbers(table.column(self.capacity), 0, blank=math.inf)


@dataclass(frozen=True, kw_only=True)
class BalanceRule(Rule):
    balance: Annotated[
        float | None,
        Option(
            Number(0, 1, "SHARE"),
            "Give all zones about the same number of people: each within this share of the "
            "mean. 0.01 is ±1%.",
        ),
    ] = None

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        assert self.balance is not None
        bounds = ZoneBounds(
            f"--balance {self.balance:g}",
            least=1 - self.balance,
            most=1 + self.balance,
            times_mean=True,
            advice="--balance gives every centre about the same number of people. To fill "
            "centres of different sizes alike, use --min-fill in its place.",
        )
        return [bounds]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        assert self.balance is not None
        mean = region.problem.people / len(plan.sites)
        return bool(abs(plan.loads - mean).max() <= self.balance * mean + plan.load_tolerance)

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        on_average = " on average" if region.is_lottery else ""
        return (
            f"Loads are within {plan.imbalance:.2%} of the mean{on_average}, "
            f"and {self.balance:.2%} is allowed."
        )

    def remark(self, region: "Region", plan: "ScoredPlan") -> str:
        """--balance is easily taken for a rule about how full the centres are."""
        assert self.balance is not None
        fills = plan.known_fills
        has_least_fill = any(
            not limit.times_mean and not isinstance(limit, SeatBounds)
            for limit in region.problem.load_limits
        )
        if has_least_fill or not len(fills):
            return ""
        if fills.min() >= _EVEN_FILLS * fills.max() * (1 - self.balance) / (1 + self.balance):
            return ""
        return (
            f"--balance evens out people, so the centres are from {fills.min():.0%} to "
            f"{fills.max():.0%} full. To fill them alike, use --min-fill in its place."
        )

"""Rules about where units go: near, together, to a given centre, in one piece, or as today."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from otuclust.communities.limits import (
    HomeUnits,
    LinkedUnits,
    LockedUnits,
    LongestTrip,
    MostMoved,
    OnePiece,
    OpenSites,
    PlanLimit,
    PsiFirst,
)
from otuclust.communities.rules.base import FileOrFrame, PathOrFrame, Rule, SiteColumn
from otuclust.options import Number, Option, Share, Switch, refuse
from otuclust.runtime.log import Log
from otuclust.wording import counted

if TYPE_CHECKING:
    from otuclust.communities.inputs.region import Region
    from otuclust.communities.scoring import ScoredPlan


@dataclass(frozen=True, kw_only=True)
class MaxDistanceRule(Rule):
    max_distance: Annotated[
        float | None,
        Option(
            Number(metavar="KM"),
            "Allow no trip longer than this. It is in km for maps and for latitude and longitude, "
            "and otherwise in the unit of your x and y or your travel times.",
        ),
    ] = None

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        assert self.max_distance is not None
        return [LongestTrip(f"--max-distance {self.max_distance:g}", self.max_distance)]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        assert self.max_distance is not None
        return plan.longest_trip <= self.max_distance

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        assert self.max_distance is not None
        return f"No trip is longer than the limit of {region.length(self.max_distance)}."


@dataclass(frozen=True, kw_only=True)
class PairsRule(Rule):
    pairs: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "A table of units that must be in the same zone, such as the homes of siblings. "
            "Each row has two unit IDs.",
        ),
    ] = None

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        from otuclust.communities.inputs.pairs import read_links

        pairs = read_links(self.pairs, region.units, log)
        return [LinkedUnits("the links of --pairs", pairs, short_name="--pairs")]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        first, second = region.problem.links.T
        return bool((plan.site_of[first] == plan.site_of[second]).all())

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        return f"Linked units are in the same zone ({counted(len(region.problem.links), 'pair')})."


@dataclass(frozen=True, kw_only=True)
class LockRule(Rule):
    lock: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "A table of units that must go to a given centre, with the columns unit and center.",
        ),
    ] = None

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        from otuclust.communities.inputs.pairs import read_locks

        site_of = read_locks(self.lock, region.units, region.sites, log)
        return [LockedUnits("the locks", site_of, short_name="locks")]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        locks = region.problem.locks
        assert locks is not None
        return bool((plan.site_of == locks)[locks >= 0].all())

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        locks = region.problem.locks
        assert locks is not None
        return f"Locked units go to their centres ({counted(int((locks >= 0).sum()), 'lock')})."


@dataclass(frozen=True, kw_only=True)
class KeepOpenRule(Rule):
    keep_open: Annotated[
        str | None,
        Option(SiteColumn(), "A column that says yes for each facility that -k must keep open."),
    ] = None

    def applies(self, region: "Region") -> bool:
        return bool(self.keep_open)

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        assert self.keep_open is not None
        return [OpenSites("--keep-open", region.sites.rows_marked_yes(self.keep_open))]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        assert self.keep_open is not None
        return set(region.sites.rows_marked_yes(self.keep_open)) <= set(plan.sites)

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        assert self.keep_open is not None
        count = len(region.sites.rows_marked_yes(self.keep_open))
        return f"The centres that must stay open do so ({counted(count, 'centre')})."


@dataclass(frozen=True, kw_only=True)
class ContiguityRule(Rule):
    contiguous: Annotated[
        bool | None,
        Option(
            Switch(),
            "Keep each zone in one piece, with its centre inside it. Units in a table need "
            "--adjacency for this.  [default: on for polygons]",
            flags=("--contiguous/--no-contiguous",),
        ),
    ] = None

    def check_with(self, options: Mapping[str, Any]) -> None:
        refuse(
            self.contiguous and options["mode"] == "lottery",
            "A lottery cannot promise contiguity. Leave out --contiguous, or use --mode plan.",
        )

    def applies(self, region: "Region") -> bool:
        if self.contiguous is None:
            return region.shapes is not None and not region.is_lottery
        return self.contiguous

    def hint_if_unused(self, region: "Region") -> str:
        if self.contiguous is None and region.shapes is not None:
            return "A lottery cannot promise contiguity, so a zone of a draw may be in pieces."
        return ""

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        adjacency = region.problem.known_adjacency
        refuse(
            adjacency is None, "--contiguous needs units that are polygons, or --adjacency FILE."
        )
        assert adjacency is not None
        adjacency = region.join_islands(adjacency, log)
        limits: list[PlanLimit] = [OnePiece("contiguity", adjacency, short_name="whole zones")]
        if region.shapes and (count := region.shapes.multipart_count):
            log.tell([f"Units in several parts ({count:,}) count as one piece each."])
        if not region.problem.sites_are_units:
            advice = "Change that, or add --no-contiguous."
            limits.append(HomeUnits("contiguity", region.facility_homes(log), advice=advice))
        return limits

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        return not plan.broken_zones and plan.centres_lie_in_their_zones

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        if region.problem.sites_are_units:
            return "Every district is in one piece."
        return "Every zone is in one piece, and holds its own centre."


@dataclass(frozen=True, kw_only=True)
class MaxMovedRule(Rule):
    max_moved: Annotated[
        float | None,
        Option(
            Share(0, "SHARE"),
            "Move at most this share of all people out of today's zones; 0.1 is 10%. "
            "It needs --compare.",
        ),
    ] = None

    def check_with(self, options: Mapping[str, Any]) -> None:
        if self.max_moved is None:
            return
        refuse(
            not options["compare"], "--max-moved needs --compare COLUMN, which gives today's zones."
        )
        refuse(
            options["mode"] == "lottery",
            "A lottery cannot promise --max-moved. Use --objective moves, or --mode plan.",
        )

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        name = f"--max-moved {self.max_moved:g}"
        return [MostMoved(name, self._most_people(region), short_name="--max-moved")]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        return plan.people_moved <= self._most_people(region) + 1e-8 * region.problem.people

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        allowed = region.people(math.floor(self._most_people(region) + 1e-9))
        return f"At most {allowed} may move, and the plan moves {plan.people_moved:,.0f}."

    def _most_people(self, region: "Region") -> float:
        assert self.max_moved is not None
        return self.max_moved * region.problem.people


@dataclass(frozen=True, kw_only=True)
class FirmPsiRule(Rule):
    """Psi comes before travel. It may be out of reach, as for a community larger than any school.

    Communities have a psi without this rule too, so the values are read with the communities.
    """

    may_be_missed: ClassVar[bool] = True

    psi: Annotated[
        float | None,
        Option(
            Number(0, 1, "SHARE"),
            "A firm limit on how much each community is split: the share of its pairs of people "
            "who are in different zones. By default 0.1 is a target. It is relaxed where "
            "meeting it would need long trips.",
        ),
    ] = None
    psi_file: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "A table that gives some communities a psi of their own, with the columns community "
            "and psi. It makes every psi a firm limit.",
        ),
    ] = None

    def check_with(self, options: Mapping[str, Any]) -> None:
        is_given = self.psi is not None or self.psi_file is not None
        refuse(is_given and not options["group"], "--psi and --psi-file need a --group column.")

    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        return [PsiFirst("--psi-file" if self.psi is None else f"--psi {self.psi:g}")]

    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        return not plan.above_psi.any()

    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        if missed := int(plan.above_psi.sum()):
            return f"psi is not met for {missed:,} of the communities; communities.csv says why."
        on_average = " on average" if region.is_lottery else ""
        return f"ψ is a firm limit, and every community is within it{on_average}."

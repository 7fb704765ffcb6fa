"""What a rule is, how the rules are applied to a region, and how a plan is audited.

A rule is one class, listed in `rules.RULES`. Its fields are its options, and it must define:

limits    what the searches must keep, each limit with its name for messages about conflicts.
is_kept   a check of the finished plan, from the plan's own figures.
describe  a sentence for the summary, report.json and the page.

A class that lacks one of them cannot be created. A rule whose option is given is audited whatever
its limits were, so one that the searches did not keep stops the run before anything is written.

`--help` loads the rules, so their modules import NumPy and the readers only inside methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from otuclust.communities.limits import PlanLimit, names_of
from otuclust.options import File, Settings, Text, refuse
from otuclust.runtime.log import Log

if TYPE_CHECKING:
    from otuclust.communities.inputs.region import Region
    from otuclust.communities.scoring import ScoredPlan

PathOrFrame = Any  # a path, or a DataFrame of pandas or GeoPandas


@dataclass(frozen=True)
class Rule(Settings, ABC):
    """Something that a planner asks of the plan. Subclasses are dataclasses with `kw_only`."""

    # Whether a plan that misses the rule is still given, with a warning.
    may_be_missed: ClassVar[bool] = False

    @abstractmethod
    def limits(self, region: "Region", log: Log) -> list[PlanLimit]:
        """Read what the rule needs, and return it as limits of the kinds in `limits.py`.

        `region.problem` already has the limits of the earlier rules.
        """

    @abstractmethod
    def is_kept(self, region: "Region", plan: "ScoredPlan") -> bool:
        """Check the finished plan. For a lottery, its figures are averages over the draws."""

    @abstractmethod
    def describe(self, region: "Region", plan: "ScoredPlan") -> str:
        """Say in a sentence or two what the rule asks for, and how the plan meets it."""

    def applies(self, region: "Region") -> bool:
        """Whether the rule is in force. By default it is if one of its options was given."""
        return bool(self.words())

    def check_with(self, options: Mapping[str, Any]) -> None:
        """Raise an OptionError if the rule clashes with the run's other options, given by name."""

    def hint_if_unused(self, region: "Region") -> str:
        """Return a notice for a planner who may have expected the rule to be in force."""
        return ""

    def remark(self, region: "Region", plan: "ScoredPlan") -> str:
        """Return a notice if the plan suggests that the planner meant something else."""
        return ""


class UnitColumn(Text):
    """The kind of an option that names a column of the units. Its title helps find the header."""

    def __init__(self) -> None:
        super().__init__("COLUMN")


class SiteColumn(UnitColumn):
    """The kind of an option that names a column of the facilities or, without them, the units."""


class FileOrFrame(File):
    """The kind of an option that is a table or a map layer."""

    def checked(self, value: Any) -> PathOrFrame:
        if hasattr(value, "columns") and hasattr(value, "iloc"):
            return value
        try:
            return super().checked(value)
        except ValueError:
            raise ValueError("a path or a DataFrame") from None

    def files_read(self, value: PathOrFrame) -> list[Path]:
        return [value] if isinstance(value, Path) else []


@dataclass(frozen=True)
class AppliedRule:
    """A rule that is in force, with the limits that it set."""

    rule: Rule
    limits: list[PlanLimit]


@dataclass(frozen=True)
class AuditedRule:
    """What the outputs say of a rule: the names of its limits, its check and its sentence."""

    limit_names: list[str]
    is_kept: bool
    description: str


def apply_rules(
    rules: Sequence[Rule], region: "Region", log: Log
) -> "tuple[Region, list[AppliedRule]]":
    """Return the region with the limits of the rules that are in force, and those rules."""
    applied = []
    for rule in rules:
        if not rule.applies(region):
            log.tell([rule.hint_if_unused(region)])
            continue
        limits = rule.limits(region, log)
        for limit in limits:
            refuse(
                region.is_lottery and not limit.holds_in_lottery,
                f"A lottery cannot promise {limit.name}. Leave that out, or use --mode plan.",
            )
        region = replace(region, problem=region.problem.with_limits(*limits))
        applied.append(AppliedRule(rule, limits))
    return region, applied


def audit_plan(
    rules: Sequence[AppliedRule], region: "Region", plan: "ScoredPlan"
) -> list[AuditedRule]:
    """Have each rule check the plan. A broken rule is a bug of ours, and stops the run."""
    if region.problem.sites_are_units and not plan.centres_lie_in_their_zones:
        raise AssertionError("the plan has a district that does not hold its own centre")
    audited = []
    for applied in rules:
        rule, names = applied.rule, names_of(applied.limits)
        is_kept = bool(rule.is_kept(region, plan))
        if not is_kept and not rule.may_be_missed:
            raise AssertionError(f"the plan breaks {' and '.join(names) or type(rule).__name__}")
        audited.append(AuditedRule(names, is_kept, rule.describe(region, plan)))
    return audited

"""The rules that a planner can set. `base.py` says what a rule is, and how to write one."""

from otuclust.communities.rules.base import Rule
from otuclust.communities.rules.loads import BalanceRule, CapacityRule
from otuclust.communities.rules.placement import (
    ContiguityRule,
    FirmPsiRule,
    KeepOpenRule,
    LockRule,
    MaxDistanceRule,
    MaxMovedRule,
    PairsRule,
)

# A class in this list is offered by the command and by `plan_communities`, kept by the searches,
# audited and reported. Rules are applied and named in this order. Where either of two rules would
# explain a conflict, the earlier one is blamed.
RULES: list[type[Rule]] = [
    CapacityRule,
    BalanceRule,
    MaxDistanceRule,
    PairsRule,
    LockRule,
    KeepOpenRule,
    ContiguityRule,
    MaxMovedRule,
    FirmPsiRule,
]

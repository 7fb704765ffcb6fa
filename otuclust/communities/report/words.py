"""The result in plain sentences, for the terminal's summary and for the page.

Each rule words its own sentence. Those here are about the plan as a whole.
"""

from otuclust.communities.findings import PlanFindings

# The summary names this many communities and moves. The tables have them all.
_NAMED_IN_SUMMARY = 5


def summary_lines(findings: PlanFindings) -> list[str]:
    """Return what the command prints."""
    region, promised = findings.region, findings.promised
    mean = "Expected mean" if findings.lottery else "Mean"
    lines = [
        scope(findings),
        lottery_caveat(findings),
        f"{mean} trip {region.length(promised.mean_trip)}, "
        f"longest {region.length(promised.longest_trip)}.",
        *(rule.description for rule in findings.rules if rule.is_kept),  # the others are warnings
        "" if region.problem.contiguous else contiguity(findings),
        *_community_lines(findings),
        cost_of_firm_psi(findings),
        *_today_lines(findings),
        *_sweep_lines(findings),
    ]
    return [line for line in lines if line]


def count(number: float, one: str, many: str = "") -> str:
    return f"{number:,.0f} {one if round(number) == 1 else many or one + 's'}"


def zone_word(findings: PlanFindings) -> str:
    return "district" if findings.region.problem.sites_are_units else "zone"


def centre_names(findings: PlanFindings) -> list[str]:
    """Name each site. A district is known by its number, as its centre is only one of its units."""
    names = list(findings.region.sites.names)
    if findings.region.problem.sites_are_units:
        for site, number in zip(findings.assignment.sites, findings.zone_numbers, strict=True):
            names[site] = f"District {number} ({names[site]})"
    return names


def scope(findings: PlanFindings) -> str:
    region, problem = findings.region, findings.region.problem
    units = count(len(problem.units), "unit")
    who = f"{region.people(problem.people)} in {units}" if region.counts_people else units
    return f"{who}, assigned to {count(len(findings.assignment.sites), 'centre')}."


def lottery_caveat(findings: PlanFindings) -> str:
    if not findings.lottery:
        return ""
    broken = int(findings.assignment.out_of_bounds.sum())
    return (
        "This is a lottery: ψ and the limits on loads hold on average over many draws, not in "
        f"each one. In the draw with seed {findings.seed}, the load of {count(broken, 'centre')} "
        "is outside its limits. The other rules hold in every draw. "
        "A lottery cannot promise contiguity."
    )


def contiguity(findings: PlanFindings) -> str:
    plan, zone = findings.assignment, zone_word(findings)
    if plan.pieces is None:
        return f"Contiguity was not checked, so a {zone} may be in pieces. --adjacency checks it."
    if not plan.broken_zones:
        return f"Every {zone} is in one piece."
    names = [
        f"{findings.region.sites.names[site]} ({len(pieces)} pieces)"
        for site, pieces in plan.broken_zones.items()
    ]
    advice = "" if findings.lottery else " --contiguous prevents that."
    return f"Not in one piece: {', '.join(names)}.{advice}"


def cost_of_firm_psi(findings: PlanFindings) -> str:
    """Say what it would cost to put psi first, where it gave way to travel."""
    firm, length = findings.answer.firm_alternative, findings.region.length
    if firm is None:
        return ""
    above = int(firm.above_psi.sum())
    result = f"leaves {count(above, 'community', 'communities')} above it" if above else "meets it"
    return (
        "No ψ was given, so 0.1 was a target, and it was relaxed to keep trips short. The best "
        f"plan found that puts ψ first {result}, with a mean trip of {length(firm.mean_trip)} and "
        f"a longest of {length(firm.longest_trip)}. For such a plan, add --psi 0.1."
    )


def fewest_moves(findings: PlanFindings) -> str:
    """Say what is known of how few people can move, where that was the objective."""
    region, least = findings.region, findings.least_moved
    if findings.comparison is None or region.problem.objective != "moves":
        return ""
    if least is None:
        return "The expected number was kept as low as it can be."
    if findings.comparison.people_moved <= least + 1e-9 * region.problem.people:
        return "No plan within the limits moves fewer."
    if least:
        return f"Every plan within the limits moves at least {region.people(least)}."
    return "The search found no plan that moves fewer."


def _community_lines(findings: PlanFindings) -> list[str]:
    problem, separation = findings.region.problem, findings.promised.separation
    if not len(problem.communities):
        return []
    drawn, expected = (" in this draw", " on average") if findings.lottery else ("", "")
    lines = [
        f"Communities split{drawn}: {findings.assignment.is_split.sum():,} of "
        f"{len(problem.communities):,}. Separation above ψ{expected}: {len(findings.reasons):,}."
    ]
    worst = sorted(findings.reasons, key=lambda community: -separation[community])
    lines += [
        f"  {problem.community_names[at]}, separation {separation[at]:.0%}. {findings.reasons[at]}"
        for at in worst[:_NAMED_IN_SUMMARY]
    ]
    if len(worst) > _NAMED_IN_SUMMARY:
        lines.append(f"  The other {len(worst) - _NAMED_IN_SUMMARY:,} are in communities.csv.")
    return lines


def _today_lines(findings: PlanFindings) -> list[str]:
    region, comparison = findings.region, findings.comparison
    if comparison is None:
        return []
    today, names = comparison.today, centre_names(findings)
    split = ""
    if len(region.problem.communities):
        split = f", {count(today.is_split.sum(), 'community', 'communities')} split"
    lines = [
        f"Today: mean trip {region.length(today.mean_trip)}{split}. "
        f"{region.people(comparison.people_moved)} would move ({comparison.share_moved:.2%}). "
        f"{fewest_moves(findings)}".rstrip()
    ]
    flows = [flow for flow in comparison.flows if flow.people]
    lines += [
        f"  {region.people(flow.people)} from {region.today_names[flow.origin]} "
        f"to {names[findings.assignment.sites[flow.centre]]}"
        for flow in flows[:_NAMED_IN_SUMMARY]
    ]
    if len(flows) > _NAMED_IN_SUMMARY:
        lines.append("  The other moves are in moves.csv.")
    return lines


def _sweep_lines(findings: PlanFindings) -> list[str]:
    return [
        f"  ψ = {psi:<4g}  mean trip {findings.region.length(plan.mean_trip)}, "
        f"{plan.is_split.sum():,} split, {plan.above_psi.sum():,} above ψ"
        for psi, plan in findings.sweep
    ]

"""One run, from the planner's files to a result: `plan_communities`, and the stages behind it."""

from pathlib import Path
from typing import Any

from otuclust.communities.reading import limit_district_count, read_region
from otuclust.communities.result import PlanFolder, PlanResult
from otuclust.communities.rules.base import apply_rules, audit_plan
from otuclust.communities.settings import PlanSettings
from otuclust.options import takes_options
from otuclust.runtime.log import Log


@takes_options(PlanSettings)
def plan_communities(given: dict[str, Any]) -> PlanResult:
    """Draw attendance zones or districts, as `otuclust communities` does.

    `units`, `facilities` and the other tables are paths or DataFrames. The other keywords are the
    command's flags with underscores. Nothing is printed: see the result's `notices` and
    `warnings`. Nothing is written unless you give `output`, or call the result's `write`.

    Returns a PlanResult. Raises InputError for a bad file or option, InfeasibleError where the
    rules are proven to conflict, and NoSolutionError where the search found no plan.

        >>> plan = plan_communities("blocks.geojson", "schools.csv", weight="pupils")
        >>> plan.assignments["001"]
        'West'
    """
    log = Log()
    return PlanResult(run_planning(given, log), log)


def run_planning(given: dict[str, Any], log: Log) -> PlanFolder:
    """Run every stage, and return what the result folder holds, whether or not it is written."""
    settings = PlanSettings.of(given)
    settings.require_files()
    output = Path(settings.output) if settings.output else None
    if output:
        PlanFolder.check_before_run(output, settings)

    region = read_region(settings, log)
    region, rules = apply_rules(settings.rules, region, log)
    region = limit_district_count(region, log)

    # The searches load Numba, which an error in the inputs should not have to wait for.
    from otuclust.communities.findings import PlanFindings, solve_region, sweep_psi

    answer = solve_region(region, settings.seed, log.progress)
    audited = audit_plan(rules, region, answer.promised)
    sweep = sweep_psi(answer, settings.seed, log.progress) if settings.sweep else []

    log.tell(applied.rule.remark(region, answer.promised) for applied in rules)
    notices = [*log.warnings, *log.notices]
    log.tell(warnings=[rule.description for rule in audited if not rule.is_kept])

    findings = PlanFindings(region, settings.seed, answer, audited, sweep, notices)
    folder = PlanFolder(findings, settings, [path.absolute() for path in settings.files_read()])
    if output:
        log.progress("Writing", 0, 0)
        folder.write(output)
    return folder

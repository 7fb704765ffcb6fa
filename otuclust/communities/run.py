"""`plan_communities`: one run, from the inputs to a result."""

from pathlib import Path
from typing import Any

from otuclust.communities.findings import Findings, study_region
from otuclust.communities.formats.region_reader import read_region
from otuclust.communities.plan_result import PlanResult
from otuclust.communities.report.words import uneven_fills
from otuclust.communities.saving import Saver
from otuclust.communities.settings import PlanSettings
from otuclust.options import takes_options
from otuclust.runtime.log import Log


@takes_options(PlanSettings)
def plan_communities(given: dict[str, Any]) -> PlanResult:
    """Draw school zones or districts, as `otuclust communities` does.

    `units`, `facilities` and the other tables are paths or DataFrames. The other keywords are the
    command's flags with underscores. Nothing is printed: see the result's `notices` and
    `warnings`. Nothing is written without `output` or `plan.write`.

    Raises InputError for a bad file or option, InfeasibleError where the limits are proven to
    conflict, and NoSolutionError where the search found no plan.
    """
    log = Log()
    return PlanResult(*run_planning(given, log), log)


def run_planning(given: dict[str, Any], log: Log) -> tuple[Findings, Saver]:
    settings = PlanSettings.of(given)
    saver = Saver(settings, [path.absolute() for path in settings.files])
    if settings.output:
        saver.check(Path(settings.output))
    region = read_region(settings, log)
    findings = study_region(
        region,
        as_lottery=settings.mode == "lottery",
        with_sweep=settings.sweep,
        seed=settings.seed,
        progress=log.progress,
    )
    if notice := uneven_fills(findings):
        log.tell([notice])
        region.notices.append(notice)
    if findings.reasons and settings.psi_is_firm:
        unmet = len(findings.reasons)
        log.tell(warnings=[f"psi is not met for {unmet:,}; communities.csv says why."])
    if settings.output:
        log.progress("Writing", 0, 0)
        saver.write(Path(settings.output), findings)
    return findings, saver

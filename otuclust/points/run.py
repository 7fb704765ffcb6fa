"""One run of `otuclust solve`, from the tables to the result folder."""

import re
import warnings
from typing import Any

from otuclust.core.solution import Solution
from otuclust.core.solve import solve
from otuclust.errors import OtuclustError
from otuclust.files.output_folder import check_folder, output_folder
from otuclust.points.point_tables import PointData, read_points
from otuclust.points.settings import SolveSettings
from otuclust.points.solution_files import OUTPUTS, write_solution
from otuclust.runtime.log import Log

_PASSED_ON = ("objective", "k", "budget", "radius", "centroid", "strict", "exact", "time_limit")


def run_solving(given: dict[str, Any], log: Log) -> list[str]:
    """Return the lines of a summary."""
    settings = SolveSettings.of(given)
    where: dict[str, Any] = {"names": OUTPUTS, "inputs": settings.files, "force": settings.force}
    check_folder(settings.output, **where)
    log.progress("Reading", 0, 0)
    data = read_points(settings, log)
    solution = _solved(settings, data, log)
    log.progress("Finding the lower bound", 0, 0)
    bound = solution.lower_bound
    with output_folder(settings.output, **where) as folder:
        write_solution(folder, solution, data, settings)
    return [
        f"{len(data.point_ids):,} points, {len(solution.centers):,} centres.",
        f"Method: {solution.algorithm}.",
        f"Cost {solution.cost:.6g}; no solution is below {bound:.6g}.",
        f"{solution.audit()}. {solution.guarantee}",
    ]


def _solved(settings: SolveSettings, data: PointData, log: Log) -> Solution:
    """Call the library, and put its warnings and its numbers for points in the user's terms."""
    options = {name: getattr(settings, name) for name in _PASSED_ON}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return solve(**data.arguments, **options, seed=settings.seed, progress=log.progress)
        except OtuclustError as error:
            raise type(error)(_with_ids(str(error), data)) from error
        finally:
            log.tell(warnings=[str(warning.message) for warning in caught])


def _with_ids(message: str, data: PointData) -> str:
    def named(found: re.Match[str]) -> str:
        ids = data.point_ids if found[1].lower().startswith("point") else data.facility_ids
        numbers = [int(number) for number in found[2].split(", ")]
        if max(numbers) >= len(ids):
            return found[0]
        return f"{found[1]} " + ", ".join(f"'{ids[number]}'" for number in numbers)

    return re.sub(r"(?i)(points?|facility) (\d+(?:, \d+)*)", named, message)

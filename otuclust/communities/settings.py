"""The options of `otuclust communities` and of `plan_communities`.

Those that say what to read and what to aim for are declared here. Each rule declares its own.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from otuclust.communities.rules import RULES
from otuclust.communities.rules.base import FileOrFrame, PathOrFrame, Rule, UnitColumn
from otuclust.options import (
    AnyPath,
    Choice,
    Count,
    File,
    Many,
    Option,
    Parts,
    Settings,
    Switch,
    Text,
    declared,
    refuse,
)

_COLUMN, _SHEET = Text("COLUMN"), Text("NAME")


@dataclass(frozen=True)
class PlanSettings(Settings):
    """Make these with `PlanSettings.of`, which hands each rule its options."""

    units: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame("UNITS"),
            "The small areas to assign, such as census blocks: a map of polygons (GeoJSON, "
            "shapefile or GeoPackage), or a table with the columns id, lat and lon, or id, x "
            "and y.",
            argument=True,
        ),
    ]
    facilities: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "The schools or other centres: a map of points, or a table like that of the units.",
        ),
    ] = None
    k: Annotated[
        int | None,
        Option(
            Count(metavar="K"),
            "The number of zones. With --facilities, K of them are chosen to stay open. Without, "
            "the units are divided into K districts.",
            flags=("-k",),
        ),
    ] = None
    _: KW_ONLY
    weight: Annotated[
        str | None,
        Option(
            UnitColumn(),
            "The column that gives the people in each unit, such as its pupils. Without it, each "
            "unit counts as 1.",
        ),
    ] = None
    group: Annotated[
        str | Sequence[str],
        Option(
            Many(UnitColumn()),
            "The column that names each unit's community, such as its neighbourhood. Communities "
            "are kept together where possible. Repeat it for several columns.",
            key="groups",
        ),
    ] = ()
    compare: Annotated[
        str | None,
        Option(
            UnitColumn(),
            "The column that gives each unit's school or district today. The report then compares "
            "the plan with today's zones, and shows who moves.",
        ),
    ] = None
    objective: Annotated[
        str,
        Option(
            Choice("median", "means", "center", "moves"),
            "What to make as small as possible. median: the mean trip. means: the mean squared "
            "trip, which gives compact districts. center: the longest trip. moves: the number of "
            "people who change zone.",
        ),
    ] = "median"
    rules: Annotated[tuple[Rule, ...], Parts(RULES)] = ()
    travel_times: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "A table of travel times from units to centres, as a grid or a list of trips. They "
            "are used in place of straight-line distances.",
        ),
    ] = None
    adjacency: Annotated[
        PathOrFrame,
        Option(
            FileOrFrame(),
            "A table of units that touch, with two unit IDs in each row. For polygons, it "
            "replaces the borders found on the map.",
        ),
    ] = None
    mode: Annotated[
        str,
        Option(
            Choice("plan", "lottery"),
            "plan gives each unit one centre. lottery gives it a chance of each centre; psi and "
            "the limits on loads then hold only on average.",
        ),
    ] = "plan"
    sweep: Annotated[
        bool,
        Option(
            Switch(),
            "Also solve for seven values of psi, to show how much travel it costs to keep "
            "communities together.",
        ),
    ] = False
    seed: Annotated[
        int,
        Option(Count(0), "The seed of the random search. The same seed gives the same result."),
    ] = 0
    id_column: Annotated[
        str | None, Option(_COLUMN, "The column of the units' IDs, if the guess is wrong.")
    ] = None
    sheet: Annotated[
        str | None,
        Option(_SHEET, "The sheet or map layer of the units, if their file has several."),
    ] = None
    facility_id_column: Annotated[
        str | None, Option(_COLUMN, "The column of the facilities' IDs, if the guess is wrong.")
    ] = None
    facility_sheet: Annotated[
        str | None,
        Option(_SHEET, "The sheet or map layer of the facilities, if their file has several."),
    ] = None
    travel_sheet: Annotated[
        str | None, Option(_SHEET, "The sheet of the travel times, if their file has several.")
    ] = None
    travel_from_column: Annotated[
        str | None,
        Option(_COLUMN, "The column of the travel table that gives the unit where a trip starts."),
    ] = None
    travel_to_column: Annotated[
        str | None,
        Option(_COLUMN, "The column of the travel table that gives the centre where a trip ends."),
    ] = None
    travel_time_column: Annotated[
        str | None,
        Option(_COLUMN, "The column of the travel table that gives a trip's time or length."),
    ] = None
    not_missing: Annotated[
        str | Sequence[str],
        Option(
            Many(Text()),
            "Read this text as a real name, although it looks like a missing value, as NA does. "
            "Repeat it for several.",
        ),
    ] = ()
    output: Annotated[
        AnyPath | None,
        Option(
            File("DIR", is_output=True),
            "The folder for the tables, the maps and the report.",
            flags=("-o", "--output"),
            recorded=False,
        ),
    ] = None
    force: Annotated[
        bool, Option(Switch(), "Replace an earlier result in the output folder.", recorded=False)
    ] = False

    def check(self) -> None:
        super().check()
        refuse(self.facilities is None and self.k is None, "give --facilities FILE, -k K or both.")
        refuse(self.sweep and not self.group, "--sweep needs a --group column.")
        refuse(
            self.objective == "moves" and not self.compare,
            "--objective moves needs --compare COLUMN, which gives today's zones.",
        )
        for rule in self.rules:
            rule.check_with(self.values())

    def column_titles(self, kind: type[UnitColumn]) -> list[str]:
        """Return the titles of the columns that the options of this kind name."""
        titles, values = [], self.values()
        for field, option in declared(type(self)):
            if isinstance(option.kind, kind):
                titles.append(values[field.name])
            elif isinstance(option.kind, Many) and isinstance(option.kind.each, kind):
                titles.extend(values[field.name])
        return [title for title in titles if title]

"""Every option of `otuclust solve`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any

from otuclust.options import (
    Choice,
    Count,
    File,
    Many,
    Number,
    Option,
    Settings,
    Switch,
    Text,
    refuse,
)

DEFAULT_PSI = 0.1

_COLUMN, _SHEET, _AMOUNT = Text("COLUMN"), Text("NAME"), Number(metavar="NUMBER")
_OBJECTIVES = Choice("center", "supplier", "median", "means")


class NumberOrColumn(Text):
    """One number for every centre, or the title of a column of them."""

    def checked(self, value: Any) -> Any:
        try:
            number = float(value)
        except ValueError:
            return super().checked(value)
        return _AMOUNT.checked(number)


_LOAD = NumberOrColumn("X|COLUMN")


@dataclass(frozen=True)
class SolveSettings(Settings):
    points: Annotated[
        Path,
        Option(
            File("POINTS"),
            "A table with a row for each point, which holds its coordinates or its distances. A "
            "PHYLIP distance matrix works too.",
            argument=True,
        ),
    ]
    _: KW_ONLY
    output: Annotated[
        Path,
        Option(
            File("DIR"), "The folder for the results.", flags=("-o", "--output"), recorded=False
        ),
    ]
    objective: Annotated[
        str,
        Option(
            _OBJECTIVES,
            "What to make least. means: the sum of squared distances to the centres. median: the "
            "sum of distances. center: the largest distance. supplier: the same, with "
            "--facilities.",
        ),
    ] = "means"
    k: Annotated[
        int | None,
        Option(
            Count(metavar="K"),
            "Open at most this many centres. With no limit, each point may be its own centre.",
            flags=("-k",),
        ),
    ] = None
    metric: Annotated[
        str | None,
        Option(
            Text("NAME"),
            "How to measure distances: a SciPy name such as cityblock, haversine for km on the "
            "Earth, or precomputed if POINTS holds distances. Default: haversine if there are "
            "columns lat and lon, and otherwise euclidean.",
        ),
    ] = None
    column: Annotated[
        Sequence[str],
        Option(
            Many(_COLUMN),
            "Use this column as a coordinate. Repeat it for each one. Default: every column that "
            "has no other use.",
            key="columns",
        ),
    ] = ()
    facilities: Annotated[
        Path | None,
        Option(File(), "A table of the places where centres may open. Default: at the points."),
    ] = None
    weight: Annotated[
        str | None,
        Option(
            _COLUMN,
            "The column with each point's weight in the sums and loads, such as its population. "
            "Default: 1 for each point.",
        ),
    ] = None
    pairs: Annotated[
        Path | None,
        Option(
            File(),
            "A table of pairs to keep together, with their IDs in columns a and b. A column psi "
            "gives the chance that a pair may be separated, which is otherwise 0. Pairs with the "
            "same name in a column group share one such limit.",
        ),
    ] = None
    group: Annotated[
        Sequence[str],
        Option(
            Many(_COLUMN),
            "The column that names each point's community. Communities are kept together as far "
            "as --psi says. Repeatable.",
            key="groups",
        ),
    ] = ()
    psi: Annotated[
        float | None,
        Option(
            Number(0, 1, "SHARE"),
            "The share of a community's pairs of points that may be in different clusters, on "
            "average over the draws. Default: 0.1.",
        ),
    ] = None
    label: Annotated[
        str | None,
        Option(
            _COLUMN,
            "The column of known labels. Points with the same label are always in one cluster. A "
            "blank or -1 means no label.",
        ),
    ] = None
    cost: Annotated[
        str | None,
        Option(_COLUMN, "The column with the cost of opening each facility. Use it with --budget."),
    ] = None
    budget: Annotated[
        float | None,
        Option(_AMOUNT, "The most that all open centres may cost together. Use it in place of -k."),
    ] = None
    part: Annotated[
        str | None,
        Option(
            _COLUMN,
            "The column that sorts the facilities into parts, such as regions. Each part opens at "
            "most --per-part centres. Use it in place of -k.",
        ),
    ] = None
    per_part: Annotated[
        int | None, Option(Count(), "The most centres to open in each --part. Default: 1.")
    ] = None
    radius: Annotated[
        float | None,
        Option(
            _AMOUNT,
            "No point may be farther than this from its centre. With no limit on centres, center "
            "and supplier then open few.",
        ),
    ] = None
    min_load: Annotated[
        float | str | None,
        Option(
            _LOAD,
            "The least weight that an open centre must take: one number, or the column with a "
            "number for each facility.",
        ),
    ] = None
    max_load: Annotated[
        float | str | None,
        Option(
            _LOAD,
            "The most weight that a centre may take: one number, or the column with a number for "
            "each facility.",
        ),
    ] = None
    centroid: Annotated[
        bool,
        Option(
            Switch(),
            "Keep each centre in its own cluster. Constraints can otherwise assign the point at a "
            "centre to another one.",
        ),
    ] = False
    strict: Annotated[
        bool,
        Option(
            Switch(),
            "Keep each limit psi, which is the default. --no-strict promises only twice psi, and "
            "can cost a little less.",
            flags=("--strict/--no-strict",),
        ),
    ] = True
    exact: Annotated[
        bool,
        Option(
            Switch(),
            "Find the best solution and prove it. This is for small problems in which every psi "
            "is 0. Without --time-limit, it gives up after 300 seconds.",
        ),
    ] = False
    time_limit: Annotated[
        float | None,
        Option(
            Number(metavar="SECONDS"),
            "Stop after about this long, with the best valid solution so far.",
        ),
    ] = None
    seed: Annotated[
        int,
        Option(
            Count(0),
            "Seeds the search and the draw in assignments.csv. The same seed gives the same "
            "result.",
        ),
    ] = 0
    id_column: Annotated[
        str | None,
        Option(_COLUMN, "The column with the IDs of the points. Default: found from the table."),
    ] = None
    sheet: Annotated[
        str | None, Option(_SHEET, "The sheet that holds the points, if POINTS is a workbook.")
    ] = None
    facility_id_column: Annotated[
        str | None,
        Option(
            _COLUMN, "The column with the IDs of the facilities. Default: found from the table."
        ),
    ] = None
    facility_sheet: Annotated[
        str | None,
        Option(_SHEET, "The sheet that holds the facilities, if --facilities is a workbook."),
    ] = None
    not_missing: Annotated[
        Sequence[str],
        Option(
            Many(Text()),
            "Read this value, such as NA or -1, as a real name and not as a missing one. "
            "Repeatable.",
        ),
    ] = ()
    export_lp: Annotated[
        bool,
        Option(
            Switch(),
            "Also write model.lp, the linear program that assigns points to the chosen centres, "
            "for use with another solver.",
            recorded=False,
        ),
    ] = False
    force: Annotated[
        bool, Option(Switch(), "Replace an earlier result in DIR.", recorded=False)
    ] = False

    def check(self) -> None:
        super().check()
        limits = sum(limit is not None for limit in (self.k, self.budget, self.part))
        refuse(limits > 1, "give at most one of -k, --budget and --part.")
        refuse(
            (self.cost is None) != (self.budget is None),
            "give both --cost and --budget, or neither.",
        )
        refuse(self.psi is not None and not self.group, "--psi needs --group.")
        refuse(self.per_part and not self.part, "--per-part needs --part.")
        refuse(
            (self.facility_id_column or self.facility_sheet) and not self.facilities,
            "--facility-id-column and --facility-sheet need --facilities.",
        )
        refuse(
            self.facilities and (self.centroid or self.objective == "center"),
            "--centroid and --objective center open centres at the points, so they take no "
            "--facilities. For the least radius with facilities, use --objective supplier.",
        )

    @property
    def files(self) -> list[Path | None]:
        return [self.points, self.facilities, self.pairs]

    @property
    def other_columns(self) -> list[str]:
        """The columns that options name for another use than as coordinates."""
        named = (self.weight, self.label, self.cost, self.part, *self.group)
        return [name for name in (*named, *self.load_columns) if name]

    @property
    def load_columns(self) -> list[str]:
        return [load for load in (self.min_load, self.max_load) if isinstance(load, str)]

    @property
    def group_psi(self) -> float:
        return DEFAULT_PSI if self.psi is None else self.psi

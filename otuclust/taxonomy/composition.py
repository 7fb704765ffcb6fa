"""What each sample is made of: stacked bars of its reads by phylum, family and genus."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from otuclust.arrays import Ints
from otuclust.pages.charts import COLOURS, stacked_bar_chart
from otuclust.taxonomy.lineages import UNASSIGNED, Lineage, Taxon

_CHARTED_RANKS = ("phylum", "family", "genus")
_MOST_TAXA = len(COLOURS) - 1  # the last colour is for all others
_MOST_BARS = 200  # more would fill many screens, and make the page slow
_OTHER_COLOUR, _UNASSIGNED_COLOUR = COLOURS[-1], "#dfe3e8"


def composition_charts(
    taxa: Sequence[Taxon], samples: Sequence[str], cells: tuple[Ints, Ints, Ints]
) -> list[tuple[str, Markup]]:
    """Return a title and a chart for each rank that has names.

    `cells` holds the OTU, sample and reads of each cell of the table. With too many samples,
    neighbours in name order share a bar.
    """
    otu, sample, reads = cells
    step = max(-(-len(samples) // _MOST_BARS), 1)
    bars = [_bar_label(samples[start : start + step]) for start in range(0, len(samples), step)]
    return [
        (rank, _chart(rank, names, bars, (otu, sample // step, reads)))
        for rank, names in _names_by_rank(taxa).items()
    ]


def _bar_label(samples: Sequence[str]) -> str:
    if len(samples) == 1:
        return samples[0]
    return f"{samples[0]} to {samples[-1]} ({len(samples)} samples)"


def _names_by_rank(taxa: Sequence[Taxon]) -> dict[str, list[str]]:
    """Return each OTU's name, or "", for each rank to chart."""
    present = {level.rank for taxon in taxa for level in taxon.lineage}
    if present and present.isdisjoint(_CHARTED_RANKS):
        return {"lowest name": [taxon.lineage[-1].name if taxon.lineage else "" for taxon in taxa]}
    ranks = [rank for rank in _CHARTED_RANKS if rank in present]
    return {rank: [_name_at(taxon.lineage, rank) for taxon in taxa] for rank in ranks}


def _name_at(lineage: Lineage, rank: str) -> str:
    return next((level.name for level in lineage if level.rank == rank), "")


def _chart(rank: str, names: list[str], bars: list[str], cells: tuple[Ints, Ints, Ints]) -> Markup:
    otu, bar, reads = cells
    distinct_names = sorted({"", *names})
    number_of = {name: at for at, name in enumerate(distinct_names)}
    taxon = np.array([number_of[name] for name in names])[otu]

    # Each sample has the same say in which taxa get a colour, however deeply it was read.
    share_of_bar = reads / np.maximum(np.bincount(bar, reads), 1)[bar]
    weight = np.bincount(taxon, share_of_bar, len(distinct_names))
    shown = 1 + np.argsort(-weight[1:], kind="stable")[:_MOST_TAXA]

    # A bar's parts are the taxa shown, then all others, then the reads without a name.
    titles = [*(distinct_names[at] for at in shown), "Other", UNASSIGNED]
    colours = [*COLOURS[: len(shown)], _OTHER_COLOUR, _UNASSIGNED_COLOUR]
    part_of = np.full(len(distinct_names), len(shown))
    part_of[shown], part_of[0] = np.arange(len(shown)), len(shown) + 1
    values = np.zeros((len(bars), len(titles)))
    np.add.at(values, (bar, part_of[taxon]), reads)

    used = np.flatnonzero(values.any(axis=0))
    return stacked_bar_chart(
        bars,
        [titles[at] for at in used],
        values[:, used],
        f"Each sample's reads by {rank}",
        colours=[colours[at] for at in used],
        as_shares=True,
    )

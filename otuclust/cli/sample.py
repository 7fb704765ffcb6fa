"""`otuclust sample`: more OTU tables from a stored result, and how far they vary."""

from typing import TYPE_CHECKING, Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.tool_settings import SampleSettings

if TYPE_CHECKING:
    from otuclust.otu.distribution import OtuDistribution
    from otuclust.otu.redraw import DrawVariation


@command_of(SampleSettings, required=())
def run(given: dict[str, Any]) -> None:
    """Draw more OTU tables from a result, and report how much they differ.

    Tables differ only where constraints gave a sequence a choice of OTUs. Nothing is aligned again.
    """
    settings = SampleSettings.of(given)
    settings.require_files()

    from otuclust.otu.redraw import redraw_result

    with console.progress() as progress:
        done = redraw_result(settings, progress)
    _summarise(done.distribution, done.variation, settings.draws)
    console.say(f"Wrote {done.folder}.")


def _summarise(distribution: "OtuDistribution", variation: "DrawVariation", draws: int) -> None:
    choices = distribution.probabilities.sizes > 1
    if not choices.any():
        console.say("Every sequence has one possible OTU, so every draw gives the same table.")
        return
    reads = distribution.cell_reads[choices[distribution.cell_sequence]].sum()
    console.say(
        f"{choices.sum():,} of {len(choices):,} unique sequences ({reads:,} reads) can join more "
        f"than one OTU. Over {draws:,} draws:"
    )
    for what, spread, unit, style in (
        ("The reads", variation.reads, "OTUs", ",.0f"),
        ("The richness", variation.richness, "samples", ",.0f"),
        ("The Shannon diversity", variation.shannon, "samples", ".2g"),
    ):
        ranges = spread.most - spread.least
        console.say(
            f"  {what} varied in {(ranges > 1e-12).sum():,} of {len(ranges):,} {unit}, "
            f"by at most {ranges.max(initial=0):{style}}."
        )

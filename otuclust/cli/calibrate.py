"""`otuclust calibrate`: from species-labelled sequences to a curve for `--conspecific`."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.calibration.settings import CalibrateSettings


@command_of(CalibrateSettings)
def run(given: dict[str, Any]) -> None:
    """Estimate P(same species | identity) from a reference, for `cluster --conspecific`."""
    from otuclust.otu.calibration.run import run_calibration

    asked = CalibrateSettings.of(given)
    with console.log() as log:
        calibration = run_calibration(asked, log)
    bins = calibration.bins
    fitted = calibration.curve.probability(bins.identity.round(6))
    console.say(
        f"Compared {calibration.sequences:,} sequences of {calibration.species:,} species; "
        f"median length {calibration.median_length:,}."
    )
    console.say(f"{'identity':>9} {'pairs':>11} {'species':>8} {'observed':>9} {'curve':>6}")
    for at in reversed(range(len(bins.identity))):
        console.say(
            f"{bins.identity[at]:>9.2%} {bins.pairs[at]:>11,} {bins.species[at]:>8,} "
            f"{bins.observed[at]:>9.3f} {fitted[at]:>6.3f}"
        )
    console.say(f"Wrote {asked.output} and {asked.plot}.")

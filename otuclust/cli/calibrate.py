"""`otuclust calibrate`: from species-labelled sequences to a curve for `--conspecific`."""

from typing import Any

from otuclust.cli import console
from otuclust.cli.flags import command_of
from otuclust.otu.tool_settings import CalibrateSettings


@command_of(CalibrateSettings)
def run(given: dict[str, Any]) -> None:
    """Estimate from a reference how likely similar sequences are one species.

    The result is a curve of that probability by identity, for `cluster --conspecific`.
    """
    settings = CalibrateSettings.of(given)
    settings.require_files()

    from otuclust.otu.calibrate import run_calibration

    with console.log() as log:
        calibration = run_calibration(settings, log)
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
    console.say(f"Wrote {settings.output} and {settings.plot}.")

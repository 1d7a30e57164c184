"""fwi migrate"""

from typing import Annotated

import typer

from fwi_cli.cli.options import Run, on_experiment, option


@on_experiment
def migrate(
    run: Run,
    method: Annotated[str, option("NAME", "rtm (reverse-time), kirchhoff or least_squares.")] = "rtm",
    model: Annotated[
        str | None, option("NAME", "initial, final, both, true, or a file of vp. Default: final, if there is one.")
    ] = None,
    smoothing: Annotated[float | None, option("METRES", "Of the model. Default: a quarter of a wavelength.")] = None,
    offset: Annotated[float | None, option("METRES", "The longest to use. Default: 1.5 times the depth.")] = None,
    aperture: Annotated[float | None, option("DEGREES", "Kirchhoff's, from straight down. Default: 60.")] = None,
    iterations: Annotated[int | None, option("N", "Of least squares. Default: 10.")] = None,
    reflectivity: Annotated[bool, typer.Option("--reflectivity", help="Put a peak on each interface.")] = False,
) -> None:
    """Make a depth image of the data."""
    from fwi_cli.commands import migrate

    options = migrate.Options(method.replace("-", "_"), model, smoothing, offset, aperture, iterations, reflectivity)
    migrate.check(run.experiment, options)
    models = migrate.chosen_models(run.experiment, run.plan, run.output.folder, model)
    with run.output.writing():
        migrate.migrate(*run, options, models)
    run.output.say(f"Wrote image.h5, report.html and figures/image.png in {run.output.folder}")

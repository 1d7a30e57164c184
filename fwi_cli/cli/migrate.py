"""fwi migrate"""

from typing import TYPE_CHECKING, Annotated

import typer

from fwi_cli.cli.options import on_experiment, option

if TYPE_CHECKING:
    from fwi_cli.workflow.commands.run import Run


@on_experiment
def migrate(
    run: "Run",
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
    from fwi_cli.workflow.commands import migrating

    options = migrating.Options(method.replace("-", "_"), model, smoothing, offset, aperture, iterations, reflectivity)
    migrating.check(run.plan, options)
    models = migrating.chosen_models(run, model)
    with run.writing():
        migrating.migrate(run, options, models)
    run.watcher.say(f"Wrote image.h5 and figures/image.png in {run.folder}")

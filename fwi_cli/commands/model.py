"""The steps of `fwi model`."""

from fwi_cli.commands.output import Output
from fwi_cli.earth.grid import leading_velocity
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.io.results import write_models
from fwi_cli.io.volumes import write_volumes
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.plan import Plan
from fwi_cli.report import field_figures, model_figures


def build_model(experiment: Experiment, plan: Plan, output: Output) -> None:
    grid, true, initial, made = experiment.grid, experiment.true, experiment.initial, experiment.made
    own = stamp("model", experiment, plan.stages)
    write_models(output.place_for("model.h5", own), own, grid, true, initial, made.origin)
    if experiment.observed:
        draw_geometry(experiment, output)
    if grid.ndim == 3:
        write_volumes(output.folder / "model.vtk", grid, true=true, initial=initial)
    for name in initial:
        fields = {"True": true[name]} if name in true else {}
        fields |= {"Initial": initial[name]} if name in experiment.inverted or not fields else {}
        output.save(f"model_{name}", model_figures.models(grid, name, fields, experiment.geometry))
    for name, content in made.report():
        output.save(name, content)
    if grid.surface and plan.mesh.free_surface:
        output.save("mesh", model_figures.mesh(plan.mesh, name := leading_velocity(initial), (initial | true)[name]))


def draw_geometry(experiment: Experiment, output: Output) -> None:
    fitted = experiment.processing.used & ~experiment.processing.held_out
    output.save("geometry", field_figures.geometry(experiment.grid, experiment.geometry, fitted))

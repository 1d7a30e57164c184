"""random_medium_3d: how well `benchmarks.experiments` recovered it, and whether its grids are fine enough."""

import numpy as np

import fwi_cli
from benchmarks.common import ROOT
from fwi_cli.earth.grid import inner_columns
from fwi_cli.io.results import read_inversion
from fwi_cli.planning import synthetic
from fwi_cli.planning.plan import make_plan

FINER = 5.0  # m


def correlations() -> None:
    """At z = 250 to 650 m, in the central half of x and y."""
    result = read_inversion(ROOT / "runs/benchmarks/random_medium_3d/inversion.h5")
    inside = (np.abs(result.grid.depths - 450) <= 200) & inner_columns(result.grid, 0.25)
    for iteration, model in list(result.iterates.items())[1:]:
        found = [f"{name} {np.corrcoef(model[name][inside], result.true[name][inside])[0, 1]:.2f}" for name in model]
        print(f"correlation after {iteration} iterations: {', '.join(found)}")


def convergence() -> None:
    """One shot in the true model, on each mesh against a finer one."""
    experiment = fwi_cli.load(ROOT / "configs/random_medium_3d.toml", ["survey.sources={x=350, y=235, z=810}"])
    plan, true, shot = make_plan(experiment), experiment.true, experiment.geometry
    finer = plan.modelling.modelled(plan.meshing.at(FINER), true, shot)
    records = synthetic.model_data(experiment, plan)
    for stage in plan.stages:
        expected, seen = (plan.domain.data(stage, each) for each in (finer, records))
        solver, mesh = plan.domain.solver(stage, shot), stage.mesh
        gaps = [
            np.linalg.norm(values - expected.values) / np.linalg.norm(expected.values)
            for values in (seen.values, solver.forward(true), solver.forward(experiment.initial))
        ]
        print(
            f"{stage.band.label}, against {FINER:g} m: the observed data differ by {gaps[0]:.2%}, the stage's "
            f"mesh of {mesh.spacing:g} m by {gaps[1]:.2%}, and the uniform start by {gaps[2]:.0%}"
        )


if __name__ == "__main__":
    correlations()
    convergence()

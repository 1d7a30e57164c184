"""The stage by which a run is appraised, and how many products of its Hessian the run's own cost pays for."""

import contextlib
from dataclasses import replace

import numpy as np

from fwi_cli.config.inversion import StageTable
from fwi_cli.earth.grid import Model
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.loop import Row
from fwi_cli.inversion.objective import Objective
from fwi_cli.inversion.stage import Band, ShotSampling, Stage
from fwi_cli.physics.corrected import Corrected
from fwi_cli.planning import cost
from fwi_cli.planning.frequency_domain import FrequencyDomain
from fwi_cli.planning.objectives import stage_objective
from fwi_cli.planning.plan import Plan
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records

MOST_FREQUENCIES = 8
SPENT = 0.9  # of the inversion's cost; the rest is for setting up, measuring and drawing
MOST_PRODUCTS = 400
ROUGH_SHARE, ROUGH_POINTS = 0.65, 3.2  # of a mesh's usual points a wavelength; and the fewest
# A product's cost, in gradients: with the factors kept, and without.
KEPT_PRODUCT, PRODUCT = 0.9, 1.8


def _band(plan: Plan, top: Stage) -> Band:
    """Some frequencies from all over the run's band, as each stage has only a part of that."""
    used = np.unique(
        [f for stage in plan.stages if stage.fit.damping == top.fit.damping for f in stage.band.frequencies]
    )
    for count in range(min(MOST_FREQUENCIES, len(used)), 1, -1):
        with contextlib.suppress(InputError):  # in the hybrid domain they may be too close
            chosen = used[np.linspace(0, len(used) - 1, count).round().astype(int)]
            return plan.bands.checked(StageTable(frequencies=chosen.tolist()))
    return top.band


def appraised_stage(experiment: Experiment, plan: Plan) -> Stage:
    """The last of the highest band, with all shots, and with all that any stage was free to change."""
    top = max(reversed(plan.stages), key=lambda stage: stage.band.highest)
    depths = [stage.search.fixed_above for stage in plan.stages]
    search = replace(
        top.search,
        iterations=MOST_PRODUCTS,  # so that it takes any shortcut
        bounds={name: ends for stage in [*plan.stages, top] for name, ends in stage.search.bounds.items()},
        fixed_above=None if None in depths else min(depth for depth in depths if depth is not None),
        trial_shots=None,
        inner_iterations=None,
    )
    stage = replace(top, band=_band(plan, top), search=search, sampling=ShotSampling(None, None, None, None))
    keeping = replace(stage, search=replace(search, inner_iterations=1))
    fits = cost.memory_needed(experiment, replace(plan, stages=[keeping]), True) < experiment.budget.bytes / 2
    return keeping if fits and isinstance(plan.domain, FrequencyDomain) else stage


def _rough(plan: Plan, stage: Stage) -> Stage:
    """On the mesh for its derivatives, which need be less exact than data. Other domains have shortcuts for that."""
    own = plan.domain.simulation
    if not (own.meshing and own.meshing.staggered and own.physics.domain == "time"):
        return stage
    share = min(max(ROUGH_SHARE, ROUGH_POINTS / own.meshing.points.coarse), 1)
    return replace(
        stage, mesh=max(own.mesh_holding(stage, share * stage.band.highest), stage.mesh, key=lambda mesh: mesh.spacing)
    )


def appraised_objective(plan: Plan, stage: Stage, processing: Processing, observed: Records, model: Model) -> Objective:
    """In that `model`, its data are as exact as the inversion's were."""
    objective, rough = stage_objective(stage, plan.domain, processing, observed, model), _rough(plan, stage)
    if rough.mesh.spacing == stage.mesh.spacing:
        return objective
    quick = plan.domain.solver(rough, objective.misfit.observed.geometry)
    return replace(objective, solver=Corrected(quick, objective.solver.forward(model) - quick.forward(model)))


def affordable_products(plan: Plan, stage: Stage, geometry: Geometry, history: list[Row]) -> int:
    """By the plan's estimates, and not by the clock, so that an appraisal can be repeated."""
    iterations = np.bincount([row.stage for row in history], minlength=len(plan.stages))
    spent = iterations @ [each.on(1) for each in cost.iteration_seconds(plan, geometry)]
    plain = replace(plan, stages=[replace(_rough(plan, stage), search=replace(stage.search, inner_iterations=None))])
    each = cost.iteration_seconds(plain, geometry)[0].on(1) * (
        KEPT_PRODUCT if stage.search.inner_iterations else PRODUCT
    )
    return min(int(SPENT * spent / each), MOST_PRODUCTS)

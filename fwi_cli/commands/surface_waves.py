"""The part of `fwi spectrum` that measures dispersion."""

from dataclasses import replace

import numpy as np

from fwi_cli.commands import stored
from fwi_cli.commands.output import Output
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.imaging import layered
from fwi_cli.imaging.dispersion import Dispersion, measure
from fwi_cli.io.picks import dispersion_as_csv
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.time_domain import TimeDomain, reference_frequency
from fwi_cli.report import record_figures
from fwi_cli.starts.field_defaults import surface_wave_traces
from fwi_cli.survey.records import Traces

MODELLED_SHOTS = 8


def _modelled(
    experiment: Experiment, plan: Plan, model: dict, usable: np.ndarray, like: Dispersion
) -> Dispersion | None:
    """Of a few shots' records in this `model`, at the same frequencies."""
    assert isinstance(plan.modelling, TimeDomain)
    geometry = experiment.geometry
    shots = np.unique(geometry.shot_of_trace[usable])
    traces = np.isin(geometry.shot_of_trace, shots[:: -(-len(shots) // MODELLED_SHOTS)])
    records = plan.modelling.modelled(plan.mesh, model, replace(geometry.chosen(traces), numbers=None))
    try:
        return measure(records, usable[traces], like.frequencies)
    except InputError:
        return None


def draw_dispersion(experiment: Experiment, plan: Plan, output: Output, data: Traces) -> None:
    physics, start = experiment.config.physics, experiment.initial
    if physics.equation == "acoustic" or physics.top != "free" or experiment.grid.ndim == 3 or not start["vs"].all():
        return
    try:
        usable = experiment.processing.used & surface_wave_traces(data)
        made = experiment.made.found
        observed = made if isinstance(made, Dispersion) else measure(data, usable)
    except InputError as error:
        return output.say(f"No dispersion is drawn: {str(error).splitlines()[0]}")
    final = modelled = None
    if (output.folder / stored.RESULT).exists():
        model, kept = stored.result_to_report(experiment, plan, output.folder).final, np.isfinite(observed.curve)
        waves = layered.Waves(
            observed.frequencies[kept], physics.equation == "sh", reference_frequency(physics, experiment.wavelet)
        )
        final = np.full(observed.curves.shape, np.nan)
        final[:, kept] = layered.curves_of(experiment.grid, model, observed.x, waves)
        modelled = _modelled(experiment, plan, model, usable, observed)
    output.save("dispersion", record_figures.dispersion(observed, final, modelled))
    output.save("dispersion.csv", dispersion_as_csv(observed.x, observed.frequencies, observed.curves, final))
    return output.say("Wrote dispersion.csv")

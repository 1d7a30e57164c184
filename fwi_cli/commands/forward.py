"""The steps of `fwi forward`."""

import numpy as np
from numpy.typing import NDArray

from fwi_cli.commands.output import Output
from fwi_cli.earth.grid import leading_velocity
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.positions import datum_of, placement_of
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.io.records import read_records, write_records
from fwi_cli.physics.source_density import source_strengths
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.report import frequency_figures, time_figures
from fwi_cli.rounding import rounded
from fwi_cli.survey.records import Records, Traces, by_component, one_shot
from fwi_cli.survey.stored import Stored

SNAPSHOT_SHARES = np.array([0.15, 0.3, 0.45, 0.6])  # of the record's length
ANIMATION_FRAMES = 80


def shown_frequencies(experiment: Experiment, plan: Plan) -> NDArray[np.float64]:
    """Those of the report's panels (Hz)."""
    if given := experiment.config.report.frequencies:
        return np.array(given)
    if isinstance(plan.modelling, TimeDomain):
        (low, high), peak = experiment.wavelet.band(0.5), experiment.wavelet.band(1)[1]
        return np.unique([rounded(each, digits=2) for each in (max(low, high / 4), peak or high / 2, high)])
    modelled = np.sort(synthetic.data_frequencies(experiment.config.survey, plan.stages))
    return np.unique(modelled[[0, len(modelled) // 2, -1]])


def _data_stamp(experiment: Experiment, plan: Plan) -> Stamp:
    more = [] if experiment.sampling else [synthetic.data_frequencies(experiment.config.survey, plan.stages)]
    return stamp("data", experiment, plan.stages, *more)


def forward(experiment: Experiment, plan: Plan, output: Output, animation: bool = False) -> Records:
    own = _data_stamp(experiment, plan)
    path = output.place_for("data.h5", own)
    output.say(f"Modelling {experiment.geometry.shots} shots in the {'true' if experiment.true else 'initial'} model")
    data = experiment.made.modelled or synthetic.model_data(experiment, plan)
    ground, geometry = experiment.grid.ground_at, data.geometry
    stations = {"source": geometry.sources[geometry.shot_of_trace], "receiver": geometry.receivers}
    buried = {f"{name}_depth": (at[:, 0] - ground(at[:, -1])).clip(0) for name, at in stations.items()}
    write_records(
        path, "data", own, data, buried, datum_of(experiment.config), placement=placement_of(experiment.config)
    )
    grid, true, shot = experiment.grid, experiment.modelled_in, experiment.geometry.single_shot(experiment.shown_shot)
    if isinstance(data, Traces):
        shots = dict.fromkeys([experiment.shown_shot, 0, data.geometry.shots - 1])
        gathers = {f"Shot {index}": one_shot(data, index) for index in shots}
        if data.geometry.components is not None:
            label, records = next(iter(gathers.items()))
            gathers = {
                f"{label}, {time_figures.component_title(name)}": part for name, part in by_component(records).items()
            }
        output.save("gathers", time_figures.gathers(gathers))
        output.save("wavelet", time_figures.wavelet(experiment.wavelet))
    if isinstance(plan.modelling, TimeDomain):
        solver, duration = plan.modelling.driver(plan.mesh, true, shot), plan.modelling.sampling.duration
        times = duration * SNAPSHOT_SHARES
        output.save(
            "snapshots",
            time_figures.snapshots(grid, true[leading_velocity(true)], times, solver.wavefields(true, times), shot),
        )
        if animation:
            times, path = np.linspace(0, duration, ANIMATION_FRAMES + 1)[1:], output.folder / "figures/wavefield.gif"
            time_figures.save_animation(
                path, grid, true[leading_velocity(true)], times, solver.wavefields(true, times), shot
            )
        return data
    shown = shown_frequencies(experiment, plan)
    fields = plan.modelling.helmholtz(
        synthetic.mesh_for(plan, shown, experiment.slowest), shown, true, shot
    ).wavefields(true)
    output.save(
        "wavefields", frequency_figures.wavefields(grid, shown, source_strengths(grid, shot, true) * fields, shot)
    )
    spectra = data.spectra(shown) if isinstance(data, Traces) else synthetic.true_spectra(experiment, plan, shown, data)
    output.save("frequency_panels", frequency_figures.panels(spectra, shown))
    return data


def inverted_data(experiment: Experiment, plan: Plan, output: Output) -> Records:
    """What the plan's stages fit."""
    # The frequency solver has no use for records that it would have to make from its own spectra.
    synthesised = experiment.sampling and experiment.config.physics.domain == "frequency"
    stored = None if synthesised else stored_data(experiment, plan, output)
    return synthetic.observed_data(experiment, plan, plan.stages, stored)


def stored_data(experiment: Experiment, plan: Plan, output: Output) -> Records:
    """The user's data; or else the folder's, which are modelled first if need be."""
    if experiment.observed:
        return experiment.observed
    if not output.holds("data.h5", _data_stamp(experiment, plan)):
        experiment.require_data()
        cost.require_forward(experiment, plan)
        data = forward(experiment, plan, output)
        if not isinstance(data.values, Stored):
            return data
    return read_records(output.folder / "data.h5", lazily=experiment.budget.remote)

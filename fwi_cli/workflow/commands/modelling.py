"""The steps of `fwi model`, `fwi forward` and `fwi spectrum`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import MOST_PANELS
from fwi_cli.earth.grid import slow_velocity
from fwi_cli.errors import InputError, concerning
from fwi_cli.inversion.schedules import least_cosine
from fwi_cli.io.hdf5 import Stamp
from fwi_cli.io.records import read_records, write_records
from fwi_cli.io.results import write_models
from fwi_cli.io.volumes import write_volumes
from fwi_cli.physics.source_density import source_strengths
from fwi_cli.report import field_figures, frequency_figures, model_figures, time_figures
from fwi_cli.survey.records import Records, Traces, by_component, one_shot
from fwi_cli.workflow.commands import start_reports
from fwi_cli.workflow.commands.run import Run
from fwi_cli.workflow.plans.frequency_plan import FrequencyPlan
from fwi_cli.workflow.plans.stages import aperture
from fwi_cli.workflow.plans.time_plan import TimePlan

SHOWN_TRACES = 4
SNAPSHOT_SHARES = np.array([0.15, 0.3, 0.45, 0.6])  # of the record's length
ANIMATION_FRAMES = 80
SPECTRUM_LEVEL = 1e-3  # of the wavelet's peak amplitude: where the spectra of records end


def build_model(run: Run) -> None:
    experiment, stamp = run.plan.experiment, run.plan.stamp("model")
    origin = experiment.made.origin if experiment.made else None
    write_models(run.place_for("model.h5", stamp), stamp, experiment.grid, experiment.true, experiment.initial, origin)
    if experiment.observed:
        draw_geometry(run)
    if experiment.grid.ndim == 3:
        write_volumes(run.folder / "model.vtk", experiment.grid, true=experiment.true, initial=experiment.initial)
    for name in experiment.initial:
        fields = {"True": experiment.true[name]} if name in experiment.true else {}
        fields |= {"Initial": experiment.initial[name]} if name in experiment.inverted else {}
        run.save_figure(
            f"model_{name}",
            model_figures.models(
                experiment.grid, name, fields or {"Initial": experiment.initial[name]}, experiment.geometry
            ),
        )
    start_reports.report_start(run)
    if experiment.grid.surface and run.plan.full_mesh.free_surface:
        run.save_figure("mesh", model_figures.mesh(run.plan.full_mesh, (experiment.initial | experiment.true)["vp"]))


def draw_geometry(run: Run) -> None:
    experiment, processing = run.plan.experiment, run.plan.experiment.processing
    run.save_figure(
        "geometry", field_figures.geometry(experiment.grid, experiment.geometry, processing.used & ~processing.held_out)
    )


def _data_stamp(run: Run) -> Stamp:
    plan = run.plan
    if isinstance(plan, FrequencyPlan) and not plan.experiment.sampling:
        return plan.stamp("data", plan.data_frequencies)
    return plan.stamp("data")


def check_forward(run: Run, animation: bool) -> None:
    run.plan.require_forward()
    if animation and not isinstance(run.plan, TimePlan):
        raise InputError('--animation: it needs physics.domain = "time" or "hybrid"')


def forward(run: Run, animation: bool = False) -> Records:
    plan, experiment = run.plan, run.plan.experiment
    path = run.place_for("data.h5", _data_stamp(run))
    run.watcher.say(
        f"Modelling {experiment.geometry.shots} shots in the {'true' if experiment.true else 'initial'} model"
    )
    data = experiment.modelled or plan.model_data()
    write_records(path, "data", _data_stamp(run), data)
    grid, true, shot = experiment.grid, experiment.modelled_in, experiment.geometry.single_shot(experiment.shown_shot)
    if isinstance(data, Traces):
        shots = dict.fromkeys([experiment.shown_shot, 0, data.geometry.shots - 1])
        gathers = {f"Shot {index}": one_shot(data, index) for index in shots}
        if data.geometry.components is not None:
            label, records = next(iter(gathers.items()))
            gathers = {f"{label}, along {axis}": part for axis, part in by_component(records).items()}
        run.save_figure("gathers", time_figures.gathers(gathers))
        run.save_figure("wavelet", time_figures.wavelet(experiment.wavelet))
    if isinstance(plan, TimePlan):
        solver, times = plan.solver(plan.full_mesh, true, shot), plan.sampling.duration * SNAPSHOT_SHARES
        run.save_figure(
            "snapshots", time_figures.snapshots(grid, true["vp"], times, solver.wavefields(true, times), shot)
        )
        if animation:
            times = np.linspace(0, plan.sampling.duration, ANIMATION_FRAMES + 1)[1:]
            path = run.folder / "figures/wavefield.gif"
            time_figures.save_animation(path, grid, true["vp"], times, solver.wavefields(true, times), shot)
    elif isinstance(plan, FrequencyPlan):
        shown = plan.shown_frequencies
        fields = source_strengths(grid, shot, true) * plan.true_solver(shown, shot).wavefields(true)
        run.save_figure("wavefields", frequency_figures.wavefields(grid, shown, fields, shot))
        spectra = data.spectra(shown) if isinstance(data, Traces) else plan.true_spectra(shown, data)
        run.save_figure("frequency_panels", frequency_figures.panels(spectra, shown))
    return data


def stored_data(run: Run) -> Records:
    """The user's data; or else the folder's, which are modelled first if need be."""
    if run.plan.experiment.observed:
        return run.plan.experiment.observed
    if run.holds("data.h5", _data_stamp(run)):
        return read_records(run.folder / "data.h5")
    run.plan.experiment.require_data()
    run.plan.require_forward()
    return forward(run)


def chosen_frequencies(run: Run, frequencies: Sequence[float]) -> NDArray[np.float64]:
    """The user's frequencies for panels, or the report's."""
    with concerning("--frequency"):
        if len(frequencies) > MOST_PANELS or not all(0 < frequency < np.inf for frequency in frequencies):
            raise InputError(f"give up to {MOST_PANELS} positive numbers, not {list(frequencies)}")
        run.plan.check_frequencies(frequencies)
    return np.array(frequencies) if frequencies else run.plan.shown_frequencies


def chosen_traces(run: Run, traces: Sequence[int]) -> list[int]:
    """The user's traces, or a few of the shown shot, from near to far."""
    geometry = run.plan.experiment.geometry
    for trace in traces:
        if not 0 <= trace < geometry.traces:
            raise InputError(f"--trace {trace}: the traces are 0 to {geometry.traces - 1}")
    shot = geometry.traces_of(run.plan.experiment.shown_shot)
    by_offset = shot.start + np.argsort(geometry.offsets[shot], kind="stable")
    spread = by_offset[np.unique(np.linspace(0, len(by_offset) - 1, SHOWN_TRACES + 1)[1:].astype(int))]
    return list(traces) or spread.tolist()


def spectrum(run: Run, frequencies: NDArray[np.float64], traces: Sequence[int]) -> None:
    """`frequencies` (Hz) are those of the panels."""
    plan, data = run.plan, stored_data(run)
    if isinstance(data, Traces):
        harmonics = np.fft.rfftfreq(len(data.times), data.interval)
        harmonics = harmonics[harmonics <= plan.experiment.wavelet.band(SPECTRUM_LEVEL)[1]]
        plan.experiment.budget.require(
            16 * len(harmonics) * data.geometry.traces, "all the spectra", "Name fewer files."
        )
        spectra = data.spectra(np.union1d(harmonics, frequencies))
    else:
        assert isinstance(plan, FrequencyPlan)
        spectra = data if plan.experiment.observed else plan.true_spectra(frequencies, data)
    stamp = plan.stamp("spectra", spectra.frequencies)
    write_records(run.place_for("spectra.h5", stamp), "spectra", stamp, spectra)
    run.save_figure("spectra", frequency_figures.amplitudes(spectra, traces))
    for axis, part in by_component(spectra).items():
        run.save_figure(f"frequency_panels_{axis}".rstrip("_"), frequency_figures.panels(part, frequencies))
    bands = [
        stage.frequencies or (0, stage.lowpass or top) for stage, top in zip(plan.stages, plan.highest, strict=True)
    ]
    run.save_figure("schedule", frequency_figures.schedule(bands))
    if plan.stages[0].frequencies:
        (half_offset, depth), grid = aperture(plan.experiment), plan.experiment.grid
        velocity = float(1 / np.mean(1 / slow_velocity(plan.experiment.initial)[grid.z <= grid.z[0] + depth]))
        ranges = 2 / velocity * np.outer(np.unique(np.concatenate(bands)), [least_cosine(half_offset, depth), 1])
        run.save_figure("wavenumbers", frequency_figures.wavenumbers(ranges, velocity, half_offset, depth))
        for low, high in frequency_figures.gaps(ranges):
            run.watcher.say(
                f"No frequency covers vertical wavenumbers of {1000 * low:.3g} to {1000 * high:.3g} cycles/km"
            )

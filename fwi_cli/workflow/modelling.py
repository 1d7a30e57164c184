"""The steps of `fwi model`, `fwi forward` and `fwi spectrum`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.schema import MOST_PANELS
from fwi_cli.errors import InputError
from fwi_cli.io.records import read_records, write_records
from fwi_cli.io.results import write_models
from fwi_cli.report import frequency_figures, model_figures
from fwi_cli.survey.records import Spectra
from fwi_cli.workflow.run import Run

SHOWN_TRACES = 4


def build_model(run: Run) -> None:
    experiment, stamp = run.plan.experiment, run.plan.stamp("model")
    write_models(run.place_for("model.h5", stamp), stamp, experiment.grid, experiment.true, experiment.initial)
    for name in experiment.initial:
        fields = {"True": experiment.true[name]} if name in experiment.true else {}
        fields |= {"Initial": experiment.initial[name]} if name in experiment.inverted else {}
        run.save_figure(f"model_{name}", model_figures.models(experiment.grid, name, fields, experiment.geometry))


def forward(run: Run) -> Spectra:
    plan, experiment = run.plan, run.plan.experiment
    frequencies, shown = plan.data_frequencies, plan.shown_frequencies
    run.watcher.say(f"Modelling {experiment.geometry.shots} shots at {len(frequencies)} frequencies")
    data, stamp = plan.model_data(frequencies), plan.stamp("data", frequencies)
    write_records(run.place_for("data.h5", stamp), "data", stamp, data)
    shot = experiment.geometry.single_shot(experiment.shown_shot)
    fields = plan.solver(plan.full_mesh, shown, experiment.true, shot).wavefields(experiment.true)
    run.save_figure("wavefields", frequency_figures.wavefields(experiment.grid, shown, fields, shot))
    run.save_figure("frequency_panels", frequency_figures.panels(_including(run, data, shown), shown))
    return data


def _including(run: Run, data: Spectra, frequencies: NDArray[np.float64]) -> Spectra:
    """`data`, with those of `frequencies` that it lacks, in ascending order."""
    missing = np.unique([frequency for frequency in frequencies if not data.holds(np.array([frequency]))])
    parts = [data, run.plan.model_data(missing)] if len(missing) else [data]
    held, order = np.unique(np.concatenate([part.frequencies for part in parts]), return_index=True)
    return Spectra(data.geometry, held, np.concatenate([part.values for part in parts], axis=1)[:, order])


def observed_data(run: Run, frequencies: NDArray[np.float64]) -> Spectra:
    """The folder's data, modelled first if need be, and with at least these frequencies."""
    current = run.holds("data.h5", run.plan.stamp("data", run.plan.data_frequencies))
    return _including(run, read_records(run.folder / "data.h5") if current else forward(run), frequencies)


def chosen_frequencies(run: Run, frequencies: Sequence[float]) -> NDArray[np.float64]:
    """The user's frequencies for panels, or the report's."""
    if len(frequencies) > MOST_PANELS or not all(0 < frequency < np.inf for frequency in frequencies):
        raise InputError(f"--frequency: give up to {MOST_PANELS} positive numbers, not {list(frequencies)}")
    run.plan.check_frequencies(frequencies, "--frequency")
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
    spectra = observed_data(run, frequencies)
    stamp = run.plan.stamp("spectra", spectra.frequencies)
    write_records(run.place_for("spectra.h5", stamp), "spectra", stamp, spectra)
    run.save_figure("spectra", frequency_figures.amplitudes(spectra, traces))
    run.save_figure("frequency_panels", frequency_figures.panels(spectra, frequencies))
    run.save_figure("schedule", frequency_figures.schedule([stage.frequencies for stage in run.plan.stages]))

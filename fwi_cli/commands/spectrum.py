"""The steps of `fwi spectrum`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwi_cli.commands.forward import shown_frequencies, stored_data
from fwi_cli.commands.output import Output
from fwi_cli.commands.surface_waves import draw_dispersion
from fwi_cli.config.schema import MOST_PANELS
from fwi_cli.earth.grid import slow_velocity
from fwi_cli.errors import InputError, concerning
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.positions import datum_of
from fwi_cli.io.records import write_records
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.fingerprints import stamp
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.schedules import aperture, least_cosine
from fwi_cli.report import frequency_figures
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Traces, by_component

SHOWN_TRACES = 4
SPECTRUM_LEVEL = 1e-3  # of the wavelet's peak amplitude: where the spectra of records end


def _chosen_traces(geometry: Geometry, shown_shot: int, traces: Sequence[int]) -> list[int]:
    """The user's traces, or a few of the shown shot, from near to far."""
    for trace in traces:
        if not 0 <= trace < geometry.traces:
            raise InputError(f"--trace {trace}: the traces are 0 to {geometry.traces - 1}")
    shot = geometry.traces_of(shown_shot)
    by_offset = shot.start + np.argsort(geometry.offsets[shot], kind="stable")
    spread = by_offset[np.unique(np.linspace(0, len(by_offset) - 1, SHOWN_TRACES + 1)[1:].astype(int))]
    return list(traces) or spread.tolist()


def spectrum(
    experiment: Experiment, plan: Plan, output: Output, frequencies: Sequence[float], traces: Sequence[int]
) -> None:
    """`frequencies` (Hz) are the user's for the panels."""
    experiment.require_data()
    cost.require_memory(experiment, plan, inverting=False)
    with concerning("--frequency"):
        if len(frequencies) > MOST_PANELS or not all(0 < frequency < np.inf for frequency in frequencies):
            raise InputError(f"give up to {MOST_PANELS} positive numbers, not {list(frequencies)}")
        plan.bands.check(frequencies)
    panels = np.array(frequencies) if frequencies else shown_frequencies(experiment, plan)
    traces = _chosen_traces(experiment.geometry, experiment.shown_shot, traces)
    with output.writing():
        data = stored_data(experiment, plan, output)
        if isinstance(data, Traces):
            harmonics = np.fft.rfftfreq(len(data.times), data.interval)
            harmonics = harmonics[harmonics <= experiment.wavelet.band(SPECTRUM_LEVEL)[1]]
            experiment.budget.require(
                16 * len(harmonics) * data.geometry.traces, "all the spectra", "Name fewer files."
            )
            spectra = data.spectra(np.union1d(harmonics, panels))
        else:
            spectra = data if experiment.observed else synthetic.true_spectra(experiment, plan, panels, data)
        own = stamp("spectra", experiment, plan.stages, spectra.frequencies)
        write_records(output.place_for("spectra.h5", own), "spectra", own, spectra, datum=datum_of(experiment.config))
        output.save("spectra", frequency_figures.amplitudes(spectra, traces))
        for axis, part in by_component(spectra).items():
            output.save(f"frequency_panels_{axis}".rstrip("_"), frequency_figures.panels(part, panels))
        if isinstance(data, Traces):
            draw_dispersion(experiment, plan, output, data)
        bands = [each.frequencies or (0, each.lowpass or each.highest) for each in (s.band for s in plan.stages)]
        output.save("schedule", frequency_figures.schedule(bands))
        if plan.stages[0].band.frequencies:
            _draw_wavenumbers(experiment, np.unique(np.concatenate(bands)), output)


def _draw_wavenumbers(experiment: Experiment, frequencies: NDArray[np.float64], output: Output) -> None:
    grid = experiment.grid
    half_offset, depth = aperture(experiment.config.inversion.schedule, grid, experiment.geometry)
    velocity = float(1 / np.mean(1 / slow_velocity(experiment.initial)[grid.z <= grid.z[0] + depth]))
    ranges = 2 / velocity * np.outer(frequencies, [least_cosine(half_offset, depth), 1])
    output.save("wavenumbers", frequency_figures.wavenumbers(ranges, velocity, half_offset, depth))
    for low, high in frequency_figures.gaps(ranges):
        output.say(f"No frequency covers vertical wavenumbers of {1000 * low:.3g} to {1000 * high:.3g} cycles/km")

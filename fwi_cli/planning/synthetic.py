"""Data that are modelled in the true model. Nothing else takes that model towards an inversion."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.survey import SurveyTable
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.inversion.stage import Stage
from fwi_cli.physics.helmholtz.stencil import FITTED_POINTS_PER_WAVELENGTH
from fwi_cli.physics.helmholtz.synthesis import Synthesis
from fwi_cli.physics.mesh import Mesh
from fwi_cli.planning.frequency_domain import FrequencyDomain
from fwi_cli.planning.plan import Plan
from fwi_cli.survey.noise import with_noise, without_lows
from fwi_cli.survey.records import Kind, Records, Spectra, Traces


def data_frequencies(survey: SurveyTable, stages: Sequence[Stage]) -> NDArray[np.float64]:
    """What `fwi forward` models in the frequency domain, unless it makes records."""
    return np.array(survey.frequencies or sorted({each for stage in stages for each in stage.band.frequencies}))


def complex_frequencies(stages: Sequence[Stage]) -> NDArray[Any]:
    return np.unique(np.concatenate([stage.complex_frequencies for stage in stages]))


def mesh_for(plan: Plan, frequencies: NDArray[Any], speed: float, refining: bool = True) -> Mesh:
    """That of `fwi forward`, or a finer one if these `frequencies` (Hz) need it at this `speed` (m/s)."""
    return min(plan.mesh, plan.meshing.fine(frequencies.real.max(), speed, refining), key=lambda mesh: mesh.spacing)


def as_recorded(records: Kind, survey: SurveyTable) -> Kind:
    """With the `survey`'s low cut and noise."""
    if survey.low_cut and isinstance(records, Traces):
        records = cast(Kind, without_lows(records, *survey.low_cut))
    if noise := survey.noise:
        return with_noise(records, noise.level, noise.seed, noise.of == "median_trace", noise.highest)
    return records


def _spectra(experiment: Experiment, plan: Plan, frequencies: NDArray[Any], refining: bool = True) -> Spectra:
    assert isinstance(plan.modelling, FrequencyDomain)
    mesh = mesh_for(plan, frequencies, experiment.slowest, refining)
    return plan.modelling.modelled(mesh, frequencies, experiment.modelled_in, experiment.geometry)


def synthesis_top(experiment: Experiment) -> float:
    """The highest frequency (Hz) that records from the frequency solver can hold."""
    return experiment.slowest / (FITTED_POINTS_PER_WAVELENGTH * experiment.grid.spacing)


def model_data(experiment: Experiment, plan: Plan) -> Records:
    """What `fwi forward` stores: data of the true model, or with none of the start."""
    survey = experiment.config.survey
    if not isinstance(plan.modelling, FrequencyDomain):
        return as_recorded(plan.modelling.modelled(plan.mesh, experiment.modelled_in, experiment.geometry), survey)
    if experiment.sampling is None:
        return as_recorded(_spectra(experiment, plan, data_frequencies(survey, plan.stages)), survey)
    synthesis = Synthesis(experiment.sampling.times, experiment.wavelet, synthesis_top(experiment))
    return as_recorded(synthesis.traces(_spectra(experiment, plan, synthesis.frequencies, refining=False)), survey)


def true_spectra(experiment: Experiment, plan: Plan, frequencies: NDArray[Any], stored: Records | None) -> Spectra:
    """The `stored` spectra, if that is what they are, with those of `frequencies` that they lack."""
    parts = [stored] if isinstance(stored, Spectra) else []
    missing = np.unique([f for f in frequencies if not (parts and parts[0].holds(np.array([f])))])
    parts += [as_recorded(_spectra(experiment, plan, missing), experiment.config.survey)] if len(missing) else []
    held, order = np.unique(np.concatenate([part.frequencies for part in parts]), return_index=True)
    return Spectra(parts[0].geometry, held, np.concatenate([part.values for part in parts], axis=1)[:, order])


def observed_data(
    experiment: Experiment, plan: Plan, stages: Sequence[Stage], stored: Records | None = None
) -> Records:
    """Data that serve these stages: the user's, or the true model's. `stored` is `model_data`."""
    if experiment.observed:
        return experiment.observed
    if isinstance(plan.modelling, FrequencyDomain):
        return true_spectra(experiment, plan, complex_frequencies(stages), stored)
    return stored or model_data(experiment, plan)

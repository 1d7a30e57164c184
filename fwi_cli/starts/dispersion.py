"""The start of kind "dispersion": vs from the speeds of surface waves."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fwi_cli.config.starts import DispersionStart, Tomography
from fwi_cli.earth.elasticity import KEPT_RATIO
from fwi_cli.earth.grid import Field, Model
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import recording
from fwi_cli.experiment.experiment import Experiment, MadeStart, build_experiment
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.experiment.models import with_parts
from fwi_cli.imaging import layered
from fwi_cli.imaging.dispersion import Dispersion, measure
from fwi_cli.io.picks import dispersion_as_csv
from fwi_cli.planning import cost, synthetic
from fwi_cli.planning.plan import make_plan
from fwi_cli.planning.time_domain import reference_frequency
from fwi_cli.starts import tomography
from fwi_cli.starts.field_defaults import DENSITY, surface_wave_traces
from fwi_cli.starts.request import Request, within_bounds
from fwi_cli.survey.records import Traces

KEY = "model.initial.vs"
POOR_FIT = 0.06


def _synthetic(inputs: Inputs, request: Request) -> tuple[Experiment, Traces]:
    """With the true model in place of the start. It only sets the defaults with which the data are made."""
    if "vs" not in inputs.true:
        raise InputError("there are no records to measure\n  Add [data], or a true model to make them in.")
    experiment = build_experiment(replace(inputs, initial={}))
    cost.require_forward(experiment, plan := make_plan(experiment, request.workers))
    records = synthetic.model_data(experiment, plan)
    assert isinstance(records, Traces)
    return experiment, records


def _start(spec: DispersionStart, inputs: Inputs, measured: Dispersion, vp: Field | None) -> tuple[Model, str]:
    config, grid, love = inputs.config, inputs.grid, inputs.config.physics.equation == "sh"
    wavelet = recording.build_wavelet(config, inputs.files, np.nanmin(measured.curve) / grid.spacing, None)
    waves = layered.Waves(
        measured.frequencies[np.isfinite(measured.curve)], love, reference_frequency(config.physics, wavelet)
    )
    known = inputs.true | inputs.initial
    q = float(np.median(known.get("qs", known.get("q", np.inf))))
    vs, miss = layered.section(grid, measured, waves, q, vp)
    if not miss < POOR_FIT:
        warn(
            f"{KEY}: no layered earth fits the dispersion curves well, so they may follow a higher mode; see "
            "dispersion.png"
        )
    start = {"vs": with_parts("vs", within_bounds(config.inversion, vs, "vs"), grid, spec, {})}
    if not love:
        least = start["vs"] / (0.9 * KEPT_RATIO)
        start["vp"] = (
            within_bounds(config.inversion, layered.VP_OVER_VS * start["vs"]) if vp is None else np.maximum(vp, least)
        )
    (low, high), (shortest, longest) = measured.band, measured.wavelengths
    return start, (
        f"{'Love' if love else 'Rayleigh'} waves are clear from {low:.3g} to {high:.3g} Hz, with wavelengths of "
        f"{shortest:.3g} to {longest:.3g} m, so vs is known down to about {longest / 2:.2g} m; layers fit them to "
        f"{miss:.1%}"
    )


def make(spec: DispersionStart, inputs: Inputs, request: Request) -> Experiment:
    config, modelled, stand_in = inputs.config, None, None
    vp, made = inputs.initial.get("vp"), MadeStart()
    if isinstance(config.model.initial.vp, Tomography):
        vp, made, _ = tomography.tomogram(config.model.initial.vp, inputs, request)
    with concerning(KEY):
        if vp is None and config.model.initial.vp is not None:
            raise InputError('it goes with values of vp, with kind = "tomography", or with none')
        if config.physics.top != "free":
            raise InputError('surface waves need physics.top = "free"')
        if (measured := request.dispersion) is None:
            stand_in, modelled = _synthetic(inputs, request)
            measured = measure(modelled, stand_in.processing.used & surface_wave_traces(modelled))
        start, note = _start(spec, inputs, measured, vp)
    made = MadeStart((*made.notes, note), functools.partial(_report, made, measured), measured, modelled=modelled)
    start = {"rho": np.full(inputs.grid.shape, DENSITY)} | inputs.initial | start
    experiment = build_experiment(replace(inputs, initial=start), made=made)
    return replace(experiment, wavelet=stand_in.wavelet, sampling=stand_in.sampling) if stand_in else experiment


def _report(other: MadeStart, measured: Dispersion) -> Iterator[tuple[str, Any]]:
    from fwi_cli.report import record_figures

    yield from other.report()
    yield "dispersion", record_figures.dispersion(measured, None)
    yield "dispersion.csv", dispersion_as_csv(measured.x, measured.frequencies, measured.curves, None)

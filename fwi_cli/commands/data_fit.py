"""How well a result fits its data, which is all that can judge it without a true model; and a well."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.commands.output import Output
from fwi_cli.earth.grid import Model, magnitude, slowest
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment
from fwi_cli.experiment.processing import Processing
from fwi_cli.experiment.wells import Well
from fwi_cli.inversion.misfit import WHOLE, DataMisfit
from fwi_cli.io.results import Inversion
from fwi_cli.io.tables import as_cell
from fwi_cli.physics.protocol import Data
from fwi_cli.planning.domain import Domain
from fwi_cli.planning.hybrid_domain import in_time
from fwi_cli.planning.objectives import stage_misfit, stage_objective
from fwi_cli.planning.plan import Plan
from fwi_cli.planning.time_domain import TimeDomain
from fwi_cli.report import deviation, field_figures, frequency_figures, model_figures, time_figures
from fwi_cli.report.shot_viewer import SHOTS, ShotViewer
from fwi_cli.survey.records import Records, Traces, by_component, one_shot
from fwi_cli.survey.stored import Stored, collected
from fwi_cli.survey.wavelets import Wavelet, low_passed, lowpass_delay

SHOWN_FREQUENCIES = 4
ROLES = ("initial", "final")


def _each_shot(
    plan: Plan, processing: Processing, models: list[Model], observed: Records
) -> Iterator[tuple[int, DataMisfit, list[Data]]]:
    """Its number, its own misfit in the last stage, and its data in each of the `models`."""
    data = plan.domain.data(last := plan.stages[-1], observed)
    solver, geometry = plan.domain.solver(last, data.geometry), data.geometry
    room = 0 if isinstance(data.values, Stored) else np.inf
    modelled = [collected(solver.gathers(model), geometry.traces, room) for model in models]
    for shot in range(geometry.shots):
        try:
            misfit = stage_misfit(last, plan.domain, processing, one_shot(data, shot), with_held_out=True)
        except InputError:
            continue  # processing leaves nothing of it
        yield shot, misfit, [each[geometry.traces_of(shot)] for each in modelled]


def _wavelets(
    wavelet: Wavelet, lowpass: float | None, data: Records, filters: dict[int, Any]
) -> tuple[NDArray[np.float64], dict[int, Any]]:
    if not isinstance(data, Traces):
        return data.frequencies.real, {
            shot: each * wavelet.spectrum(data.frequencies) for shot, each in filters.items()
        }
    taps = len(next(iter(filters.values())))
    passed, lags = low_passed(wavelet, lowpass), data.interval * (np.arange(taps) - taps // 2)
    times = np.arange(passed.span()[0] + lags[0], passed.span()[1] + lags[-1], data.interval / 4)
    shifted = np.array([passed.samples(times - lag) for lag in lags])
    shown = times <= wavelet.span()[1] + lags[-1] + 3 * lowpass_delay(lowpass)
    return times[shown], {shot: (each @ shifted)[shown] for shot, each in filters.items()}


def report_shots(
    experiment: Experiment, plan: Plan, output: Output, result: Inversion, observed: Records, scored: bool
) -> dict[str, Any]:
    """Each shot's fit, for the page. If they are to be `scored`, this returns a part of the summary."""
    geometry, models = observed.geometry, [result.initial, result.final] if scored else [result.final]
    misfits, filters, viewer = np.full((geometry.shots, 2), np.nan), {}, ShotViewer(geometry)
    held = experiment.processing.table.hold_out or []
    for shot, misfit, modelled in _each_shot(plan, experiment.processing, models, observed):
        matched, seen = next(misfit.compared(WHOLE, modelled[-1]))
        name = experiment.shot_files[shot] if experiment.shot_files else ""
        viewer.add(
            shot, name, shot in held, replace(misfit.observed, values=misfit.shown(seen)), misfit.shown(matched.data)
        )
        if scored:
            misfits[shot], filters[shot] = [misfit(WHOLE, each)[0] for each in modelled], matched.filter
    output.save(SHOTS, viewer.as_json(plan.stages[-1].label))
    return _report_scores(experiment, plan, output, result, observed, misfits, filters) if scored else {}


def _report_scores(
    experiment: Experiment,
    plan: Plan,
    output: Output,
    result: Inversion,
    observed: Records,
    misfits: NDArray[np.float64],
    filters: dict[int, Any],
) -> dict[str, Any]:
    """`misfits` are [shot, (initial, final)], and `filters` are those that estimate the shots' wavelets."""
    last, geometry = plan.stages[-1], observed.geometry
    held = np.isin(range(geometry.shots), experiment.processing.table.hold_out or [])
    names = experiment.shot_files or [""] * geometry.shots
    rows = [
        f"{shot},{as_cell(names[shot])},{geometry.sources[shot, -1]:.12g},{int(held[shot])},{a:.6g},{b:.6g}\n"
        for shot, (a, b) in enumerate(misfits)
    ]
    output.save("fit_by_shot.csv", "".join(["shot,file,source_x,held_out,initial,final\n", *rows]))
    output.save("fit_by_shot", field_figures.fit_by_shot(misfits, held))
    objective = stage_objective(last, plan.domain, experiment.processing, observed)
    if experiment.processing.table.estimate_source:
        output.save(
            "wavelets",
            field_figures.wavelets(
                *_wavelets(experiment.wavelet, last.band.lowpass, objective.misfit.observed, filters)
            ),
        )
    name, lit = next(iter(objective.evaluate(result.final, illuminate=True).illumination.items()))
    output.save(
        "illumination",
        field_figures.illumination(result.grid, np.sqrt(lit.clip(0)) * magnitude(name, result.final[name])),
    )
    groups = {"inverted": ~held & np.isfinite(misfits[:, 0]), "held_out": held & np.isfinite(misfits[:, 0])}
    means = {name: misfits[shots].mean(axis=0).tolist() for name, shots in groups.items() if shots.any()}
    return {"shot_misfit": {name: dict(zip(ROLES, pair, strict=True)) for name, pair in means.items()}}


def report_well(well: Well | None, output: Output, result: Inversion) -> dict[str, Any]:
    """Returns its part of the summary."""
    if well is None:
        return {}
    logs = [
        deviation.sample_logs(result.grid, well.place, well.z, model["vp"]) for model in (result.initial, result.final)
    ]
    profiles = dict(zip(("well", *ROLES), [well.vp[None], *logs], strict=True))
    output.save("well", model_figures.logs("vp", deviation.place_names(well.place), well.z, profiles))
    errors = [float(np.sqrt(np.mean((log - well.vp) ** 2))) for log in logs]
    return {"well_rms_error": dict(zip(ROLES, errors, strict=True))}


def draw_data_fit(experiment: Experiment, plan: Plan, output: Output, result: Inversion, observed: Records) -> None:
    """One shot, in the last stage's band; and if there is any processing, as the misfit sees it."""
    stage, processed = plan.stages[-1], experiment.config.processing is not None
    domain: Domain = plan.domain
    if isinstance(plan.modelling, TimeDomain) and not processed:  # as whole records
        band, domain = in_time(stage.band, experiment.wavelet), plan.modelling
        mesh = plan.meshing.coarsest(band.highest, slowest(experiment.initial), stage.search.bounds, plan.mesh)
        stage = replace(stage, band=band, mesh=mesh, fit=replace(stage.fit, window=None))
    seen = one_shot(domain.data(stage, one_shot(observed, experiment.shown_shot)), 0)  # in memory
    solver = domain.solver(stage, seen.geometry)
    initial, final = (replace(seen, values=solver.forward(model)) for model in (result.initial, result.final))
    if processed:
        with contextlib.suppress(InputError):  # if processing leaves nothing of this shot, it is drawn as it is
            misfit = stage_misfit(stage, domain, experiment.processing, seen, with_held_out=True)
            (before, kept), (after, _) = (next(misfit.compared(WHOLE, each.values)) for each in (initial, final))
            seen, initial, final = (
                replace(seen, values=misfit.shown(each)) for each in (kept, before.data, after.data)
            )
    shots: dict[str, Any] = {
        f"Observed, shot {experiment.shown_shot}": seen,
        "Initial model": initial,
        "Final model": final,
    }
    if isinstance(seen, Traces):
        output.save("seismograms", time_figures.seismograms(shots))
        shots["Final − observed"] = replace(seen, values=final.values - seen.values)
        last = {label: list(by_component(records).values())[-1] for label, records in shots.items()}
        output.save("data_fit", time_figures.gathers(last))
    else:
        few = seen.frequencies[:: -(-len(seen.frequencies) // SHOWN_FREQUENCIES)]
        output.save("data_fit", frequency_figures.data_fit({key: each.spectra(few) for key, each in shots.items()}))

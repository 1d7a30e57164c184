"""How good a result is when no true model can say: the fit of each shot, the wavelets, the illumination and a well."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.errors import InputError
from fwi_cli.inversion.misfit import WHOLE
from fwi_cli.io.atomic import write_text
from fwi_cli.io.results import Inversion
from fwi_cli.io.tables import as_text
from fwi_cli.report import deviation, field_figures, model_figures
from fwi_cli.survey.records import Records, Traces, chosen, one_shot
from fwi_cli.survey.wavelets import LowPassed, lowpass_delay
from fwi_cli.workflow.commands.run import Run
from fwi_cli.workflow.plans.plan import Plan

SHOTS_AT_ONCE = 48
ROLES = ("initial", "final")


def _each_shot(plan: Plan, result: Inversion, observed: Records) -> Iterator[tuple[int, list[float], Any]]:
    """Its number, its own misfit in the initial and the final model, and its source's filter in the latter."""
    geometry, size = observed.geometry, SHOTS_AT_ONCE if observed.values.nbytes else plan.workers.count
    for first in range(0, geometry.shots, size):
        data, solver = plan.stage_view(-1, chosen(observed, geometry.traces_of(first, size)))
        modelled = [solver.forward(model) for model in (result.initial, result.final)]
        for shot in range(data.geometry.shots):
            try:
                misfit = plan.misfit(-1, one_shot(data, shot), with_held_out=True)
            except InputError:
                continue  # processing leaves nothing of it
            own = [each[data.geometry.traces_of(shot)] for each in modelled]
            yield first + shot, [misfit(WHOLE, each)[0] for each in own], next(misfit.compared(WHOLE, own[1]))[0].filter


def _wavelets(plan: Plan, data: Records, filters: dict[int, Any]) -> tuple[NDArray[np.float64], dict[int, Any]]:
    wavelet, lowpass = plan.experiment.wavelet, plan.stages[-1].lowpass
    if not isinstance(data, Traces):
        return data.frequencies.real, {
            shot: each * wavelet.spectrum(data.frequencies) for shot, each in filters.items()
        }
    taps = len(next(iter(filters.values())))
    passed, lags = LowPassed(wavelet, lowpass) if lowpass else wavelet, data.interval * (np.arange(taps) - taps // 2)
    times = np.arange(passed.span()[0] + lags[0], passed.span()[1] + lags[-1], data.interval / 4)
    shifted = np.array([passed.samples(times - lag) for lag in lags])
    shown = times <= wavelet.span()[1] + lags[-1] + 3 * lowpass_delay(lowpass)
    return times[shown], {shot: (each @ shifted)[shown] for shot, each in filters.items()}


def report_fit(run: Run, result: Inversion, observed: Records) -> dict[str, Any]:
    """Returns its part of the summary."""
    plan, experiment, geometry = run.plan, run.plan.experiment, observed.geometry
    misfits, filters = np.full((geometry.shots, 2), np.nan), {}
    for shot, values, found in _each_shot(plan, result, observed):
        misfits[shot], filters[shot] = values, found
    held = np.isin(range(geometry.shots), experiment.processing.table.hold_out or [])
    names = experiment.files or [""] * geometry.shots
    rows = [
        f"{shot},{as_text(names[shot])},{geometry.sources[shot, -1]:.12g},{int(held[shot])},{a:.6g},{b:.6g}\n"
        for shot, (a, b) in enumerate(misfits)
    ]
    write_text(run.folder / "fit_by_shot.csv", "".join(["shot,file,source_x,held_out,initial,final\n", *rows]))
    run.save_figure("fit_by_shot", field_figures.fit_by_shot(misfits, held))
    objective = plan.objective(len(plan.stages) - 1, observed)
    if experiment.processing.table.estimate_source:
        run.save_figure("wavelets", field_figures.wavelets(*_wavelets(plan, objective.misfit.observed, filters)))
    name, lit = next(iter(objective.evaluate(result.final, illuminate=True).illumination.items()))
    run.save_figure("illumination", field_figures.illumination(result.grid, np.sqrt(lit.clip(0)) * result.final[name]))
    groups = {"inverted": ~held & np.isfinite(misfits[:, 0]), "held_out": held & np.isfinite(misfits[:, 0])}
    means = {name: misfits[shots].mean(axis=0).tolist() for name, shots in groups.items() if shots.any()}
    return {"shot_misfit": {name: dict(zip(ROLES, pair, strict=True)) for name, pair in means.items()}}


def report_well(run: Run, result: Inversion) -> dict[str, Any]:
    """Returns its part of the summary."""
    well = run.plan.experiment.well
    if well is None:
        return {}
    logs = [
        deviation.sample_logs(result.grid, well.place, well.z, model["vp"]) for model in (result.initial, result.final)
    ]
    profiles = dict(zip(("well", *ROLES), [well.vp[None], *logs], strict=True))
    run.save_figure("well", model_figures.logs("vp", deviation.place_names(well.place), well.z, profiles))
    errors = [float(np.sqrt(np.mean((log - well.vp) ** 2))) for log in logs]
    return {"well_rms_error": dict(zip(ROLES, errors, strict=True))}

"""The steps of `fwi inspect`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwi_cli.commands.output import Output
from fwi_cli.config import parser
from fwi_cli.experiment import arrivals, blows
from fwi_cli.experiment.first_look import FirstLook
from fwi_cli.imaging import first_breaks, suspects
from fwi_cli.io.picks import picks_as_csv
from fwi_cli.report import record_figures
from fwi_cli.rounding import rounded
from fwi_cli.survey import signal
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import Picks, dominant_frequency
from fwi_cli.survey.records import Traces, one_shot

SHOTS_A_PAGE = 4
COMMON_HUM = 0.15  # of the traces: with more, a notch is worth its harm
FASTEST = 6000.0  # m/s


class Suspect(NamedTuple):
    account: str
    key: str  # that mends it, and its value
    value: Any
    traces: Any = False  # [trace]


def _rules(geometry: Geometry, traces: NDArray[np.bool_]) -> list[dict[str, list[int]]]:
    """As in processing.exclude. Shots that have the same receivers share one."""
    numbers = blows.receiver_numbers(geometry)
    shots: dict[tuple[int, ...], list[int]] = {}
    for shot in np.unique(geometry.shot_of_trace[traces]).tolist():
        shots.setdefault(tuple(np.unique(numbers[traces & (geometry.shot_of_trace == shot)]).tolist()), []).append(shot)
    return [
        ({} if len(own) == geometry.shots else {"shots": own}) | {"receivers": list(receivers)}
        for receivers, own in shots.items()
    ]


def _of_traces(records: Traces, usable: NDArray[np.bool_], notches: list[float]) -> Iterator[Suspect]:
    geometry, bad = records.geometry, ~usable | ~records.values.any(axis=1)
    faults = {}
    for mains, (humming, drowned) in suspects.hum(records).items():
        faults[f"are mostly hum, at {mains:g} Hz"] = drowned
        if (count := np.sum(humming & ~drowned & ~bad)) > COMMON_HUM * geometry.traces and mains not in notches:
            yield Suspect(f"{count} traces have hum at {mains:g} Hz", "processing.notch", [mains])
    faults |= {"are only noise": suspects.noisy(records), "are clipped": suspects.clipped(records.values)}
    for fault, traces in faults.items():
        if (traces := traces & ~bad).any():
            yield Suspect(f"{traces.sum()} trace(s) {fault}", "processing.exclude", _rules(geometry, traces), traces)
        bad = bad | traces
    if (turned := suspects.reversed_traces(records, ~bad)).any():
        places = ", ".join(f"{x:.10g}" for x in np.unique(geometry.receivers[turned, -1]))
        yield Suspect(
            f"The polarity is reversed at x = {places} m", "processing.reverse", _rules(geometry, turned), turned
        )


def _of_shots(look: FirstLook, records: Traces, times: NDArray[np.float64]) -> Iterator[Suspect]:
    found = look.inputs.observations
    assert found
    single, names, delays = found.blows or (records, found.files, found.delays)
    if suspects.has_wrong_delay(single):
        start = float(single.times[0])
        account = f"The records fit a first sample at {-start:g} s, and not at {start:g} s: DELAY has the wrong sign"
        yield Suspect(account, "data.delay", round(-start, 9))
        return
    groups = blows.groups_of(single.geometry)
    own = times if found.blows is None else first_breaks.first_arrivals(single)[0]
    if (lags := suspects.late_shots(single, own, groups)).any():
        listed = ", ".join(f"{shot} ({names[shot]}) {1000 * lags[shot]:+.1f} ms" for shot in np.flatnonzero(lags))
        yield Suspect(
            f"The trigger was late or early, and moved the waves of shot {listed}",
            "data.delay",
            np.round(delays - lags, 5).tolist(),
        )
    if len(turned := np.flatnonzero(suspects.reversed_shots(records, times))):
        listed = ", ".join(f"{shot} ({found.files[shot]})" for shot in turned)
        yield Suspect(
            f"The polarity is reversed in all of shot {listed}", "processing.reverse", [{"shots": turned.tolist()}]
        )


def examined(look: FirstLook) -> tuple[Traces, Any, Any, list[Suspect]]:
    """The records, in memory; their picks and errors (s), with NaN for none; and what is suspect."""
    records, table = look.records, look.inputs.config.processing
    look.inputs.budget.require(80.0 * np.prod(records.values.shape), "inspecting these records", "Name fewer files.")
    records = replace(records, values=records.values[:])
    found = list(_of_traces(records, look.usable(), (table and table.notch) or []))
    spoilt = (
        sum((each.traces for each in found if each.key == "processing.exclude"), np.zeros(records.geometry.traces)) > 0
    )
    times, errors = first_breaks.first_arrivals(
        records, arrivals.filters_of(table), look.usable() & ~(spoilt & ~suspects.clipped(records.values))
    )
    return records, times, errors, [*_of_shots(look, records, times), *found]


def mends(found: list[Suspect], given: dict[str, Any]) -> list[str]:
    """Lines of TOML that mend them all, with what the file's tables, the `given` ones, hold already."""
    values: dict[str, Any] = {}
    for suspect in found:
        table, key = suspect.key.split(".")
        adds = key in ("exclude", "reverse", "notch")
        values[suspect.key] = (
            (values.get(suspect.key) or given.get(table, {}).get(key) or []) + suspect.value if adds else suspect.value
        )
    return [f"{key} = {parser.shown(value)}" for key, value in values.items()]


def _draw(look: FirstLook, records: Traces, times: Any, errors: Any, suspect: Any, output: Output) -> None:
    assert look.inputs.observations
    geometry, period, names = records.geometry, 1 / dominant_frequency(records), look.inputs.observations.files
    whole = min(float(records.times[-1]), max(geometry.offsets.max() / 60, 10 * period))
    early = min(float(np.nanmax(times, initial=period)) + 1.5 * period, whole)
    early, whole = (max(each, float(records.times[0]) + 2 * period) for each in (early, whole))
    for page, first in enumerate(range(0, geometry.shots, SHOTS_A_PAGE)):
        shots: Any = {
            f"Shot {shot}, x = {geometry.sources[shot, -1]:.6g} m: {names[shot][-24:]}": (
                one_shot(records, shot),
                *(each[geometry.traces_of(shot)] for each in (times, errors, suspect)),
            )
            for shot in range(first, min(first + SHOTS_A_PAGE, geometry.shots))
        }
        output.save(f"gathers_{page:02}", record_figures.gathers(shots, early, whole))
    noise = signal.noise_before(records, np.where(np.isfinite(times), times, geometry.offsets / FASTEST) - period / 4)
    kind, typical = signal.typical_spectrum(records)
    output.save(
        "signal_and_noise",
        record_figures.spectra(typical, noise[kind] if noise else None, signal.usable_band(records, noise)),
    )


def inspect(look: FirstLook, output: Output) -> None:
    assert look.inputs.observations
    records, times, errors, found = examined(look)
    geometry, picked = records.geometry, np.isfinite(times)
    output.say(
        f"{geometry.shots} shots, {geometry.traces:,} traces, from {records.times[0]:g} to {records.times[-1]:g} s"
    )
    for note in dict.fromkeys([*look.inputs.observations.notes, *look.inputs.notes]):
        output.say(note)
    typical = (
        f", with a typical error of {rounded(1000 * float(np.median(errors[picked])), digits=2):g} ms"
        if picked.any()
        else ""
    )
    output.say(f"Picked {picked.sum():,} first arrivals{typical}")
    if (places := blows.groups_of(geometry).max() + 1) < geometry.shots:
        output.say(
            f"These shots repeat {places} places. To sum them, set processing.stack = true, and inspect them again"
        )
    lines = [f"Suspect: {each.account}\n  {each.key} = {parser.shown(each.value)}" for each in found]
    together = ["", "To mend all of them, set:", *mends(found, parser.as_given(look.inputs.config))]
    report = "\n".join([*lines, *together] if found else ["No shot or trace looks suspect"])
    output.say(report)
    with output.writing():
        output.save("suspects.txt", report + "\n")
        output.save("picks.csv", picks_as_csv(Picks(geometry, times, errors).chosen(picked)))
        _draw(look, records, times, errors, sum((each.traces for each in found), np.zeros(geometry.traces)) > 0, output)

"""The table [processing], checked and resolved for each trace."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fwi_cli.config.data import Mute, ProcessingTable
from fwi_cli.earth.grid import Grid
from fwi_cli.errors import InputError, concerning, warn
from fwi_cli.experiment import arrivals
from fwi_cli.experiment.blows import named_by, of_shots
from fwi_cli.experiment.budget import Budget
from fwi_cli.experiment.inputs import Inputs
from fwi_cli.survey.filters import Filters, as_from_a_line
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.picking import dominant_frequency
from fwi_cli.survey.records import Records, Traces
from fwi_cli.survey.stored import mapped
from fwi_cli.survey.wavelets import Wavelet

MATCHED_SHARE = 0.8
EARLY_SHARE = 1e-3  # of a wavelet's energy: with more before time zero, the shot begins with the wavelet
ALWAYS = 1e30  # s: the open end of a mute


@dataclass(frozen=True, eq=False)
class Processing:
    table: ProcessingTable
    filters: Filters
    used: NDArray[np.bool_]  # [trace]
    held_out: NDArray[np.bool_]  # [trace]: reported, but not inverted
    mutes: NDArray[np.float64] | None  # [trace, (from, to)]: the times (s) that are kept
    spans: NDArray[np.float64] | None  # the same, of those that were recorded


def _arrival_times(mute: Mute, inputs: Inputs, geometry: Geometry) -> NDArray[np.float64]:
    config, grid = inputs.config, inputs.grid
    if config.physics.domain != "time":
        raise InputError('it needs physics.domain = "time"\n  In the others, use inversion.damping.')
    if mute.velocity:
        return geometry.offsets / mute.velocity
    picks = arrivals.first_breaks(inputs, mute.picks, geometry)
    if np.isnan(times := picks.at(geometry, grid.ground_at)).all():
        raise InputError("no pick lies at a trace's source and receiver\n  Check that both use the same x and depths.")
    if (matched := len(np.unique(times))) < MATCHED_SHARE * len(np.unique(picks.times)) and np.isnan(
        times
    ).mean() > 1 - MATCHED_SHARE:
        warn(
            f"processing.mute: only about {matched:,} of {len(picks.times):,} picks lie at a trace's source and "
            "receiver"
        )
    inputs.notes.append(
        f"The mute follows arrivals at {np.nanmin(times):.4g} to {np.nanmax(times):.4g} s; {np.isnan(times).sum():,} "
        "traces have none"
    )
    return times


def build_processing(inputs: Inputs, geometry: Geometry) -> Processing:
    config, spans = inputs.config, inputs.observations.spans if inputs.observations else None
    table, mutes = config.processing or ProcessingTable(), None
    low, high = table.offsets or (0, np.inf)
    used = (low <= geometry.offsets) & (geometry.offsets <= high)
    used &= ~named_by("exclude", table.exclude, geometry)
    for key in (key for key in ("stack", "reverse") if getattr(table, key)):
        if not (inputs.observations and isinstance(inputs.observations.records, Traces)):
            raise InputError(f"processing.{key}: it is for records from [data]\n  Remove it.")
    if mute := table.mute:
        with concerning("processing.mute"):
            times = _arrival_times(mute, inputs, geometry)
        used &= np.isfinite(times)
        ends = [-ALWAYS if mute.before is None else -mute.before, ALWAYS if mute.after is None else mute.after]
        mutes = np.nan_to_num(times)[:, None] + ends
    with concerning("processing.hold_out"):
        held_out = of_shots(geometry, table.hold_out)
    if not (used & ~held_out).any():
        raise InputError(
            f"processing: it leaves no trace to fit\n"
            f"  The offsets span {geometry.offsets.min():.4g} to {geometry.offsets.max():.4g} m."
        )
    limits = (given[0], given[1]) if (given := config.inversion.band) else None
    return Processing(table, replace(arrivals.filters_of(table), limits=limits), used, held_out, mutes, spans)


def check_filters(processing: Processing, wavelet: Wavelet, interval: float | None) -> None:
    low, high = wavelet.band(1e-3)
    if (band := processing.filters.band) and (band[0] > high or band[1] < low):
        raise InputError(f"processing.bandpass = {list(band)}: the wavelet spans {low:.3g} to {high:.3g} Hz")
    if interval and max(processing.filters.notches, default=0) > 0.5 / interval:
        raise InputError(f"processing.notch: the records reach only {0.5 / interval:g} Hz")


def onset_of(wavelet: Wavelet) -> float:
    """When the shot begins (s): at zero, unless its wavelet is under way by then."""
    start, end = wavelet.span()
    if start >= 0:
        return 0.0
    energy = wavelet.samples(times := np.linspace(start, end, 4096)) ** 2
    return start if energy[times < 0].sum() > EARLY_SHARE * energy.sum() else 0.0


def corrected(
    table: ProcessingTable, grid: Grid, observed: Records | None, wavelet: Wavelet, budget: Budget
) -> Records | None:
    """The steps that the observed data alone get: modelled ones are silent before the shot, and in 2D from a line."""
    if table.point_to_line and (not isinstance(observed, Traces) or grid.ndim == 3):
        raise InputError("processing.point_to_line: it is for records from [data], on a 2D grid\n  Remove it.")
    if not isinstance(observed, Traces):
        return observed
    live = observed.times >= onset_of(wavelet) - 1e-6 * observed.interval
    if not live.all():
        observed = replace(
            observed, values=mapped(observed.values, lambda traces: traces * live, room=budget.in_memory)
        )
    if not table.point_to_line:
        return observed
    delay = 0.0 if table.estimate_source else getattr(wavelet, "delay", 0.0)
    ages = np.maximum(observed.times - delay, 0.25 / dominant_frequency(observed))
    interval = observed.interval
    values = mapped(
        observed.values,
        lambda traces, offsets: as_from_a_line(traces, interval, ages, offsets) * live,
        observed.geometry.offsets,
        room=budget.in_memory,
    )
    return replace(observed, values=values)

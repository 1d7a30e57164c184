"""Records made ready for ray methods: zero phase, a flatter spectrum, and no direct wave."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.earth.grid import Grid
from fwi_cli.survey.filters import Filters
from fwi_cli.survey.records import Traces, end_taper, window_weights
from fwi_cli.survey.stored import mapped
from fwi_cli.survey.wavelets import Wavelet

BAND_LEVEL = 0.02  # of the wavelet's peak amplitude
WATER_LEVEL = 0.3  # the same: above it, the spectrum is flattened
DIRECT_PERIODS = 0.9  # to each side of the direct wave, which are muted
GHOST_WAVELENGTHS = 0.35
NEAR_TRACES, SPEEDS = 400, 600  # of the scan for its speed


@dataclass(frozen=True, eq=False)
class Reflections:
    """A scatterer that is faster than its surroundings makes a positive peak in `records`, at its travel time."""

    records: Traces
    period: float  # the dominant one, s
    top: float  # of the band, Hz
    direct_speed: float  # m/s


def analytic(values: NDArray[Any]) -> NDArray[np.complex64]:
    """The analytic signal along the last axis."""
    count = values.shape[-1]
    length = 2 * fft.next_fast_len(count, True)
    return 2 * fft.ifft(fft.rfft(values.astype(np.float32), length), length)[..., :count]


def read_at(values: NDArray[Any], samples: NDArray[np.float64]) -> NDArray[Any]:
    """Each row of `values` at its row of fractional `samples`; 0 outside."""
    first = np.clip(np.floor(samples).astype(int), 0, values.shape[1] - 2)
    before, after = (np.take_along_axis(values, first + step, axis=1) for step in (0, 1))
    return (before + (samples - first) * (after - before)) * ((samples >= 0) & (samples <= values.shape[1] - 1))


def _direct_speed(records: Traces, limits: tuple[float, float]) -> float:
    """That of the straight line along which the near traces' envelopes stack best."""
    offsets = records.geometry.offsets
    near = np.flatnonzero((offsets > 0) & (offsets <= np.quantile(offsets, 0.15) + offsets[offsets > 0].min()))
    near = near[:: -(-len(near) // NEAR_TRACES)]
    envelopes, speeds = np.abs(analytic(records.values[near])), np.geomspace(*limits, SPEEDS)
    envelopes /= np.maximum(envelopes.max(axis=1, keepdims=True), 1e-30)
    arrivals = offsets[near, None] / speeds
    along = read_at(envelopes, (arrivals - records.times[0]) / records.interval)
    return float(speeds[np.sum(along**2, axis=0).argmax()])


def prepare(
    records: Traces, wavelet: Wavelet, filters: Filters, grid: Grid, free_surface: bool, speeds: tuple[float, float]
) -> Reflections:
    """`speeds` (m/s) bound that of the direct wave."""
    geometry, count = records.geometry, len(records.times)
    length = fft.next_fast_len(3 * count, True)
    frequencies = fft.rfftfreq(length, records.interval)
    source = wavelet.spectrum(frequencies)
    size, geophones = np.abs(source), "z" in geometry.component_names
    gain = frequencies * np.abs(filters.response(frequencies))
    # The Born data of a 2D scatterer are the wavelet's derivative. A rising wave's pressure moves a geophone up.
    response = gain * np.conj((-1j if geophones else 1j) * source) / (size**2 + (WATER_LEVEL * size.max()) ** 2)
    power = np.abs(response * source) ** 2
    period, taper = float(power.sum() / (power @ frequencies)), end_taper(records.times)

    def filtered(traces: NDArray[Any]) -> NDArray[Any]:
        return fft.irfft(fft.rfft(traces * taper, length) * response, length)[:, :count].astype(np.float32)

    speed = _direct_speed(replace(records, values=mapped(records.values, filtered, room=0)), speeds)
    seen = geometry
    for name in ("sources", "receivers") if free_surface else ():
        z, x = getattr(geometry, name).T
        # A station and its ghost, if they are close, act as one on the surface: with pressure, as a derivative.
        if np.median(z - grid.ground_at(x)) < GHOST_WAVELENGTHS * speed * period:
            on_the_ground: dict[str, Any] = {name: np.column_stack([grid.ground_at(x), x])}
            seen = replace(seen, **on_the_ground)
            response *= 1 if geophones and name == "receivers" else -1j

    def muted(traces: NDArray[Any], offsets: NDArray[Any]) -> NDArray[Any]:
        direct, reach = offsets[:, None] / speed, DIRECT_PERIODS * period
        kept = 1 - window_weights(records.times, (direct - reach, direct + reach), period / 2)
        return (filtered(traces) * kept).astype(np.float32)

    top = float(frequencies[power > BAND_LEVEL**2 * power.max()].max())
    return Reflections(Traces(seen, records.times, mapped(records.values, muted, geometry.offsets)), period, top, speed)

"""Recorded or modelled data."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fwi_cli.survey.components import names_of
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.stored import mapped, part_of
from fwi_cli.survey.wavelets import LOWPASS_RINGING, butterworth

TAPER_SHARE = 0.05  # of a record's length
LOUD_END = 1e-3  # of the records' energy, under that taper


@dataclass(frozen=True, eq=False)
class Spectra:
    """Pressure or velocity P(f): `values` is [trace, frequency], complex; `frequencies` are in Hz."""

    geometry: Geometry
    frequencies: NDArray[np.float64]
    values: NDArray[Any]

    def _matches(self, frequencies: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isclose(frequencies[:, None], self.frequencies, rtol=1e-9, atol=0)

    def holds(self, frequencies: NDArray[np.float64]) -> bool:
        return bool(self._matches(frequencies).any(axis=1).all())

    def spectra(self, frequencies: NDArray[Any]) -> "Spectra":
        """Some of the frequencies that it holds."""
        assert self.holds(frequencies)
        return Spectra(self.geometry, frequencies, self.values[:, self._matches(frequencies).argmax(axis=1)])


@dataclass(frozen=True, eq=False)
class Traces:
    """Pressure or velocity p(t): `values` is [trace, time]; `times` (s) are evenly spaced."""

    geometry: Geometry
    times: NDArray[np.float64]
    values: Any  # an array, or `Stored`

    @property
    def interval(self) -> float:
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    def spectra(self, frequencies: NDArray[Any], begins: NDArray[Any] | None = None, ramp: float = 1.0) -> Spectra:
        """The Fourier transform at any `frequencies` (Hz), after `end_taper`.

        Each trace is faded in over `ramp` (s), up to the time (s) at which it `begins`.
        """
        weights = (
            self.interval * end_taper(self.times)[:, None] * np.exp(-2j * np.pi * np.outer(self.times, frequencies))
        )
        pairs = weights.view(float).astype(self.values.dtype)

        def transformed(chunk: NDArray[Any], begin: Any = None) -> NDArray[Any]:
            if begin is not None:
                chunk = chunk * window_weights(self.times, (begin[:, None], np.inf), ramp).astype(chunk.dtype)
            return chunk @ pairs

        values = mapped(self.values, transformed, *([] if begins is None else [begins]))
        return Spectra(self.geometry, frequencies, values.view(np.result_type(values, np.complex64)))

    def low_passed(self, cutoff: float | None, kept: slice, noisy: bool, room: float) -> "Traces":
        """Under `butterworth`, and then only the `kept` samples. `room` is that of `mapped`.

        With no cut-off, what `noisy` records hold above the new Nyquist frequency is still taken out.
        """
        times, every, count = self.times[kept], kept.step, len(self.times)
        if not (cutoff or (noisy and every > 1)):
            return Traces(self.geometry, times, mapped(self.values, lambda chunk: chunk[:, kept], room=room))
        ringing = 1.5 * LOWPASS_RINGING / (cutoff * self.interval) if cutoff else 40 * every
        length = fft.next_fast_len(count + math.ceil(ringing), True)
        frequencies = fft.rfftfreq(length, self.interval)
        nyquists = 2 * every * self.interval * frequencies
        response = butterworth(frequencies, cutoff) if cutoff else window_weights(nyquists, (0, 0.7), 0.3)

        def filtered(chunk: NDArray[Any]) -> NDArray[Any]:
            return fft.irfft(fft.rfft(chunk, length) * response, length)[:, :count][:, kept].astype(chunk.dtype)

        return Traces(self.geometry, times, mapped(self.values, filtered, room=room))


Records = Spectra | Traces
Kind = TypeVar("Kind", bound=Records)


def end_taper(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """[time]: 1, falling smoothly to 0 at the record's end, so that cutting it off adds no frequencies."""
    left = (times[-1] - times) / (TAPER_SHARE * (times[-1] - times[0]))
    return np.sin(np.pi / 2 * np.minimum(left, 1)) ** 2


def ends_loudly(times: NDArray[np.float64], energy: NDArray[np.float64]) -> bool:
    """Whether waves still arrive when records with this `energy` [time] end."""
    return bool(energy[end_taper(times) < 1].sum() > LOUD_END * energy.sum())


def window_weights(times: NDArray[np.float64], window: Any, ramp: float) -> NDArray[np.float64]:
    """[time]: 1 inside the `window` (s), and falling smoothly to 0 over `ramp` (s) to each side of it."""
    inside = np.minimum(times - window[0], window[1] - times)
    return np.sin(np.pi / 2 * np.clip(1 + inside / ramp, 0, 1)) ** 2


def chosen(records: Kind, traces: Any) -> Kind:
    return replace(records, geometry=records.geometry.chosen(traces), values=records.values[traces])


def chosen_lazily(records: Kind, traces: Any) -> Kind:
    """Records that are on disk stay there."""
    return replace(records, geometry=records.geometry.chosen(traces), values=part_of(records.values, traces))


def one_shot(records: Kind, shot: int) -> Kind:
    return chosen(records, records.geometry.traces_of(shot))


def by_component(records: Kind) -> dict[str, Kind]:
    """By its name; if all are pressure, that is ""."""
    components, axes = records.geometry.components, records.geometry.axes
    if components is None:
        return {"": records}
    return {str(names_of(each, axes)): chosen(records, components == each) for each in np.unique(components)[::-1]}

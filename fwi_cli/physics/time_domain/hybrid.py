"""The hybrid domain (Sirgue and others, 2008): waves run in time, and only a few frequencies of them are kept."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import aligned_zeros
from fwi_cli.compute.workers import Resident
from fwi_cli.physics.protocol import Data
from fwi_cli.physics.time_domain.equation import Footprint, Shot, SpectralPropagator, Stations
from fwi_cli.physics.time_domain.pulses import Pulses, shortest_pulses
from fwi_cli.survey.records import end_taper
from fwi_cli.survey.wavelets import Wavelet

BAND = 2.0  # times the highest frequency: where the pulses' spectra end
RECORDED_SHARE = 0.4  # of the fields, at most


class Transformed(Resident):
    """A `Recording` whose data are [trace, frequency]. Waves must have left, or be damped, within `duration` (s).

    Sources fire a short pulse whose transform is 1 at each of `frequencies` (Hz), and the data are then multiplied by
    the wavelet's.
    """

    def __init__(self, frequencies: NDArray[Any], wavelet: Wavelet, duration: float, double: bool) -> None:
        self._frequencies, self._source, self._duration = frequencies, wavelet.spectrum(frequencies), duration
        self._double, self._dtype = double, np.float64 if double else np.float32
        self.top = BAND * float(frequencies.real.max())
        self.longest_step = 0.2 / self.top
        self._pulses = functools.lru_cache(16)(functools.partial(_pulses, frequencies))

    def _steps_after(self, pulses: Pulses, step: float) -> int:
        return pulses.centre + math.ceil(pulses.deviation + self._duration / step)

    def step_count(self, step: float) -> int:
        return sum(self._steps_after(pulses, step) for pulses in self._pulses(step)) // 2

    def shared_bytes(self, step: float) -> float:
        return 0.0

    def shot_bytes(self, footprint: Footprint, receivers: Stations, step: float, adjoint: bool, room: float) -> float:
        spectra = 2 * len(self._frequencies) * footprint.spectrum
        if adjoint:  # the waves are gone before an image and two parts of the spectra are made
            return 2 * spectra + max(
                footprint.wave, footprint.adjoint / 2 - footprint.wave + 2 * footprint.snapshot + footprint.spectrum
            )
        return footprint.wave + RECORDED_SHARE * spectra

    def _spectra(
        self, propagator: SpectralPropagator, wave: Any, pulses: Pulses, fields: list[int], leads: Any
    ) -> NDArray[Any]:
        """Of some `fields` of a `wave` that fires these `pulses`. Each is taken `leads` steps early."""
        step = propagator.step
        every = 1 if self._double else max(int(1 / (pulses.top + self.top / BAND * step)), 1)
        steps = np.arange(every, self._steps_after(pulses, step) + every, every)
        spectra = aligned_zeros((len(leads), 2 * len(self._frequencies), propagator.snapshot_shape[1]), self._dtype)
        angles = _angles(self._frequencies, step)
        for n, gain in zip(steps.tolist(), every * end_taper(steps.astype(float)), strict=True):
            wave.run(n)
            turns = gain * np.exp(-1j * np.outer(n - pulses.centre - leads, angles))
            wave.accumulate(spectra, np.concatenate([turns.real, turns.imag], axis=1).astype(self._dtype), fields)
        return spectra

    def _incident(self, propagator: SpectralPropagator, shot: Shot, imaging: bool) -> tuple[NDArray[Any], Any, Data]:
        """The shot's spectra, the size [trace, frequency] of a 1 in them, and its data."""
        source, step, strengths = shot.source, propagator.step, shot.source.across.toarray()
        peak = float(np.abs(strengths).max(initial=0) * np.abs(source.driving).max(initial=0)) or 1.0
        pulses, fields = self._pulses(step)[0], propagator.transformed(shot.receivers, imaging)[0]
        wave = propagator.driven(shot, source, pulses.series @ strengths / peak, imaging)
        spectra = self._spectra(propagator, wave, pulses, fields, np.zeros(len(fields)))
        z = np.exp(1j * _angles(self._frequencies, step))
        scale = peak * self._source * propagator.source_response(z)
        scale = scale * np.where(shot.receivers.late[:, None], propagator.late_unit * np.sqrt(z), 1)
        real, imaginary = np.split(shot.receivers.sample(spectra, fields), 2, axis=1)
        return spectra, scale, scale * (real + 1j * imaginary)

    def data(self, propagator: SpectralPropagator, shot: Shot) -> Data:
        return self._incident(propagator, shot, False)[2]

    def images(
        self, propagator: SpectralPropagator, shot: Shot, misfit: Callable[[Data], Any], illuminate: bool, room: Any
    ) -> tuple[Any, ...]:
        z = np.exp(1j * _angles(self._frequencies, propagator.step))
        incident, scale, data = self._incident(propagator, shot, True)
        value, by_data = misfit(data)
        strengths = (shot.receivers.across.T @ (by_data.conj() * scale * (z - 1) / z ** shot.receivers.late[:, None])).T
        peak = float(np.abs(strengths).max(initial=0)) or 1.0
        strengths = np.concatenate([strengths.real, strengths.imag]) / peak
        pulses = self._pulses(propagator.step)[1]
        wave = propagator.driven(shot, shot.receivers, pulses.series @ strengths, True)
        adjoint = self._spectra(propagator, wave, pulses, *propagator.transformed(None, True))
        del wave
        images = propagator.spectral_images(incident, adjoint, z)
        images *= peak
        return value, images, propagator.spectral_energy(incident) if illuminate else 0.0


def _angles(frequencies: NDArray[Any], step: float) -> NDArray[Any]:
    """Radians a step at which the scheme behaves as the earth does at `frequencies` (Hz): see `timing`."""
    return 2 * np.arcsin(np.pi * step * frequencies)


def _pulses(frequencies: NDArray[Any], step: float) -> tuple[Pulses, Pulses]:
    """The sources' one; and the receivers', for the real and for the imaginary part of each frequency."""
    angles, units = _angles(frequencies, step), np.eye(len(frequencies))
    return shortest_pulses(angles, np.ones((len(angles), 1))), shortest_pulses(angles, np.hstack([units, 1j * units]))

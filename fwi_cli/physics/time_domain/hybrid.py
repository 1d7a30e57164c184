"""The hybrid domain (Sirgue and others, 2008): waves run in time, and only a few frequencies of them are kept."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import aligned_zeros
from fwi_cli.physics.protocol import Data
from fwi_cli.physics.time_domain.equation import Footprint, Shot, SpectralPropagator, Stations
from fwi_cli.physics.time_domain.pulses import Pulses, shortest_pulses
from fwi_cli.survey.records import end_taper
from fwi_cli.survey.wavelets import Wavelet

BAND = 2.0  # times the highest frequency: where the pulses' spectra end
RECORDED_SHARE = 0.4  # of the fields, at most


class Transformed:
    """A `Recording` whose data are [trace, frequency]. Waves must have left, or be damped, within `duration` (s).

    Sources fire a short pulse whose transform is 1 at each of `frequencies` (Hz), and the data are then multiplied by
    the wavelet's.
    """

    def __init__(self, frequencies: NDArray[Any], wavelet: Wavelet, duration: float, double: bool) -> None:
        self._frequencies, self._source, self._duration = frequencies, wavelet.spectrum(frequencies), duration
        self._double, self._dtype = double, np.float64 if double else np.float32
        self.top = BAND * float(frequencies.real.max())
        self.longest_step = 0.2 / self.top
        self._pulses = functools.lru_cache(2)(functools.partial(_pulses, frequencies))

    def _steps_after(self, pulses: Pulses, step: float) -> int:
        return pulses.centre + math.ceil(pulses.deviation + self._duration / step)

    def step_count(self, step: float) -> int:
        return sum(self._steps_after(pulses, step) for pulses in self._pulses(step)) // 2

    def shared_bytes(self, step: float) -> float:
        return 0.0

    def shot_bytes(self, footprint: Footprint, receivers: Stations, step: float, adjoint: bool, room: float) -> float:
        spectra = 2 * len(self._frequencies) * footprint.snapshot
        if adjoint:  # the waves are gone before an image and two parts of the spectra are made
            return 2 * spectra + max(footprint.wave, footprint.adjoint / 2 - footprint.wave + 2 * footprint.snapshot)
        return footprint.wave + RECORDED_SHARE * spectra

    def _spectra(
        self, propagator: SpectralPropagator, shot: Shot, stations: Any, pulses: Pulses, strengths: Any, leads: Any
    ) -> NDArray[Any]:
        """Of as many fields as there are `leads`, each taken that many steps early. `strengths` is [pulse, channel]."""
        step, wave = propagator.step, propagator.driven(shot, stations, pulses.series @ strengths)
        every = 1 if self._double else max(int(1 / (pulses.top + self.top / BAND * step)), 1)
        steps = np.arange(every, self._steps_after(pulses, step) + every, every)
        spectra = aligned_zeros((len(leads), 2 * len(self._frequencies), propagator.snapshot_shape[1]), self._dtype)
        angles = _angles(self._frequencies, step)
        for n, gain in zip(steps.tolist(), every * end_taper(steps.astype(float)), strict=True):
            wave.run(n)
            turns = gain * np.exp(-1j * np.outer(n - pulses.centre - leads, angles))
            wave.accumulate(spectra, np.concatenate([turns.real, turns.imag], axis=1).astype(self._dtype))
        return spectra

    def _incident(self, propagator: SpectralPropagator, shot: Shot, fields: int) -> tuple[NDArray[Any], Any, Data]:
        """The shot's spectra, the size [frequency] of a 1 in them, and its data."""
        source, step, strengths = shot.source, propagator.step, shot.source.across.toarray()
        peak = float(np.abs(strengths).max(initial=0) * np.abs(source.driving).max(initial=0)) or 1.0
        spectra = self._spectra(propagator, shot, source, self._pulses(step)[0], strengths / peak, np.zeros(fields))
        response = propagator.source_response(np.exp(1j * _angles(self._frequencies, step)))
        scale = peak * propagator.source_unit * self._source * response
        real, imaginary = np.split(shot.receivers.sample(spectra), 2, axis=1)
        return spectra, scale, scale * (real + 1j * imaginary)

    def data(self, propagator: SpectralPropagator, shot: Shot) -> Data:
        return self._incident(propagator, shot, propagator.recorded_fields)[2]

    def images(
        self, propagator: SpectralPropagator, shot: Shot, misfit: Callable[[Data], Any], illuminate: bool, room: Any
    ) -> tuple[Any, ...]:
        fields, z = propagator.snapshot_shape[0], np.exp(1j * _angles(self._frequencies, propagator.step))
        incident, scale, data = self._incident(propagator, shot, fields)
        value, by_data = misfit(data)
        strengths = (shot.receivers.across.T @ (by_data.conj() * scale * (z - 1))).T
        peak = float(np.abs(strengths).max(initial=0)) or 1.0
        strengths = np.concatenate([strengths.real, strengths.imag]) / peak
        leads, pulses = np.arange(fields) >= propagator.recorded_fields, self._pulses(propagator.step)[1]
        adjoint = self._spectra(propagator, shot, shot.receivers, pulses, strengths, leads)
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

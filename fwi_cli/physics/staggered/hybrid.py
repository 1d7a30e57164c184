"""The hybrid domain (Sirgue and others, 2008): waves run in time, and only a few frequencies of them are kept."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.physics.protocol import Data, Misfit
from fwi_cli.physics.staggered import products
from fwi_cli.physics.staggered.engine import Engine, Setup, require_finite
from fwi_cli.physics.staggered.pulses import Pulses, shortest_pulses
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.staggered.wave import Propagator, Wave
from fwi_cli.survey.records import end_taper
from fwi_cli.survey.wavelets import Wavelet

BAND = 2.0  # times the highest frequency: where the pulses' spectra end


class HybridSolver(Engine):
    """Its data are [trace, frequency]. Waves must have left the mesh, or be damped, within `duration` (s).

    Sources fire a short pulse whose transform is 1 at each of `frequencies` (Hz), and the data are then multiplied by
    the wavelet's. Spectra are [field, 2 × frequency, size]: all real parts, then all imaginary ones.
    """

    def __init__(self, setup: Setup, frequencies: NDArray[Any], wavelet: Wavelet, duration: float) -> None:
        super().__init__(setup)
        self._frequencies, self._source, self._duration = frequencies, wavelet.spectrum(frequencies), duration
        self.top = BAND * float(frequencies.real.max())
        self.longest_step = 0.2 / self.top
        self._pulses = functools.lru_cache(2)(functools.partial(_pulses, frequencies))

    def _steps_after(self, pulses: Pulses, step: float) -> int:
        return pulses.centre + math.ceil(pulses.deviation + self._duration / step)

    def step_count(self, step: float) -> int:
        return sum(self._steps_after(pulses, step) for pulses in self._pulses(step)) // 2

    def shot_bytes(self, step: float, adjoint: bool) -> float:
        spectra = 2 * len(self._frequencies) * self.state_bytes
        if adjoint:
            return 2 * spectra + max(self.state_bytes + self.layer_bytes, self.image_bytes + 2 * self.state_bytes)
        return self.state_bytes + self.layer_bytes + spectra * self.layout.first_family / len(self.layout.staggers)

    def _spectra(
        self, propagator: Propagator, threads: int, stations: Stations, pulses: Pulses, strengths: Any, leads: Any
    ) -> NDArray[Any]:
        """Of as many fields as there are `leads`, each taken that many steps early. `strengths` is [pulse, channel]."""
        layout, step = self.layout, propagator.step
        wave = Wave(propagator, self.workers, threads, (stations, pulses.series @ strengths))
        every = 1 if self.setup.double else max(int(1 / (pulses.top + self.top / BAND * step)), 1)
        steps = np.arange(every, self._steps_after(pulses, step) + every, every)
        spectra = layout.zeros(len(leads), 2 * len(self._frequencies), layout.size)
        angles = _angles(self._frequencies, step)
        for n, gain in zip(steps.tolist(), every * end_taper(steps.astype(float)), strict=True):
            wave.run(n)
            turns = gain * np.exp(-1j * np.outer(n - pulses.centre - leads, angles))
            sums = zip(
                spectra, np.concatenate([turns.real, turns.imag], axis=1).astype(layout.dtype), wave.state, strict=False
            )
            if wave.threads > 1:
                self.workers.run(lambda each: products.accumulate(*each), sums)
            else:
                for each in sums:
                    products.accumulate(*each)
        return spectra

    def _incident(self, propagator: Propagator, shot: int, threads: int, fields: int) -> tuple[NDArray[Any], Any, Data]:
        """The shot's spectra, the size [frequency] of a 1 in them, and its data."""
        (source, receivers), step = self.stations(shot), propagator.step
        strengths = source.across.toarray()
        peak = float(np.abs(strengths).max(initial=0) * np.abs(source.driving).max(initial=0)) or 1.0
        spectra = self._spectra(propagator, threads, source, self._pulses(step)[0], strengths / peak, np.zeros(fields))
        z = np.exp(1j * _angles(self._frequencies, step))
        scale = peak * self.source_unit(step) * self._source * (np.sqrt(z) if self.layout.elastic else z / (z - 1))
        real, imaginary = np.split(receivers.sample(spectra), 2, axis=1)
        return spectra, scale, require_finite(scale * (real + 1j * imaginary))

    def _shot_data(self, propagator: Propagator, shot: int, threads: int) -> Data:
        return self._incident(propagator, shot, threads, self.layout.first_family)[2]

    def _shot_images(
        self, propagator: Propagator, shot: int, threads: int, misfit: Misfit, illuminate: bool
    ) -> tuple[float, NDArray[Any], Any]:
        layout, fields, receivers = self.layout, len(self.layout.staggers), self.stations(shot)[1]
        incident, scale, data = self._incident(propagator, shot, threads, fields)
        value, by_data = misfit((self.setup.geometry.traces_of(shot), slice(None)), data)
        z = np.exp(1j * _angles(self._frequencies, propagator.step))
        strengths = (receivers.across.T @ (by_data.conj() * scale * (z - 1))).T
        peak = float(np.abs(strengths).max(initial=0)) or 1.0
        strengths, leads = (
            np.concatenate([strengths.real, strengths.imag]) / peak,
            np.arange(fields) >= layout.first_family,
        )
        adjoint = self._spectra(propagator, threads, receivers, self._pulses(propagator.step)[1], strengths, leads)
        images = layout.zeros(len(layout.coefficient_staggers), layout.size)
        for index in range(len(z)):
            self._stretch(propagator, adjoint[:, index :: len(z)], z[index])
        for part in range(2 * len(z)):
            pair = (np.ascontiguousarray(spectra[:, part]) for spectra in (incident, adjoint))
            products.correlate(images, *pair, 1 if part < len(z) else -1, layout.elastic * layout.ndim)
        images *= peak
        first = incident[: layout.first_family]
        return value, images, np.einsum("fki,fki->i", first, first) if illuminate else 0.0

    def _stretch(self, propagator: Propagator, spectra: NDArray[Any], z: complex) -> None:
        """Multiply one frequency's `spectra` [field, 2, size] by the layers' s."""
        for parts, stagger in zip(spectra, self.layout.staggers, strict=True):
            for axis in range(self.layout.ndim):
                s = propagator.stretch(axis, axis in stagger, z).astype(np.result_type(spectra, np.complex64))
                real, imaginary = (np.moveaxis(self.layout.nodes(part), axis, -1) for part in parts)
                cells = self.mesh.absorbing[axis]
                for ends in (np.s_[..., :cells], np.s_[..., -cells:]):
                    product = s[ends] * (real[ends] + 1j * imaginary[ends])
                    real[ends], imaginary[ends] = product.real, product.imag


def _angles(frequencies: NDArray[Any], step: float) -> NDArray[Any]:
    """Radians a step at which the scheme behaves as the earth does at `frequencies` (Hz): see `timing`."""
    return 2 * np.arcsin(np.pi * step * frequencies)


def _pulses(frequencies: NDArray[Any], step: float) -> tuple[Pulses, Pulses]:
    """The sources' one; and the receivers', for the real and for the imaginary part of each frequency."""
    angles, units = _angles(frequencies, step), np.eye(len(frequencies))
    return shortest_pulses(angles, np.ones((len(angles), 1))), shortest_pulses(angles, np.hstack([units, 1j * units]))

"""Records, and their exact gradient from snapshots of the incident field."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Model
from fwi_cli.physics import checkpoints, timing
from fwi_cli.physics.protocol import Data, Misfit
from fwi_cli.physics.staggered import products
from fwi_cli.physics.staggered.engine import Engine, Setup, require_finite
from fwi_cli.physics.staggered.wave import Propagator, Wave
from fwi_cli.survey.wavelets import Wavelet

CHECKPOINT_STATES = 2  # a state and its layers' memory are at most this many snapshots


class StaggeredSolver(Engine):
    """Its data are [trace, time], at the evenly spaced `times` (s)."""

    def __init__(self, setup: Setup, times: NDArray[np.float64], wavelet: Wavelet) -> None:
        super().__init__(setup)
        self._times, self._wavelet = times, wavelet
        self.top, self.longest_step = wavelet.band(timing.BAND_LEVEL)[1], timing.longest_step(wavelet)
        self._clock: timing.Clock | None = None

    def step_count(self, step: float) -> int:
        return timing.step_count(step, self._wavelet, self._times)

    def _history(self, step: float) -> tuple[int, int, float, float]:
        """The steps between snapshots; the segments of the history; their bytes; and those of all else in a shot."""
        steps, every = self.step_count(step), timing.snapshot_interval(step, self._wavelet, self.setup.double)
        channels = self.stations(int(np.bincount(self.setup.geometry.shot_of_trace).argmax()))[1].channels
        rest = self.state_bytes + self.layer_bytes + (steps + 2 * len(self._times)) * channels * self.layout.itemsize
        counts = math.ceil(steps / every), CHECKPOINT_STATES
        adjoint = 2 * (self.state_bytes + self.layer_bytes + self.image_bytes) + steps * channels * self.layout.itemsize
        room = (self.setup.room - self.shared_bytes) / min(self.workers.count, self.setup.geometry.shots)
        segments = checkpoints.fewest_segments(*counts, (room - rest - adjoint) / self.state_bytes)
        return every, segments, adjoint + self.state_bytes * checkpoints.fields_needed(*counts, segments), rest

    def shot_bytes(self, step: float, adjoint: bool) -> float:
        _, _, for_gradient, rest = self._history(step)
        return rest + adjoint * for_gradient

    def prepare(self, model: Model, step: float | None = None) -> Propagator:
        propagator = super().prepare(model, step)
        if self._clock is None or self._clock.step != propagator.step:
            self._clock = timing.Clock(propagator.step, self._wavelet, self._times, self.layout.dtype)
        return propagator

    @property
    def clock(self) -> timing.Clock:
        assert self._clock
        return self._clock

    def _incident(self, propagator: Propagator, shot: int, threads: int) -> tuple[Wave, NDArray[Any], float]:
        """The wave, its record [step, channel], and the size of a 1 in both: sources peak at 1, clear of denormals."""
        source, receivers = self.stations(shot)
        strength = self.clock.warped_source(0.5) if self.layout.elastic else self.clock.source.cumsum()
        series = np.outer(strength, source.across.toarray())
        peak = float(np.abs(series).max()) or 1.0
        peak *= float(np.abs(source.driving).max(initial=0)) or 1.0
        record = self.layout.zeros(self.clock.count, receivers.channels)
        wave = Wave(propagator, self.workers, threads, (source, series / peak), (receivers, record))
        return wave, record, peak * self.source_unit(propagator.step)

    def _traces(self, shot: int, record: NDArray[Any], scale: float) -> Data:
        return require_finite(scale * (self.stations(shot)[1].across @ self.clock.resample(record).T))

    def _shot_data(self, propagator: Propagator, shot: int, threads: int) -> Data:
        wave, record, scale = self._incident(propagator, shot, threads)
        wave.run(self.clock.count)
        return self._traces(shot, record, scale)

    def wavefields(self, model: Model, times: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        """The first shot's pressure or vertical velocity, for pictures, at the steps nearest the ascending `times`."""
        wave, _, scale = self._incident(self.prepare(model), 0, self.workers.count)
        for step in np.clip(np.round((times - self.clock.start) / self.clock.step), 0, self.clock.count).astype(int):
            wave.run(int(step))
            yield scale * self.mesh.on_user_grid(self.layout.nodes(wave.state[0]).astype(float))

    def _keep(self, wave: Wave, steps: range, snapshots: NDArray[Any]) -> None:
        """The second family is taken after its next update, where the adjoint's meets it."""
        family = self.layout.first_family
        for snapshot, step in zip(snapshots, steps, strict=False):
            wave.run(step)
            snapshot[:family] = wave.state[:family]
            wave.run(step + 1)
            snapshot[family:] = wave.state[family:]

    def _adjoint(self, propagator: Propagator, shot: int, threads: int, by_data: Data, record: NDArray[Any]) -> Any:
        """The wave that runs back from the receivers, and the size of a 1 in it. `record` is used up."""
        receivers, peak = self.stations(shot)[1], float(np.abs(by_data).max()) or 1.0
        self.clock.resample_transposed((receivers.across.T @ (by_data / peak).astype(record.dtype)).T, record)
        series = record[::-1].copy()
        series[1:] -= record[:0:-1]
        return Wave(propagator, self.workers, threads, (receivers, series), adjoint=True), peak

    def _shot_images(
        self, propagator: Propagator, shot: int, threads: int, misfit: Misfit, illuminate: bool
    ) -> tuple[float, NDArray[Any], Any]:
        layout, count, (every, segments, _, _) = self.layout, self.clock.count, self._history(propagator.step)
        ranges = [range(first, stop, every) for first, stop in checkpoints.split_steps(count, every, segments)]
        incident, record, scale = self._incident(propagator, shot, threads)
        saved: list[Any] = []
        for steps in ranges[:-1]:
            saved.append((incident.state.copy(), incident.memory.copy()) if steps.start else (0, 0))
            incident.run(steps.stop)
        snapshots: NDArray[Any] = np.empty((len(ranges[-1]), *incident.state.shape), layout.dtype)
        self._keep(incident, ranges[-1], snapshots)
        incident.run(count)
        value, by_data = misfit((self.setup.geometry.traces_of(shot), slice(None)), self._traces(shot, record, scale))
        adjoint, peak = self._adjoint(propagator, shot, threads, by_data, record)
        images, energy = layout.zeros(len(layout.coefficient_staggers), layout.size), layout.zeros(layout.size)
        for steps in reversed(ranges):
            if steps.stop < count:
                (incident.state[:], incident.memory[:]), incident.steps = saved.pop(), steps.start
                self._keep(incident, steps, snapshots)
            for snapshot, step in zip(snapshots[: len(steps)][::-1], reversed(steps), strict=True):
                adjoint.run(count - step)
                products.correlate(images, snapshot, adjoint.stretched, 1, layout.elastic * layout.ndim)
                if illuminate:
                    energy += np.einsum("fi,fi->i", snapshot[: layout.first_family], snapshot[: layout.first_family])
        images *= every * scale * peak
        return value, images, energy

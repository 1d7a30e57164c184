"""The time-domain solver: a shot a thread, and the exact transpose of its scheme for the gradient."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.workers import Workers, sum_each
from fwi_cli.earth.grid import Model
from fwi_cli.physics import checkpoints, timing
from fwi_cli.physics.acoustic import kernels, stencils
from fwi_cli.physics.acoustic.layout import Layout, Taps
from fwi_cli.physics.acoustic.propagator import Propagator
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Data, Evaluation, Misfit
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Wavelet

STEP_LADDER = 1.03  # time steps are powers of this, so that a small change of the model keeps its step
SAFETY = 0.995  # of the stability limit
SNAPSHOT_RATE = 3.0  # times the band's top: the product of two fields then does not alias to zero frequency
ROOM_SHARE = 0.9  # of a shot's memory, for its own arrays
BORN_STEPS = 8  # that the incident field runs ahead of the scattered one


class AcousticSolver:
    """A `Solver` whose data are [trace, time], at the evenly spaced `times` (s).

    `velocities` (m/s) are the speed that the layers must absorb, and one that resampling may not overshoot.
    Each shot may take `room` bytes.
    """

    def __init__(
        self,
        mesh: Mesh,
        geometry: Geometry,
        times: NDArray[np.float64],
        wavelet: Wavelet,
        velocities: tuple[float, float],
        workers: Workers,
        order: int = 8,
        double: bool = False,
        room: float = math.inf,
    ) -> None:
        self.mesh, self._geometry, self._times, self._wavelet = mesh, geometry, times, wavelet
        self._velocities, self._workers, self._double, self._room = velocities, workers, double, room
        self.layout = Layout(mesh, np.float64 if double else np.float32)
        coarsened = mesh.spacing > mesh.grid.spacing
        self.stencil = stencils.tuned_stencil() if coarsened and order == 8 else np.array(stencils.TAYLOR[order])
        self._scratch = Scratch()
        self._clock: timing.Clock | None = None
        self._taps_at = functools.lru_cache(256)(functools.partial(_taps, self.layout))

    def time_step(self, fastest: float) -> float:
        """The step (s) for a model whose largest velocity is `fastest` (m/s)."""
        stable = SAFETY * stencils.courant_limit(self.stencil) * self.mesh.spacing / fastest
        longest = timing.longest_step(self._wavelet)
        return longest / STEP_LADDER ** max(math.ceil(math.log(longest / stable, STEP_LADDER)), 0)

    def _snapshot_interval(self, step: float) -> int:
        """In steps. Double precision keeps every one, which makes the gradient exact to rounding."""
        top = self._wavelet.band(timing.BAND_LEVEL)[1]
        return 1 if self._double else max(int(1 / (SNAPSHOT_RATE * top * step)), 1)

    def _shot_memory(self, steps: float) -> tuple[float, float]:
        """Bytes of one field, and of all that a shot needs but for its incident field's history."""
        size = np.dtype(self.layout.dtype).itemsize
        receivers = self._stations(int(np.bincount(self._geometry.shot_of_trace).argmax()))[1]
        series = steps * (receivers.channels + 64) + 8 * len(self._times) * receivers.across.shape[0]
        return size * self.layout.size, size * (series + (2 * kernels.STATE_FIELDS + 12) * self.layout.size)

    def _segments(self, steps: int, every: int) -> int:
        field, rest = self._shot_memory(steps)
        return checkpoints.fewest_segments(
            math.ceil(steps / every), kernels.STATE_FIELDS, (ROOM_SHARE * self._room - rest) / field
        )

    def memory_needed(self, fastest: float, adjoint: bool, threads: int) -> float:
        """Bytes at the peak, in a model whose largest velocity is `fastest` (m/s)."""
        step = self.time_step(fastest)
        steps, every = timing.step_count(step, self._wavelet, self._times), self._snapshot_interval(step)
        field, rest = self._shot_memory(steps)
        history = checkpoints.fields_needed(
            math.ceil(steps / every), self._segments(steps, every), kernels.STATE_FIELDS
        )
        return timing.clock_bytes(step, self._wavelet, self._times, self.layout.dtype) + threads * (
            rest + adjoint * history * field
        )

    def _stations(self, shot: int) -> tuple[Taps, Taps]:
        source, receivers = self._geometry.sources[shot], self._geometry.receivers[self._geometry.traces_of(shot)]
        return self._taps_at(source.tobytes()), self._taps_at(receivers.tobytes())

    def _prepare(self, model: Model) -> Propagator:
        medium = Medium(self.mesh, model, ceiling=max(self._velocities[1], 1.3 * model["vp"].max()))
        step = self.time_step(medium.slowness2.min() ** -0.5)
        if self._clock is None or self._clock.step != step:
            self._clock, self._scratch = timing.Clock(step, self._wavelet, self._times, self.layout.dtype), Scratch()
        return Propagator(self.layout, self.stencil, medium, self._clock, self._velocities[0], self._scratch)

    def forward(self, model: Model) -> Data:
        propagator = self._prepare(model)

        def one_shot(shot: int) -> Data:
            source, receivers = self._stations(shot)
            with propagator.wave(propagator.firing(source), receivers) as wave:
                wave.run(0, propagator.clock.count)
                return wave.traces()

        return np.concatenate(list(self._workers.map(one_shot, range(self._geometry.shots))))

    def wavefields(self, model: Model, times: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        """The first shot's pressure [z, x] on the user's grid, at the steps nearest the ascending `times` (s)."""
        propagator, reached = self._prepare(model), 0
        clock = propagator.clock
        with propagator.wave(propagator.firing(self._stations(0)[0])) as wave:
            for step in np.clip(np.round((times - clock.start) / clock.step), 0, clock.count).astype(int):
                wave.run(reached, reached := int(step))
                yield wave.scale * self.mesh.on_user_grid(self.layout.nodes(wave.state[step % 2]).astype(float))

    def born(self, model: Model, change: Model) -> Data:
        propagator = self._prepare(model)
        relative = -propagator.medium.change(change) / propagator.medium.slowness2
        scale = float(np.abs(relative).max()) or 1.0
        scatterer, count = propagator.images(relative / scale), propagator.clock.count

        def one_shot(shot: int) -> Data:
            source, receivers = self._stations(shot)
            with (
                propagator.wave(propagator.firing(source)) as incident,
                propagator.wave(None, receivers, led_by=incident) as scattered,
                propagator.fields(BORN_STEPS) as snapshots,
            ):
                for first in range(0, count, BORN_STEPS):
                    incident.run(first, min(first + BORN_STEPS, count), kernels.KEEP, snapshots)
                    scattered.run(first, min(first + BORN_STEPS, count), kernels.SCATTER, snapshots, 1, scatterer)
                return scale * incident.scale * scattered.traces()

        return np.concatenate(list(self._workers.map(one_shot, range(self._geometry.shots))))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        propagator = self._prepare(model)
        shots = self._workers.map(
            lambda shot: self._gradient(propagator, shot, misfit, illuminate), range(self._geometry.shots)
        )
        value, image, energy = sum_each(shots)
        medium = propagator.medium
        evaluation = Evaluation(value, medium.gradient(-((self.mesh.spacing / propagator.clock.step) ** 2) * image))
        if illuminate:
            evaluation.illumination["vp"] = self.mesh.on_user_grid(energy) * medium.chain() ** 2
        return evaluation

    def _gradient(self, propagator: Propagator, shot: int, misfit: Misfit, illuminate: bool) -> tuple[float, Any, Any]:
        """One shot's misfit, the sum of its adjoint field times p⁺ − 2p + p⁻, and the energy of the latter."""
        (source, receivers), count = self._stations(shot), propagator.clock.count
        every = self._snapshot_interval(propagator.clock.step)
        ranges = checkpoints.split_steps(count, every, self._segments(count, every))
        images = propagator.images(*[0.0] * (1 + illuminate))
        with (
            propagator.wave(propagator.firing(source), receivers) as incident,
            propagator.fields(math.ceil((count - ranges[-1][0]) / every)) as snapshots,
        ):
            saved: dict[int, Any] = {0: 0}
            for first, stop in ranges[:-1]:
                if first:
                    saved[first] = incident.state.copy()
                incident.run(first, stop)
            incident.run(*ranges[-1], kernels.KEEP, snapshots, every)
            value, by_data = misfit((self._geometry.traces_of(shot), slice(None)), incident.traces())
            with propagator.wave(incident.reversed_record(by_data), led_by=incident) as adjoint:
                for first, stop in reversed(ranges):
                    if stop < count:
                        incident.state[:] = saved.pop(first)
                        incident.run(first, stop, kernels.KEEP, snapshots, every)
                    adjoint.run(stop - 1, first - 1, kernels.CORRELATE, snapshots, every, images)
        image, *energy = (self.layout.nodes(field).astype(float) for field in images)
        return value, every * incident.scale * adjoint.scale * image, energy[0] if energy else 0.0


def _taps(layout: Layout, positions: bytes) -> Taps:
    return Taps(layout, np.frombuffer(positions).reshape(-1, 2))

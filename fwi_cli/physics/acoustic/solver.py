"""The time-domain solver: a shot a thread, and the exact transpose of its scheme for the gradient."""

import copy
import functools
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.workers import Once, Resident, Workers
from fwi_cli.earth.grid import Model
from fwi_cli.physics import checkpoints, timing
from fwi_cli.physics.acoustic import boxes
from fwi_cli.physics.acoustic.layout import Layout, Taps
from fwi_cli.physics.acoustic.propagator import Propagator
from fwi_cli.physics.acoustic.schemes import UniformDensity, VariableDensity
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Data, Evaluation, Misfit
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Wavelet

ROOM_SHARE = 0.9  # of a shot's memory, for its own arrays
UPDATES_A_SECOND = 2e9
BORN_STEPS = 8  # that the incident field runs ahead of the scattered one


class AcousticSolver(Resident):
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
        inverted: Collection[str] = ("vp",),
    ) -> None:
        self.mesh, self._geometry, self._times, self._wavelet = mesh, geometry, times, wavelet
        self._velocities, self._workers, self._double, self._room = velocities, workers, double, room
        self.layout = Layout(mesh, np.float64 if double else np.float32)
        self._order, self._inverted = order, inverted
        self._snapshot_fields = 1 + ("rho" in inverted)
        self._scratch = Scratch()
        self._clock: timing.Clock | None = None
        self._taps_at = functools.lru_cache(256)(functools.partial(_taps, self.layout))

    def _physics(self, model: Model) -> UniformDensity:
        # The staggered derivative weakens density's reflections less than the compact stencil does.
        sharpening = 1 / 16 if self.mesh.coarsened else 1 / 48
        medium = Medium(self.mesh, model, max(self._velocities[1], 1.3 * model["vp"].max()), sharpening)
        return (VariableDensity if "rho" in model else UniformDensity)(self.layout, self._order, medium)

    def time_step(self, model: Model) -> float:
        """In seconds."""
        return self._step_for(self._physics(model))

    def _step_for(self, physics: UniformDensity) -> float:
        return timing.step_within(physics.stable_step(), timing.longest_step(self._wavelet))

    def _snapshot_interval(self, step: float) -> int:
        return timing.snapshot_interval(step, self._wavelet, self._double)

    def _shot_memory(self, steps: int, every: int, physics: UniformDensity) -> tuple[int, float, float]:
        """The segments of a shot's history, the bytes that they take, and those of all else."""
        size, state = np.dtype(self.layout.dtype).itemsize, physics.state_fields
        receivers = self._stations(int(np.bincount(self._geometry.shot_of_trace).argmax()))[1]
        series = steps * (receivers.channels + 64) + 8 * len(self._times) * receivers.across.shape[0]
        rest, snapshot = (
            size * (series + (2 * state + 12) * self.layout.size),
            size * self.layout.size * self._snapshot_fields,
        )
        counts = math.ceil(steps / every), state // self._snapshot_fields
        segments = checkpoints.fewest_segments(*counts, (ROOM_SHARE * self._room - rest) / snapshot)
        return segments, snapshot * checkpoints.fields_needed(*counts, segments), rest

    def memory_needed(self, model: Model, adjoint: bool) -> float:
        """Bytes at the peak."""
        physics, threads = self._physics(model), min(self._workers.count, self._geometry.shots)
        step = self._step_for(physics)
        _, history, rest = self._shot_memory(
            timing.step_count(step, self._wavelet, self._times), self._snapshot_interval(step), physics
        )
        return timing.clock_bytes(step, self._wavelet, self._times, self.layout.dtype) + threads * (
            rest + adjoint * history
        )

    def shot_seconds(self, model: Model, adjoint: bool) -> float:
        """A rough estimate, on one core."""
        steps = timing.step_count(self.time_step(model), self._wavelet, self._times)
        return steps * self.mesh.nodes * (2.6 if adjoint else 1) * (3 if "rho" in model else 1) / UPDATES_A_SECOND

    def _stations(self, shot: int) -> tuple[Taps, Taps]:
        (sources, codes), traces = self._geometry.fired(slice(shot, shot + 1)), self._geometry.traces_of(shot)
        source = copy.copy(self._taps_at(sources.tobytes()))
        source.across = sparse.csr_array(codes @ source.across, dtype=self.layout.dtype)
        return source, self._taps_at(self._geometry.receivers[traces].tobytes())

    def _prepare(self, model: Model) -> Propagator:
        physics = self._physics(model)
        step = self._step_for(physics)
        if self._clock is None or self._clock.step != step:
            self._clock, self._scratch = timing.Clock(step, self._wavelet, self._times, self.layout.dtype), Scratch()
        return Propagator(physics, self._clock, self._velocities[0], self._scratch)

    def forward(self, model: Model) -> Data:
        prepared = Once(self._prepare, model)

        def one_shot(shot: int) -> Data:
            propagator, (source, receivers) = prepared(), self._stations(shot)
            with propagator.wave(propagator.firing(source), receivers) as wave:
                wave.run(0, propagator.clock.count)
                return wave.traces()

        return np.concatenate(list(self._workers.spread(one_shot, range(self._geometry.shots))))

    def wavefields(self, model: Model, times: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        """The first shot's pressure [z, x] on the user's grid, at the steps nearest the ascending `times` (s)."""
        propagator, reached = self._prepare(model), 0
        clock = propagator.clock
        with propagator.wave(propagator.firing(self._stations(0)[0])) as wave:
            for step in np.clip(np.round((times - clock.start) / clock.step), 0, clock.count).astype(int):
                wave.run(reached, reached := int(step))
                yield wave.scale * self.mesh.on_user_grid(self.layout.nodes(wave.state[step % 2]).astype(float))

    def _scattering(self, model: Model, change: Model) -> tuple[Propagator, NDArray[Any], float]:
        """With the scatterers for the kernel, and their scale."""
        propagator = self._prepare(model)
        physics = propagator.physics
        on_mesh = physics.medium.change(change)
        scale = physics.medium.largest(on_mesh)
        return propagator, self.layout.fields(*(image / scale for image in physics.scatterers(on_mesh))), scale

    def born(self, model: Model, change: Model) -> Data:
        prepared = Once(self._scattering, model, change)

        def one_shot(shot: int) -> Data:
            (propagator, scatterer, scale), (source, receivers) = prepared(), self._stations(shot)
            count = propagator.clock.count
            with (
                propagator.wave(propagator.firing(source)) as incident,
                propagator.wave(None, receivers, led_by=incident) as scattered,
                propagator.fields(BORN_STEPS, 1 + ("rho" in change)) as snapshots,
            ):
                for first in range(0, count, BORN_STEPS):
                    incident.run(first, min(first + BORN_STEPS, count), boxes.KEEP, snapshots)
                    scattered.run(first, min(first + BORN_STEPS, count), boxes.SCATTER, snapshots, 1, scatterer)
                return scale * incident.scale * scattered.traces()

        return np.concatenate(list(self._workers.spread(one_shot, range(self._geometry.shots))))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        prepared = Once(self._prepare, model)
        value, images, energy = self._workers.total(
            lambda shot: self._gradient(prepared(), shot, misfit, illuminate), range(self._geometry.shots)
        )
        propagator = prepared()
        physics = propagator.physics
        evaluation = Evaluation(
            value, physics.medium.gradient(physics.gradient(images, propagator.clock.step, self._inverted))
        )
        if illuminate:
            evaluation.illumination = physics.medium.illumination(energy, self._inverted)
        return evaluation

    def _gradient(self, propagator: Propagator, shot: int, misfit: Misfit, illuminate: bool) -> tuple[float, Any, Any]:
        """One shot's misfit, the images of its adjoint and incident fields, and the latter's energy."""
        (source, receivers), count = self._stations(shot), propagator.clock.count
        every = self._snapshot_interval(propagator.clock.step)
        ranges = checkpoints.split_steps(count, every, self._shot_memory(count, every, propagator.physics)[0])
        images, energy = (self.layout.fields(*[0.0] * n) for n in (2 * self._snapshot_fields - 1, illuminate))
        with (
            propagator.wave(propagator.firing(source), receivers) as incident,
            propagator.fields(math.ceil((count - ranges[-1][0]) / every), self._snapshot_fields) as snapshots,
        ):
            saved: dict[int, Any] = {0: 0}
            for first, stop in ranges[:-1]:
                if first:
                    saved[first] = incident.state.copy()
                incident.run(first, stop)
            incident.run(*ranges[-1], boxes.KEEP, snapshots, every)
            value, by_data = misfit((self._geometry.traces_of(shot), slice(None)), incident.traces())
            with propagator.wave(incident.reversed_record(by_data), led_by=incident) as adjoint:
                for first, stop in reversed(ranges):
                    if stop < count:
                        incident.state[:] = saved.pop(first)
                        incident.run(first, stop, boxes.KEEP, snapshots, every)
                    adjoint.run(stop - 1, first - 1, boxes.CORRELATE, snapshots, every, images, energy)
        on_mesh = np.array([self.layout.nodes(image) for image in images], float)
        return (
            value,
            every * incident.scale * adjoint.scale * on_mesh,
            self.layout.nodes(energy[0]).astype(float) if illuminate else 0.0,
        )


def _taps(layout: Layout, positions: bytes) -> Taps:
    return Taps(layout, np.frombuffer(positions).reshape(-1, 2))

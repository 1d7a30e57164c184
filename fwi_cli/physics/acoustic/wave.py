"""The acoustic equation for pressure alone, and its waves. The gradient is the exact transpose of the scheme."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.acoustic import boxes
from fwi_cli.physics.acoustic.layout import Layout
from fwi_cli.physics.acoustic.schemes import UniformDensity, VariableDensity
from fwi_cli.physics.acoustic.slabs import WHOLE_SLAB, slabs_and_seams
from fwi_cli.physics.acoustic.taps import Taps
from fwi_cli.physics.time_domain.equation import Borrow, Footprint, Setup, Shot
from fwi_cli.physics.time_domain.timing import Clock

UPDATES_A_SECOND = {2: 1.2e9, 3: 1e9}  # by the number of axes
BORN_STEPS = 8  # that the incident field runs ahead of the scattered one

Series = tuple[Taps, NDArray[Any]]  # [step, channel]


class SecondOrderAcoustic:
    """A `WaveEquation`."""

    scatters = True

    def __init__(self, setup: Setup) -> None:
        self.setup, self.layout = setup, Layout(setup.mesh, setup.dtype)
        self.shares_shots = len(setup.mesh.shape) == 3

    def sources(self, positions: NDArray[np.float64]) -> Taps:
        return Taps(self.layout, positions)

    def receivers(self, positions: NDArray[np.float64], components: NDArray[np.int64]) -> Taps:
        return Taps(self.layout, positions)

    def _material(self, model: Model) -> UniformDensity:
        return _kind(model)(self.layout, self.setup.order, self.setup.medium(model, sharpened=True))

    def stable_step(self, model: Model, roughly: bool = False) -> float:
        return self._material(model).stable_step()

    def propagator(self, model: Model, step_for: Callable[[float], float], top: float) -> "Propagator":
        material = self._material(model)
        return Propagator(material, self.setup, step_for(material.stable_step()), top)

    def footprint(self, model: Model) -> Footprint:
        field, state = self.layout.size * np.dtype(self.setup.dtype).itemsize, _kind(model).state_fields(self.layout)
        kept, updates = 1 + ("rho" in self.setup.inverted), self.setup.mesh.nodes * (3 if "rho" in model else 1)
        seconds = updates / UPDATES_A_SECOND[len(self.setup.mesh.shape)]
        return Footprint(10 * field, state * field, (state + 7 * kept) * field, kept * field, state // kept, seconds)


def _kind(model: Model) -> type[UniformDensity]:
    return VariableDensity if "rho" in model else UniformDensity


class Propagator:
    """A `ScatteringPropagator`."""

    late_unit = 1.0

    def __init__(self, material: UniformDensity, setup: Setup, step: float, top: float) -> None:
        self.material, self.medium, self.layout, self.step = material, material.medium, material.layout, step
        self.scheme, self._inverted = material.scheme(step, top, setup.absorbed), setup.inverted
        self.snapshot_shape = (1 + ("rho" in setup.inverted), self.layout.size)
        self._skips = not setup.double  # which is exact

    def incident(self, shot: Shot, clock: Clock, record: NDArray[Any] | None, borrow: Borrow, imaging: bool) -> "Wave":
        scale = float(np.abs(clock.source).max()) or 1.0
        series: NDArray[Any] = np.outer(clock.source / scale, shot.source.across.toarray()).astype(self.layout.dtype)
        reached = self._boxes(shot, clock.count, (record is not None or imaging) and self._skips)
        mesh = (
            self.layout.mesh
        )  # a point source is spread over a cell, and the scheme's terms are times its side squared
        return Wave(
            self, shot, borrow, reached, (shot.source, series), record, scale / mesh.spacing ** (mesh.grid.ndim - 2)
        )

    def _boxes(self, shot: Shot, steps: int, listening: bool) -> NDArray[np.int64]:
        """As the kernel takes them. If `listening`, the wave need only be right where the receivers can hear it."""
        slowness = np.sqrt(self.medium.slowness2.min(axis=tuple(range(1, len(self.layout.mesh.shape)))))
        paces = self.step / self.layout.mesh.spacing / slowness if listening else np.full(len(slowness), np.inf)
        limits = boxes.audible(self.layout, shot.receivers.ends, paces, steps)
        return np.stack([np.broadcast_to(boxes.around(self.layout, shot.source.ends), limits.shape), limits])

    def gradient(self, images: NDArray[np.float64]) -> Model:
        return self.material.gradient(images, self.step, self._inverted)

    def scatterer(self, change: Model) -> tuple[NDArray[Any], float]:
        on_mesh = self.medium.change(change)
        scale = self.medium.largest(on_mesh)
        return self.layout.fields(*(image / scale for image in self.material.scatterers(on_mesh))), scale

    def scatter(self, shot: Shot, clock: Clock, record: NDArray[Any], borrow: Borrow, scatterer: NDArray[Any]) -> float:
        incident = self.incident(shot, clock, None, borrow, True)
        scattered = Wave(self, shot, borrow, incident.reached, None, record)
        snapshots = borrow(BORN_STEPS, min(len(scatterer), 2), self.layout.size)
        for first in range(0, clock.count, BORN_STEPS):
            steps = range(first, min(first + BORN_STEPS, clock.count))
            incident.keep(steps, snapshots)
            scattered.advance(steps.start, steps.stop, boxes.SCATTER, snapshots, 1, scatterer)
        return incident.scale


class Wave:
    """A field at rest. `reached` are the boxes that an incident wave fills in, and that others keep to."""

    def __init__(
        self,
        propagator: Propagator,
        shot: Shot,
        borrow: Borrow,
        reached: NDArray[np.int64],
        sources: Series | None,
        record: NDArray[Any] | None,
        scale: float = 1.0,
    ) -> None:
        self.propagator, self._borrow, self.reached, self.scale = propagator, borrow, reached, scale
        self._shot, self._sources, self._record = shot, sources, record
        self.state = borrow(propagator.material.state_fields(propagator.layout), propagator.layout.size)
        self.restore(None, 0)
        if record is not None:
            record[:] = 0

    def _stations(self) -> tuple[Any, ...]:
        none = (np.zeros((3, 0), np.int64), np.zeros(0, self.state.dtype)), self.state[:0]
        sources = (self._sources[0].entries, self._sources[1]) if self._sources else none
        return sources, none if self._record is None else (self._shot.receivers.entries, self._record)

    def advance(
        self, first: int, stop: int, use: int, snapshots: Any = None, every: int = 1, *images: NDArray[Any]
    ) -> None:
        """Steps `first` up or down to, but not including, `stop`. `kernels._march` explains the rest."""
        none, scheme, way, self._steps = self.state[:0], self.propagator.scheme, 1 if stop >= first else -1, stop
        snapshots, stations = none[None] if snapshots is None else snapshots, self._stations()
        job = (use, snapshots, -(-min(first, stop + 1) // every), every, *(*images, none, none)[:2])
        advance, grows, together = self.propagator.material.advance, use <= boxes.KEEP, boxes.ROUND
        if hasattr(scheme, "imaged"):
            scheme = scheme._replace(imaged=snapshots.shape[1] > 1)

        def take(start: int, end: int, slab: Any, growing: bool = False) -> None:
            advance(scheme, self.state, (start, end, way, slab, growing), self.reached, stations, job)

        if self._shot.threads == 1:
            return take(first, stop, WHOLE_SLAB, grows)
        while first != stop:
            box = self.reached[0, first // together]
            end = first + way * min(together - first % together if way > 0 else first % together + 1, abs(stop - first))
            for slabs in slabs_and_seams(box, scheme.layers.inner[0], self._shot.receivers.planes, self._shot.threads):
                self._shot.workers.run(functools.partial(take, first, end), slabs)
            take(first, end, (0, 0, 0, 0), grows)
            first = end
        return None

    def run(self, stop: int) -> None:
        self.advance(self._steps, stop, boxes.IGNORE)

    def keep(self, steps: range, snapshots: NDArray[Any]) -> None:
        self.advance(steps.start, steps.stop, boxes.KEEP, snapshots, steps.step)

    def checkpoint(self) -> NDArray[Any]:
        return self.state.copy()

    def restore(self, checkpoint: NDArray[Any] | None, step: int) -> None:
        self.state[:], self._steps = 0 if checkpoint is None else checkpoint, step

    def picture(self) -> Field:
        return self.propagator.layout.nodes(self.state[self._steps % 2]).astype(float)

    def adjoint(self, series: NDArray[Any], illuminate: bool) -> "Adjoint":
        sources, self._record = (self._shot.receivers, series), None
        return Adjoint(Wave(self.propagator, self._shot, self._borrow, self.reached, sources, None), illuminate)


class Adjoint:
    def __init__(self, wave: Wave, illuminate: bool) -> None:
        self._wave, self._layout, kept = wave, wave.propagator.layout, wave.propagator.snapshot_shape[0]
        self._images, self._energy = (self._layout.fields(*[0.0] * count) for count in (2 * kept - 1, illuminate))

    def correlate(self, steps: range, snapshots: NDArray[Any]) -> None:
        ends = steps.stop - 1, steps.start - 1
        self._wave.advance(*ends, boxes.CORRELATE, snapshots, steps.step, self._images, self._energy)

    def images(self, scale: float) -> tuple[Any, Any]:
        images = np.array([self._layout.nodes(image) for image in self._images], float)
        return scale * images, self._layout.nodes(self._energy[0]).astype(float) if len(self._energy) else 0.0

"""The 2D acoustic equation for pressure alone, and its waves. The gradient is the exact transpose of the scheme."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Model
from fwi_cli.physics.acoustic import boxes
from fwi_cli.physics.acoustic.layout import Layout, Taps
from fwi_cli.physics.acoustic.schemes import UniformDensity, VariableDensity
from fwi_cli.physics.time_domain.equation import Borrow, Footprint, Setup, Shot
from fwi_cli.physics.time_domain.timing import Clock
from fwi_cli.physics.vectors import TAP_ROWS

UPDATES_A_SECOND = 2e9
BORN_STEPS = 8  # that the incident field runs ahead of the scattered one

Series = tuple[Taps, NDArray[Any]]  # [step, channel]


class SecondOrderAcoustic:
    """A `WaveEquation`."""

    shares_shots, scatters = False, True

    def __init__(self, setup: Setup) -> None:
        self.setup, self.layout = setup, Layout(setup.mesh, setup.dtype)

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
        field, state = self.layout.size * np.dtype(self.setup.dtype).itemsize, _kind(model).state_fields
        kept, updates = 1 + ("rho" in self.setup.inverted), self.setup.mesh.nodes * (3 if "rho" in model else 1)
        return Footprint(0.0, (2 * state + 12) * field, 0.0, kept * field, state // kept, updates / UPDATES_A_SECOND)


def _kind(model: Model) -> type[UniformDensity]:
    return VariableDensity if "rho" in model else UniformDensity


class Propagator:
    """A `ScatteringPropagator`."""

    late_unit = 1.0

    def __init__(self, material: UniformDensity, setup: Setup, step: float, top: float) -> None:
        self.material, self.medium, self.layout, self.step = material, material.medium, material.layout, step
        self.scheme, self._inverted = material.scheme(step, top, setup.absorbed), setup.inverted
        self.snapshot_shape = (1 + ("rho" in setup.inverted), self.layout.size)

    def incident(self, shot: Shot, clock: Clock, record: NDArray[Any] | None, borrow: Borrow, imaging: bool) -> "Wave":
        scale = float(np.abs(clock.source).max()) or 1.0
        series: NDArray[Any] = np.outer(clock.source / scale, shot.source.across.toarray()).astype(self.layout.dtype)
        reached = np.tile(shot.source.box, (clock.count + 1, 1))
        receivers = None if record is None else (shot.receivers, record)
        return Wave(self, borrow, reached, (shot.source, series), receivers, scale)

    def gradient(self, images: NDArray[np.float64]) -> Model:
        return self.material.gradient(images, self.step, self._inverted)

    def scatterer(self, change: Model) -> tuple[NDArray[Any], float]:
        on_mesh = self.medium.change(change)
        scale = self.medium.largest(on_mesh)
        return self.layout.fields(*(image / scale for image in self.material.scatterers(on_mesh))), scale

    def scatter(self, shot: Shot, clock: Clock, record: NDArray[Any], borrow: Borrow, scatterer: NDArray[Any]) -> float:
        incident = self.incident(shot, clock, None, borrow, True)
        scattered = Wave(self, borrow, incident.reached, None, (shot.receivers, record))
        snapshots = borrow(BORN_STEPS, min(len(scatterer), 2), self.layout.size)
        for first in range(0, clock.count, BORN_STEPS):
            steps = range(first, min(first + BORN_STEPS, clock.count))
            incident.keep(steps, snapshots)
            scattered.advance(steps.start, steps.stop, boxes.SCATTER, snapshots, 1, scatterer)
        return incident.scale


class Wave:
    """A field at rest. `reached` [step, 4] are the boxes that an incident wave fills in, and that others keep to."""

    def __init__(
        self,
        propagator: Propagator,
        borrow: Borrow,
        reached: NDArray[np.int64],
        sources: Series | None,
        receivers: Series | None,
        scale: float = 1.0,
    ) -> None:
        self.propagator, self._borrow, self.reached, self.scale = propagator, borrow, reached, scale
        self._sources, self._receivers = sources, receivers
        self.state = borrow(propagator.material.state_fields, propagator.layout.size)
        self.restore(None, 0)

    def _taps(self, stations: Series | None) -> tuple[NDArray[Any], ...]:
        if stations:
            return stations[0].offsets, stations[0].weights, stations[1]
        return np.zeros((0, TAP_ROWS), np.int64), np.zeros((0, TAP_ROWS), self.state.dtype), self.state[:0]

    def advance(
        self, first: int, stop: int, use: int, snapshots: Any = None, every: int = 1, *images: NDArray[Any]
    ) -> None:
        """Steps `first` up or down to, but not including, `stop`. `kernels._march` explains the rest."""
        none, propagator, self._steps = self.state[:0], self.propagator, stop
        job = (use, none[None] if snapshots is None else snapshots, every, *(*images, none, none)[:2])
        steps, stations = (first, stop, 1 if stop >= first else -1), (self._sources, self._receivers)
        propagator.material.advance(
            propagator.scheme, self.state, steps, self.reached, tuple(map(self._taps, stations)), job
        )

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
        assert self._receivers
        sources, self._receivers = (self._receivers[0], series), None
        return Adjoint(Wave(self.propagator, self._borrow, self.reached, sources, None), illuminate)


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

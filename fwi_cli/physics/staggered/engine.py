"""What the staggered grid's time-domain and hybrid solvers share."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.workers import Once, Resident, Workers, grouped_sums
from fwi_cli.earth.grid import Model, nonzero
from fwi_cli.errors import RunError
from fwi_cli.physics import pml, timing
from fwi_cli.physics.medium import REFERENCE_DENSITY, Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Data, Evaluation, Misfit
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.staggered.material import Material
from fwi_cli.physics.staggered.stations import Stations
from fwi_cli.physics.staggered.stencils import staggered_weights
from fwi_cli.physics.staggered.wave import Propagator
from fwi_cli.survey.geometry import Geometry

BYTES_A_SECOND = 1.5e10  # that one core moves through the kernel, for estimates
BORN_CHANGES = (2e-3, 1e-6)  # the largest relative change of the model in `born`: in single and double precision

Result = TypeVar("Result")


@dataclass(frozen=True)
class Setup:
    """`velocities` (m/s) are the speed that the layers must absorb, and one that resampling may not overshoot.

    `source_type` is None for acoustic waves. `tuned` is that of `staggered_weights`. All shots that run at once may
    take `room` bytes.
    """

    mesh: Mesh
    geometry: Geometry
    velocities: tuple[float, float]
    workers: Workers
    source_type: str | None = None
    order: int = 8
    tuned: bool = False
    double: bool = False
    room: float = math.inf
    inverted: Collection[str] = ()
    layers: pml.Layers = pml.ACOUSTIC


class Engine(Resident, ABC):
    """A `Solver`. Shots go to threads; where there are too few shots, or too little room, threads share a shot."""

    top: float  # of the band, Hz
    longest_step: float  # s

    def __init__(self, setup: Setup) -> None:
        self.setup, self.mesh, self.workers = setup, setup.mesh, setup.workers
        self.weights = staggered_weights(setup.order, setup.tuned)
        dtype = np.float64 if setup.double else np.float32
        self.layout = Layout(setup.mesh, setup.source_type is not None, len(self.weights), dtype)
        self.field_bytes = self.layout.size * self.layout.itemsize
        self.state_bytes = len(self.layout.staggers) * self.field_bytes
        self.layer_bytes = math.prod(self.layout.memory_shape) * self.layout.itemsize
        self.image_bytes = len(self.layout.coefficient_staggers) * self.field_bytes
        self._stations_at = functools.lru_cache(16)(functools.partial(_stations, self.layout))

    @abstractmethod
    def step_count(self, step: float) -> int: ...

    @abstractmethod
    def shot_bytes(self, step: float, adjoint: bool) -> float:
        """What one shot takes while it runs."""

    @abstractmethod
    def _shot_data(self, propagator: Propagator, shot: int, threads: int) -> Data: ...

    @abstractmethod
    def _shot_images(
        self, propagator: Propagator, shot: int, threads: int, misfit: Misfit, illuminate: bool
    ) -> tuple[float, NDArray[Any], Any]:
        """The shot's misfit, its images for `Material.gradient`, and the first family's energy [size]."""

    def stations(self, shot: int) -> tuple[Stations, Stations]:
        geometry, kind = self.setup.geometry, self.setup.source_type
        traces = geometry.traces_of(shot)
        receivers = geometry.receivers[traces]
        fields = np.zeros(len(receivers), np.int64) if geometry.components is None else geometry.components[traces]
        positions, codes = geometry.fired(slice(shot, shot + 1))
        axis = self.mesh.grid.axes.index(kind[-1]) if kind and kind != "explosion" else 0
        source = Stations(self.layout, positions, None if kind == "explosion" else np.full(len(positions), axis))
        source.across = sparse.csr_array(codes @ source.across, dtype=source.across.dtype)
        return source, self._stations_at(receivers.tobytes(), fields.astype(np.int64).tobytes())

    def source_unit(self, step: float) -> float:
        """The kernel's strength of a force of 1 N; or the change in a step of its strength, for an acoustic source."""
        volume = self.mesh.spacing**self.layout.ndim
        return step / (REFERENCE_DENSITY * volume) if self.layout.elastic else self.mesh.spacing**2 / volume

    def _material(self, model: Model) -> Material:
        ceiling = max(self.setup.velocities[1], 1.3 * model["vp"].max())
        sharpening = 0.0 if self.layout.elastic else 1 / 16 if self.mesh.coarsened else 1 / 48
        return Material(self.layout, Medium(self.mesh, model, ceiling, sharpening))

    def time_step(self, model: Model) -> float:
        """In seconds."""
        return timing.step_within(self._material(model).stable_step(self.weights), self.longest_step)

    def _likely_step(self, model: Model) -> float:
        """`time_step`, but for contrasts of density, without building the medium."""
        if self.mesh.areas is not None:
            return self.time_step(model)
        stable = self.mesh.spacing / (math.sqrt(self.layout.ndim) * np.abs(self.weights).sum() * model["vp"].max())
        return timing.step_within(stable, self.longest_step)

    def prepare(self, model: Model, step: float | None = None) -> Propagator:
        material = self._material(model)
        step = step or timing.step_within(material.stable_step(self.weights), self.longest_step)
        return Propagator(material, self.weights, step, self.setup.velocities[0], self.top, self.setup.layers)

    @property
    def shared_bytes(self) -> float:
        """The coefficients, the material in double precision, and the sum of the images."""
        return 2 * self.image_bytes + 8 * self.mesh.nodes * (len(self.layout.coefficient_staggers) + 6)

    def _at_once(self, step: float, adjoint: bool) -> int:
        fitting = (self.setup.room - self.shared_bytes) / self.shot_bytes(step, adjoint)
        return max(int(min(fitting, self.workers.count, self.setup.geometry.shots)), 1)

    def memory_needed(self, model: Model, adjoint: bool) -> float:
        """Bytes at the peak."""
        step = self._likely_step(model)
        return self.shared_bytes + self._at_once(step, adjoint) * self.shot_bytes(step, adjoint)

    def shot_seconds(self, model: Model, adjoint: bool) -> float:
        """A rough estimate, on one core."""
        moved = 2 * (self.state_bytes + self.layer_bytes) + self.image_bytes
        return self.step_count(self._likely_step(model)) * moved * (2.8 if adjoint else 1) / BYTES_A_SECOND

    def _each_shot(self, task: Callable[[int, int], Result], step: float, adjoint: bool) -> Iterator[Result]:
        """`task` takes a shot and the number of threads that may share it."""
        shots, cores, at_once = range(self.setup.geometry.shots), self.workers.count, self._at_once(step, adjoint)
        alone = len(shots) - len(shots) % cores if at_once == cores else 0
        yield from self.workers.map(lambda shot: task(shot, 1), shots[:alone])
        for first in shots[alone::at_once]:
            batch = shots[first : first + at_once]
            threads = -(-cores // len(batch))
            yield from self.workers.map(_shared_by(task, threads), batch)

    def _modelled(self, model: Model, step: float | None = None) -> Data:
        prepared, shots = Once(self.prepare, model, step), range(self.setup.geometry.shots)

        def task(shot: int, threads: int = 1) -> Data:
            return self._shot_data(prepared(), shot, threads)

        parts = (
            self.workers.spread(task, shots) if self.workers.remote else self._each_shot(task, prepared().step, False)
        )
        return np.concatenate(list(parts))

    def forward(self, model: Model) -> Data:
        return self._modelled(model)

    def born(self, model: Model, change: Model) -> Data:
        """By a central difference, which costs what two coupled waves would."""
        change = {name: field * np.sign(model[name]) for name, field in change.items()}
        largest = max(float(np.abs(field / nonzero(model[name])).max()) for name, field in change.items())
        length, step = BORN_CHANGES[self.setup.double] / (largest or 1.0), self.time_step(model)

        def moved(by: float) -> Data:
            changed = {name: model[name] + by * field for name, field in change.items()}
            return self._modelled(model | changed, step)

        return (moved(length) - moved(-length)) / (2 * length)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        prepared = Once(self.prepare, model)

        def task(shot: int, threads: int = 1) -> tuple[Any, ...]:
            return self._shot_images(prepared(), shot, threads, misfit, illuminate)

        propagator = prepared()
        if self.workers.remote:
            value, images, energy = self.workers.total(task, range(self.setup.geometry.shots))
        else:
            value, images, energy = grouped_sums(self._each_shot(task, propagator.step, True))
        medium, on_mesh = propagator.material.medium, propagator.material.gradient(images, propagator.step)
        evaluation = Evaluation(value, medium.gradient({name: on_mesh[name] for name in self.setup.inverted}))
        if illuminate:
            evaluation.illumination = medium.illumination(self.layout.nodes(energy).astype(float), self.setup.inverted)
        return evaluation


def _shared_by(task: Callable[[int, int], Result], threads: int) -> Callable[[int], Result]:
    return lambda shot: task(shot, threads)


def _stations(layout: Layout, positions: bytes, fields: bytes) -> Stations:
    return Stations(layout, np.frombuffer(positions).reshape(-1, layout.ndim), np.frombuffer(fields, np.int64))


def require_finite(data: Data) -> Data:
    if not np.isfinite(data).all():
        raise RunError("the modelled data are not finite; check the model's values")
    return data

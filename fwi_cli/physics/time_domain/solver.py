"""The loop over shots. They go to threads; where there are too few shots, or too little room, threads share one."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.compute.sums import tree_sum
from fwi_cli.compute.workers import Once, Workers
from fwi_cli.earth.grid import Field, Model, magnitude, nonzero
from fwi_cli.errors import RunError
from fwi_cli.physics.protocol import Data, Evaluation, Gathers, Misfit, Modeller, joined
from fwi_cli.physics.time_domain import timing
from fwi_cli.physics.time_domain.equation import Footprint, ScatteringPropagator, Shot, Stations, WaveEquation
from fwi_cli.physics.time_domain.sampling import SampledInTime
from fwi_cli.survey.components import PRESSURE
from fwi_cli.survey.geometry import Geometry

BORN_CHANGES = (2e-3, 1e-6)  # the largest relative change of the model in `born`: in single and double precision
WEAK = 20.0  # times as much for Q, on which the data depend less
GRADIENT_COST = 2.7  # in modellings

Result = TypeVar("Result")


class Recording(Protocol):
    """How a shot's wave becomes data: `SampledInTime`, or `hybrid.Transformed`."""

    top: float  # of the band, Hz
    longest_step: float  # s

    def step_count(self, step: float) -> int: ...

    def shared_bytes(self, step: float) -> float: ...

    def shot_bytes(self, footprint: Footprint, receivers: Stations, step: float, adjoint: bool, room: float) -> float:
        """What one shot takes while it runs, if it may have `room`."""

    def data(self, propagator: Any, shot: Shot) -> Data: ...

    def images(
        self,
        propagator: Any,
        shot: Shot,
        misfit: Callable[[Data], Any],
        illuminate: bool,
        room: tuple[Footprint, float],
    ) -> tuple[Any, ...]:
        """The shot's misfit, its images for `Propagator.gradient`, and the incident energy on the mesh."""


class TimeDomainSolver(Modeller):
    """A `Solver`. All shots that run at once may take `room` bytes."""

    def __init__(
        self, equation: WaveEquation, recording: Recording, geometry: Geometry, workers: Workers, room: float = math.inf
    ) -> None:
        self.equation, self.recording, self.mesh = equation, recording, equation.setup.mesh
        self._geometry, self._workers, self._room, self.shots = geometry, workers, room, geometry.shots
        self._sources_at = functools.lru_cache(256)(functools.partial(_sources, equation))
        self._receivers_at = functools.lru_cache(16 if self.mesh.grid.ndim == 3 else 256)(
            functools.partial(_receivers, equation)
        )

    @property
    def cost(self) -> float:
        """Of a gradient, beside that of other such solvers."""
        return self.shots * self.mesh.nodes

    def shot(self, number: int, threads: int = 1) -> Shot:
        geometry, traces = self._geometry, self._geometry.traces_of(number)
        positions, codes = geometry.fired(slice(number, number + 1))
        source = copy.copy(self._sources_at(positions.tobytes()))
        source.across = sparse.csr_array(codes @ source.across, dtype=source.across.dtype)
        places = geometry.receivers[traces]
        components = np.full(len(places), PRESSURE) if geometry.components is None else geometry.components[traces]
        receivers = self._receivers_at(places.tobytes(), components.astype(np.int64).tobytes())
        return Shot(source, receivers, self._workers, threads)

    def time_step(self, model: Model, roughly: bool = False) -> float:
        """In seconds."""
        return timing.step_within(self.equation.stable_step(model, roughly), self.recording.longest_step)

    def prepare(self, model: Model, step: float | None = None) -> Any:
        """The model's `Propagator`."""
        longest, top = self.recording.longest_step, self.recording.top
        return self.equation.propagator(model, lambda stable: step or timing.step_within(stable, longest), top)

    def _shot_room(self, footprint: Footprint) -> float:
        return (self._room - footprint.shared) / min(self._workers.count, self._geometry.shots)

    def _at_once(self, footprint: Footprint, step: float, adjoint: bool) -> tuple[int, float]:
        """How many shots run at once, and the bytes of each."""
        receivers = self.shot(int(np.bincount(self._geometry.shot_of_trace).argmax())).receivers
        each = self.recording.shot_bytes(footprint, receivers, step, adjoint, self._shot_room(footprint))
        fitting = (self._room - footprint.shared) / each if self.equation.shares_shots else math.inf
        return max(int(min(fitting, self._workers.count, self._geometry.shots)), 1), each

    def memory_needed(self, model: Model, adjoint: bool) -> float:
        """Bytes at the peak."""
        footprint, step = self.equation.footprint(model), self.time_step(model, roughly=True)
        return footprint.shared + self.recording.shared_bytes(step) + math.prod(self._at_once(footprint, step, adjoint))

    def core_seconds(self, model: Model, adjoint: bool) -> float:
        """A rough estimate for all shots, on one core."""
        steps = self._geometry.shots * self.recording.step_count(self.time_step(model, roughly=True))
        return steps * self.equation.footprint(model).step_seconds * (GRADIENT_COST if adjoint else 1)

    def each_shot(
        self, task: Callable[[Shot, int], Result], model: Model, step: float, adjoint: bool
    ) -> Iterator[Result]:
        """On this machine's threads. `task` takes a shot and its number."""
        shots, cores = range(self._geometry.shots), self._workers.count

        def run(threads: int, number: int) -> Result:
            return task(self.shot(number, threads), number)

        at_once, alone = cores, len(shots)
        if self.equation.shares_shots:
            at_once = self._at_once(self.equation.footprint(model), step, adjoint)[0]
            alone = len(shots) - len(shots) % cores if at_once == cores else 0
        yield from self._workers.map(functools.partial(run, 1), shots[:alone])
        for first in shots[alone::at_once]:
            batch = shots[first : first + at_once]
            yield from self._workers.map(functools.partial(run, -(-cores // len(batch))), batch)

    def _gathered(self, task: Callable[[Shot, int], Data], model: Model, prepared: Callable[[], Any]) -> Gathers:
        if self._workers.remote:
            parts = self._workers.spread(lambda number: task(self.shot(number), number), range(self._geometry.shots))
        else:
            parts = self.each_shot(task, model, prepared().step, False)
        return ((self._geometry.traces_of(number), _finite(part)) for number, part in enumerate(parts))

    def gathers(self, model: Model, step: float | None = None) -> Gathers:
        prepared = Once(self.prepare, model, step)
        return self._gathered(lambda shot, _: self.recording.data(prepared(), shot), model, prepared)

    def wavefields(self, model: Model, times: NDArray[np.float64]) -> Iterator[Field]:
        """The first shot's pressure or vertical velocity on the user's grid, at about the ascending `times` (s)."""
        shot = self.shot(0, self._workers.count)
        return map(
            self.mesh.on_user_grid, cast(SampledInTime, self.recording).pictures(self.prepare(model), shot, times)
        )

    def _scattering(self, model: Model, change: Model) -> tuple[ScatteringPropagator, Any]:
        propagator = self.prepare(model)
        return propagator, propagator.scatterer(change)

    def born(self, model: Model, change: Model) -> Data:
        """Exactly, where the kernel scatters; else by a central difference, which costs no more."""
        if self.equation.scatters:
            prepared = Once(self._scattering, model, change)
            recording = cast(SampledInTime, self.recording)
            return joined(
                self._gathered(lambda shot, _: recording.scattered(*prepared(), shot), model, lambda: prepared()[0])
            )
        change = {name: field * np.sign(magnitude(name, model[name])) for name, field in change.items()}
        sizes = {name: nonzero(magnitude(name, model[name])) * (WEAK if name in ("q", "qs") else 1) for name in change}
        largest = max(float(np.abs(field / sizes[name]).max()) for name, field in change.items())
        length, step = BORN_CHANGES[self.equation.setup.double] / (largest or 1.0), self.time_step(model)
        above, below = (
            joined(self.gathers(model | {name: model[name] + by * field for name, field in change.items()}, step))
            for by in (length, -length)
        )
        return (above - below) / (2 * length)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        prepared, footprint = Once(self.prepare, model), self.equation.footprint(model)
        room = footprint, self._shot_room(footprint)

        def task(shot: Shot, number: int) -> tuple[Any, ...]:
            block = self._geometry.traces_of(number), slice(None)
            return self.recording.images(prepared(), shot, lambda data: misfit(block, _finite(data)), illuminate, room)

        if self._workers.remote:
            with self._workers.in_background() as submit:
                submit(prepared)
                sums = self._workers.total(lambda number: task(self.shot(number), number), range(self.shots))
        else:
            sums = tree_sum(self.each_shot(task, model, prepared().step, True))
        (value, images, energy), medium = sums, prepared().medium
        evaluation = Evaluation(value, medium.gradient(prepared().gradient(images)))
        if illuminate:
            evaluation.illumination = medium.illumination(energy.astype(float), self.equation.setup.inverted)
        return evaluation


def _sources(equation: WaveEquation, positions: bytes) -> Stations:
    return equation.sources(np.frombuffer(positions).reshape(-1, equation.setup.mesh.grid.ndim))


def _receivers(equation: WaveEquation, positions: bytes, components: bytes) -> Stations:
    axes = np.frombuffer(components, np.int64)
    return equation.receivers(np.frombuffer(positions).reshape(len(axes), -1), axes)


def _finite(data: Data) -> Data:
    if not np.isfinite(data).all():
        raise RunError("the modelled data are not finite; check the model's values")
    return data

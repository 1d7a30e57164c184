"""A time-domain survey whose groups of shots each run on their own window of the model."""

from collections.abc import Sequence
from typing import NamedTuple

from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid, Model, Window
from fwi_cli.physics.parts import InParts, Part
from fwi_cli.physics.time_domain.equation import WaveEquation
from fwi_cli.physics.time_domain.solver import Recording, TimeDomainSolver
from fwi_cli.survey.geometry import Geometry


class Shots(NamedTuple):
    equation: WaveEquation  # on the window
    window: Window
    traces: slice
    geometry: Geometry


class TimeDomainParts(InParts):
    """All shots that run at once may take `room` bytes. `model` is only for the estimates of that."""

    def __init__(
        self, grid: Grid, groups: Sequence[Shots], recording: Recording, workers: Workers, room: float, model: Model
    ) -> None:
        def part(group: Shots, side_by_side: bool) -> Part:
            count = min(group.geometry.shots, workers.count) if side_by_side else workers.count
            own = workers if count > 1 or workers.remote else Workers(1)
            solver = TimeDomainSolver(group.equation, recording, group.geometry, own, room * count / workers.count)
            return Part(solver, group.window, (group.traces, slice(None)))

        self._largest = max(range(len(groups)), key=lambda index: groups[index].equation.setup.mesh.nodes)
        self._at_once = workers.count / min(groups[self._largest].geometry.shots, workers.count)
        fits = self._at_once * _bytes(part(groups[self._largest], True), model, True) <= room
        side_by_side = not groups[0].equation.shares_shots or (fits and len(groups) >= workers.count)
        self._at_once = min(self._at_once, len(groups)) if side_by_side else 1
        parts = [part(group, side_by_side) for group in groups]
        if workers.remote:  # whichever gives the more workers something to do
            side_by_side = len(groups) >= max(group.geometry.shots for group in groups)
        super().__init__(grid, parts, workers, side_by_side)

    def memory_needed(self, model: Model, adjoint: bool) -> float:
        """Bytes at the peak."""
        return self._at_once * _bytes(self.parts[self._largest], model, adjoint)

    def core_seconds(self, model: Model, adjoint: bool) -> float:
        """A rough estimate for all shots, on one core."""
        largest = self.parts[self._largest]
        work = [part.solver.cost for part in self.parts]
        return largest.solver.core_seconds(largest.seen(model), adjoint) * sum(work) / work[self._largest]


def _bytes(part: Part, model: Model, adjoint: bool) -> float:
    return part.solver.memory_needed(part.seen(model), adjoint)

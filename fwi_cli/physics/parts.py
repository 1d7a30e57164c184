"""A survey in parts, each with its own solver: some of the shots or frequencies, on a window of the model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fwi_cli.compute.workers import Resident, Workers
from fwi_cli.earth.grid import Grid, Model, Window, cropped
from fwi_cli.physics.protocol import Block, Data, Evaluation, Misfit, MisfitHessian

Result = TypeVar("Result")


class Part(NamedTuple):
    solver: Any  # on the window's own grid
    window: Window
    block: Block  # its data's place among all

    def seen(self, model: Model) -> Model:
        return cropped(model, self.window)


class InParts(Resident):
    """A `Solver` whose `parts` make up all the data. They begin in their order, so the dearest should come first.

    They run side by side on the `workers`; or else in turn, if their own solvers keep those busy.
    """

    def __init__(self, grid: Grid, parts: Sequence[Part], workers: Workers, side_by_side: bool = True) -> None:
        self.parts, self._shape, self._workers, self._side_by_side = parts, grid.shape, workers, side_by_side

    def _each(self, task: Callable[..., Result], *models: Model) -> Iterator[tuple[Part, Result]]:
        """`task` takes a part, and its window of each of the `models`."""
        items = [(number, list(map(part.seen, models))) for number, part in enumerate(self.parts)]
        spread: Any = self._workers.spread if self._side_by_side or self._workers.remote else map
        return zip(self.parts, spread(lambda item: task(self.parts[item[0]], *item[1]), items), strict=True)

    def _assembled(self, pieces: Iterator[tuple[Part, Data]]) -> Data:
        data = None
        for part, piece in pieces:
            if data is None:
                traces, samples = (max(each.block[axis].stop or 0 for each in self.parts) for axis in (0, 1))
                data = np.empty((traces, samples or piece.shape[1]), piece.dtype)
            data[part.block] = piece
        assert data is not None
        return data

    def _add(self, total: Model, window: Window, fields: Model) -> None:
        for name, field in fields.items():
            if name not in total:
                total[name] = np.zeros(self._shape)
            total[name][window] += field

    def forward(self, model: Model) -> Data:
        return self._assembled(self._each(lambda part, own: part.solver.forward(own), model))

    def born(self, model: Model, change: Model) -> Data:
        return self._assembled(self._each(lambda part, *own: part.solver.born(*own), model, change))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        def task(part: Part, own: Model) -> Evaluation:
            return part.solver.evaluate(own, lambda block, data: misfit(_within(part.block, block), data), illuminate)

        total = Evaluation(0.0, {})
        for part, found in self._each(task, model):
            total.value += found.value
            self._add(total.gradient, part.window, found.gradient)
            self._add(total.illumination, part.window, found.illumination)
        return total

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        def task(part: Part, *own: Model) -> Model:
            return part.solver.hessian(*own, lambda block, *data: misfit_hessian(_within(part.block, block), *data))

        total: Model = {}
        for part, product in self._each(task, model, change):
            self._add(total, part.window, product)
        return total


def _within(outer: Block, inner: Block) -> Block:
    """The place among all data of a block of a part's."""
    traces, samples = (
        whole if own.start is None else slice(own.start + (whole.start or 0), own.stop + (whole.start or 0))
        for whole, own in zip(outer, inner, strict=True)
    )
    return traces, samples

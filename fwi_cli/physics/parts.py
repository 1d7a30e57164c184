"""A survey in parts, each with its own solver: some of the shots or frequencies, on a window of the model."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fwi_cli.compute.workers import Shares, Windows, Workers
from fwi_cli.earth.grid import Grid, Model, Window, cropped
from fwi_cli.physics.protocol import Block, Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller, joined

Result = TypeVar("Result")


class Part(NamedTuple):
    solver: Any  # on the window's own grid
    window: Window
    block: Block  # its data's place among all

    def seen(self, model: Model) -> Model:
        return cropped(model, self.window)


class Patch:
    """Fields that are zero outside a window. The sum of two is on the window that holds both."""

    def __init__(self, window: Window, fields: Model) -> None:
        self.window, self.fields = window, fields

    def on(self, window: Window) -> Model:
        """On a window that holds its own."""
        if window == self.window:
            return self.fields
        margins = [(own.start - new.start, new.stop - own.stop) for own, new in zip(self.window, window, strict=True)]
        return {name: np.pad(field, margins) for name, field in self.fields.items()}

    def __iadd__(self, other: "Patch") -> "Patch":
        pairs = list(zip(self.window, other.window, strict=True))
        both = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)
        place = tuple(slice(b.start - min(a.start, b.start), b.stop - min(a.start, b.start)) for a, b in pairs)
        self.window, self.fields = both, self.on(both)
        for name, field in other.fields.items():
            self.fields[name][place] += field
        return self


class InParts(Modeller):
    """A `Solver` whose `parts` make up all the data. Those of the same shots stand together, with the dearest first.

    They run side by side on the `workers`; or else in turn, if their own solvers keep those busy.
    """

    def __init__(self, grid: Grid, parts: Sequence[Part], workers: Workers, side_by_side: bool = True) -> None:
        self.parts, self._shares, self._whole = (
            parts,
            Shares(parts.__getitem__),
            tuple(map(slice, [0] * grid.ndim, grid.shape)),
        )
        self._workers = workers if side_by_side else Workers(1)

    def __getstate__(self) -> dict[str, object]:
        """A cluster's worker gets only its own parts, and gets those with its tasks."""
        return {}

    def _work(self, task: Callable[..., Result], *models: Model) -> tuple[Callable[..., Result], range, Windows]:
        """For the workers. `task` takes a part, and its window of each of the `models`."""
        shares, windows = self._shares, [part.window for part in self.parts]
        cut = Windows(models, windows, [part.solver.cost for part in self.parts])
        return lambda number, *own: task(shares[number], *own), range(len(windows)), cut

    def _gathers(self, task: Callable[..., Data], *models: Model) -> Gathers:
        pieces = zip(self.parts, self._workers.spread(*self._work(task, *models)), strict=True)
        for traces, some in itertools.groupby(pieces, lambda pair: pair[0].block[0]):
            columns = sorted(some, key=lambda pair: pair[0].block[1].start or 0)
            yield traces, np.concatenate([piece for _, piece in columns], axis=1)

    def gathers(self, model: Model) -> Gathers:
        if len(self.parts) > 1:
            return self._gathers(lambda part, own: part.solver.forward(own), model)
        return self.parts[0].solver.gathers(self.parts[0].seen(model))

    def born(self, model: Model, change: Model) -> Data:
        return joined(self._gathers(lambda part, *own: part.solver.born(*own), model, change))

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        def task(part: Part, own: Model) -> tuple[Any, ...]:
            found = part.solver.evaluate(own, lambda block, data: misfit(_within(part.block, block), data), illuminate)
            return found.value, Patch(part.window, found.gradient), Patch(part.window, found.illumination)

        value, gradient, illumination = self._workers.total(*self._work(task, model))
        return Evaluation(value, gradient.on(self._whole), illumination.on(self._whole))

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        def task(part: Part, *own: Model) -> tuple[Patch]:
            product = part.solver.hessian(*own, lambda block, *data: misfit_hessian(_within(part.block, block), *data))
            return (Patch(part.window, product),)

        return self._workers.total(*self._work(task, model, change))[0].on(self._whole)


def _within(outer: Block, inner: Block) -> Block:
    """The place among all data of a block of a part's."""
    traces, samples = (
        whole if own.start is None else slice(own.start + (whole.start or 0), own.stop + (whole.start or 0))
        for whole, own in zip(outer, inner, strict=True)
    )
    return traces, samples

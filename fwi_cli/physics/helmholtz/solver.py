"""The frequency-domain solver: one factorisation a frequency serves every shot and its adjoint."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.simd import aligned_empty
from fwi_cli.compute.sums import sum_each
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Model
from fwi_cli.errors import RunError
from fwi_cli.physics.helmholtz import fields as kernels
from fwi_cli.physics.helmholtz.dissection import dissect
from fwi_cli.physics.helmholtz.kept import KeptFactors
from fwi_cli.physics.helmholtz.multifrontal import Factorisation
from fwi_cli.physics.helmholtz.operator import Operator
from fwi_cli.physics.helmholtz.shots import ShotGroup, Stations, group_columns, group_shots
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Data, Evaluation, Gathers, Misfit, MisfitHessian, Modeller
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Wavelet

RESIDUAL_LIMIT = 2e-3  # a worse single-precision solution is redone in double precision
STENCIL_CHANGE = 1e-4  # relative: the stencil's own second derivative is a central difference, in double precision
FACTORISATION_SHOTS = 30.0  # whose solves cost as much as a factorisation
RESAMPLING_SECONDS = 3e-8  # for each of the user's nodes, to a mesh and back
CORRELATION_NODES = 40_000  # a task's share of the gradient

Result = TypeVar("Result")


class _InaccurateError(Exception):
    """A small pivot spoiled a factorisation."""


def memory_needed(
    shapes: Sequence[tuple[int, ...]], meshes: int, shots: int, workers: int, double: bool, adjoint: bool, keeps: bool
) -> float:
    """Bytes at the peak of `HelmholtzSolver.evaluate`, or without `adjoint` of its `forward`.

    `shapes` are those of each frequency's mesh. So many of the `meshes` differ.
    """
    size, columns, nodes = 16 if double else 8, group_columns(shots), sorted(map(math.prod, shapes), reverse=True)
    factor = 7.75 * math.log2(max(map(min, shapes))) + 5  # entries a node (George, 1973), plus padding
    each_frequency = (factor + 30 + 5) * size + adjoint * 72  # with the workspace, the stencil and its transpose
    each_group = columns * size + adjoint * (columns * size + 80)
    groups = np.repeat(nodes, -(-shots // columns))
    fallback = 0 if double else each_frequency + each_group  # while one frequency is redone in double precision
    kept = keeps * size * (sum(nodes) * (factor + 5) + (groups.sum() + 2 * groups[:workers].sum()) * columns)
    running = sum(nodes[:workers]) * each_frequency + groups[:workers].sum() * each_group
    return float(200 * np.mean(nodes) * meshes + kept + fallback * nodes[0] + running)


def seconds_a_node(shots: int) -> float:
    """A rough estimate for one frequency's gradient, on one core."""
    return 8e-7 + 1.8e-8 * shots


class HelmholtzSolver(Modeller):
    """A `Solver` whose data are [trace, frequency], with gradients for the `inverted` parameters.

    `velocities` and `reference` are those of `Operator`. If it `keeps`, the last model's factors and incident fields
    stay in memory, and serve every product with the Hessian there.
    """

    def __init__(
        self,
        mesh: Mesh,
        geometry: Geometry,
        frequencies: NDArray[Any],
        wavelet: Wavelet,
        velocities: tuple[float, float],
        workers: Workers,
        double: bool = False,
        inverted: Collection[str] = ("vp",),
        reference: float | None = None,
        keeps: bool = False,
        scratch: Scratch | None = None,
    ) -> None:
        self.mesh, self._workers, self._inverted = mesh, workers, inverted
        self._dtype = np.complex128 if double else np.complex64
        self._plan = dissect(mesh.shape)
        self._groups = group_shots(mesh, self._plan, geometry)
        self._operators = [Operator(mesh, frequency, velocities, reference) for frequency in frequencies]
        self._source = wavelet.spectrum(frequencies)  # applied to the data, so that fields stay near 1
        self._scratch = scratch or Scratch()
        self._kept = KeptFactors() if keeps else None

    @property
    def cost(self) -> float:
        """Of a gradient, beside that of other such solvers."""
        shots = sum(len(group.codes) for group in self._groups)
        return len(self._operators) * (
            self.mesh.nodes * seconds_a_node(shots) + RESAMPLING_SECONDS * math.prod(self.mesh.grid.shape)
        )

    def _medium(self, model: Model) -> Medium:
        # A coarsened model is band-limited; the user's is taken as blocks, whose spectrum the nodes overstate.
        return Medium(self.mesh, model, sharpening=1 / 12 if self.mesh.coarsened else 1 / 24)

    def gathers(self, model: Model) -> Gathers:
        def record(index: int, factors: Factorisation) -> Data:
            def one_group(group: ShotGroup) -> Data:
                with self._incident(factors, group, wanted=group.receivers.fronts) as incident:
                    return group.record(incident)

            return self._source[index] * np.concatenate(list(self._workers.map(one_group, self._groups)))

        data = np.stack(list(self._workers.spread(*self._each_frequency(self._medium(model), record))), axis=1)
        yield slice(0, len(data)), data

    def wavefields(self, model: Model) -> NDArray[np.complex128]:
        """[frequency, z, x]: the first shot's pressure on the user's grid."""

        def picture(index: int, factors: Factorisation) -> Data:
            with self._incident(factors, self._groups[0]) as incident:
                return self._source[index] * self.mesh.on_user_grid(incident[self._plan.position, 0].astype(complex))

        return np.stack(list(self._workers.map(*self._each_frequency(self._medium(model), picture))))

    def born(self, model: Model, change: Model) -> Data:
        medium = self._medium(model)
        on_mesh, scale = _scaled_change(medium, change)

        def scatter(index: int, factors: Factorisation) -> Data:
            scatterer = self._operators[index].derivative(medium, on_mesh, factors.stencil.dtype.type)

            def one_group(group: ShotGroup) -> Data:
                with (
                    self._incident(factors, group) as incident,
                    self._scattering(factors, scatterer, incident) as scattered,
                ):
                    factors.solve(scattered, wanted=group.receivers.fronts)
                    return group.record(scattered)

            return scale * self._source[index] * np.concatenate(list(self._workers.map(one_group, self._groups)))

        return np.stack(list(self._workers.spread(*self._each_frequency(medium, scatter))), axis=1)

    def evaluate(self, model: Model, misfit: Misfit, illuminate: bool = False) -> Evaluation:
        medium = self._medium(model)

        def one_frequency(index: int, factors: Factorisation) -> tuple[Any, ...]:
            parts = self._workers.map(
                lambda group: self._correlate(index, factors, group, misfit, illuminate), self._groups
            )
            value, products, energy = sum_each(parts)
            operator = self._operators[index]
            return (
                value,
                operator.derivative_transposed(medium, products, self._inverted),
                energy * abs(operator.omega_h) / self.mesh.spacing,
            )

        value, gradients, energy = self._workers.total(*self._each_frequency(medium, one_frequency))
        evaluation = Evaluation(value, medium.gradient(dict(zip(self._inverted, gradients, strict=True))))
        if illuminate:
            evaluation.illumination = medium.illumination(energy, self._inverted)
        return evaluation

    def hessian(self, model: Model, change: Model, misfit_hessian: MisfitHessian) -> Model:
        """By the second-order adjoint state: three solves beside the incident one (Métivier and others, 2013)."""
        medium = self._medium(model)
        on_mesh, scale = _scaled_change(medium, change)
        step = STENCIL_CHANGE / scale
        moved = [self._medium(model | {k: model[k] + by * v for k, v in change.items()}) for by in (step, -step)]

        def one_frequency(index: int, factors: Factorisation) -> tuple[Any, ...]:
            operator, source = self._operators[index], self._source[index]
            scatterer = operator.derivative(medium, on_mesh, factors.stencil.dtype.type)

            def one_group(group: ShotGroup) -> tuple[Any, ...]:
                with (
                    self._incident(factors, group) as incident,
                    self._scattering(factors, scatterer, incident) as scattered,
                ):
                    factors.solve(scattered)
                    data = (source * group.record(each)[:, None] for each in (incident, scattered))
                    residuals = misfit_hessian((group.traces, slice(index, index + 1)), next(data), scale * next(data))
                    first, second = (group.at_receivers(-source * np.conj(each[:, 0])) for each in residuals)
                    size = float(max(np.abs(first).max(), np.abs(second).max() / scale)) or 1.0
                    with (
                        self._solved(factors, group.receivers, first / size) as adjoint,
                        self._scattering(factors, scatterer, adjoint) as its_change,
                    ):
                        its_change[group.receivers.rows] += group.receivers.spread(second / (size * scale))
                        factors.solve(its_change)
                        changed = self._products(scattered, adjoint, size * scale)
                        changed += self._products(incident, its_change, size * scale)
                        return changed, self._products(incident, adjoint, size)

            changed, products = sum_each(self._workers.map(one_group, self._groups))
            pairs = zip([medium, *moved], (changed, products, products), strict=True)
            return tuple(operator.derivative_transposed(*pair, self._inverted) for pair in pairs)

        parts = zip([medium, *moved], self._workers.total(*self._each_frequency(medium, one_frequency)), strict=True)
        of_waves, above, below = (at.gradient(dict(zip(self._inverted, part, strict=True))) for at, part in parts)
        return {name: of_waves[name] + (above[name] - below[name]) / (2 * step) for name in self._inverted}

    def _products(self, incident: NDArray[Any], adjoint: NDArray[Any], scale: float) -> NDArray[Any]:
        products = np.empty((*self.mesh.shape, 5), complex)
        cuts = np.linspace(0, len(incident), math.ceil(len(incident) / CORRELATION_NODES) + 1).astype(int)
        arrays = (incident, adjoint, self._plan.position, self._plan.node_at, scale, products)
        self._workers.run(lambda i: kernels.correlate(*arrays, cuts[i], cuts[i + 1]), range(len(cuts) - 1))
        return products

    @contextmanager
    def _scattering(
        self, factors: Factorisation, scatterer: NDArray[Any], fields: NDArray[Any]
    ) -> Iterator[NDArray[Any]]:
        """The right-hand sides that `fields` make on a change of the stencil."""
        with factors.scratch.borrow(fields.shape, fields.dtype) as sides:
            sides[:] = 0
            kernels.add_product(scatterer, self._plan.position, fields, sides)
            if self.mesh.air is not None:
                sides[self._plan.position[self.mesh.air]] = 0
            yield sides

    def _correlate(
        self, index: int, factors: Factorisation, group: ShotGroup, misfit: Misfit, illuminate: bool
    ) -> tuple[float, NDArray[Any], Any]:
        """One group's misfit, its derivative by the stencil's entries, and the incident energy [z, x]."""
        plan, source = self._plan, self._source[index]
        with self._incident(factors, group) as incident:
            value, by_data = misfit((group.traces, slice(index, index + 1)), source * group.record(incident)[:, None])
            strengths = group.at_receivers(-source * np.conj(by_data[:, 0]))
            scale = float(np.abs(strengths).max()) or 1.0
            with self._solved(factors, group.receivers, strengths / scale) as adjoint:
                products = self._products(incident, adjoint, scale)
            energy: Any = 0.0
            if illuminate:
                parts = incident.view(incident.real.dtype)
                energy = np.einsum("ij,ij->i", parts, parts)[plan.position].astype(float)
        return value, products, energy

    def _each_frequency(
        self, medium: Medium, task: Callable[[int, Factorisation], Result]
    ) -> tuple[Callable[[int], Result], range]:
        """A function and its items, for the workers."""

        def attempt(index: int, dtype: type, scratch: Scratch) -> Result:
            if self._kept:
                return task(
                    index,
                    self._kept.factors(index, medium, dtype, lambda: self._factors(index, medium, dtype, scratch)),
                )
            matrix = self._operators[index].matrix(medium, dtype)
            with scratch.borrow((self._plan.factor_size,), dtype) as storage:
                return task(index, Factorisation(self._plan, matrix, storage, scratch, self._workers))

        def run(index: int) -> Result:
            try:
                return attempt(index, self._dtype, self._scratch)
            except _InaccurateError:
                pass
            try:
                return attempt(index, np.complex128, Scratch())
            except _InaccurateError:
                raise RunError("the wave equation has no accurate solution in this model; check its values") from None

        return run, range(len(self._operators))

    def _factors(self, index: int, medium: Medium, dtype: type, scratch: Scratch) -> Factorisation:
        storage = aligned_empty((self._plan.factor_size,), dtype)
        return Factorisation(self._plan, self._operators[index].matrix(medium, dtype), storage, scratch, self._workers)

    @contextmanager
    def _solved(
        self, factors: Factorisation, stations: Stations, strengths: NDArray[Any], wanted: Any = None
    ) -> Iterator[NDArray[Any]]:
        """The fields [position, column] of point sources with `strengths` [station, column]."""
        with factors.scratch.borrow((self.mesh.nodes, strengths.shape[1]), factors.stencil.dtype) as fields:
            factors.clear(fields, stations.fronts)
            fields[stations.rows] = stations.spread(strengths)
            factors.solve(fields, stations.fronts, wanted)
            yield fields

    @contextmanager
    def _incident(self, factors: Factorisation, group: ShotGroup, wanted: Any = None) -> Iterator[NDArray[Any]]:
        """A group's fields. The middle group's middle shot vouches for the factorisation."""
        if self._kept and (known := self._kept.fields(factors).get(group.traces.start)) is not None:
            yield known
            return
        checked = group is self._groups[len(self._groups) // 2]
        with self._solved(
            factors, group.sources, group.unit_sources(), None if checked or self._kept else wanted
        ) as fields:
            if checked:
                column = len(group.codes) // 2
                right_side = np.zeros(self.mesh.shape, fields.dtype)
                strengths = group.sources.spread(group.unit_sources())[:, column]
                right_side.flat[self._plan.node_at[group.sources.rows]] = strengths
                residual = kernels.residual_norm(factors.stencil, fields[:, column][self._plan.position], right_side)
                if not residual <= RESIDUAL_LIMIT * np.linalg.norm(strengths):
                    raise _InaccurateError
            if self._kept:
                self._kept.fields(factors)[group.traces.start] = copy = aligned_empty(fields.shape, fields.dtype)
                copy[:] = fields
            yield fields


def _scaled_change(medium: Medium, change: Model) -> tuple[Model, float]:
    """Minus the change on the mesh, scaled to a largest relative size of 1; and that scale."""
    on_mesh = medium.change(change)
    scale = medium.largest(on_mesh)
    return {name: -field / scale for name, field in on_mesh.items()}, scale

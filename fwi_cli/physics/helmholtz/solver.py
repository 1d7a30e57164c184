"""The frequency-domain solver: one factorisation a frequency serves every shot and its adjoint."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.workers import Workers, sum_each
from fwi_cli.earth.grid import Model
from fwi_cli.errors import RunError
from fwi_cli.physics.helmholtz import fields as kernels
from fwi_cli.physics.helmholtz.dissection import dissect
from fwi_cli.physics.helmholtz.multifrontal import Factorisation
from fwi_cli.physics.helmholtz.operator import Operator
from fwi_cli.physics.helmholtz.shots import ShotGroup, Stations, group_columns, group_shots
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.protocol import Data, Evaluation, Misfit
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.wavelets import Wavelet

RESIDUAL_LIMIT = 2e-3  # a worse single-precision solution is redone in double precision
CORRELATION_NODES = 40_000  # a task's share of the gradient

Result = TypeVar("Result")


class _InaccurateError(Exception):
    """A small pivot spoiled a factorisation."""


def memory_needed(mesh: Mesh, shots: int, frequencies: int, workers: int, double: bool, adjoint: bool) -> float:
    """Bytes at the peak of `HelmholtzSolver.evaluate`, or without `adjoint` of its `forward`."""
    size, columns = 16 if double else 8, group_columns(shots)
    factor = 7.75 * math.log2(min(mesh.shape)) + 5  # entries a node (George, 1973), plus padding
    each_frequency = (
        factor + 30 + 5
    ) * size + adjoint * 72  # with the fronts' workspace, the stencil and its transpose
    each_group = columns * size + adjoint * (columns * size + 80)
    groups = frequencies * -(-shots // columns)
    fallback = 0 if double else each_frequency + each_group  # while one frequency is redone in double precision
    return mesh.nodes * (
        200 + fallback + min(workers, frequencies) * each_frequency + min(workers, groups) * each_group
    )


def seconds_a_node(shots: int) -> float:
    """A rough estimate for one frequency's gradient, on one core."""
    return 8e-7 + 1.8e-8 * shots


class HelmholtzSolver:
    """A `Solver` whose data are [trace, frequency], with gradients for the `inverted` parameters.

    `velocities` and `reference` are those of `Operator`.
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
    ) -> None:
        self.mesh, self._workers, self._inverted = mesh, workers, inverted
        self._dtype = np.complex128 if double else np.complex64
        self._plan = dissect(mesh.shape)
        self._groups = group_shots(mesh, self._plan, geometry)
        self._operators = [Operator(mesh, frequency, velocities, reference) for frequency in frequencies]
        self._source = wavelet.spectrum(frequencies)  # applied to the data, so that fields stay near 1
        self._scratch = Scratch()

    def _medium(self, model: Model) -> Medium:
        # A coarsened model is band-limited; the user's is taken as blocks, whose spectrum the nodes overstate.
        return Medium(self.mesh, model, sharpening=1 / 12 if self.mesh.coarsened else 1 / 24)

    def forward(self, model: Model) -> Data:
        def record(index: int, factors: Factorisation) -> Data:
            def one_group(group: ShotGroup) -> Data:
                with self._incident(factors, group, wanted=group.receivers.fronts) as incident:
                    return group.record(incident)

            return self._source[index] * np.concatenate(list(self._workers.map(one_group, self._groups)))

        return np.stack(list(self._each_frequency(self._medium(model), record)), axis=1)

    def wavefields(self, model: Model) -> NDArray[np.complex128]:
        """[frequency, z, x]: the first shot's pressure on the user's grid."""

        def picture(index: int, factors: Factorisation) -> Data:
            with self._incident(factors, self._groups[0]) as incident:
                return self._source[index] * self.mesh.on_user_grid(incident[self._plan.position, 0].astype(complex))

        return np.stack(list(self._each_frequency(self._medium(model), picture)))

    def born(self, model: Model, change: Model) -> Data:
        medium = self._medium(model)
        on_mesh = medium.change(change)
        scale = medium.largest(on_mesh)
        on_mesh = {name: -field / scale for name, field in on_mesh.items()}

        def scatter(index: int, factors: Factorisation) -> Data:
            scatterer = self._operators[index].derivative(medium, on_mesh, factors.stencil.dtype.type)

            def one_group(group: ShotGroup) -> Data:
                with (
                    self._incident(factors, group) as incident,
                    factors.scratch.borrow(incident.shape, incident.dtype) as scattered,
                ):
                    scattered[:] = 0
                    kernels.add_product(scatterer, self._plan.position, incident, scattered)
                    factors.solve(scattered, wanted=group.receivers.fronts)
                    return group.record(scattered)

            return scale * self._source[index] * np.concatenate(list(self._workers.map(one_group, self._groups)))

        return np.stack(list(self._each_frequency(medium, scatter)), axis=1)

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
                energy * abs(operator.omega_h),
            )

        value, gradients, energy = sum_each(self._each_frequency(medium, one_frequency))
        evaluation = Evaluation(value, medium.gradient(dict(zip(self._inverted, gradients, strict=True))))
        if illuminate:
            evaluation.illumination = medium.illumination(energy, self._inverted)
        return evaluation

    def _correlate(
        self, index: int, factors: Factorisation, group: ShotGroup, misfit: Misfit, illuminate: bool
    ) -> tuple[float, NDArray[Any], Any]:
        """One group's misfit, its derivative by the stencil's entries, and the incident energy [z, x]."""
        plan, source = self._plan, self._source[index]
        with self._incident(factors, group) as incident:
            value, by_data = misfit((group.traces, slice(index, index + 1)), source * group.record(incident)[:, None])
            strengths = group.at_receivers(-source * np.conj(by_data[:, 0]))
            scale = float(np.abs(strengths).max()) or 1.0
            products = np.empty(factors.stencil.shape, complex)
            with self._solved(factors, group.receivers, strengths / scale) as adjoint:
                cuts = np.linspace(0, len(incident), math.ceil(len(incident) / CORRELATION_NODES) + 1).astype(int)
                arrays = (incident, adjoint, plan.position, plan.node_at, scale, products)
                self._workers.run(lambda i: kernels.correlate(*arrays, cuts[i], cuts[i + 1]), range(len(cuts) - 1))
            energy: Any = 0.0
            if illuminate:
                parts = incident.view(incident.real.dtype)
                energy = np.einsum("ij,ij->i", parts, parts)[plan.position].astype(float)
        return value, products, energy

    def _each_frequency(self, medium: Medium, task: Callable[[int, Factorisation], Result]) -> Iterator[Result]:
        def attempt(index: int, dtype: type, scratch: Scratch) -> Result:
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

        return self._workers.map(run, range(len(self._operators)))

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
        checked = group is self._groups[len(self._groups) // 2]
        with self._solved(factors, group.sources, group.unit_sources(), None if checked else wanted) as fields:
            if checked:
                column = group.sources.count // 2
                right_side = np.zeros(self.mesh.shape, fields.dtype)
                strengths = group.sources.spread(group.unit_sources())[:, column]
                right_side.flat[self._plan.node_at[group.sources.rows]] = strengths
                residual = kernels.residual_norm(factors.stencil, fields[:, column][self._plan.position], right_side)
                if not residual <= RESIDUAL_LIMIT * np.linalg.norm(strengths):
                    raise _InaccurateError
            yield fields

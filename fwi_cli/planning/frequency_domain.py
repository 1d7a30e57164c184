"""Stages and modelling with the frequency solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.scratch import Scratch
from fwi_cli.earth.grid import Model, window_grid
from fwi_cli.experiment.processing import Processing
from fwi_cli.inversion.misfit import Comparison
from fwi_cli.inversion.stage import Search, Stage
from fwi_cli.physics.helmholtz import solver as helmholtz
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.parts import InParts, Part
from fwi_cli.physics.protocol import Solver
from fwi_cli.planning.apertures import Group, is_whole, on_window, shot_groups
from fwi_cli.planning.domain import QUICK_SHARE, Shortcut, Simulation
from fwi_cli.survey.geometry import Geometry
from fwi_cli.survey.records import Records, Spectra, Traces

MOST_COARSENING = 3.0  # of a low frequency's mesh, over the highest's
SHORTCUT_GRADIENTS = 20  # a stage of fewer saves nothing, and moves the model too fast for one correction
FINER = 2.0  # the meshes by which a shortcut is corrected
EARLY_PERIODS = 1.0  # that are kept before the earliest possible arrival, for what filters have moved there


@dataclass(frozen=True)
class FrequencyDomain:
    """A `Domain`."""

    simulation: Simulation

    def helmholtz(
        self,
        mesh: Mesh,
        frequencies: NDArray[Any],
        model: Model,
        geometry: Geometry,
        search: Search | None = None,
        scratch: Scratch | None = None,
    ) -> helmholtz.HelmholtzSolver:
        """`model` only sets the absorbing layers."""
        own, velocities = self.simulation, (model["vp"].min(), model["vp"].max())
        inverted, keeps = (own.differentiated(search.bounds), bool(search.inner_iterations)) if search else ([], False)
        options = (own.workers, own.double, inverted, own.physics.reference_frequency, keeps, scratch)
        return helmholtz.HelmholtzSolver(mesh, geometry, frequencies, own.wavelet, velocities, *options)

    def _groups(self, geometry: Geometry, aperture: float) -> list[Group]:
        return shot_groups(self.simulation.grid, geometry, aperture, helmholtz.FACTORISATION_SHOTS)

    def _in_parts(
        self,
        meshes: Sequence[Mesh],
        frequencies: NDArray[Any],
        model: Model,
        aperture: float,
        search: Search | None,
        geometry: Geometry,
    ) -> Solver:
        """With each frequency on its own mesh, and each shot on a window an `aperture` (m) past its stations."""
        own, groups, scratch, parts = self.simulation, self._groups(geometry, aperture), Scratch(), []
        if is_whole(groups, own.grid) and len(set(meshes)) == 1:
            return self.helmholtz(meshes[0], frequencies, model, geometry, search)
        extremes = {"vp": np.array([model["vp"].min(), model["vp"].max()])}
        for group in groups:
            shots, windows = group.geometry(geometry), {mesh: on_window(mesh, group.window, False) for mesh in meshes}
            for index in sorted(range(len(meshes)), key=lambda index: meshes[index].spacing):
                column = slice(index, index + 1)
                solver = self.helmholtz(windows[meshes[index]], frequencies[column], extremes, shots, search, scratch)
                parts.append(Part(solver, group.window, (group.traces, column)))
        return InParts(own.grid, parts, own.workers)

    def modelled(self, mesh: Mesh, frequencies: NDArray[Any], model: Model, geometry: Geometry) -> Spectra:
        own, like = self.simulation, Spectra(geometry, frequencies, np.empty(0))
        make = partial(self._in_parts, [mesh] * len(frequencies), frequencies, model, own.aperture or math.inf, None)
        values = own.with_stations(make, model, like).forward(model)
        return Spectra(geometry, frequencies, values.astype(np.complex128 if own.double else np.complex64))

    def data(self, stage: Stage, observed: Records) -> Records:
        if not (stage.fit.damping and isinstance(observed, Traces) and "vp" in stage.search.bounds):
            return observed.spectra(stage.complex_frequencies)
        # Damping would lift the noise before the first arrivals above them. No model within the bounds has waves there.
        period, fastest = 1 / min(stage.band.frequencies), stage.search.bounds["vp"][1]
        begins = (
            min(self.simulation.wavelet.span()[0], 0) + observed.geometry.offsets / fastest - EARLY_PERIODS * period
        )
        return observed.spectra(stage.complex_frequencies, begins, period)

    def _solver(self, stage: Stage, meshes: Sequence[Mesh], geometry: Geometry) -> Solver:
        own, like = self.simulation, Spectra(geometry, stage.complex_frequencies, np.empty(0))
        aperture = own.aperture_of(stage, geometry)
        return own.of_stage(partial(self._in_parts, meshes, like.frequencies, own.start, aperture, stage.search), like)

    def solver(self, stage: Stage, geometry: Geometry) -> Solver:
        return self._solver(stage, [stage.mesh] * len(stage.band.frequencies), geometry)

    def _meshes(self, stage: Stage, finer: float = 1.0) -> list[Mesh]:
        """The shortcut's for each frequency, or ones so many times `finer`."""
        gradients = stage.search.iterations * (stage.search.inner_iterations or 1)
        if not self.simulation.meshing or gradients < SHORTCUT_GRADIENTS:
            return [stage.mesh] * len(stage.band.frequencies)
        held = np.maximum(np.abs(stage.complex_frequencies), stage.band.highest / MOST_COARSENING)
        return [self.simulation.mesh_holding(stage, QUICK_SHARE * finer * frequency) for frequency in held.tolist()]

    def shortcut(self, stage: Stage, geometry: Geometry) -> Shortcut | None:
        quick, accurate = self._meshes(stage), self._meshes(stage, FINER)
        once = replace(stage, search=replace(stage.search, inner_iterations=None))  # so that it keeps no factors
        return (
            None
            if quick == accurate
            else Shortcut(partial(self._solver, stage, quick), partial(self._solver, once, accurate))
        )

    def comparison(self, stage: Stage, data: Records, plain: Comparison, processing: Processing) -> Comparison:
        return plain

    def peak_bytes(
        self, meshes: Sequence[Mesh], geometry: Geometry, aperture: float, adjoint: bool, keeps: bool = False
    ) -> float:
        """With a mesh for each frequency."""
        own, groups = self.simulation, self._groups(geometry, aperture)
        widest = max(groups, key=lambda group: math.prod(window_grid(own.grid, group.window).shape))
        shots, windows = widest.geometry(geometry).shots, {at: on_window(at, widest.window, False) for at in meshes}
        sizes = [windows[mesh].shape for mesh in meshes] * len(groups)
        distinct = len(windows) * len(groups)
        return helmholtz.memory_needed(sizes, distinct, shots, own.workers.count, own.double, adjoint, keeps)

    def gradient_bytes(self, stage: Stage, geometry: Geometry) -> float:
        aperture, keeps = self.simulation.aperture_of(stage, geometry), bool(stage.search.inner_iterations)
        correcting = self.peak_bytes(self._meshes(stage, FINER), geometry, aperture, False)
        return max(self.peak_bytes(self._meshes(stage), geometry, aperture, True, keeps), correcting)

    def gradient_seconds(self, stage: Stage, geometry: Geometry) -> float:
        grid, meshes, seconds = self.simulation.grid, self._meshes(stage), 0.0
        for group in self._groups(geometry, self.simulation.aperture_of(stage, geometry)):
            nodes = math.prod(window_grid(grid, group.window).shape)
            solved = sum(mesh.nodes for mesh in meshes) * nodes / math.prod(grid.shape)
            shots = int(np.ptp(geometry.shot_of_trace[group.traces])) + 1
            seconds += helmholtz.seconds_a_node(shots) * solved + helmholtz.RESAMPLING_SECONDS * nodes * len(
                set(meshes)
            )
        return seconds

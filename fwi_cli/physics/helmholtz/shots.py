"""Groups of shots that are solved together, a column each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwi_cli.compute.simd import round_up
from fwi_cli.physics.helmholtz.dissection import ROW_MULTIPLE, Dissection
from fwi_cli.physics.mesh import Mesh, station_weights
from fwi_cli.survey.geometry import Geometry

GROUP_SHOTS = 48  # fewer stream the factors more often; more take memory, and leave threads idle


class Stations:
    """Some sources or receivers, as the few rows of a field that they touch."""

    def __init__(self, mesh: Mesh, plan: Dissection, positions: NDArray[np.float64]) -> None:
        weights = station_weights(mesh, positions)
        nodes = np.unique(weights.indices)
        self.count = len(positions)
        self.rows = plan.position.ravel()[nodes]
        self.fronts = plan.paths_to_root(self.rows)
        self._weights = weights[:, nodes]

    def sample(self, fields: NDArray[Any]) -> NDArray[np.complex128]:
        """[station, column] from fields [position, column]."""
        return (self._weights @ fields[self.rows].astype(complex).view(float)).view(complex)

    def spread(self, strengths: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The transpose of `sample`: [row, column] from [station, column]."""
        return (self._weights.T @ strengths.view(float)).view(complex)


@dataclass(frozen=True)
class ShotGroup:
    traces: slice
    sources: Stations
    receivers: Stations  # each distinct position once
    cell_of_trace: NDArray[np.int64]  # receiver * columns + shot
    columns: int
    codes: NDArray[np.float64]  # [shot, source]: the strengths of the sources that each shot fires

    def unit_sources(self) -> NDArray[np.complex128]:
        """[source, column]."""
        return np.pad(self.codes.T, ((0, 0), (0, self.columns - len(self.codes)))).astype(complex, order="C")

    def record(self, fields: NDArray[Any]) -> NDArray[np.complex128]:
        """[trace] from fields [position, column]."""
        return self.receivers.sample(fields).ravel()[self.cell_of_trace]

    def at_receivers(self, traces: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """[receiver, column] from [trace]."""
        strengths = np.zeros(self.receivers.count * self.columns, complex)
        np.add.at(strengths, self.cell_of_trace, traces)
        return strengths.reshape(-1, self.columns)


def group_columns(shots: int) -> int:
    """The columns of each group, for groups that are as equal as whole vectors allow."""
    groups = -(-shots // GROUP_SHOTS)
    return round_up(-(-shots // groups), ROW_MULTIPLE)


def group_shots(mesh: Mesh, plan: Dissection, geometry: Geometry) -> list[ShotGroup]:
    columns = group_columns(geometry.shots)
    spreads: dict[bytes, Stations] = {}
    groups = []
    for first in range(0, geometry.shots, columns):
        traces = geometry.traces_of(first, columns)
        distinct, receiver = np.unique(geometry.receivers[traces] @ [1, 1j], return_inverse=True)
        if distinct.tobytes() not in spreads:
            spreads[distinct.tobytes()] = Stations(mesh, plan, distinct.view(float).reshape(-1, 2))
        positions, codes = geometry.fired(slice(first, first + columns))
        sources = Stations(mesh, plan, positions)
        cells = receiver * columns + geometry.shot_of_trace[traces] - first
        groups.append(ShotGroup(traces, sources, spreads[distinct.tobytes()], cells, columns, codes))
    return groups

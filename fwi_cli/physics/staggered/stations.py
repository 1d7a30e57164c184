"""Sources and receivers on staggered fields, as the kernel reads and drives them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.physics.mesh import interpolation_stencils
from fwi_cli.physics.staggered.layout import Layout
from fwi_cli.physics.vectors import TAP_ROWS

Stencils = tuple[NDArray[np.int64], NDArray[np.float64]]  # nodes and weights [term, axis, 8]


def _one_sided(cells: NDArray[np.float64], slope: bool) -> Stencils:
    """The cubic through four nodes below a free surface, where velocity is neither even nor odd."""
    first = np.maximum(np.floor(cells).astype(int) - 1, 0)
    basis = np.linalg.inv(np.vander(np.arange(4), increasing=True))
    weights = np.polynomial.polynomial.polyval(cells - first, np.polynomial.polynomial.polyder(basis, int(slope))).T
    return first[:, None] + np.arange(TAP_ROWS), np.pad(weights, ((0, 0), (0, TAP_ROWS - 4)))


def velocity_stencils(
    layout: Layout, positions: NDArray[np.float64], fields: NDArray[np.int64], slope: bool
) -> Stencils:
    """For the velocity along each term's axis, or for its slope (1/m) along that axis."""
    mesh, own = layout.mesh, fields[:, None] == np.arange(layout.ndim)
    cells = mesh.in_cells(positions) - own / 2
    by_kind = []
    for kind in (False, slope):
        nodes, weights = interpolation_stencils(cells, kind)
        if mesh.free_surface:
            shallow = (nodes[:, 0, 0] < 0) & ((cells[:, 0] % 1 > 0) | kind)
            nodes[shallow, 0], weights[shallow, 0] = _one_sided(cells[shallow, 0], kind)
        by_kind.append((nodes + np.array(mesh.origin)[:, None], weights / (mesh.spacing if kind else 1)))
    nodes, weights = (np.where(own[..., None], along, across) for across, along in zip(*by_kind, strict=True))
    return nodes, weights


class Stations:
    """A tap is a vector's worth of columns in one row, summed down a few planes with one depth's weights.

    Stations at one depth share taps, so a dense spread costs little. `across` [station, channel] does the rest.
    A station is a sum of terms. Each has its `station`, one of the first family's `fields`, and its `Stencils`.
    """

    def __init__(
        self, layout: Layout, station: NDArray[Any], fields: NDArray[Any], nodes: NDArray[Any], weights: NDArray[Any]
    ) -> None:
        depths = np.concatenate([fields[:, None], nodes[:, 0], weights[:, 0]], axis=1)
        _, example, depth = np.unique(depths, axis=0, return_index=True, return_inverse=True)
        within, values = nodes[:, -1], weights[:, -1]
        if layout.ndim == 3:
            within = (nodes[:, 1, :, None] * layout.stride + within[:, None]).reshape(len(station), -1)
            values = (weights[:, 1, :, None] * values[:, None]).reshape(len(station), -1)
        term, entry = np.nonzero(values)
        lane = within[term, entry] % layout.lanes
        keys, tap = np.unique(depth.ravel()[term] * layout.plane + within[term, entry] - lane, return_inverse=True)
        self.channels = len(keys) * layout.lanes
        self.across = sparse.csr_array(
            (values[term, entry].astype(layout.dtype), (station[term], tap * layout.lanes + lane)),
            shape=(station[-1] + 1, self.channels),
        )
        first = example[keys // layout.plane]
        tap, k = np.nonzero(weights[first, 0])
        plane, field, down = nodes[first[tap], 0, k], fields[first[tap]], weights[first[tap], 0, k]
        rows = plane * layout.counts[1] + keys[tap] % layout.plane // layout.stride
        offsets = field * layout.size + layout.start + plane * layout.plane + keys[tap] % layout.plane
        # An entry is one plane's part of a tap. They are sorted by row, and `starts` has each row's first.
        order = np.argsort(rows, kind="stable")
        self.starts = np.searchsorted(rows[order], np.arange(layout.counts[0] * layout.counts[1] + 1))
        self.places = np.stack([offsets, tap * layout.lanes], axis=1)[order]  # [entry, (offset, channel)]
        self.reading: NDArray[Any] = down[order].astype(layout.dtype)
        # A node on a free surface has half a cell's mass.
        on_surface = layout.mesh.free_surface & (plane == 0) & (field > 0)
        self.driving: NDArray[Any] = (down * (1 + on_surface))[order].astype(layout.dtype)
        self._layout = layout

    def sample(self, fields: NDArray[Any]) -> NDArray[Any]:
        """[station, k] from `fields` [field, k, size]."""
        offsets, channel = self.places.T[..., None] + np.arange(self._layout.lanes)
        field, place = np.divmod(offsets, self._layout.size)
        channels = np.zeros((self.channels, fields.shape[1]))
        np.add.at(channels, channel, self.reading[:, None, None] * fields[field, :, place])
        return self.across @ channels

"""Sources and receivers on staggered fields, as the kernel reads and drives them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fwi_cli.physics.staggered.layout import Layout

# Each row's first entry; each entry's offset in the state and its channel; and its weight, or one for each lane.
Entries = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]


class Stations:
    """A tap is a vector's worth of columns in one row, summed down a few planes with one depth's weights.

    Stations at one depth share taps, so a dense spread costs little. `across` [station, channel] does the rest.
    A station is a sum of terms. Each has its `station`, one of the `fields`, and `nodes` and `weights`
    [term, axis, 8]. Those of the second family, hydrophones in a solid, are `late`: they live half a step on.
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
        family, rows = layout.fields.first_family, layout.counts[0] * layout.counts[1]
        self.late = np.bincount(station, fields >= family) > 0
        self.late_channels = slice(layout.lanes * int(np.sum(fields[first] < family)), None)
        # An entry is one plane's part of a tap. The second family's rows are counted after the first's.
        self.fields, self.channel, self.reading = field, tap * layout.lanes, down
        self.rows = (field >= family) * rows + plane * layout.counts[1] + keys[tap] % layout.plane // layout.stride
        self.offsets = layout.start + plane * layout.plane + keys[tap] % layout.plane
        # A node on a free surface has half a cell's mass. By symmetry, a stress is driven against its reading.
        on_nodes = np.array([0 not in at for at in layout.fields.staggers])[field]
        self.driving = (
            down * (1 + (layout.mesh.free_surface & (plane == 0) & on_nodes)) * np.where(field < family, 1, -1)
        )
        self._layout, self.planes = layout, (int(plane.min(initial=layout.counts[0])), int(plane.max(initial=0)))
        self.readers = self.entries(np.arange(len(field)), field, down.astype(layout.dtype))

    def entries(self, numbers: NDArray[np.int64], fields: NDArray[np.int64], weights: NDArray[Any]) -> Entries:
        """For the kernel: those with these `numbers`, moved to other `fields`."""
        layout, order = self._layout, np.argsort(self.rows[numbers], kind="stable")
        starts = np.searchsorted(self.rows[numbers][order], np.arange(2 * layout.counts[0] * layout.counts[1] + 1))
        places = np.stack([fields * layout.size + self.offsets[numbers], self.channel[numbers]], axis=1)
        return starts, places[order], weights[order]

    def sample(self, spectra: NDArray[Any], fields: list[int]) -> NDArray[Any]:
        """[station, k] from the `spectra` [field, k, size] of some `fields`."""
        lanes, channels = np.arange(self._layout.lanes), np.zeros((self.channels, spectra.shape[1]))
        among = (self.fields[:, None] == fields).argmax(axis=1)
        values = self.reading[:, None, None] * spectra[among[:, None], :, self.offsets[:, None] + lanes]
        np.add.at(channels, self.channel[:, None] + lanes, values)
        return self.across @ channels

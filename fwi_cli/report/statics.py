"""One-way vertical times from the ground down to a datum."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fwi_cli.earth.grid import Field, Grid, inner_columns
from fwi_cli.report import canvas

EDGE_SHARE = 0.05  # of the line at each end, which the worst error leaves out
ROLES = ("true", "initial", "final")

Statics = dict[str, NDArray[np.float64]]  # [x] in seconds, by role


def vertical_times(grid: Grid, vp: Field, datum: float) -> NDArray[np.float64]:
    """[x] (s), for a slowness that is linear between nodes. `datum` is a depth (m)."""
    slowness, columns = 1 / grid.continued(vp), np.arange(grid.shape[1])
    to_node = np.cumsum(slowness, axis=0) - (slowness + slowness[0]) / 2

    def down_to(depths: NDArray[np.float64]) -> NDArray[np.float64]:
        cells = (depths - grid.origin[0]) / grid.spacing
        row = np.clip(cells.astype(int), 0, grid.shape[0] - 2)
        rest, above, below = cells - row, slowness[row, columns], slowness[row + 1, columns]
        return grid.spacing * (to_node[row, columns] + rest * (above + rest * (below - above) / 2))

    return down_to(np.full(len(columns), datum)) - down_to(grid.ground)


def worst_errors(grid: Grid, statics: Statics) -> dict[str, float]:
    """Of the initial and the final model (s), over the inner part of the line."""
    inner = inner_columns(grid, EDGE_SHARE)
    return {role: float(np.abs(statics[role] - statics["true"])[inner].max()) for role in ROLES[1:]}


def as_csv(grid: Grid, statics: Statics) -> str:
    """Without a true model that column is empty."""
    columns = [[f"{time:.7g}" for time in statics[role]] if role in statics else [""] * len(grid.x) for role in ROLES]
    rows = zip((f"{x:.12g}" for x in grid.x), *columns, strict=True)
    return "".join(",".join(row) + "\n" for row in [("x", *ROLES), *rows])


def figure(grid: Grid, statics: Statics, datum: float) -> Figure:
    drawn, axes = canvas.panels(1 + ("true" in statics), 1, 2.6, sharex=True)
    for role, style in zip(ROLES, canvas.LINE_STYLES, strict=True):
        if role in statics:
            axes[0].plot(grid.x, 1000 * statics[role], label=role, **style)
        if role != "true" and "true" in statics:
            axes[1].plot(grid.x, 1000 * (statics[role] - statics["true"]), **style)
    for ax, label in zip(axes, (f"Time to z = {datum:g} m (ms)", "Error (ms)"), strict=False):
        ax.set(ylabel=label, xlim=grid.x[[0, -1]])
        ax.grid(alpha=0.3)
    axes[0].legend(fontsize=8, ncols=3)
    axes[-1].set_xlabel("x (m)")
    return drawn

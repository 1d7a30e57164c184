"""Extended-source inversion (van Leeuwen and Herrmann, 2013; Operto and others, 2023), for comparison alone.

Each shot may add a source anywhere, at the price of its energy. With G the receivers' Green's functions and r the
residual, the least total cost is ½ rᴴ (I + G Gᴴ / λ)⁻¹ r. Its gradient is that of L2, with the extended wavefield.
The solver is a plain five-point one, with Gardner's density held at the model that a stage begins with.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fwi_cli.earth.grid import Grid
from fwi_cli.earth.resample import multilinear
from fwi_cli.survey.records import Spectra

PAD = 14


class ExtendedSource:
    """For one frequency of a fixed spread. `slack` is G Gᴴ's largest eigenvalue over λ; near 0 this is L2."""

    def __init__(self, grid: Grid, data: Spectra, weights: np.ndarray, rho: np.ndarray, slack: float) -> None:
        geometry, self.frequency, self.spacing = data.geometry, data.frequencies[0], grid.spacing
        self.shape = (grid.shape[0] + 2 * PAD, grid.shape[1] + 2 * PAD)
        padded = Grid(grid.spacing, self.shape, (-PAD * grid.spacing,) * 2)
        self.sources = multilinear(padded, geometry.sources).T.toarray().astype(complex)
        self.receivers = multilinear(padded, geometry.receivers[geometry.traces_of(0)])
        self.observed = data.values.reshape(geometry.shots, -1).T.astype(complex)
        self.weights = weights.reshape(geometry.shots, -1).T
        self.weights = self.weights / np.linalg.norm(self.weights * self.observed)
        self.buoyancy, self.slack, self.price = 1 / np.pad(rho, PAD, "edge"), slack, 0.0
        self.stiffness, self.stretch = self._operator()

    def _operator(self) -> tuple[sparse.sparray, np.ndarray]:
        def stretch(count: int, at: np.ndarray) -> np.ndarray:
            return 1 - 8j * (np.maximum(np.abs(at - (count - 1) / 2) - (count - 1) / 2 + PAD, 0) / PAD) ** 2

        nodes, halves = ([stretch(n, np.arange(n - more) + more / 2) for n in self.shape] for more in (0, 1))
        steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in self.shape]
        down, across = (
            sparse.kron(steps[0], sparse.eye_array(self.shape[1])),
            sparse.kron(sparse.eye_array(self.shape[0]), steps[1]),
        )
        b = self.buoyancy
        parts = (
            (down, (b[1:] + b[:-1]) / 2 * nodes[1] / halves[0][:, None]),
            (across, (b[:, 1:] + b[:, :-1]) / 2 * nodes[0][:, None] / halves[1]),
        )
        return sum(step.T @ sparse.diags_array(each.ravel()) @ step for step, each in parts), np.outer(*nodes)

    def __call__(self, vp: np.ndarray) -> tuple[float, np.ndarray]:
        """The misfit, and its gradient by vp. Each shot's source is fitted too."""
        speed = np.pad(vp, PAD, "edge")
        kh = 2 * np.pi * self.frequency * self.spacing / speed
        mass = (
            self.stretch * self.buoyancy * (kh**2 - kh**4 / 16)
        ).ravel()  # the second term undoes the mean dispersion
        factors = splu(
            sparse.csc_array(self.stiffness - sparse.diags_array(mass)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
        )
        green, fields = factors.solve(self.receivers.T.toarray().astype(complex)).T, factors.solve(self.sources)
        gram, modelled = green @ green.conj().T, self.receivers @ fields
        self.price = self.price or np.linalg.norm(gram, 2) * np.mean(self.weights**2) / self.slack
        value, adjoint, strengths = 0.0, np.zeros_like(modelled), np.zeros(modelled.shape[1], complex)
        for shot, weights in enumerate(self.weights.T):
            pair = weights[:, None] * np.column_stack([modelled[:, shot], self.observed[:, shot]])
            solved = np.linalg.solve(np.eye(len(weights)) + np.outer(weights, weights) * gram / self.price, pair)
            strengths[shot] = np.vdot(pair[:, 0], solved[:, 1]) / np.vdot(pair[:, 0], solved[:, 0])
            residual, weighted = (each @ [-strengths[shot], 1] for each in (pair, solved))
            value, adjoint[:, shot] = value + 0.5 * np.vdot(residual, weighted).real, weights * weighted
        extension = green.conj().T @ adjoint
        extended = fields * strengths + factors.solve(extension / self.price)
        by_mass = -np.sum(extension.conj() * extended, axis=1).reshape(self.shape)
        padded = (by_mass * self.stretch * self.buoyancy * (kh**4 / 4 - 2 * kh**2) / speed).real
        for axis in (0, 1):  # the transpose of the padding
            padded = np.add.reduceat(padded, [0, *range(PAD + 1, padded.shape[axis] - PAD)], axis)
        return value, padded

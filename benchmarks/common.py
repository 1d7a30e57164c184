"""The unit of cost, and timing."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fwi_cli.compute.workers import single_threaded_blas

ROOT = Path(__file__).parents[1]
BASELINE_PADDING = 15


def processor() -> str:
    """Its name, and its family and model numbers, as a virtual machine often gives no more."""
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    facts = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    if "cpu family" not in facts:
        return platform.processor() or platform.machine()
    return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"


def best_times(*functions: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each function's shortest time (s). They take turns, so that a drifting machine favours none."""
    times = np.empty((repeats, len(functions)))
    for repeat, index in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[index]()
        times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def plain_helmholtz(vp: np.ndarray, frequency: float, spacing: float) -> sparse.csc_array:
    """The compact nine-point matrix of `vp` [z, x] inside a PML, as one would write it with SciPy alone."""
    padded = np.pad(vp, BASELINE_PADDING, "edge")

    def along(count: int) -> tuple[sparse.sparray, sparse.sparray]:
        depth = np.maximum(np.abs(np.arange(count + 1) - count / 2) - count / 2 + BASELINE_PADDING, 0)
        stretch = 1 - 6j * (depth / BASELINE_PADDING) ** 2
        stiffness = [-1 / stretch[1:-1], 1 / stretch[:-1] + 1 / stretch[1:], -1 / stretch[1:-1]]
        mass = [stretch[1:-1] / 12, 5 * (stretch[:-1] + stretch[1:]) / 12, stretch[1:-1] / 12]
        return sparse.diags_array(stiffness, offsets=[-1, 0, 1]), sparse.diags_array(mass, offsets=[-1, 0, 1])

    (kz, mz), (kx, mx) = map(along, padded.shape)
    kappa, mass = sparse.diags_array((2 * np.pi * frequency * spacing / padded.ravel()) ** 2), sparse.kron(mz, mx)
    return sparse.csc_array(sparse.kron(kz, mx) + sparse.kron(mz, kx) - (kappa @ mass + mass @ kappa) / 2)


def splu_gradient(vp: np.ndarray, shots: int) -> Callable[[], None]:
    """What default `splu` does for one frequency's gradient: a factorisation and two solves."""
    matrix, width = plain_helmholtz(vp, 15.0, 10.0), vp.shape[1] + 2 * BASELINE_PADDING
    sources = np.zeros((matrix.shape[0], shots), complex, order="F")
    sources[30 * width + np.linspace(20, width - 20, shots).astype(int), np.arange(shots)] = 1

    def run() -> None:
        with single_threaded_blas():
            factors = splu(matrix)
            factors.solve(sources)
            factors.solve(sources)

    return run


def marmousi() -> np.ndarray:
    return np.load(ROOT / "data/marmousi.npz")["vp"].astype(float)


def baseline_gradient(repeats: int = 3) -> float:
    """The unit of cost (s): `splu_gradient` on 230 × 752 nodes with 30 sources."""
    return best_times(splu_gradient(marmousi(), 30), repeats=repeats)[0]

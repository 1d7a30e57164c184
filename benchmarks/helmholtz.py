"""The frequency-domain solver against SciPy's SuperLU and against MUMPS, on one thread.

MUMPS needs a C compiler and Debian's libmumps-seq-dev and libopenblas0.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import fwi_cli
from benchmarks.common import ROOT, best_times, marmousi, splu_gradient
from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.simd import aligned_empty
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.physics.helmholtz.dissection import dissect
from fwi_cli.physics.helmholtz.multifrontal import Factorisation
from fwi_cli.physics.helmholtz.operator import Operator
from fwi_cli.physics.helmholtz.stencil import ABSORBING_CELLS
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh

MUMPS_ORDERINGS = {"our nested dissection": 1, "AMF": 2, "its own choice": 7}
SHOTS = 30


def against_splu(name: str) -> None:
    settings = ["numerics.coarsen=false", "inversion={stages=[{frequencies=[15.0]}]}"]
    experiment = fwi_cli.load(ROOT / f"configs/{name}.toml", settings)
    misfit, shots = fwi_cli.objective(experiment, workers=1), experiment.geometry.shots
    ours, theirs = best_times(
        lambda: misfit(experiment.initial), splu_gradient(experiment.initial["vp"], shots), repeats=4
    )
    print(f"{name}, {shots} sources: misfit and gradient {ours:.3f} s; splu {theirs:.2f} s; {theirs / ours:.1f} times")


def load_mumps() -> ctypes.CDLL | None:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "mumps.so"
        command = ["cc", "-O2", "-shared", "-fPIC", ROOT / "benchmarks/mumps.c", "-lcmumps_seq", "-o", library]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return None
        return ctypes.CDLL(str(library))


def upper_triangle(stencil: np.ndarray) -> sparse.coo_array:
    nx = stencil.shape[1]
    node, entry = np.nonzero(stencil.reshape(-1, 5))
    columns = node + np.array([0, 1, nx - 1, nx, nx + 1])[entry]
    return sparse.coo_array((stencil.reshape(-1, 5)[node, entry], (node, columns)))


def against_mumps(mumps: ctypes.CDLL) -> None:
    """The same matrix and sources for both. Neither's planning is timed."""
    vp = marmousi()
    mesh = Mesh(Grid(10.0, vp.shape), 10.0, (ABSORBING_CELLS,) * 2, False)
    stencil = Operator(mesh, 15.0, (vp.min(), vp.max())).matrix(Medium(mesh, {"vp": vp}), np.complex64)
    plan, scratch = dissect(mesh.shape), Scratch()
    nodes = 32 * mesh.shape[1] + np.linspace(20, mesh.shape[1] - 20, SHOTS).astype(int)
    positions = plan.position.ravel()[nodes]
    storage, fields = (aligned_empty(shape, np.complex64) for shape in ((plan.factor_size,), (mesh.nodes, 32)))
    factors = []

    def factorise() -> None:
        factors[:] = [Factorisation(plan, stencil, storage, scratch, Workers(1))]

    def solve() -> None:
        loaded = plan.paths_to_root(positions)
        factors[0].clear(fields, loaded)
        fields[positions, np.arange(SHOTS)] = 1
        factors[0].solve(fields, loaded)

    matrix, solution = upper_triangle(stencil), np.empty((SHOTS, mesh.nodes), np.complex64)
    rows, columns, order, starts, sources = (
        (indices + 1).astype(np.int32) for indices in (*matrix.coords, plan.position, np.arange(SHOTS + 1), nodes)
    )
    ones = np.ones(SHOTS, np.complex64)
    for label, ordering in MUMPS_ORDERINGS.items():
        status = mumps.analyse(
            mesh.nodes, matrix.nnz, rows.ctypes, columns.ctypes, matrix.data.ctypes, ordering, order.ctypes
        )
        assert status >= 0
        times = best_times(
            factorise,
            solve,
            mumps.factorise,
            lambda: mumps.solve(SHOTS, starts.ctypes, sources.ctypes, ones.ctypes, solution.ctypes),
            repeats=5,
        )
        gap = np.linalg.norm(fields[plan.position.ravel(), :SHOTS].T - solution) / np.linalg.norm(solution)
        print(
            f"MUMPS, ordered by {label}: factorisation {times[0]:.3f} s against {times[2]:.3f} s "
            f"({times[2] / times[0]:.1f} times); {SHOTS} solves {times[1]:.3f} s against {times[3]:.3f} s "
            f"({times[3] / times[1]:.1f} times); the solutions differ by {gap:.0e}"
        )


if __name__ == "__main__":
    against_splu("marmousi_freq")
    against_splu("sirgue_pratt")
    if library := load_mumps():
        with threadpool_limits(1):
            against_mumps(library)
    else:
        print("MUMPS was left out: it needs a C compiler and libmumps-seq-dev")

"""Acoustic modelling against the quickest Devito: one equation, with no absorbing layer, source or receiver.

One shot, order 8, one thread. Devito is charged for our grid plus 20 cells a side (10 in 3D), at 95% of its longest
stable step. Arguments name the cases, "2D" or "3D". With `--avx2`, neither program uses wider vectors.
"""

import os
import sys
from collections.abc import Callable

AVX2 = "--avx2" in sys.argv
if AVX2:  # before numba loads
    os.environ.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx,+avx2,+fma", DEVITO_PLATFORM="hsw")
    os.environ["CFLAGS"] = "-mno-avx512f"
os.environ.update(DEVITO_LANGUAGE="C", DEVITO_LOGGING="ERROR")

import numpy as np  # noqa: E402

import fwi_cli  # noqa: E402
from benchmarks.common import best_times, processor  # noqa: E402
from fwi_cli.compute.simd import VECTOR_BYTES  # noqa: E402
from fwi_cli.compute.workers import single_threaded_blas  # noqa: E402
from fwi_cli.physics.acoustic.stencils import TAYLOR, courant_limit  # noqa: E402
from fwi_cli.planning.plan import make_plan  # noqa: E402

SPACING, SLOWEST, FASTEST = 12.5, 1500.0, 4500.0
CASES = {"2D": ((200, 722), 3.0, 20), "3D": ((100, 140, 140), 1.0, 10)}  # the grid, the record (s), the added cells


def ours(shape: tuple[int, ...], duration: float) -> Callable[[], object]:
    """Velocity rises with depth. The source is in the middle, and the receivers cover the top."""
    depths = np.linspace(SLOWEST, FASTEST, shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    sizes = dict(zip("yx"[3 - len(shape) :], SPACING * (np.array(shape[1:]) - 1), strict=True))
    step = SPACING * (1 if len(shape) == 2 else 4)
    survey = {
        "sources": {"z": 2 * SPACING} | {axis: size / 2 for axis, size in sizes.items()},
        "receivers": {"z": 2 * SPACING}
        | {axis: {"start": 0.0, "stop": size, "step": step} for axis, size in sizes.items()},
        "wavelet": {"kind": "ricker", "frequency": 10.0},
        "duration": duration,
        "interval": 0.004,
    }
    tree = {"grid": {"spacing": SPACING}, "model": {"true": {"vp": depths * np.ones(shape)}}, "survey": survey}
    experiment = fwi_cli.load(tree | {"physics": {"domain": "time"}})
    plan = make_plan(experiment, workers=1)
    solver = plan.modelling.modeller(plan.mesh, experiment.true, experiment.geometry)
    return lambda: solver.forward(experiment.true)


def devito(shape: tuple[int, ...], duration: float, cells: int) -> dict[str, Callable[[], object]]:
    """With each axis as the contiguous one, since that is its user's choice."""
    from devito import Eq, Function, Grid, Operator, TimeFunction

    step = 0.95 * courant_limit(np.array(TAYLOR[8]), len(shape)) * SPACING / FASTEST
    steps, rng = round(duration / step), np.random.default_rng(0)

    def made(padded: tuple[int, ...]) -> Callable[[], object]:
        grid = Grid(padded, extent=tuple(SPACING * (count - 1) for count in padded))
        u, c = TimeFunction(name="u", grid=grid, time_order=2, space_order=8), Function(name="c", grid=grid)
        u.data[:], c.data[:] = rng.random(u.shape), (step * rng.uniform(SLOWEST, FASTEST, padded)) ** 2
        operator = Operator(Eq(u.forward, 2 * u - u.backward + c * u.laplace), subs=grid.spacing_map)
        tuned = operator.arguments(time_M=steps, autotune=("aggressive", "preemptive")) if len(shape) == 3 else {}
        blocks = {name: size for name, size in tuned.items() if name.endswith("_size") and "blk" in name}
        print(f"Devito's blocks for {padded}: {blocks}") if blocks else None
        return lambda: operator(time_M=steps - 1, **blocks)

    padded = tuple(count + 2 * cells for count in shape)
    return {"x along memory": made(padded), "z along memory": made(padded[::-1])}


if __name__ == "__main__":
    print(f"{processor()}, with vectors of {8 * VECTOR_BYTES} bits")
    for name in [each for each in sys.argv[1:] if each in CASES] or CASES:
        runs = devito(*CASES[name])
        with single_threaded_blas():
            own, *others = best_times(ours(*CASES[name][:2]), *runs.values(), repeats=20 if name == "2D" else 3)
        times = ", ".join(f"{seconds:.3f} s with {label}" for label, seconds in zip(runs, others, strict=True))
        print(f"{name}: ours {own:.3f} s; Devito {times}; we are {min(others) / own:.2f} times as fast", flush=True)

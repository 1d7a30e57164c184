"""The time-domain solver against Devito and Deepwave: one shot in Marmousi, order 8, one thread, the same record."""

import numba
import numpy as np

import fwi_cli
from benchmarks import peers
from benchmarks.common import ROOT, best_times, processor
from fwi_cli.compute.simd import aligned_empty, load, pointer, store, width
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.physics.time_domain import timing
from fwi_cli.planning.plan import make_plan

SETTINGS = ["survey.sources={x=3600.0, z=240.0}", "numerics.coarsen=false", "inversion.stages=[{}]", "report={}"]


@numba.njit
def stream(arrays: np.ndarray, steps: int) -> None:
    """Moves what a leapfrog step must, with no stencil."""
    size = arrays.shape[1]
    p, other, c = pointer(arrays, 0), pointer(arrays, size), pointer(arrays, 2 * size)
    for _ in range(steps):
        for i in range(0, size, width(p)):
            store(other, i, load(c, i) * load(p, i) - load(other, i))
        p, other = other, p


if __name__ == "__main__":
    experiment = fwi_cli.load(ROOT / "configs/marmousi_time.toml", SETTINGS)
    plan, model, geometry = make_plan(experiment, workers=1), experiment.true, experiment.geometry
    solver, misfit = plan.modelling.driver(plan.mesh, model, geometry), fwi_cli.objective(experiment, workers=1)
    top = experiment.wavelet.band(timing.BAND_LEVEL)[1]
    shot = peers.Shot(
        model["vp"],
        experiment.grid.spacing,
        tuple(geometry.sources[0]),
        geometry.receivers,
        experiment.wavelet.frequency,
        experiment.sampling.duration,
        1 / (timing.SNAPSHOT_RATE * top),
    )
    steps = timing.step_count(solver.time_step(model), experiment.wavelet, experiment.sampling.times)
    arrays = aligned_empty((3, solver.equation.layout.size), np.float32)
    arrays[:] = 0
    runs = {
        "modelling": lambda: solver.forward(model),
        "gradient": lambda: misfit({"vp": 0.9999 * model["vp"]}),
        "streaming": lambda: stream(arrays, steps),
    }
    runs |= peers.devito_runs(shot) | peers.deepwave_runs(shot)
    with single_threaded_blas():
        times = dict(zip(runs, best_times(*runs.values(), repeats=4), strict=True))
    print(processor())
    for label, seconds in sorted(times.items()):
        ours = times[label.partition(",")[0]]
        print(f"{label}: {seconds:.3f} s" + (f"; we are {seconds / ours:.2f} times as fast" if "," in label else ""))
    print(f"streaming three whole arrays for as many steps takes {times['streaming'] / times['modelling']:.0%} as long")

"""3D elastic modelling against Devito and Deepwave: 100 × 60 × 60, order 4, one thread, the same record."""

import os
from collections.abc import Callable

import numpy as np

import fwi_cli
from benchmarks.common import ROOT, best_times
from fwi_cli.compute.simd import aligned_empty
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.planning.plan import make_plan

SHAPE, SPACING, DURATION, FREQUENCY, LAYER_CELLS = (100, 60, 60), 10.0, 0.5, 10.0, 10
SETTINGS = [
    f"grid={{spacing={SPACING}, shape={list(SHAPE)}}}",
    "survey.sources={x=300, y=300, z=900}",
    "survey.receivers={x={start=30, stop=570, step=30}, y={start=30, stop=570, step=30}, z=90}",
    f'survey.wavelet={{kind="ricker", frequency={FREQUENCY}}}',
    f"survey.duration={DURATION}",
    "physics.domain=time",
    "numerics.order=4",
    "inversion={}",
    "report={}",
]


def devito_run(model: dict[str, np.ndarray], source: np.ndarray, receivers: np.ndarray) -> Callable[[], object]:
    """Its elastic example, whose units are km/s, g/cm³ and ms."""
    os.environ.update(DEVITO_LANGUAGE="C", DEVITO_LOGGING="ERROR")
    from devito import TensorTimeFunction, VectorTimeFunction
    from examples.seismic import AcquisitionGeometry, SeismicModel
    from examples.seismic.elastic import ElasticWaveSolver

    vp, vs, rho = (model[name].T.astype(np.float32) / 1000 for name in ("vp", "vs", "rho"))
    earth = SeismicModel((0, 0, 0), (SPACING,) * 3, vp.shape, 4, vp=vp, vs=vs, b=1 / rho, nbl=LAYER_CELLS, bcs="mask")
    geometry = AcquisitionGeometry(
        earth, receivers[:, ::-1], source[:, ::-1], 0, 1000 * DURATION, f0=FREQUENCY / 1000, src_type="Ricker"
    )
    solver = ElasticWaveSolver(earth, geometry, space_order=4)
    v, tau = (
        kind(name=name, grid=earth.grid, space_order=4, time_order=1)
        for kind, name in ((VectorTimeFunction, "v"), (TensorTimeFunction, "tau"))
    )

    def run() -> None:
        for field in (*v, *tau):
            field.data[:] = 0
        solver.forward(v=v, tau=tau)

    return run


def deepwave_run(model: dict[str, np.ndarray], source: np.ndarray, receivers: np.ndarray) -> Callable[[], object]:
    import deepwave
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    courant = 0.85  # just inside the stability limit of order 4, 6/7
    dt = 0.999 * courant * SPACING / (np.sqrt(3) * model["vp"].max())
    fields = deepwave.common.vpvsrho_to_lambmubuoyancy(
        *(torch.tensor(model[name]).float() for name in ("vp", "vs", "rho"))
    )
    at_source, at_receivers = (torch.tensor(np.round(at / SPACING)).long()[None] for at in (source, receivers))
    return lambda: deepwave.elastic(
        *fields,
        SPACING,
        dt,
        source_amplitudes_z=deepwave.wavelets.ricker(FREQUENCY, int(DURATION / dt), dt, 1.35 / FREQUENCY)[None, None],
        source_locations_z=at_source,
        **{f"receiver_locations_{axis}": at_receivers for axis in "zyx"},
        accuracy=4,
        pml_width=LAYER_CELLS,
        pml_freq=FREQUENCY,
        courant_number=courant,
    )


if __name__ == "__main__":
    experiment = fwi_cli.load(ROOT / "configs/random_medium_3d.toml", SETTINGS)
    plan, model, geometry = make_plan(experiment, workers=1), experiment.true, experiment.geometry
    solver = plan.modelling.driver(plan.mesh, model, geometry)
    layout, steps = solver.equation.layout, solver.recording.step_count(solver.time_step(model))
    # What a step would move alone: each field and memory of the layers is read and written, each coefficient read.
    touched = layout.itemsize * layout.lanes * np.prod(layout.counts)
    moved = (2 * len(layout.fields.staggers) + len(layout.fields.coefficients)) * touched
    moved += 2 * layout.itemsize * np.prod(layout.memory_shape)
    large = aligned_empty((2, 2**26), np.float32)
    large[:] = 0
    stations = geometry.sources, geometry.receivers[::3]
    runs = {
        "ours": lambda: solver.forward(model),
        "streaming": lambda: np.add(*large, out=large[0]),
        "Devito": devito_run(model, *stations),
        "Deepwave": deepwave_run(model, *stations),
    }
    with single_threaded_blas():
        ours, streaming, *peers = best_times(*runs.values())
    print(f"ours: {ours:.2f} s; {steps * solver.mesh.nodes / ours / 1e6:.0f}e6 node updates a second")
    for label, seconds in zip(("Devito", "Deepwave"), peers, strict=True):
        print(f"{label}: {seconds:.2f} s; we are {seconds / ours:.2f} times as fast")
    rate, bandwidth = steps * moved / ours, 1.5 * large.nbytes / streaming
    print(f"{rate / 1e9:.1f} GB/s: {rate / bandwidth:.0%} of the memory's {bandwidth / 1e9:.1f} GB/s")

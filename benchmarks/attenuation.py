"""Viscoacoustic 2D and viscoelastic 3D modelling against Devito: one shot, one thread, the same record.

Devito's examples have one standard linear solid, so they meet ours with one. Against our usual three it runs an
operator written here, whose coefficients are worked out beforehand and whose time step is 95% of the stable one.
"""

import os
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import fwi_cli
from benchmarks import elastic
from benchmarks.common import ROOT, best_times
from fwi_cli.compute.workers import single_threaded_blas
from fwi_cli.physics import attenuation
from fwi_cli.physics.staggered.stencils import staggered_weights
from fwi_cli.planning.plan import make_plan

os.environ.update(DEVITO_LANGUAGE="C", DEVITO_LOGGING="ERROR")
PLANE = ["survey.sources={x=3600, z=240}", "survey.duration=3", "model.true.rho={kind='gardner'}", "inversion={}"]
CASES = {  # the experiment, its settings, the order, and the cells of Devito's layers
    "viscoacoustic 2D": ("marmousi_time", [*PLANE, "model.true.q=50"], 8, 20),
    "viscoelastic 3D": ("random_medium_3d", [*elastic.SETTINGS, "model.true.q=50", "model.true.qs=30"], 4, 10),
}


def our_run(experiment: Any, solids: int) -> Callable[[], object]:
    attenuation.fewest_solids.cache_clear()
    with mock.patch.object(attenuation, "MOST_SOLIDS", solids):
        plan = make_plan(experiment, workers=1)
        solver = plan.modelling.driver(plan.mesh, experiment.true, experiment.geometry)
    assert len(solver.equation.setup.solids.times) == solids
    return lambda: solver.forward(experiment.true)


def devito_survey(experiment: Any, order: int, layer: int) -> tuple[Any, Any]:
    """Its examples' model and geometry, whose units are km/s, g/cm³ and ms."""
    from examples.seismic import AcquisitionGeometry, SeismicModel

    true, grid, stations = experiment.true, experiment.grid, experiment.geometry
    fields = {name: true[name].T.astype(np.float32) / 1000 for name in ("vp", "vs") if name in true}
    fields |= {theirs: true[ours].T.astype(np.float32) for theirs, ours in (("qp", "q"), ("qs", "qs")) if ours in true}
    place = (0,) * grid.ndim, (grid.spacing,) * grid.ndim, grid.shape[::-1]
    earth = SeismicModel(*place, order, b=(1000 / true["rho"].T).astype(np.float32), nbl=layer, bcs="mask", **fields)
    receivers, frequency = np.unique(stations.receivers, axis=0), experiment.wavelet.frequency / 1000
    ends = 0, 1000 * experiment.sampling.duration
    return earth, AcquisitionGeometry(
        earth, receivers[:, ::-1], stations.sources[:, ::-1], *ends, f0=frequency, src_type="Ricker"
    )


def _cleared(fields: list[Any], run: Callable[[], object]) -> Callable[[], object]:
    def again() -> None:
        for field in fields:
            field.data[:] = 0
        run()
        assert 0 < np.abs(fields[0].data).max() < np.inf

    return again


def example_runs(earth: Any, survey: Any, order: int) -> dict[str, Callable[[], object]]:
    from devito import NODE, TensorTimeFunction, TimeFunction, VectorTimeFunction
    from examples.seismic.viscoacoustic import ViscoacousticWaveSolver
    from examples.seismic.viscoelastic import ViscoelasticWaveSolver

    def made(kind: Any, name: str, time_order: int = 1, **more: Any) -> Any:
        return kind(name=name, grid=earth.grid, space_order=order, time_order=time_order, **more)

    v = made(VectorTimeFunction, "v")
    if earth.dim == 3:
        solver, tau, r = (
            ViscoelasticWaveSolver(earth, survey, order),
            *(made(TensorTimeFunction, name) for name in "tr"),
        )
        return {"its example": _cleared([*v, *set(tau), *set(r)], lambda: solver.forward(v=v, tau=tau, r=r))}

    def run(time_order: int) -> Callable[[], object]:
        solver = ViscoacousticWaveSolver(earth, survey, order, kernel="sls", time_order=time_order)
        p, r = (made(TimeFunction, name, time_order, staggered=NODE) for name in "pr")
        return _cleared([p, r, *v], lambda: solver.forward(p=p, r=r, **({"v": v} if time_order == 1 else {})))

    return {f"its example of order {time_order} in time": run(time_order) for time_order in (1, 2)}


def written_run(earth: Any, survey: Any, order: int, solids: int, fastest: float) -> Callable[[], object]:
    """By the τ-method: all solids share one strength, so there is the least to read. `fastest` is in km/s."""
    from devito import (
        NODE,
        Eq,
        Function,
        Operator,
        TensorTimeFunction,
        TimeFunction,
        VectorTimeFunction,
        diag,
        div,
        grad,
    )

    grid, solid, damp = earth.grid, earth.dim == 3, earth.damp
    dt = 0.95 * grid.spacing[0] / (np.sqrt(earth.dim) * np.abs(staggered_weights(order)).sum() * fastest)
    survey = survey.resample(dt)
    source, record, options = survey.src, survey.rec, {"grid": grid, "space_order": order, "time_order": 1}

    def constant(name: str, values: Any) -> Any:
        function = Function(name=name, grid=grid, space_order=order, parameter=True)
        function.data_with_halo[:] = values
        return function

    def stress(name: str) -> Any:
        return TensorTimeFunction(name=name, **options) if solid else TimeFunction(name=name, staggered=NODE, **options)

    v, tau, memories = (
        VectorTimeFunction(name="v", **options),
        stress("t"),
        [stress(f"m{'abc'[k]}") for k in range(solids)],
    )
    moduli = (
        [earth.lam.data_with_halo, earth.mu.data_with_halo]
        if solid
        else [earth.vp.data_with_halo**2 / earth.b.data_with_halo]
    )
    stiff, lossy = (
        [constant(f"{name}{k}", share * dt * each) for k, each in enumerate(moduli)]
        for name, share in (("c", 1), ("d", 1e-3))
    )

    def change(c: list[Any]) -> Any:
        strain = grad(v.forward) + grad(v.forward).transpose(inner=False)
        return c[0] * diag(div(v.forward)) + c[1] * strain if solid else c[0] * div(v.forward)

    equations = [
        Eq(v.forward, damp * (v + constant("bt", dt * earth.b.data_with_halo) * (div(tau) if solid else grad(tau))))
    ]
    equations += [Eq(r.forward, (1 - 0.05 * 3**k) * r - 0.5 * (k + 1) * change(lossy)) for k, r in enumerate(memories)]
    equations.append(Eq(tau.forward, damp * sum((0.05 * r.forward for r in memories), tau + change(stiff))))
    driven = v[2] if solid else tau
    operator = Operator(
        [*equations, source.inject(driven.forward, source), record.interpolate(driven)], subs=earth.spacing_map
    )
    fields = [*v, *(each for field in (tau, *memories) for each in (set(field) if solid else [field]))]
    return _cleared(fields, lambda: operator(time_M=survey.nt - 2))


if __name__ == "__main__":
    for label, (name, settings, order, layer) in CASES.items():
        experiment = fwi_cli.load(ROOT / f"configs/{name}.toml", settings)
        peers = example_runs(*devito_survey(experiment, order, layer), order)
        written = written_run(*devito_survey(experiment, order, layer), order, 3, experiment.true["vp"].max() / 1000)
        with single_threaded_blas():
            runs = our_run(experiment, 1), our_run(experiment, 3), written, *peers.values()
            one, three, theirs, *examples = best_times(*runs, repeats=2)
        for peer, seconds in zip(peers, examples, strict=True):
            print(f"{label}, one solid: ours {one:.2f} s; Devito, {peer}, {seconds / one:.2f} times as long")
        print(f"{label}, three solids: ours {three:.2f} s; Devito {theirs / three:.2f} times as long", flush=True)

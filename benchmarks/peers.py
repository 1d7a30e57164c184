"""One shot in Marmousi with Devito and with Deepwave, each set up for its best speed on one thread."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LAYER_CELLS = 20
COURANT = 0.77  # Deepwave's: just inside the stability limit of order 8, 0.784
Runs = dict[str, Callable[[], object]]  # by label, which starts with "modelling" or "gradient"


@dataclass(frozen=True)
class Shot:
    vp: np.ndarray  # [z, x], m/s
    spacing: float
    source: tuple[float, float]  # (z, x), m
    receivers: np.ndarray  # [n, (z, x)]
    frequency: float  # of a Ricker wavelet
    duration: float
    snapshot_interval: float  # s: ours, which the peers may use too


def devito_runs(shot: Shot) -> Runs:
    """The operators of Devito's acoustic example, with the wavefield thinned in time as its tutorials show."""
    os.environ.update(DEVITO_LANGUAGE="C", DEVITO_LOGGING="ERROR")
    from devito import ConditionalDimension, Eq, Function, Inc, Operator, TimeFunction
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver
    from examples.seismic.acoustic.operators import iso_stencil

    model = Model(
        (0, 0),
        (shot.spacing,) * 2,
        shot.vp.T.shape,
        8,
        vp=shot.vp.T.astype(np.float32) / 1000,
        nbl=LAYER_CELLS,
        bcs="damp",
    )
    geometry = AcquisitionGeometry(
        model,
        shot.receivers[:, ::-1],
        np.array([shot.source[::-1]]),
        0,
        1000 * shot.duration,
        f0=shot.frequency / 1000,
        src_type="Ricker",
    )
    solver, dt = AcousticWaveSolver(model, geometry, space_order=8), model.critical_dt
    u, v = (TimeFunction(name=name, grid=model.grid, time_order=2, space_order=8) for name in "uv")
    source, record = geometry.src, geometry.rec
    every = int(1000 * shot.snapshot_interval / dt)
    thinned = ConditionalDimension("thinned", parent=model.grid.time_dim, factor=every)
    kept = TimeFunction(name="kept", grid=model.grid, space_order=0, save=geometry.nt // every + 1, time_dim=thinned)
    gradient, strength = Function(name="gradient", grid=model.grid), model.grid.stepping_dim.spacing**2 / model.m
    forward = [*iso_stencil(u, model, "OT2"), source.inject(u.forward, source * strength), record.interpolate(u)]
    backward = [*iso_stencil(v, model, "OT2", forward=False), record.inject(v.backward, record * strength)]
    keeping = Operator([*forward, Eq(kept, u)], subs=model.spacing_map)
    correlating = Operator([*backward, Inc(gradient, -kept * v.dt2)], subs=model.spacing_map)

    every_step = TimeFunction(name="u", grid=model.grid, time_order=2, space_order=8, save=geometry.nt)

    def modelling() -> None:
        u.data[:] = 0
        solver.forward(src=source, rec=record, u=u)

    def with_gradient() -> None:
        u.data[:] = v.data[:] = gradient.data[:] = 0
        keeping(dt=dt, time_M=geometry.nt - 2)
        correlating(dt=dt, time_M=geometry.nt - 2)
        assert np.abs(gradient.data).max() > 0

    def example_gradient() -> None:
        v.data[:] = gradient.data[:] = 0
        solver.forward(src=source, rec=record, u=every_step, save=True)
        solver.jacobian_adjoint(record, every_step, v=v, grad=gradient)

    return {
        "modelling, Devito": modelling,
        "gradient, Devito's example": example_gradient,
        "gradient, Devito with thinned snapshots": with_gradient,
    }


def deepwave_runs(shot: Shot) -> Runs:
    import deepwave
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    dt = 0.999 * COURANT * shot.spacing / (np.sqrt(2) * shot.vp.max())
    every = int(shot.snapshot_interval / dt)
    steps = int(shot.duration / dt) // every * every
    wavelet = deepwave.wavelets.ricker(shot.frequency, steps, dt, 1.35 / shot.frequency).reshape(1, 1, -1)
    source, receivers = (
        torch.tensor(np.round(np.array(at) / shot.spacing)).long()[None] for at in ([shot.source], shot.receivers)
    )

    def record(vp: torch.Tensor) -> torch.Tensor:
        return deepwave.scalar(
            vp,
            shot.spacing,
            dt,
            source_amplitudes=wavelet,
            source_locations=source,
            receiver_locations=receivers,
            accuracy=8,
            pml_width=LAYER_CELLS,
            pml_freq=shot.frequency,
            courant_number=COURANT,
            model_gradient_sampling_interval=every,
        )[-1]

    def with_gradient() -> None:
        (record(torch.tensor(shot.vp, dtype=torch.float32, requires_grad=True)) ** 2).sum().backward()

    return {
        "modelling, Deepwave": lambda: record(torch.tensor(shot.vp, dtype=torch.float32)),
        "gradient, Deepwave": with_gradient,
    }

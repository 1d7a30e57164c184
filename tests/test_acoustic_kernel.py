"""The time-stepping kernel against a plain NumPy twin, and its transpose."""

import numpy as np
import pytest
from helpers import relative_error
from scipy import ndimage

from fwi_cli.compute.scratch import Scratch
from fwi_cli.earth.grid import Grid
from fwi_cli.physics.acoustic import absorbing, kernels, stencils
from fwi_cli.physics.acoustic.layout import Layout, Taps
from fwi_cli.physics.acoustic.propagator import Propagator
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh
from fwi_cli.physics.timing import Clock
from fwi_cli.survey.wavelets import Ricker

SOURCE, RECEIVERS = np.array([[13.0, 47.0]]), np.array([[0.0, 0.0], [25.0, 301.0], [25.0, 355.0], [170.0, 90.0]])


def plain_leapfrog(mesh, vp, stencil, clock):
    """The pressure [step, z, x]."""
    a, ratio = stencils.first_derivative(stencil), clock.step / mesh.spacing
    centre = np.arange(len(a)) ** 2 @ a / (2 * np.arange(len(a)) @ a)
    memory = {}

    def stretch(field, axis, shift):
        """(1/s − 1) field."""
        at, cells = np.arange(mesh.shape[axis]) + shift, mesh.absorbing[axis]
        top = 0 * at if axis == 0 and mesh.free_surface else cells - 1 - at
        depth = np.clip(np.maximum(top, at - mesh.shape[axis] + cells) / cells, 0, 1)
        damping = np.expand_dims(2500 * ratio * absorbing.HEIGHT * depth**absorbing.POWER, 1 - axis)
        kept = (1 - absorbing.SHIFT * clock.top * clock.step) * memory.get((axis, shift), 0)
        memory[axis, shift] = (kept - damping * field) / (1 + damping)
        return memory[axis, shift]

    derivatives = [sum(weight * np.eye(n, k=k) for k, weight in enumerate(a)) for n in mesh.shape]

    def along(matrix, field, axis):
        return field @ matrix.T if axis else matrix @ field

    courant2 = ratio**2 * mesh.resampler(vp**-2.0) ** -1
    source = mesh.station_weights(SOURCE).toarray().reshape(mesh.shape)
    history = [np.zeros(mesh.shape)] * 2
    for strength in clock.source:
        p, force = history[-1], strength * source
        above = np.vstack([-p[3::-1], 0 * p[:1]]) * mesh.free_surface
        for axis, derivative in enumerate(derivatives):
            full = np.concatenate([stencil[:0:-1], stencil])
            force = force + ndimage.correlate1d(np.vstack([above, p]), full, axis, mode="constant")[5:]
            slope = along(derivative, p, axis)
            extra = stretch(slope, axis, centre)
            force = (
                force - along(derivative.T, extra, axis) - stretch(along(derivative.T, slope + extra, axis), axis, 0)
            )
        history.append(2 * p - history[-2] + courant2 * force)
    return np.array(history[1:])


@pytest.mark.parametrize(
    "stencil", [*map(np.array, stencils.TAYLOR.values()), stencils.tuned_stencil()], ids=["2", "4", "8", "tuned"]
)
@pytest.mark.parametrize("free", [False, True])
def test_the_kernel_matches_its_twin(stencil, free):
    vp = np.random.default_rng(0).uniform(1800, 2500, (18, 37))
    mesh = Mesh(Grid(10.0, vp.shape), 10.0, (11, 10), free)
    layout, clock = Layout(mesh, np.float64), Clock(0.002, Ricker(15.0, 0.09), np.linspace(0, 0.3, 31), np.float64)
    propagator = Propagator(layout, stencil, Medium(mesh, {"vp": vp}), clock, 2500, Scratch())
    with (
        propagator.wave(propagator.firing(Taps(layout, SOURCE)), Taps(layout, RECEIVERS)) as wave,
        propagator.fields(clock.count) as kept,
    ):
        kept[:] = 0
        wave.run(0, clock.count, kernels.KEEP, kept, 3)
        traces, snapshots = (
            wave.traces(),
            wave.scale * np.array([layout.nodes(field) for field in kept[: -(-clock.count // 3)]]),
        )
    history = plain_leapfrog(mesh, vp, stencil, clock)
    assert relative_error(snapshots, np.diff(history, 2, axis=0, prepend=0)[::3]) < 1e-10
    sampled = mesh.station_weights(RECEIVERS) @ history[:-1].reshape(clock.count, -1).T
    assert relative_error(traces, clock.resample(sampled.T).T) < 1e-10


@pytest.mark.parametrize("stencil", [*map(np.array, stencils.TAYLOR.values()), stencils.tuned_stencil()])
def test_the_first_derivative_squares_to_the_stencil(stencil):
    a = stencils.first_derivative(stencil)
    np.testing.assert_allclose(-np.correlate(a, a, "full")[len(a) - 1 :], stencil, atol=1e-12)


def test_the_stability_limits_are_singhs():
    limits = [stencils.courant_limit(np.array(stencils.TAYLOR[order])) for order in (2, 4)]
    assert limits == pytest.approx([(1 / 2) ** 0.5, (3 / 8) ** 0.5])
